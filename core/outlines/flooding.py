"""The patch of like ground around a point, from the image alone."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.graph import MCP_Geometric

from ..arrays import Bools, Floats
from .chips import structure

_SIZES = 24
# What a patch loses for being e times larger or smaller than usual, against its edge's logarithm.
_SIZE_COST = 0.15


def flooded(image: Floats, free: Bools, least_px: float, usual_px: float) -> Bools:
    """Flood from the image's centre over the `free` pixels, and stop at the clearest edge."""
    centre = tuple(side // 2 for side in free.shape)
    edges = np.sqrt(structure(image)[0])
    smooth = ndimage.gaussian_filter(image, (0, 1.5, 1.5))
    unlike = np.linalg.norm(smooth - smooth[:, *centre, None, None], axis=0)
    costs = sum(each / (np.median(each) + 0.01) for each in (edges, unlike)) + 0.1
    reached = MCP_Geometric(np.where(free, costs, -1)).find_costs([centre])[0]
    levels = np.sort(reached[np.isfinite(reached)])
    best = -np.inf
    patch: Bools = np.isfinite(reached)
    for size in np.geomspace(min(least_px, len(levels)), max(len(levels) // 2, 1), _SIZES):
        own = ndimage.binary_fill_holes(reached <= levels[round(size) - 1])
        rim = edges[own & ~ndimage.binary_erosion(own)].mean()
        merit = np.log(rim + 0.01) - _SIZE_COST * np.log(size / usual_px) ** 2
        if merit > best:
            best, patch = merit, own
    return patch
