"""Where an image shows green plants: by NDVI, or by the visible bands without near-infrared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..alignment.views import View, read_aligned
from ..arrays import Floats
from ..contract.products.kinds import NIR, RED
from ..tiling.grid import Tile

# The index at which ground is as likely green as not, and the span from surely not to surely so.
_NDVI = (0.25, 0.2)
_GREEN_LEAF = (0.075, 0.06)
# Compression blurs and mottles colour more than brightness.
_SMOOTHING_PX = 3


def vegetation(values: Floats, kinds: Sequence[str] = ()) -> Floats | None:
    """How surely each pixel is green, from 0 to 1, or None for an image without colour.

    `values` are an image's own, not standardised, red, green and blue first. Unless `kinds` say
    which band is near-infrared, it is the last of exactly four.
    """
    if NIR in kinds and RED in kinds:
        used = [kinds.index(RED), kinds.index(NIR)]
    elif len(values) >= 3:
        used = [0, 3] if len(values) == 4 else [0, 1, 2]
    else:
        return None
    bands = ndimage.uniform_filter(
        np.maximum(values[used], 0, dtype=np.float32), (0, _SMOOTHING_PX, _SMOOTHING_PX)
    )
    if len(used) == 2:
        high, low, (middle, span) = bands[1], bands[0], _NDVI
    else:
        high, low, (middle, span) = bands[1], (bands[0] + bands[2]) / 2, _GREEN_LEAF
    index = (high - low) / np.maximum(high + low, 1e-9)
    sure: Floats = np.clip(0.5 + (index - middle) / span, 0, 1)
    return sure


def read_vegetation(view: View, tile: Tile) -> Floats | None:
    """`vegetation` on a tile of a view. It is 0 where nothing was observed."""
    frame = tile.grown(_SMOOTHING_PX // 2)
    pixels = read_aligned(view.image, view.grid, frame, shift=view.shift, clouds=view.clouds)
    sure = vegetation(pixels.values, view.image.kinds)
    return None if sure is None else (sure * pixels.valid)[tile.inside(frame)]
