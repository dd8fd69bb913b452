"""Masks: an area of interest, clouds, or where a rule holds. Polygons or a raster."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from rasterio.crs import CRS

from ..arrays import Bools
from ..contract.events import Notice
from ..tiling.grid import Bounds, Grid
from .clouds import mask_kind, read_hidden
from .projection import project_bounds
from .rasters import absolute, check_complete, grid_of, is_raster, open_raster, read_categories
from .vectors import PlacedShapes, bounds_of, read_polygons


@dataclass(frozen=True)
class Mask:
    """`read` is true inside a polygon, or where a raster is neither 0 nor nodata."""

    source: str
    bounds: Bounds | None
    read: Callable[[Grid], Bools]
    notices: tuple[Notice, ...] = ()


def open_mask(source: str, role: str, crs: CRS) -> Mask:
    """A mask for grids in `crs`, which is also the CRS of its bounds."""
    if is_raster(source):
        with open_raster(source, role) as dataset:
            own = grid_of(dataset, role)
            check_complete(dataset, role)
        bounds = project_bounds(own.bounds, own.crs, crs)
        return Mask(absolute(source), bounds, partial(_nonzero, absolute(source), role))
    layer = read_polygons(source, role, allow_empty=True, fields=False)
    polygons = layer.features
    bounds = project_bounds(bounds_of(polygons), polygons.crs, crs) if len(polygons) else None
    return Mask(layer.source, bounds, partial(_covered, PlacedShapes.of(polygons, crs)))


def open_clouds(source: str | None, crs: CRS) -> Mask | None:
    """The user's cloud mask. One that a provider made is decoded."""
    role = "cloud mask"
    mask = open_mask(source, role, crs) if source else None
    if not (source and mask and is_raster(source)):
        return mask
    with open_raster(source, role) as dataset:
        kind = mask_kind(dataset)
    if kind is None:
        return mask
    text = f"The {role} is read as a provider's {kind.title}: only clouds, shadows and fill count."
    return Mask(
        mask.source, mask.bounds, partial(read_hidden, mask.source, role, kind), (Notice(text),)
    )


def _nonzero(path: str, role: str, grid: Grid) -> Bools:
    inside: Bools = np.nan_to_num(read_categories(path, role, grid)) != 0
    return inside


def _covered(shapes: PlacedShapes, grid: Grid) -> Bools:
    return shapes.rasterize(grid) >= 0
