"""Weighing what a network made of one or two images against the map.

The weights are log-odds. They were fitted by logistic regression on the benchmark cases together,
then rounded, and are the same for every scene. docs/method.md explains each term.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..inference.card import FEATURE_STRIDE
from ..inference.logits import doubt, enlarge
from ..inference.model import Reading
from .ground import Ground
from .pooling import Suspects, opened

# How far around a tile its clues have to be read.
REACH_PX = 16

_SUREST_ODDS, _SUREST_LEAD = 6, 4
# Below this distance the ground has kept its look, whatever is usual in the scene.
_SAME_LOOK = 0.4
# What stands in for the surprise if the model has no features to compare.
_UNKNOWN_SURPRISE = 0.8


@dataclass(frozen=True)
class Weights:
    """Of the evidence of the later date, the earlier one, the ground's surprise, and the width."""

    base: float
    later: float
    width: float
    narrowest_px: int
    earlier: float = 0.0
    surprise: float = 0.0


TWO_DATES = Weights(base=-5.8, later=0.9, earlier=-0.65, surprise=1.4, width=2.0, narrowest_px=5)
# With no earlier image to clear them, coarse boundaries in the map have to go by their width.
ONE_DATE = Weights(base=-3.15, later=1.0, width=2.7, narrowest_px=11)


@dataclass(frozen=True)
class Place:
    """A rectangle of the map, and where it lies in what the network read."""

    mapped: Ints
    observed: Bools
    part: tuple[slice, slice]
    stride: int
    alike: Bools


@dataclass(frozen=True)
class Clues:
    """At the later date, `new` is the likeliest class other than the map's, and `doubt` is the
    log-odds against the map's."""

    new: Ints
    doubt: Floats
    change: Suspects
    map_error: Suspects | None = None
    surprise: Floats | None = None


def one_date(place: Place, after: Reading) -> Clues:
    later = doubt(after.logits, place.stride, place.part, place.mapped, place.alike)
    return Clues(later.rival, later.odds, _contradicted(later.odds, later.lead, place.observed))


def two_dates(place: Place, before: Reading, after: Reading, ground: Ground | None) -> Clues:
    earlier, later = (
        doubt(reading.logits, place.stride, place.part, place.mapped, place.alike)
        for reading in (before, after)
    )
    if ground and before.features is not None and after.features is not None:
        cells = ground.distance(before.features, after.features)
        distance = enlarge(cells, FEATURE_STRIDE, place.part)
        surprise = ground.surprise(distance, place.mapped)
    else:
        distance = np.ones(place.mapped.shape, np.float32)
        surprise = distance * _UNKNOWN_SURPRISE

    weights = TWO_DATES
    turned = place.observed & (later.odds > 0) & (later.odds - earlier.odds > 1)
    suspect = opened(turned & (distance > _SAME_LOOK), weights.narrowest_px)
    evidence = (
        weights.base
        + weights.later * np.minimum(later.odds[suspect], _SUREST_ODDS)
        + weights.earlier * np.clip(earlier.odds[suspect], -_SUREST_ODDS, _SUREST_ODDS)
        + weights.surprise * np.clip(surprise[suspect], -4, 4)
    )
    change = Suspects.of(suspect, evidence, width_weight=weights.width)
    unchanged = place.observed & place.alike[earlier.rival, later.rival] & (surprise < 1.5)
    odds, lead = np.minimum(earlier.odds, later.odds), np.minimum(earlier.lead, later.lead)
    map_error = _contradicted(odds, lead, unchanged)
    return Clues(later.rival, later.odds, change, map_error, surprise)


def _contradicted(odds: Floats, lead: Floats, allowed: Bools) -> Suspects:
    """Doubt alone often means muddled ground. Being sure of another class means a wrong map."""
    suspect = opened(allowed & (odds > 0), ONE_DATE.narrowest_px)
    evidence = ONE_DATE.base + ONE_DATE.later * np.minimum(lead[suspect], _SUREST_LEAD)
    return Suspects.of(suspect, evidence, width_weight=ONE_DATE.width)
