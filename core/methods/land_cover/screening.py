"""Which of the later image's objections to the map are worth reading the earlier image for.

Most are slivers along the map's lines and specks that the network is unsure of. They cover little
ground, but lie everywhere, so with their halos they would cost as much as the whole image.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import Bools, Floats
from ...comparison.pooling import SizeTerms
from ...inference.upsampling import Part
from . import weights as names
from .evidence import Evidence, bounded, weighed
from .weights import Scoring, Weights

_EARLIER_TERMS = (names.EARLIER_ODDS, names.PROBE_EARLIER_ODDS, names.FEATURE_DISTANCE)
# A region of this many MMUs is credited with all that the earlier image could add to its evidence.
# A smaller one gets a share of that, and at least this one.
_FULL_CREDIT_MMUS, _LEAST_CREDIT = 4, 0.35
# A map error counts by its mean and by the less sure date, so its best pixel lies well above 0.
_LEAST_FOR_MAP_ERROR = 2


def promising(evidence: Evidence, scoring: Scoring, own: Part) -> Bools:
    """The raised regions whose best pixel could make them a change or a map error.

    `evidence` has the later image's terms, for a tile with a margin. A region that reaches from the
    tile's `own` part beyond that margin always stays, and one that lies only in it never does.
    """
    labels, count = ndimage.label(evidence.raised)
    regions, side_px = evidence.positions.pick(labels), max(scoring.scale.side_px, 4)
    area_px = np.maximum(np.bincount(regions, minlength=count + 1), 1)

    def best(weights: Weights) -> Floats:
        top = np.full(count + 1, -np.inf, np.float32)
        np.maximum.at(top, regions, weighed(evidence.terms, weights))
        by_size = SizeTerms(side_px, weights.width, weights.area)
        # No shape of this area is wider than a disc.
        return top + by_size.evidence(np.sqrt(area_px / np.pi), area_px)

    extremes, terms = np.array([-np.inf, np.inf]), scoring.two_dates.terms
    most = sum((terms.get(name, 0) * bounded(name, extremes)).max() for name in _EARLIER_TERMS)
    credit = np.clip(area_px / (_FULL_CREDIT_MMUS * side_px**2), _LEAST_CREDIT, 1)
    kept = best(scoring.two_dates) + credit * most > 0
    kept |= best(scoring.one_date) > _LEAST_FOR_MAP_ERROR
    kept[labels[[0, -1]]] = kept[labels[:, [0, -1]]] = True
    kept &= np.bincount(labels[own].ravel(), minlength=count + 1) > 0
    kept[0] = False
    return np.asarray(evidence.positions.spread(kept[regions]))
