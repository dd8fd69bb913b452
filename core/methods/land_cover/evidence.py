"""From the terms of the evidence to candidate pixels. docs/method.md explains each term."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...comparison.pooling import CandidatePixels, SizeTerms
from ...inference.upsampling import Positions
from ...tiling.morphology import opened
from . import weights as names
from .scale import Scale
from .weights import Weights

# Beyond these, a term says no more. Spectral distances count by their logarithm.
_RANGES = {
    names.LATER_ODDS: (-3, 6),
    names.LATER_LEAD: (-4, 4),
    names.USUAL_LEAD: (0, 4),
    names.EARLIER_ODDS: (-6, 6),
    names.PROBE_ODDS: (-4, 4),
    names.PROBE_EARLIER_ODDS: (-4, 4),
    names.FEATURE_DISTANCE: (-4, 4),
    names.CLASS_DISTANCE: (1, 10),
    names.DIFFERENCE: (1, 5),
}
_LOGARITHMIC = (names.CLASS_DISTANCE, names.DIFFERENCE)
# Below this distance the features are the same, whatever is usual in the scene.
_SAME_FEATURES = 0.4
# From this excess on, the ground is not as it was, so the map is not just wrong.
_ALTERED_EXCESS = 1.5
# Ground this far from its class is reported whatever the network says, which never saw its like.
_FAR_DISTANCE, _FAR_WEIGHT = 6, 15
# Under a high floor, pixels down to a score of about 0.1 are kept for lower thresholds.
_FAINTEST = -4.5


@dataclass(frozen=True)
class Evidence:
    """The terms, at some positions of a tile. `raised` is where a pixel can be a candidate at all.

    `apart` is the features' plain distance between the dates.
    """

    positions: Positions
    raised: Bools
    terms: Mapping[str, Floats]
    apart: Floats | None = None


def bounded(name: str, values: Floats) -> Floats:
    """A term as it is weighed."""
    clipped: Floats = np.clip(values, *_RANGES[name])
    return np.log(clipped) if name in _LOGARITHMIC else clipped


def unusual(terms: Mapping[str, Floats], weights: Weights) -> Bools:
    """Where the bands alone raise a pixel: their difference if there is one, else their values."""
    distance = terms.get(names.DIFFERENCE, terms.get(names.CLASS_DISTANCE))
    return np.array(False) if distance is None else distance > weights.unusual_from


def changes(evidence: Evidence, weights: Weights, scale: Scale) -> CandidatePixels:
    terms, possible = evidence.terms, evidence.positions.pick(evidence.raised)
    if evidence.apart is not None:
        turned = terms[names.LATER_ODDS] - terms[names.EARLIER_ODDS] > 1
        possible = possible & (turned & (evidence.apart > _SAME_FEATURES) | unusual(terms, weights))
    return _candidates(evidence.positions, possible, terms, weights, scale)


def map_errors(
    evidence: Evidence, earlier: Mapping[str, Floats], agreed: Bools, weights: Weights, scale: Scale
) -> CandidatePixels:
    """Where both images contradict the map, and are `agreed` on the class.

    They are scored as changes are with one image, by the date that is less sure. `earlier` holds
    the later date's terms as the earlier image would give them.
    """
    terms = evidence.terms
    wrong = evidence.positions.pick(evidence.raised) & agreed & (terms[names.EARLIER_ODDS] > 0)
    wrong &= (terms[names.LATER_ODDS] > 0) & (terms[names.FEATURE_DISTANCE] < _ALTERED_EXCESS)
    least = {name: np.minimum(terms[name], own) for name, own in earlier.items()}
    return _candidates(evidence.positions, wrong, {**terms, **least}, weights, scale)


def new_classes(
    evidence: Evidence, mapped: Ints, rival: Ints, from_rival: Floats | None, weights: Weights
) -> Ints:
    """The likeliest class other than the map's; or the map's own, which leaves it to the reviewer.

    That is where only the bands object, or where they lie far from that other class too.
    """
    unknown = evidence.terms[names.LATER_ODDS] <= 0
    if from_rival is not None:
        unknown |= unusual(evidence.terms, weights) & (from_rival > 2 * weights.unusual_from)
    return np.where(unknown, mapped, rival)


def weighed(terms: Mapping[str, Floats], weights: Weights) -> Floats:
    """Each pixel's evidence, in log-odds."""
    total = np.full(terms[names.LATER_ODDS].shape, weights.base, np.float32)
    for name, weight in weights.terms.items():
        if name in terms:
            total += weight * bounded(name, terms[name])
    if distances := [terms[name] for name in _LOGARITHMIC if name in terms]:
        least = np.maximum(np.min(distances, axis=0), 1)
        total = np.maximum(total, _FAR_WEIGHT * np.log(least / _FAR_DISTANCE))
    return total


def _candidates(
    positions: Positions,
    possible: Bools,
    terms: Mapping[str, Floats],
    weights: Weights,
    scale: Scale,
) -> CandidatePixels:
    total, narrowest_px = weighed(terms, weights), scale.width_px(weights.narrowest)
    candidate = opened(positions.spread(possible & (total > weights.floor)), narrowest_px)
    if weights.floor > _FAINTEST:
        total = np.where(positions.pick(candidate), total, np.minimum(total, weights.floor - 0.5))
        candidate = opened(positions.spread(possible & (total > _FAINTEST)), narrowest_px)
    by_size = SizeTerms(max(scale.side_px, 4), weights.width, weights.area, weights.floor)
    return CandidatePixels.of(candidate, total[positions.pick(candidate)], by_size)
