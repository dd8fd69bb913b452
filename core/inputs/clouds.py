"""Decoding the providers' cloud masks, in which clear ground is not 0."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import PurePath

import numpy as np
from rasterio.enums import Resampling
from rasterio.io import DatasetReader

from ..arrays import Array, Bools, Floats
from ..contract.products.providers import QA_PIXEL, SCL, UDM2, CloudMask, mask_named
from ..tiling.grid import Grid, Tile
from .projection import read_onto, thinned
from .rasters import grid_of, open_raster, sample_tiles

_UDM2_BANDS = 8
# In QA_PIXEL, the bit for clear, and the lowest value with all the confidences that go with it.
_CLEAR_BIT, _LEAST_CLEAR = 64, 5440


def hidden_in(mask: CloudMask, bands: Sequence[Array]) -> Bools:
    """Where the ground is hidden, by the values of a mask's first bands."""
    codes = np.nan_to_num(bands[0]).clip(0, None).astype(np.int64).clip(None, mask.highest)
    hidden: Bools = _table(mask)[codes]
    for number, values in enumerate(bands, 1):
        if number in mask.hidden_by + mask.shown_by:
            hidden[values != 0] = number in mask.hidden_by
    return hidden


def read_hidden(path: str, role: str, mask: CloudMask, grid: Grid) -> Bools:
    """Nothing is hidden beyond the mask. Its nodata value is one of its codes."""

    def decode(tile: Tile, step: int) -> Floats:
        bands = dataset.read(dataset.indexes[:2], **thinned(tile, step))
        return hidden_in(mask, list(bands))[None].astype(np.float32)

    with open_raster(path, role, OVERVIEW_LEVEL="NONE") as dataset:
        own = grid_of(dataset, role)
        hidden: Bools = read_onto(own, grid, decode, bands=1, resampling=Resampling.nearest)[0] == 1
    return hidden


def mask_kind(dataset: DatasetReader) -> CloudMask | None:
    """By its name, or by values that make no sense in a mask which is 0 where it is clear."""
    tiles = sample_tiles(Tile(0, 0, *dataset.shape), across=8, size_px=64)
    values = np.unique(np.concatenate([dataset.read(1, window=t.window).ravel() for t in tiles]))
    codes = set(values[np.isfinite(values)].astype(np.int64).tolist())
    named = mask_named(PurePath(dataset.name).stem) or mask_named(dataset.descriptions[0] or "")
    if named and named.hides(1) and dataset.count == 1 and codes in ({0}, {0, 1}, {0, 255}):
        return None  # A mask of 0 and 1 that was made from a provider's, and kept its name.
    if named is UDM2 and dataset.count == 1 and dataset.descriptions[0] != "clear":
        return None
    if named:
        return named
    if dataset.count == _UDM2_BANDS and codes <= {0, 1}:
        return UDM2
    if any(code >= _LEAST_CLEAR and code & 0x7F == _CLEAR_BIT for code in codes):
        return QA_PIXEL
    classes = codes - {0}
    is_scl = classes & {4, 5, 6} and len(classes) > 1 and 4 < max(classes) <= 11
    return SCL if is_scl else None


@cache
def _table(mask: CloudMask) -> Bools:
    return np.array([mask.hides(code) for code in range(mask.highest + 1)])
