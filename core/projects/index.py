"""The sheets of a new project, from the user's index or a grid, and what each of them sees."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Ints
from ..contract import project as files
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.jobs.projects import DEFAULT_SHEET_SIZE, ProjectCreateJob
from ..contract.legend import class_key, class_text
from ..contract.options import flag
from ..contract.project import Sheet, folder_names
from ..contract.units import counted, parse_metres
from ..inputs.limits import check_limit, some_of
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features, PlacedShapes, polygons_only, read_polygons
from ..methods.land_cover.sources import Sources, on_grid
from ..outputs.vectors import texts, write_layer
from ..results.sheet_lines import SHAPE
from ..tiling.grid import TILE_PX, Grid, Tile

MOST_SHEETS = 20_000
_SMALLEST_SIDE_PX = 8
_MARGIN_IN_MMU_SIDES, _MARGIN_PX, _WIDEST_MARGIN_PX = 10, (64, 512), 4096
# An edge that is projected in this many parts stays on its neighbour's, whatever nodes that has.
_PARTS_OF_AN_OUTLINE = 128


@dataclass(frozen=True)
class SheetIndex:
    """`placed` has the sheets' outlines, in the working grid's CRS. They do not overlap."""

    sheets: tuple[Sheet, ...]
    placed: PlacedShapes

    @classmethod
    def of(cls, sheets: Sequence[Sheet], grid: Grid) -> SheetIndex:
        shapes = np.array([SHAPE.read(sheet.outline) for sheet in sheets], object)
        return cls(tuple(sheets), PlacedShapes.of(Features(shapes, grid.crs, {}), grid.crs))

    def holders(self, shapes: Array) -> Ints:
        """For each shape the number of the sheet that holds its representative point, or -1."""
        points = shapely.STRtree(shapely.point_on_surface(shapes))
        sheet, shape = points.query(self.placed.shapes, "intersects")
        found = np.full(len(shapes), -1)
        np.maximum.at(found, shape, sheet)
        return found


def make_index(job: ProjectCreateJob, sources: Sources) -> tuple[SheetIndex, list[Notice]]:
    extent, labels = sources.extent, on_grid(sources.land_map, sources.grid)
    if job.sheets and job.sheet_size:
        raise UserError(
            f"Both {flag('sheets')} and {flag('sheet_size')} were given.", "Leave out one of them."
        )

    def has_work(shape: shapely.Geometry) -> bool:
        part = extent.grid.covering(shape.bounds).overlap(extent.grid.whole)
        return any(
            (extent.wanted(tile) & (labels.read(extent.on_working_grid(tile)) != NO_CLASS)).any()
            for tile in (part.split(TILE_PX) if part else ())
            if extent.grid.at(tile).land_px > 1
        )

    notices: list[Notice] = []
    if job.sheets:
        named = _read_index(job, job.sheets, extent.grid, notices.append)
    else:
        named = _grid_cells(extent.grid, parse_metres(job.sheet_size or DEFAULT_SHEET_SIZE))
    kept = {name: shape for name, shape in named.items() if shape is not None and has_work(shape)}
    if not kept:
        raise UserError(
            f"No sheet of {job.sheets or 'the grid'} lies where both the map and the imagery are.",
            "Choose an index of the same place, and check its CRS.",
        )
    if job.sheets and (idle := [name for name in named if name not in kept]):
        text = "These sheets have no ground of their own with a map and imagery, and are left out"
        notices.append(Notice(f"{text}: {some_of(idle)}.", warning=True))
    scene = shapely.box(*extent.grid.bounds)
    share = shapely.area(shapely.intersection([*kept.values()], scene)).sum() / scene.area
    if job.sheets and share < 0.99:
        notices.append(
            Notice(f"The sheets cover {share:.0%} of the scene. The rest is not checked.")
        )
    folders = dict(zip(kept, folder_names(kept), strict=True))
    if renamed := [f"'{name}' is {own}" for name, own in folders.items() if name != own]:
        notices.append(Notice(f"Not every name suits a folder, so {some_of(renamed, 5)}."))
    sheets = [Sheet(name, folders[name], SHAPE.write(shape)) for name, shape in kept.items()]
    return SheetIndex.of(sheets, extent.grid), notices


def write_index(folder: Path, index: SheetIndex, grid: Grid) -> None:
    columns = {
        "name": texts(sheet.name for sheet in index.sheets),
        "folder": texts(sheet.folder for sheet in index.sheets),
    }
    features = Features(index.placed.shapes, grid.crs, columns)
    write_layer(folder / files.INDEX, files.INDEX_LAYER, features)


def margin_of(job: ProjectCreateJob, sources: Sources) -> int:
    """In pixels."""
    grid = sources.grid
    if job.margin is None:
        side_px = math.sqrt(sources.mmu.in_pixels(grid.pixel_area))
        return int(np.clip(round(_MARGIN_IN_MMU_SIDES * side_px), *_MARGIN_PX))
    margin_px = round(parse_metres(job.margin) / grid.resolution)
    if not _SMALLEST_SIDE_PX <= margin_px <= _WIDEST_MARGIN_PX:
        low, high = (px * grid.resolution for px in (_SMALLEST_SIDE_PX, _WIDEST_MARGIN_PX))
        remedy = f"Give {flag('margin')} from {low:,.0f} to {high:,.0f} m."
        raise UserError(f"A margin of {job.margin} is {margin_px:,} pixels.", remedy)
    return margin_px


def whole_polygons(index: SheetIndex, polygons: Array, longest_m: float) -> Ints:
    """For each polygon of the map the sheet to which it belongs whole, or -1 if it is too long."""
    boxes = shapely.bounds(polygons)
    fits = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) <= longest_m
    return np.where(fits, index.holders(polygons), -1)


def windows_of(
    index: SheetIndex, grid: Grid, margin_px: int, polygons: Array, longest_m: float
) -> list[Tile]:
    """What each sheet sees: itself and its whole `polygons`, with the margin."""
    boxes, holders = shapely.bounds(index.placed.shapes), whole_polygons(index, polygons, longest_m)
    held = shapely.bounds(polygons[holders >= 0])
    np.minimum.at(boxes[:, :2], holders[holders >= 0], held[:, :2])
    np.maximum.at(boxes[:, 2:], holders[holders >= 0], held[:, 2:])
    return [grid.covering(tuple(box)).grown(margin_px) for box in boxes.tolist()]


def _grid_cells(grid: Grid, side_m: float) -> dict[str, shapely.Geometry | None]:
    """Rows have letters from the north, and columns numbers from the west."""
    if (side_px := round(side_m / grid.resolution)) < _SMALLEST_SIDE_PX:
        raise UserError(
            f"A sheet of {side_m:g} m is only {counted(side_px, 'pixel')} wide.",
            f"Give {flag('sheet_size')} in metres or kilometres, such as {DEFAULT_SHEET_SIZE}.",
        )
    rows, cols = (math.ceil(side / side_px) for side in grid.shape)
    cells = grid.tiles(side_px) if grid.land or rows * cols <= MOST_SHEETS else []
    remedy = f"Choose a larger {flag('sheet_size')}."
    check_limit(len(cells) or rows * cols, MOST_SHEETS, "The grid", "sheets", remedy)

    def name(cell: Tile) -> str:
        return _letters(cell.row // side_px) + str(cell.col // side_px + 1).zfill(len(str(cols)))

    return {name(cell): shapely.box(*grid.at(cell).bounds) for cell in cells}


def _letters(number: int) -> str:
    """A to Z, then AA."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _read_index(
    job: ProjectCreateJob, source: str, grid: Grid, tell: Callable[[Notice], None]
) -> dict[str, shapely.Geometry | None]:
    """Features of one name are one sheet. Where sheets overlap, the smaller has the ground."""
    features = read_polygons(source, "sheet index", encoding=job.encoding).features
    shapes = features.repaired
    if features.crs != grid.crs:
        lengths = np.nan_to_num(shapely.length(shapes), nan=1)
        shapes = shapely.segmentize(shapes, lengths / _PARTS_OF_AN_OUTLINE)
        shapes = project_shapes(shapes, features.crs, grid.crs)
        shapes[~np.isfinite(shapely.area(shapes))] = None
    parts: dict[str, list[shapely.Geometry]] = {}
    names = _names(replace(features, shapes=shapes), job.sheet_field, source)
    for name, shape in zip(names, polygons_only(shapes), strict=True):
        parts.setdefault(name, []).append(shape)
    if several := [name for name, own in parts.items() if len(own) > 1]:
        tell(Notice(f"Features of the same name are one sheet: {some_of(several)}."))
    whole = polygons_only(np.array([shapely.union_all(own) for own in parts.values()], object))
    near = shapely.intersects(whole, shapely.box(*grid.bounds))
    whole[~near] = None
    check_limit(int(near.sum()), MOST_SHEETS, f"The index {source}", "sheets", "Use larger sheets.")
    rank, shapes = np.argsort(np.argsort(shapely.area(whole), kind="stable")), whole.copy()
    one, other = shapely.STRtree(whole).query(whole, "intersects")
    inner = (rank[other] < rank[one]) & ~shapely.touches(whole[one], whole[other])
    for row, smaller in zip(one[inner].tolist(), other[inner].tolist(), strict=True):
        shapes[row] = shapes[row].difference(whole[smaller])
    if (shapely.area(shapes) < 0.99 * shapely.area(whole)).any():
        tell(
            Notice("Sheets of the index overlap. The smaller, or else the first, has that ground.")
        )
    return dict(zip(parts, polygons_only(shapes), strict=True))


def _names(features: Features, wanted: str | None, source: str) -> list[str]:
    """A feature without a name goes by its id, unless another sheet is called so."""
    fields = {class_key(name): column for name, column in features.columns.items()}
    column = fields.get(class_key(wanted or "name"))
    if column is None and wanted:
        raise UserError(
            f"The sheet index {source} has no field '{wanted}'.",
            f"For {flag('sheet_field')}, choose from: {some_of(features.columns, 40)}.",
        )
    values = [None] * len(features) if column is None else column.tolist()
    names = ["" if value is None else class_text(value).strip() for value in values]
    ids, taken = map(str, np.asarray(features.fids).tolist()), set(names)
    return [
        name or (f"id {own}" if own in taken else own) for name, own in zip(names, ids, strict=True)
    ]
