"""A result folder, as the steps that follow the network read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rasterio.crs import CRS
from rasterio.errors import CRSError

from ..arrays import Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.legend import Legend
from ..contract.methods import MethodSpec
from ..contract.run_record import RunRecord
from ..inputs.limits import MAX_CLASSES, check_limit
from ..inputs.projection import project_bounds
from ..inputs.vectors import VectorLayer, read_polygons
from ..outputs.rasters import read_classes, read_grid, read_tile
from ..outputs.staging import recover
from ..tiling.grid import Bounds, Grid, Tile


@dataclass(frozen=True)
class Result:
    """Rasters lie on `grid`. Vector layers are in `crs`, which is the map's.

    `staged` is a folder of rasters that are about to replace those in `folder`. A project is a
    result whose rasters, candidates and verdicts are those of its `sheets`.
    """

    folder: Path
    run: RunRecord
    grid: Grid
    crs: CRS
    staged: Path | None = None
    sheets: tuple[Result, ...] = ()
    _held_map: VectorLayer | None = None

    @property
    def legend(self) -> Legend:
        return self.run.legend

    @property
    def method(self) -> MethodSpec:
        return self.run.method

    @property
    def bounds(self) -> Bounds | None:
        """Of its grid, in the map's CRS."""
        return project_bounds(self.grid.bounds, self.grid.crs, self.crs)

    def has(self, name: str) -> bool:
        in_sheets = self.sheets and name.endswith(".tif") and self.sheets[0].has(name)
        return bool(in_sheets) or (self.folder / name).exists()

    @cached_property
    def places(self) -> list[Tile]:
        """Where its sheets lie on its grid."""
        return [self.grid.covering(sheet.grid.bounds) for sheet in self.sheets]

    def read(self, name: str, tile: Tile) -> Ints:
        """A tile of one of its rasters, with nodata where that reaches beyond the grid."""
        if self.sheets:
            return self._joined(name, tile, Result.read)
        folder = self.staged if self.staged and (self.staged / name).exists() else self.folder
        return read_tile(folder / name, tile)

    def read_classes(self, name: str, tile: Tile) -> Ints:
        """A tile of a raster of classes, as positions in the legend."""
        if self.sheets:
            return self._joined(name, tile, Result.read_classes)
        return read_classes(self.folder / name, tile, self.legend)

    def _joined(self, name: str, tile: Tile, read: Callable[[Result, str, Tile], Ints]) -> Ints:
        values = read(self.sheets[0], name, Tile(-tile.height, 0, *tile.shape))
        for sheet, place in zip(self.sheets, self.places, strict=True):
            if place.overlap(tile):
                part = tile.relative_to(place)
                own = sheet.read(results.SCORE, part) != results.NOT_OBSERVED
                values[own] = read(sheet, name, part)[own]
        return values

    def old_map(self, *, whole: bool = False) -> VectorLayer | None:
        """The folder's copy of a vector map. Of a large one, the part near the run."""
        if self._held_map and not whole:
            return self._held_map
        if not self.has(results.MAP_COPY):
            return None
        source = f"{self.folder / results.MAP_COPY}|layername={results.MAP_LAYER}"
        return read_polygons(source, "copy of the map", near=None if whole else self.grid)

    def holding_map(self) -> Result:
        """This result with `old_map` read once, so that several steps share one copy in memory."""
        return replace(self, _held_map=self.old_map())


def open_result(folder: str | Path) -> Result:
    folder = Path(folder).resolve()
    recover(folder)
    run = results.read_run(folder)
    remedy = results.way_back(folder)
    try:
        crs = CRS.from_wkt(run.vector_crs)
    except CRSError as error:
        raise UserError(f"{folder / results.RUN} is damaged.", remedy, repr(error)) from error
    # It may hold a map's classes, a model's and a background.
    check_limit(len(run.legend), 2 * MAX_CLASSES + 1, f"The result in {folder}", "classes", remedy)
    if missing := [name for name in run.files if not (folder / name).exists()]:
        raise UserError(f"The result in {folder} lacks {', '.join(missing)}.", remedy)
    return Result(folder, run, read_grid(folder / results.SCORE), crs)
