"""From a result's samples and their labels to estimates.

Values and standard errors are those of Olofsson et al. (2014), "Good practices for estimating area
and assessing accuracy of land change", and `margin` is that paper's 1.96 standard errors.

Missed change is rare, so a large stratum often has no point with any. The margin then claims that
there is none, and fails to cover the truth. `low` and `high` do not: they combine each stratum's
Jeffreys interval by the method of variance estimates recovery (MOVER), and approach the paper's
interval as the counts grow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

from ..arrays import Bools, Floats, Ints
from ..contract.errors import UserError
from ..contract.kinds import kinds_in
from ..contract.legend import Legend
from ..contract.sample import (
    CHANGED,
    MAP_WRONG,
    UNSURE,
    Label,
    Point,
    Sample,
    Stratum,
    newest_sample,
    read_labels,
    read_sample,
    sample_numbers,
    sample_path,
)

_Z_95 = 1.96
_TAIL = 0.025

# A stratum's variance takes two labels.
MIN_LABELS = 2


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are the ends of the 95% interval."""

    value: float
    standard_error: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        return _Z_95 * self.standard_error

    def scaled(self, factor: float) -> Estimate:
        return Estimate(*(factor * part for part in vars(self).values()))


@dataclass(frozen=True)
class Strata:
    """Each stratum's area, and its labelled points, of which it needs at least two.

    In the methods, `hits` counts each stratum's points that have the property in question, and
    `among` picks strata.
    """

    areas: Floats
    points: Ints

    def area(self, hits: Ints, among: Bools | bool = True) -> Estimate:
        """The area that has the property."""
        weights, misses = self.areas * among, self.points - hits
        shares = hits / self.points
        low = np.where(hits > 0, special.betaincinv(hits + 0.5, misses + 0.5, _TAIL), 0)
        high = np.where(misses > 0, special.betaincinv(hits + 0.5, misses + 0.5, 1 - _TAIL), 1)
        value = float(weights @ shares)
        return Estimate(
            value,
            math.sqrt(weights**2 @ (shares * (1 - shares) / (self.points - 1))),
            max(0.0, value - float(np.linalg.norm(weights * (shares - low)))),
            value + float(np.linalg.norm(weights * (high - shares))),
        )

    def share(self, hits: Ints, among: Bools | bool = True) -> Estimate | None:
        """The share of these strata that has it: a user's or an overall accuracy."""
        whole = float((self.areas * among).sum())
        return self.area(hits, among).scaled(1 / whole) if whole else None

    def share_found(self, hits: Ints, among: Bools) -> Estimate | None:
        """How much of all the area that has it lies in these strata: the producer's accuracy."""
        found, missed = self.area(hits, among), self.area(hits, ~among)
        whole = found.value + missed.value
        if not whole:
            return None
        spread = math.hypot(
            missed.value * found.standard_error, found.value * missed.standard_error
        )
        low, high = _least_share(found, missed), 1 - _least_share(missed, found)
        return Estimate(found.value / whole, spread / whole**2, low, high)


def _least_share(part: Estimate, rest: Estimate) -> float:
    """The lower limit of part / (part + rest), for independent estimates.

    It belongs to the ratio r at which the lower limit of `part - r * rest` reaches zero.
    """
    product = part.value * rest.value
    below = part.low * (2 * part.value - part.low)
    above = rest.high * (2 * rest.value - rest.high)
    if not below:
        return 0.0
    return below / (below + product + math.sqrt(max(0.0, product**2 - below * above)))


@dataclass(frozen=True)
class Drawn:
    """A point of a sample, with the position of its stratum."""

    sample: str
    point: Point
    stratum: int
    label: Label | None

    @property
    def kind(self) -> str | None:
        return self.label.kind if self.label else None

    @property
    def transition(self) -> tuple[str, str | None] | None:
        """The class values of the change that was seen here, if one was."""
        changed = self.label is not None and self.label.kind == CHANGED
        return (self.point.old_class, self.label.new_class) if self.label and changed else None


@dataclass(frozen=True)
class Finding:
    """About one kind of change: its true area in m², and the two accuracies of its detection.

    `users` is the share of the detected area that is true, and `producers` the share of the true
    area that was detected. Each is None where the sample cannot tell.
    """

    name: str
    area: Estimate
    detected_m2: float | None = None
    users: Estimate | None = None
    producers: Estimate | None = None


