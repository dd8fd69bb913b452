"""What verdicts teach: a logistic regression that starts from the candidates' scores.

One that is fitted from nothing ranks almost at random until it has seen dozens of verdicts of both
kinds. Here each weight has a prior, so with no verdicts the scores stay as they are. The queue fits
it after every verdict, and `learn` keeps it in the model.

Features have weights for each new class, since what makes a building true says nothing of water.
With one set for all classes, what was learnt in one district did harm in the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import scipy  # Loads `optimize` on first use.
from scipy import sparse
from scipy.special import expit, logit

from ..arrays import Array, Floats, Ints

# The values of the old class and the new one. That of an unknown class is empty.
Transition = tuple[str, str]
Name = TypeVar("Name")

# How far a transition and the features may move the log-odds: the deviation of their prior.
_TRANSITION_FREEDOM, _FEATURE_FREEDOM = 1.5, 1.5
_SUREST = 0.995


@dataclass(frozen=True)
class Traits:
    """One row for each candidate. `start` are its log-odds before any verdict.

    The weights of the `shared` columns have a unit prior. Rows of `features` have a length of 1,
    or of 0 where they are not known. `transition` is a position in `transitions`.
    """

    start: Floats
    shared: Floats
    features: Floats
    transition: Ints
    transitions: tuple[Transition, ...]

    @classmethod
    def of(
        cls, start: Floats, shared: Floats, features: Floats, transitions: Sequence[Transition]
    ) -> Traits:
        return cls(start, shared, features, *_numbered(transitions))

    def take(self, rows: Array) -> Traits:
        start, shared, features = self.start[rows], self.shared[rows], self.features[rows]
        return Traits(start, shared, features, self.transition[rows], self.transitions)

    def new_classes(self) -> tuple[Ints, tuple[str, ...]]:
        """Each row's position among the new classes, and those."""
        positions, values = _numbered([new for _, new in self.transitions])
        return positions[self.transition], values


@dataclass(frozen=True)
class Coefficients:
    """What is absent counts nothing. `by_class` are those of the features, by the new class."""

    shared: Floats | None = None
    by_transition: Mapping[Transition, float] = field(default_factory=dict)
    by_class: Mapping[str, Floats] = field(default_factory=dict)

    def log_odds(self, traits: Traits) -> Floats:
        shifts = np.array([self.by_transition.get(own, 0.0) for own in traits.transitions])
        odds: Floats = traits.start + shifts[traits.transition]
        if self.shared is not None:
            odds += traits.shared @ self.shared
        positions, values = traits.new_classes()
        for position, value in enumerate(values):
            if value in self.by_class:
                own = positions == position
                odds[own] += traits.features[own] @ self.by_class[value].astype(np.float32)
        return odds

    def __add__(self, other: Coefficients) -> Coefficients:
        shared = [own for own in (self.shared, other.shared) if own is not None]
        return Coefficients(
            np.sum(shared, axis=0) if shared else None,
            _added(self.by_transition, other.by_transition),
            _added(self.by_class, other.by_class),
        )


def fit(traits: Traits, truths: Floats, prior: Coefficients | None = None) -> Coefficients:
    """Given that each row is right (1) or is not (0). The weights are drawn towards `prior`."""
    if prior is not None:
        return prior + fit(replace(traits, start=prior.log_odds(traits)), truths)
    present = [traits.transitions[own] for own in traits.transition]
    traits = Traits.of(traits.start, traits.shared, traits.features, present)
    (positions, values), (count, channels) = traits.new_classes(), traits.features.shape
    if not count:
        return Coefficients()
    blocks = [
        sparse.csr_array(traits.shared.astype(float)),
        _placed(np.full((count, 1), _TRANSITION_FREEDOM), traits.transition),
        _placed(_FEATURE_FREEDOM * traits.features, positions),
    ]
    columns = sparse.hstack(blocks, format="csr")

    def cost(weights: Floats) -> tuple[float, Floats]:
        odds = traits.start + columns @ weights
        misfit = np.sum(np.logaddexp(0, odds) - truths * odds)
        return misfit + weights @ weights / 2, (expit(odds) - truths) @ columns + weights

    found = scipy.optimize.minimize(cost, np.zeros(columns.shape[1]), jac=True, method="L-BFGS-B").x
    shared, shifts, features = np.split(found, np.cumsum([own.shape[1] for own in blocks[:2]]))
    return Coefficients(
        shared,
        dict(zip(traits.transitions, (_TRANSITION_FREEDOM * shifts).tolist(), strict=True)),
        dict(zip(values, _FEATURE_FREEDOM * features.reshape(len(values), channels), strict=True)),
    )


def as_log_odds(scores: Floats) -> Floats:
    odds: Floats = logit(np.clip(scores, 1 - _SUREST, _SUREST))
    return odds


def spread_of(features: Floats) -> tuple[Floats, Floats]:
    """Each channel's mean and deviation. One that hardly varies is not blown up."""
    deviation = np.nanstd(features, axis=0)
    return np.nanmean(features, axis=0), deviation + deviation.mean() / 20 + 1e-6


def unit_features(features: Floats, mean: Floats, deviation: Floats) -> Floats:
    """As `Traits` wants them. What is not known is NaN, and counts as usual."""
    rows = np.nan_to_num(((features - mean) / deviation).astype(np.float32), copy=False)
    unit: Floats = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)
    return unit


def _numbered(names: Sequence[Name]) -> tuple[Ints, tuple[Name, ...]]:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names], np.intp), tuple(numbers)


def _added(one: Mapping[Name, Any], other: Mapping[Name, Any]) -> dict[Name, Any]:
    return {name: one.get(name, 0) + other.get(name, 0) for name in {**one, **other}}


def _placed(values: Floats, groups: Ints) -> sparse.csr_array:
    """Each row's values in the columns of its group, and zeros in those of the others."""
    count, width = values.shape
    places = (groups[:, None] * width + np.arange(width)).ravel()
    content = values.ravel().astype(float), places, np.arange(count + 1) * width
    return sparse.csr_array(content, (count, (groups.max() + 1) * width))
