"""Colour and texture for each pixel, for methods whose network has no features for one date."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Floats

_COARSE_PX, _AROUND_PX = 5, 25
REACH_PX = _AROUND_PX // 2 + 1

_TINTS = 3


def appearance(values: Floats) -> Floats:
    """Channels whose means over a shape tell a roof from rubble, a tree or a shadow.

    `values` are standardised bands. Two dates get the same channels, whatever their bands.
    """
    grey = values.mean(axis=0)
    tints = np.zeros((_TINTS, *grey.shape), np.float32)
    tints[: len(values)] = values[:_TINTS] - grey
    coarse, around = (ndimage.uniform_filter(grey, size) for size in (_COARSE_PX, _AROUND_PX))
    edges = [np.sqrt(np.hypot(*np.gradient(layer))) for layer in (grey, coarse)]
    contrast = grey - around
    return np.stack([grey, *tints, *edges, contrast, np.abs(contrast), np.abs(grey - coarse)])