@dataclass(frozen=True)
class Estimates:
    """`overall` is the share of all ground where change or no change was called rightly."""

    change: Finding
    missed: Estimate
    map_wrong: Estimate | None
    overall: Estimate | None
    transitions: list[Finding]


@dataclass(frozen=True)
class Assessment:
    """The newest sample, with the points of all samples that were drawn from the same strata."""

    sample: Sample
    points: list[Drawn]

    @property
    def labelled(self) -> int:
        return sum(drawn.label is not None for drawn in self.points)

    @property
    def strata(self) -> tuple[Stratum, ...]:
        return self.sample.design.strata

    @property
    def areas_m2(self) -> list[float]:
        return [stratum.pixels * self.sample.size_m**2 for stratum in self.strata]

    def count(self, test: Callable[[Drawn], bool]) -> Ints:
        """For each stratum, its points that pass the test."""
        passed = np.array([drawn.stratum for drawn in self.points if test(drawn)], np.int64)
        return np.bincount(passed, minlength=len(self.strata))

    def count_kind(self, kind: str) -> Ints:
        return self.count(lambda drawn: drawn.kind == kind)

    def count_transition(self, transition: tuple[str | None, ...]) -> Ints:
        return self.count(lambda drawn: drawn.transition == transition)


def read_assessment(folder: Path) -> Assessment | None:
    newest = newest_sample(folder)
    if newest is None:
        return None
    samples = [*_readable(folder, sample_numbers(folder)[:-1]), newest]
    wanted = newest.design.detection, newest.design.strata
    alike = [own for own in samples if (own.design.detection, own.design.strata) == wanted]
    return Assessment(newest, [drawn for sample in alike for drawn in _points_of(sample)])


def estimate(assessment: Assessment) -> Estimates | None:
    """None until every stratum has enough labels. Points that nobody could label are left out."""
    known = assessment.count(lambda drawn: drawn.kind not in (None, UNSURE))
    if known.min() < MIN_LABELS:
        return None
    strata = Strata(np.array(assessment.areas_m2), known)
    detected = np.array([stratum.kind == "detected" for stratum in assessment.strata])
    changed = assessment.count_kind(CHANGED)
    wrong, sample = assessment.count_kind(MAP_WRONG), assessment.sample
    return Estimates(
        Finding(
            "All change",
            strata.area(changed),
            float(strata.areas[detected].sum()),
            strata.share(changed, detected),
            strata.share_found(changed, detected),
        ),
        strata.area(changed, ~detected),
        strata.area(wrong) if sample.has_earlier_image and not kinds_in(sample.legend) else None,
        strata.share(np.where(detected, changed, known - changed)),
        sorted(_transitions(assessment, strata), key=lambda f: (-f.area.value, f.name)),
    )


def _transitions(assessment: Assessment, strata: Strata) -> Iterator[Finding]:
    own = [stratum.transition or () for stratum in assessment.strata]
    seen = {drawn.transition for drawn in assessment.points}
    for pair in filter(None, {*own, *seen}):
        hits = assessment.count_transition(pair)
        legend = assessment.sample.legend
        named = pair[1:] if kinds_in(legend) else pair
        name = " → ".join(class_name(legend, value) for value in named)
        among = np.array([transition == pair for transition in own])
        if among.any():
            accuracies = strata.share(hits, among), strata.share_found(hits, among)
            yield Finding(name, strata.area(hits), float(strata.areas[among].sum()), *accuracies)
        else:
            yield Finding(name, strata.area(hits))


def class_name(legend: Legend, value: str | None) -> str:
    if value is None:
        return "something else"
    return next((own.name for own in legend.classes if own.value == value), value)


def _readable(folder: Path, numbers: list[int]) -> Iterator[Sample]:
    """Drawing anew is the remedy for a damaged sample, so an older one must not be in the way."""
    for number in numbers:
        try:
            yield read_sample(sample_path(folder, number))
        except UserError:
            continue


def _points_of(sample: Sample) -> Iterator[Drawn]:
    labels = read_labels(sample)
    for point, stratum in zip(sample.points, sample.design.strata_of_points, strict=True):
        yield Drawn(sample.path.stem, point, stratum, labels.get(point.number))
