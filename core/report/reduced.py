"""A result's rasters at a smaller size, to show and to count."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..arrays import Bools, Ints
from ..contract import results
from ..inputs.rasters import open_raster
from ..outputs.rasters import read_grid
from ..results.result import Result
from ..tiling.grid import Grid, Tile

MAX_COUNTED_PX = 4_200_000


def _read_reduced(path: Path, tile: Tile, shape: tuple[int, int]) -> Ints:
    grid = read_grid(path)
    with open_raster(str(path), "result file") as dataset:
        if grid.land is None or dataset.overviews(1):
            values: Ints = dataset.read(1, window=tile.window, out_shape=shape)
            return values
        # GDAL would go through all the empty land.
        values = np.full(shape, dataset.nodata, dataset.dtypes[0])
        rows, cols = _sampled(tile, shape)
        for part in filter(None, map(tile.overlap, grid.tiles())):
            down = (rows >= part.row) & (rows < part.row + part.height)
            across = (cols >= part.col) & (cols < part.col + part.width)
            own = np.ix_(rows[down] - part.row, cols[across] - part.col)
            values[np.ix_(down, across)] = dataset.read(1, window=part.window)[own]
    return values


def reduced(result: Result, name: str, tile: Tile, shape: tuple[int, int]) -> Ints:
    """A tile that lies within a result's raster, at another size. The type's top value is nodata.

    A project's is put together from its sheets.
    """
    if not result.sheets:
        return _read_reduced(result.folder / name, tile, shape)
    values = np.tile(result.sheets[0].read(name, Tile(-1, 0, 1, 1)), shape)
    rows, cols = _sampled(tile, shape)
    for sheet, place in zip(result.sheets, result.places, strict=True):
        down = np.flatnonzero((rows >= place.row) & (rows < place.row + place.height))
        across = np.flatnonzero((cols >= place.col) & (cols < place.col + place.width))
        if len(down) and len(across) and (part := place.overlap(tile)):
            own, score = (
                reduced(sheet, each, part.relative_to(place), (len(down), len(across)))
                for each in (name, results.SCORE)
            )
            # Its margin only fills what no other sheet has.
            there = values[np.ix_(down, across)]
            values[np.ix_(down, across)] = np.where(has_data(score) | ~has_data(there), own, there)
    return values


def _sampled(tile: Tile, shape: tuple[int, int]) -> list[Ints]:
    """The rows and the columns that a tile keeps at another size."""
    return [
        start + ((np.arange(count) + 0.5) * side / count).astype(int)
        for start, side, count in zip((tile.row, tile.col), tile.shape, shape, strict=True)
    ]


def has_data(values: Ints) -> Bools:
    present: Bools = values != np.iinfo(values.dtype).max
    return present


def fitted(tile: Tile, longest_px: int) -> tuple[int, int]:
    """The tile's shape, halved until it is no longer than this. Overviews come in such steps."""
    step = 2 ** max(0, math.ceil(math.log2(max(tile.shape) / longest_px)))
    return math.ceil(tile.height / step), math.ceil(tile.width / step)


def counting_shape(grid: Grid) -> tuple[int, int]:
    """How many pixels to count areas on: all of a small scene, and a lattice of a large one."""
    step = math.ceil(math.sqrt(grid.height * grid.width / MAX_COUNTED_PX))
    return math.ceil(grid.height / step), math.ceil(grid.width / step)


def shares_by_value(values: Ints) -> dict[int, float]:
    # Classes lie in long runs, which are far fewer to count than their pixels.
    flat = values.ravel()
    if not flat.size:
        return {}
    ends = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
    counts = np.bincount(flat[ends], np.diff(ends, prepend=-1))
    return {value: float(counts[value] / flat.size) for value in np.flatnonzero(counts).tolist()}
