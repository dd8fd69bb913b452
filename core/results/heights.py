"""How much the surface rose or sank under an outline."""

from __future__ import annotations

import numpy as np
import shapely

from ..contract import kinds, results
from ..inputs.vectors import Features, PlacedShapes
from ..outputs.rasters import HEIGHT_STEPS, NO_HEIGHT
from ..tiling.grid import TILE_PX
from .result import Result

# The mean change of height in metres, and that times the area. Both are None if it is not known.
Heights = tuple[float | None, float | None]


def heights_under(result: Result, shape: shapely.Geometry, later: str = "") -> Heights:
    """`shape` is in the result's CRS. Pixels without a height count as the mean of the others.

    `later` is its new class. An error of a register is no change of the ground, and has no heights.
    """
    stayed = later in (kinds.MISSING.value, kinds.ABSENT.value) and not result.method.has_map
    if stayed or not result.has(results.HEIGHT_CHANGE):
        return None, None
    grid, total, count = result.grid, 0, 0
    placed = PlacedShapes.of(Features(np.array([shape], object), result.crs, {}), grid.crs)
    bounds = shapely.total_bounds(placed.shapes)
    area = None if np.isnan(bounds).any() else grid.covering(tuple(bounds)).overlap(grid.whole)
    for tile in area.split(TILE_PX) if area else ():
        steps = result.read(results.HEIGHT_CHANGE, tile)
        known = steps[(placed.rasterize(grid.at(tile)) >= 0) & (steps != NO_HEIGHT)]
        total, count = total + int(known.sum(dtype=np.int64)), count + len(known)
    if not count:
        return None, None
    mean_m = total / count / HEIGHT_STEPS
    return round(mean_m, 2), round(mean_m * float(shapely.area(placed.shapes).sum()), 1)
