"""The one slow pass: comparing every tile, and keeping what any later thresholds need."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import NO_CLASS, Array, Ints
from ..comparison.comparison import Comparison
from ..comparison.pooling import CandidatePixels, Pooled, SizeTerms, pool
from ..contract import results
from ..contract.files import scratch_folder
from ..contract.legend import Legend
from ..inputs.projection import rims
from ..outputs.rasters import (
    NO_HEIGHT,
    SCORE_STEPS,
    as_decimetres,
    as_percent,
    class_writer,
    height_writer,
    raster_writer,
    score_writer,
    transition_dtype,
)
from ..reporting import Advance, part_of
from ..tiling.grid import Tile
from ..tiling.runner import run_tiles
from ..tiling.tile_store import TileStore
from .opening import Extent

_OBSERVED, _BY_SIZE = "observed", " by size"
_CLASS_RASTERS = (results.MAP_RASTER, results.CLASSIFICATION)
_UNOBSERVED = {**dict.fromkeys(_CLASS_RASTERS, NO_CLASS), results.HEIGHT_CHANGE: NO_HEIGHT}


def write_scores(
    compare: Comparison,
    extent: Extent,
    legend: Legend,
    folder: Path,
    advance: Advance,
    *,
    map_errors: bool,
    tiles: Path | None = None,
    compared: Callable[[], None] | None = None,
) -> int:
    """Write a result's rasters of classes and scores, and return how many pixels were observed.

    Finished tiles are kept in the folder `tiles`, and those that are there are not compared again.
    `compared` is called after the last tile, before the regions of the whole scene take memory.
    """
    names = [results.SCORE, results.MAP_ERROR_SCORE] if map_errors else [results.SCORE]
    with scratch_folder(folder) as scratch:
        store = TileStore(tiles or scratch)
        work = partial(_compare_land, compare, extent, legend)
        store.fill(work, extent.tiles(), part_of(advance, 0, 0.9))
        if compared:
            compared()
        pooled = {name: _pool(store, extent, name) for name in names}
        return _write_rasters(store, pooled, extent, legend, folder, part_of(advance, 0.9, 1))


def _compare_land(
    compare: Comparison, extent: Extent, legend: Legend, tile: Tile
) -> dict[str, Array]:
    """The rest of a tile at the edge of a town is not observed."""
    part = extent.grid.land_in(tile)
    arrays, rim = _compare_tile(compare, extent, legend, part), rims(part, tile, 1)
    if part == tile:
        return arrays
    return {
        name: np.pad(own, rim, constant_values=_UNOBSERVED.get(name, 0)) if own.ndim == 2 else own
        for name, own in arrays.items()
    }


def _compare_tile(
    compare: Comparison, extent: Extent, legend: Legend, tile: Tile
) -> dict[str, Array]:
    wanted = extent.wanted(tile)
    scores = compare(extent.on_working_grid(tile)) if wanted.any() else None
    if scores is None:
        return {}
    observed, dtype = scores.observed & wanted, transition_dtype(legend)
    classes = np.where(wanted, scores.classes, NO_CLASS) if extent.mask else scores.classes
    small = np.int8 if len(legend) < 128 else np.int16
    arrays: dict[str, Array] = {
        results.MAP_RASTER: scores.mapped.astype(small),
        results.CLASSIFICATION: classes.astype(small),
        _OBSERVED: observed,
    }
    if scores.height_change_m is not None:
        arrays[results.HEIGHT_CHANGE] = as_decimetres(scores.height_change_m)
    candidate = np.zeros(tile.shape, bool)
    for name, score in (
        (results.SCORE, scores.change),
        (results.MAP_ERROR_SCORE, scores.map_error),
    ):
        if isinstance(score, CandidatePixels):
            arrays[name], arrays[name + _BY_SIZE] = (
                score.packed * observed,
                np.array(astuple(score.by_size)),
            )
        elif score is not None:
            arrays[name] = as_percent(score, observed) * observed
        candidate |= arrays.get(name, 0) > 0
    codes = scores.mapped.astype(dtype) * len(legend) + scores.new.astype(dtype) + 1
    return {**arrays, results.CANDIDATES: codes * candidate}


def _pool(store: TileStore, extent: Extent, name: str) -> Pooled | None:
    """With scores in percent. None if the tiles hold finished ones."""

    def read(tile: Tile) -> tuple[Ints, Ints]:
        stored, nothing = store.read(tile, name, results.CANDIDATES), np.zeros(tile.shape, np.uint8)
        return stored.get(name, nothing), stored.get(results.CANDIDATES, nothing)

    for tile in extent.tiles():
        if stored := store.read(tile, _OBSERVED, name + _BY_SIZE):
            if (term := stored.get(name + _BY_SIZE)) is None:
                return None
            pooled = pool(read, extent.grid, by_size=SizeTerms(*term.tolist()))
            return replace(pooled, scores=as_percent(pooled.scores, np.array(True)))
    return None


def _write_rasters(
    store: TileStore,
    pooled: dict[str, Pooled | None],
    extent: Extent,
    legend: Legend,
    folder: Path,
    advance: Advance,
) -> int:
    def finish(tile: Tile) -> tuple[dict[str, Array], int]:
        stored = store.read(tile)
        if not stored:
            return {}, 0
        observed = stored[_OBSERVED]
        scores = {name: own.at(tile) if own else stored[name] for name, own in pooled.items()}
        if (error := scores.get(results.MAP_ERROR_SCORE)) is not None:
            # What has changed is not also an old error of the map.
            np.minimum(error, SCORE_STEPS - scores[results.SCORE], out=error)
        for score in scores.values():
            np.copyto(score, results.NOT_OBSERVED, where=~observed)
        return stored | scores, int(np.count_nonzero(observed))

    grid, observed_px = extent.grid, 0
    with ExitStack() as files:
        opened = {
            **{name: class_writer(folder / name, grid, legend) for name in _CLASS_RASTERS},
            **{name: score_writer(folder / name, grid) for name in pooled},
            results.CANDIDATES: raster_writer(
                folder / results.CANDIDATES, grid, dtype=transition_dtype(legend)
            ),
        }
        writers = {name: files.enter_context(writer) for name, writer in opened.items()}
        for tile, (rasters, observed) in run_tiles(finish, extent.tiles(), advance):
            observed_px += observed
            if results.HEIGHT_CHANGE in rasters.keys() - writers.keys():
                heights = height_writer(folder / results.HEIGHT_CHANGE, grid)
                writers[results.HEIGHT_CHANGE] = files.enter_context(heights)
            for name in writers.keys() & rasters.keys():
                writers[name](tile, rasters[name])
    return observed_px
