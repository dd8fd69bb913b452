"""Where on a large grid the inputs have anything, so that the land between two towns is skipped."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely
from rasterio.crs import CRS

from ..arrays import Array, Bools
from ..tiling.grid import TILE_PX, Grid, Tile
from .imagery import Image
from .maps import LandMap, VectorMap
from .projection import project_shapes
from .rasters import open_raster, vrt_text
from .sheets import ImageSheet

_CELL_PX, _MOST_CELLS_ACROSS = 256, 512
# With more land than this, a result is a plain raster, and its classification has no gaps.
_SPARSE_UNDER = 0.25
# An image may yet be moved by this much.
_SHIFT_M = 500
_PLACE = re.compile(r'<DstRect xOff="(\S+)" yOff="(\S+)" xSize="(\S+)" ySize="([^"]+)"')


def with_land(grid: Grid, images: Sequence[Image], land_map: LandMap | None) -> Grid:
    """The grid with its `land`, if that is a small part of it."""
    if grid.height * grid.width <= TILE_PX**2:
        return grid
    cell_px = _CELL_PX * math.ceil(max(grid.shape) / _CELL_PX / _MOST_CELLS_ACROSS)
    cells = grid.zoomed(1 / cell_px)
    held = np.ones(cells.shape, bool)
    for boxes, crs, margin_m in _parts(images, land_map):
        held &= _touched(cells, shapely.bounds(project_shapes(boxes, crs, grid.crs)), margin_m)
    if not 0 < held.mean() < _SPARSE_UNDER:
        return grid
    # Each run of cells in a row starts and ends where the row changes.
    rows, cols = np.nonzero(np.diff(held, prepend=False, append=False))
    runs = zip(rows[::2].tolist(), cols[::2].tolist(), cols[1::2].tolist(), strict=True)
    return replace(grid, land=tuple(cells.at(Tile(r, a, 1, b - a)).bounds for r, a, b in runs))


def _parts(images: Sequence[Image], land_map: LandMap | None) -> Iterator[tuple[Array, CRS, float]]:
    """For each input that is known to have nothing elsewhere: boxes, their CRS and a margin."""
    for image in images:
        crs, alone = image.grid.crs, len(image.sheets) == 1
        boxes = [project_shapes(_boxes_of(s, alone=alone), s.grid.crs, crs) for s in image.sheets]
        yield np.concatenate(boxes), crs, _SHIFT_M
    if isinstance(land_map, VectorMap):
        if not land_map.endless:
            parts = shapely.get_parts((land_map.reach or land_map.layer.features).shapes)
            yield shapely.envelope(parts[~shapely.is_empty(parts)]), land_map.crs, 0
    elif land_map and land_map.legend.background is None:
        yield np.array([shapely.box(*box) for box in land_map.mapped]), land_map.crs, 0


def _boxes_of(sheet: ImageSheet, *, alone: bool) -> Array:
    """A sheet's box, or those of the files in a lone VRT."""
    grid, places = sheet.grid, []
    if alone and not sheet.vrt:
        with open_raster(sheet.path, sheet.role) as dataset:
            text = vrt_text(dataset) if dataset.driver == "VRT" else ""
        # A source without a place covers all.
        found = _PLACE.findall(text)
        places = found if len(found) == text.count("<SourceFilename") else []
    boxes = np.array([*{*places}] or [(0, 0, grid.width, grid.height)], float)
    return grid.placed(shapely.box(*boxes[:, :2].T, *(boxes[:, :2] + boxes[:, 2:]).T))


def _touched(cells: Grid, boxes: Array, margin_m: float) -> Bools:
    """Adding up marks at their corners fills any number of boxes at once."""
    boxes = boxes[np.isfinite(boxes).all(axis=1)] + np.array([-1, -1, 1, 1]) * margin_m
    first = np.floor(~cells.transform @ (boxes[:, 0], boxes[:, 3]))
    last = np.ceil(~cells.transform @ (boxes[:, 2], boxes[:, 1]))
    limit = np.array([[cells.width], [cells.height]])
    (left, top), (right, bottom) = (np.clip(end, 0, limit).astype(int) for end in (first, last))
    marks = np.zeros((cells.height + 1, cells.width + 1), np.int64)
    for rows, cols, sign in (
        (top, left, 1),
        (top, right, -1),
        (bottom, left, -1),
        (bottom, right, 1),
    ):
        np.add.at(marks, (rows, cols), sign)
    touched: Bools = marks.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0
    return touched
