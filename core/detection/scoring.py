"""The one slow pass: comparing every tile, and keeping what any later cut needs."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import NO_CLASS, Array
from ..compare.comparison import Comparison
from ..contract import results
from ..contract.legend import Legend
from ..grid import TILE_PX, Grid, Tile
from ..inputs.masks import Mask
from ..outputs.rasters import (
    as_percent,
    class_writer,
    raster_writer,
    score_writer,
    transition_dtype,
)
from ..reporting import Advance
from ..runner import run_tiles


@dataclass(frozen=True)
class Extent:
    """The part of the working grid that a result covers, and the area of interest within it."""

    working: Grid
    part: Tile
    mask: Mask | None = None

    @property
    def grid(self) -> Grid:
        return self.working.at(self.part)

    @property
    def megapixels(self) -> float:
        return self.part.height * self.part.width / 1e6

    def tiles(self) -> list[Tile]:
        """In the result's own pixels, so that they line up with the blocks of its files."""
        return self.grid.whole.split(TILE_PX)

    def on_working_grid(self, tile: Tile) -> Tile:
        return Tile(tile.row + self.part.row, tile.col + self.part.col, *tile.shape)

    def wanted(self, tile: Tile) -> Array:
        return self.mask.read(self.grid.at(tile)) if self.mask else np.ones(tile.shape, bool)


def write_scores(
    compare: Comparison,
    extent: Extent,
    legend: Legend,
    folder: Path,
    advance: Advance,
    *,
    map_errors: bool,
) -> int:
    """Write a result's rasters of classes and scores, and return how many pixels were observed."""
    grid, dtype = extent.grid, transition_dtype(legend)

    def work(tile: Tile) -> tuple[dict[str, Array], int]:
        wanted = extent.wanted(tile)
        if not wanted.any():
            return {}, 0
        scores = compare(extent.on_working_grid(tile))
        observed = scores.observed & wanted
        rasters = {
            results.MAP_RASTER: scores.mapped,
            results.CLASSIFICATION: np.where(wanted, scores.classes, NO_CLASS),
            results.SCORE: as_percent(scores.change, observed),
        }
        suspect = rasters[results.SCORE] > 0
        if scores.map_error is not None:
            rasters[results.MAP_ERROR_SCORE] = as_percent(scores.map_error, observed)
            suspect |= rasters[results.MAP_ERROR_SCORE] > 0
        codes = scores.mapped.astype(dtype) * len(legend) + scores.new.astype(dtype) + 1
        rasters[results.CANDIDATES] = codes * (suspect & observed)
        return rasters, int(np.count_nonzero(observed))

    observed_px = 0
    with ExitStack() as files:
        openers = {
            results.MAP_RASTER: lambda path: class_writer(path, grid, legend),
            results.CLASSIFICATION: lambda path: class_writer(path, grid, legend),
            results.SCORE: lambda path: score_writer(path, grid),
            results.CANDIDATES: lambda path: raster_writer(path, grid, dtype=dtype),
        }
        if map_errors:
            openers[results.MAP_ERROR_SCORE] = openers[results.SCORE]
        writers = {name: files.enter_context(make(folder / name)) for name, make in openers.items()}
        for tile, (rasters, observed) in run_tiles(work, extent.tiles(), advance):
            observed_px += observed
            for name, values in rasters.items():
                writers[name](tile, values)
    return observed_px
