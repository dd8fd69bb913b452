"""The fill around an image that declares no nodata.

Nothing on the ground is evenly black, so black counts anywhere. An overexposed roof is evenly
white, so white and any other constant value count only where they are joined to the image's edge.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from rasterio.io import DatasetReader
from scipy import ndimage

from ..arrays import Array, Bools
from ..tiling.grid import Tile
from ..tiling.morphology import dilated
from .rasters import impossible, sample_tiles

# A collar holds a square this wide, or runs this far along the edge of the data.
_SQUARE_PX = 15
# Lossy compression leaves ripples in a collar as far as one of its blocks reaches, up to this
# many levels high, and resampling darkens a fringe of the picture.
_RIPPLE_PX, _RIPPLE_LEVELS = 16, 24
_FRINGE_PX = 3
REACH_PX = _SQUARE_PX - 1 + _RIPPLE_PX + _FRINGE_PX

_FULL_SCALES = (1, 255, 1023, 2047, 4095, 16383, 32767, 65535)
_WHITE_BYTE = 253
_OVERVIEW_PX = 1024
_MOST_FILLS = 4
# Calm water differs from what lies beside it by no more than this many levels.
_CALM_LEVELS = 3


@dataclass(frozen=True)
class Fill:
    """Each band's level, give or take `slack`. `cells` of `cell_px` say roughly where it is."""

    levels: tuple[float, ...]
    slack: float
    white: bool
    cells: Bools | None = field(default=None, compare=False)
    cell_px: tuple[float, float] = (1, 1)

    def matches(self, values: Array, slack: float | None = None) -> Bools:
        reach, found = np.float64(slack or self.slack), np.ones(values.shape[1:], bool)
        for band, level in zip(values, self.levels, strict=True):
            found &= (band >= level - reach) & (band <= level + reach)
        return found

    def near(self, tile: Tile, step: int) -> Bools:
        assert self.cells is not None
        rows, cols = (
            np.clip(np.arange(start, start + length, step) // size, 0, count - 1).astype(int)
            for start, length, size, count in zip(
                (tile.row, tile.col), tile.shape, self.cell_px, self.cells.shape, strict=True
            )
        )
        near: Bools = self.cells[np.ix_(rows, cols)]
        return near


def find_fills(
    dataset: DatasetReader, bands: list[int], palette: Array | None, *, lossy: bool
) -> tuple[Fill, ...]:
    """Only an image with a constant run along its rim is looked at as a whole."""

    def read(tile: Tile, shape: tuple[int, int]) -> Array:
        if palette is None:
            values: Array = dataset.read(bands, window=tile.window, out_shape=shape)
            return values
        indices = dataset.read(1, window=tile.window, out_shape=shape)
        return palette[[band - 1 for band in bands]][:, indices]

    if len({dataset.dtypes[band - 1] for band in bands if palette is None}) > 1:
        return ()
    whole, declared = Tile(0, 0, *dataset.shape), None if lossy else dataset.nodata
    runs = Counter(_fill_of(read(tile, tile.shape), lossy=lossy) for tile in _rim(whole))
    fills = [fill for fill, _ in runs.most_common() if fill and set(fill.levels) != {declared}]
    if not fills:
        return ()
    step = math.ceil(max(whole.shape) / _OVERVIEW_PX)
    shape = math.ceil(whole.height / step), math.ceil(whole.width / step)
    overview, cell_px = read(whole, shape), (whole.height / shape[0], whole.width / shape[1])
    patches = {fill: _joined_to_rim(fill.matches(overview)) for fill in fills[:_MOST_FILLS]}
    frame = np.ones(shape, bool)
    frame[2:-2, 2:-2] = False
    picture = ~np.logical_or.reduce([*patches.values(), ~overview.any(axis=0)])
    # A sliver along the rim may fall between the overview's pixels.
    return tuple(
        replace(fill, cells=grown(patch, 2) | frame, cell_px=cell_px)
        for fill, patch in patches.items()
        if fill.white or _is_not_ground(fill, patch, overview, picture, lossy=lossy)
    )


def _fill_of(run: Array, *, lossy: bool) -> Fill | None:
    """The value that nearly all of a run has, unless it is black or known to be no data."""
    levels = np.sort(run.reshape(len(run), -1), axis=1)[:, run[0].size // 2]
    if impossible(levels).any() or not levels.any():
        return None
    top, least, in_bytes = float(levels.max()), float(levels.min()), run.dtype == np.uint8
    if in_bytes and least >= _WHITE_BYTE:
        fill = Fill((255,) * len(run), 255 - _WHITE_BYTE, white=True)
    else:
        full = least == top and top in _FULL_SCALES and (top > 255 or run.dtype.kind == "f")
        slack = 1e-6 * max(top, -least) if run.dtype.kind == "f" else float(lossy)
        fill = Fill(tuple(levels.tolist()), slack, white=full)
        # Compression makes water flat, too. But that is dark, or neither grey nor a pure colour.
        pure = bool(((levels <= 2) | (levels >= _WHITE_BYTE)).all())
        odd = len(run) >= 3 and top > _RIPPLE_LEVELS and (top - least <= 1 or pure)
        if in_bytes and not odd and (lossy or least < top <= _RIPPLE_LEVELS):
            return None
    return fill if fill.matches(run).mean() > 0.9 else None


def _joined_to_rim(mask: Bools) -> Bools:
    patches = ndimage.label(np.pad(mask, 1, constant_values=True))[0]
    joined: Bools = (patches == patches[0, 0])[1:-1, 1:-1]
    return joined


def _is_not_ground(fill: Fill, patch: Bools, values: Array, picture: Bools, *, lossy: bool) -> bool:
    """Fill ends sharply, at a picture that is not itself made of flat colours as a drawing is."""
    border, pairs = grown(patch, 1) & picture, picture[:, 2:] & picture[:, :-2]
    if not border.any() or not pairs.any():
        return False
    flat = (values[..., 2:] == values[..., :-2]).all(axis=0)[pairs].mean() > 0.4
    calm = values.dtype.kind != "f" and fill.matches(values, _CALM_LEVELS)[border].mean() > 0.5
    if lossy:
        # The ripples hide its edge. A grey roof seldom lies in a corner.
        return not flat and bool(patch[[0, 0, -1, -1], [0, -1, 0, -1]].any())
    return not (flat or calm)


def collar_in(
    values: Array, missing: Bools, fills: tuple[Fill, ...], tile: Tile, step: int, *, lossy: bool
) -> Bools | None:
    """The collar among a tile's values. It is right except within REACH_PX of the tile's edge."""
    flat = np.asarray(~values.any(axis=0))
    for fill in fills:
        flat |= fill.matches(values) & fill.near(tile, step)
    collar = _wide(flat, missing)
    at_edge = lossy and missing.any()
    if values.dtype == np.uint8 and (collar.any() or at_edge):
        shades = [values.max(axis=0) <= _RIPPLE_LEVELS]
        shades += [fill.matches(values, _RIPPLE_LEVELS) for fill in fills if fill.white or lossy]
        for shade in shades:
            collar |= shade & ~missing & grown(collar & shade, _RIPPLE_PX)
            # A collar that is thinner than a block is nearly all ripples. Dark water along the
            # edge differs from it in having no flat pixels at all.
            if at_edge and (rim := _wide(shade, missing) & grown(missing, _RIPPLE_PX - 2)).any():
                collar |= rim & grown(rim & flat, _RIPPLE_PX)
    return grown(collar, _FRINGE_PX) if collar.any() else None


def _wide(flat: Bools, missing: Bools) -> Bools:
    """The flat pixels that lie in a square of flat or missing ones."""
    void, flat = flat | missing, flat & ~missing
    # Most tiles have a few black pixels in shadows. Any square holds 2 by 2 of this lattice.
    dots = void[:: _SQUARE_PX // 2, :: _SQUARE_PX // 2]
    if flat.any() and (dots[1:, 1:] & dots[1:, :-1] & dots[:-1, 1:] & dots[:-1, :-1]).any():
        return flat & grown(~grown(~void, _SQUARE_PX // 2), _SQUARE_PX // 2)
    return np.zeros_like(flat)


def grown(mask: Bools, reach_px: int) -> Bools:
    return dilated(mask, 2 * reach_px + 1)


def _rim(whole: Tile) -> list[Tile]:
    """Short runs of the outermost pixels."""
    runs = []
    for tile in sample_tiles(whole, across=7, size_px=2 * _SQUARE_PX):
        bottom, right = tile.row + tile.height - 1, tile.col + tile.width - 1
        rows, cols = (
            {tile.row, bottom} & {0, whole.height - 1},
            {tile.col, right} & {0, whole.width - 1},
        )
        runs += [Tile(row, tile.col, 1, tile.width) for row in rows]
        runs += [Tile(tile.row, col, tile.height, 1) for col in cols]
    return runs
