"""Matching the later image's brightness and contrast to the earlier one's, place by place.

Only unchanged ground counts: where edges run the same way at both dates, which needs no model and
holds in any light. So haze or a sheet's own exposure is evened out, and a large change is not.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ..arrays import Floats
from ..grid import Tile
from ..reporting import Advance
from ..runner import run_tiles
from ..scene import View
from .lattice import Field, Lattice
from .matching import image_edges

_NEIGHBOURHOOD_PX = 11
# A window with little unchanged ground follows its neighbours, and failing those, the scene.
_SCENE_WEIGHT = 0.02
# In standard deviations of the image. It keeps the gain near 1 on ground without contrast.
_FLAT = 0.05


def match_tones(before: View, after: View, advance: Advance) -> Field | None:
    """Each band's gain, then each band's offset. None if no ground can be shown to be unchanged."""
    lattice = Lattice.over(before.grid.whole)
    found = run_tiles(partial(_moments, before, after), lattice.windows(), advance)
    sums = np.array([moments for _, moments in found]).T.reshape(-1, *lattice.shape)
    if sums[0].mean() < 1e-3:
        return None
    pooled = ndimage.gaussian_filter(sums, (0, 0.5, 0.5), mode="nearest")
    pooled += _SCENE_WEIGHT * sums.mean(axis=(1, 2), keepdims=True)
    mean_before, spread_before, mean_after, spread_after = np.split(pooled[1:] / pooled[0], 4)
    gain = (spread_before + _FLAT) / (spread_after + _FLAT)
    values = np.vstack([gain, mean_before - gain * mean_after])
    return Field(np.round(values, 3).astype(np.float32), lattice.spacing_px)


def _moments(before: View, after: View, window: Tile) -> Floats:
    """The share of unchanged ground, and times that, its mean and spread at each date."""
    dates = before.read(window), after.read(window)
    valid = (dates[0].valid & dates[1].valid)[::2, ::2]
    values = [pixels.values[:, ::2, ::2] for pixels in dates]
    first, second = (image_edges(own, valid) for own in values)

    def around(products: Floats) -> Floats:
        mean: Floats = ndimage.uniform_filter(products, _NEIGHBOURHOOD_PX)
        return mean

    energy = np.maximum(around(np.abs(first) ** 2) * around(np.abs(second) ** 2), 1e-9)
    agreement = around((first * second.conj()).real) / np.sqrt(energy)
    weights = np.clip((agreement - 0.2) / 0.3, 0, 1) * valid / valid.size
    share = max(float(weights.sum()), 1e-12)
    moments = [np.ones(1)]
    for own in values:
        mean = (own * weights).sum(axis=(1, 2)) / share
        variance = ((own - mean[:, None, None]) ** 2 * weights).sum(axis=(1, 2)) / share
        moments += [mean, np.sqrt(variance)]
    return share * np.concatenate(moments)
