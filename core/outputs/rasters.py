"""Result rasters: one band, tiled, compressed, with overviews, written tile by tile."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import Resampling

from ..arrays import NO_CLASS, Array, Floats, Ints
from ..contract.legend import Legend
from ..contract.results import NOT_OBSERVED
from ..inputs.rasters import open_raster
from ..styles.raster import style_classes, style_heights, style_score
from ..tiling.grid import Grid, Tile
from .staging import ensure_room

Writer = Callable[[Tile, Array], None]

SCORE_STEPS = 100
HEIGHT_STEPS, NO_HEIGHT = 10, 32767
_BLOCK_PX = 256
_WITHOUT_OVERVIEWS_PX = 25_000_000
# The tag that holds `Grid.land`.
_LAND = "CARTODIFF_LAND"


def smallest_dtype(largest: int) -> str:
    """The smallest unsigned type whose top value, the nodata, is above `largest`."""
    return next(name for name in ("uint8", "uint16", "uint32") if largest < np.iinfo(name).max)


@contextmanager
def raster_writer(
    path: Path, grid: Grid, *, dtype: str = "uint8", scale: float = 1.0
) -> Iterator[Writer]:
    """Yield a function that writes a tile. The type's top value is nodata."""
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        crs=grid.crs,
        transform=grid.transform,
        height=grid.height,
        width=grid.width,
        count=1,
        dtype=dtype,
        nodata=np.iinfo(dtype).max,
        tiled=True,
        blockxsize=_BLOCK_PX,
        blockysize=_BLOCK_PX,
        # Run lengths are five times faster than deflate, but see no runs in wider types.
        **({"compress": "packbits"} if dtype == "uint8" else {"compress": "deflate", "zlevel": 2}),
        bigtiff="if_safer",
        sparse_ok=grid.land is not None,
    ) as dataset:
        dataset.scales = (scale,)
        if grid.land:
            dataset.update_tags(**{_LAND: json.dumps(grid.land)})
        yield lambda tile, values: dataset.write(np.asarray(values, dtype), 1, window=tile.window)
        factors = [4]
        while max(grid.shape) / factors[-1] > _BLOCK_PX:
            factors.append(factors[-1] * 2)
        # GDAL would go through all the empty land, too.
        if grid.land is None or grid.land_px > _WITHOUT_OVERVIEWS_PX:
            dataset.build_overviews(factors, Resampling.nearest)
    ensure_room(path.parent)


@contextmanager
def class_writer(path: Path, grid: Grid, legend: Legend) -> Iterator[Writer]:
    """Like `raster_writer`, for positions in a legend. The file holds the legend's codes."""
    dtype = smallest_dtype(max(legend.codes()))
    codes = np.array([*legend.codes(), np.iinfo(dtype).max], dtype)
    with raster_writer(path, grid, dtype=dtype) as write:
        yield lambda tile, positions: write(tile, recoded(positions, codes))
    style_classes(path, legend)


@contextmanager
def score_writer(path: Path, grid: Grid) -> Iterator[Writer]:
    """Like `raster_writer`, for what `as_percent` gives."""
    with raster_writer(path, grid, scale=1 / SCORE_STEPS) as write:
        yield write
    style_score(path)


@contextmanager
def height_writer(path: Path, grid: Grid) -> Iterator[Writer]:
    """Like `raster_writer`, for what `as_decimetres` gives."""
    with raster_writer(path, grid, dtype="int16", scale=1 / HEIGHT_STEPS) as write:
        yield write
    style_heights(path)


def as_decimetres(heights_m: Floats) -> Ints:
    """Heights as they are stored. NaN becomes nodata."""
    steps = np.clip(np.rint(heights_m * HEIGHT_STEPS), -NO_HEIGHT, NO_HEIGHT - 1)
    stored: Ints = np.nan_to_num(steps, nan=NO_HEIGHT).astype(np.int16)
    return stored


def transition_dtype(legend: Legend) -> str:
    return smallest_dtype(len(legend) ** 2)


def as_percent(score: Floats, observed: Array) -> Ints:
    """Scores from 0 to 1 as they are stored. Rounding down keeps `score >= threshold` exact."""
    percent: Ints = np.where(observed, score * SCORE_STEPS, NOT_OBSERVED).astype(np.uint8)
    return percent


def read_tile(path: Path, tile: Tile) -> Ints:
    """A tile of a result raster, with nodata where it reaches beyond."""
    with open_raster(str(path), "result file", briefly=True) as dataset:
        values = np.full(tile.shape, dataset.nodata, dataset.dtypes[0])
        if part := tile.overlap(Tile(0, 0, *dataset.shape)):
            dataset.read(1, window=part.window, out=values[part.inside(tile)])
    return values


def read_classes(path: Path, tile: Tile, legend: Legend) -> Ints:
    """What `class_writer` was given."""
    codes = read_tile(path, tile)
    positions = np.full(np.iinfo(codes.dtype).max + 1, NO_CLASS, np.int16)
    positions[list(legend.codes())] = np.arange(len(legend))
    return recoded(codes, positions)


def recoded(values: Ints, table: Ints) -> Ints:
    """`table[values]`, run by run, which for a map is several times faster."""
    flat = values.ravel()
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    return np.repeat(table[flat[starts]], np.diff(starts, append=flat.size)).reshape(values.shape)


def read_grid(path: Path) -> Grid:
    with open_raster(str(path), "result file") as dataset:
        land = None
        with suppress(KeyError, TypeError, ValueError):
            boxes = np.array(json.loads(dataset.tags()[_LAND]), float).reshape(-1, 4)
            land = tuple(map(tuple, boxes[np.isfinite(boxes).all(axis=1)].tolist()))
        return Grid(dataset.crs, dataset.transform, dataset.height, dataset.width, land=land)
