"""Areas and accuracies from a stratified random sample.

Values and standard errors are those of Olofsson et al. (2014), "Good practices for estimating area
and assessing accuracy of land change", and `margin` is that paper's 1.96 standard errors.

Missed change is rare, so a large stratum often has no point with any. The margin then claims that
there is none, and fails to cover the truth. `low` and `high` do not: they combine each stratum's
Jeffreys interval by the method of variance estimates recovery (MOVER), and approach the paper's
interval as the counts grow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints

_Z_95 = 1.96
_TAIL = 0.025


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
        # Every run ends with a report, which seldom has a sample and need not wait for SciPy.
        from scipy import special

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
