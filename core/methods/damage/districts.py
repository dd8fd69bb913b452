"""The areas in which a report counts buildings: the user's districts, or the cells of a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ...arrays import Array, Ints
from ...contract.errors import UserError
from ...contract.jobs.report import ReportJob
from ...contract.legend import class_key, class_text
from ...contract.options import flag
from ...contract.units import parse_metres
from ...inputs.limits import some_of
from ...inputs.vectors import PlacedShapes, read_polygons
from ...tiling.grid import Grid

_ROLE = "layer of districts"
_MOST_CELLS_ACROSS, _LEAST_CELL_M = 8, 10


@dataclass(frozen=True)
class Districts:
    """`shapes` are in the grid's CRS. `rows` give each building its district, or -1.

    A grid has `cell_m`, and only the cells that hold a building.
    """

    names: list[str]
    shapes: Array
    rows: Ints
    cell_m: float | None = None


def districts_of(job: ReportJob, grid: Grid, buildings: Array) -> Districts:
    """A building counts once, where a point inside it lies."""
    points = shapely.point_on_surface(buildings)
    if job.districts:
        return _own(job.districts, job.district_field, grid, points)
    west, south, east, north = grid.bounds
    least_m = max(max(east - west, north - south) / _MOST_CELLS_ACROSS, _LEAST_CELL_M)
    sizes = (step * 10 ** math.floor(math.log10(least_m)) for step in (1, 2, 2.5, 5, 10))
    cell_m = parse_metres(job.grid) if job.grid else next(s for s in sizes if s >= least_m)
    if cell_m < _LEAST_CELL_M:
        raise UserError(f"{flag('grid')} is '{job.grid}'.", f"Give at least {_LEAST_CELL_M} m.")
    # The lines lie on round coordinates, and the names count from the scene's upper left.
    first = np.floor(np.array([-north, west]) / cell_m)
    cells = np.floor(shapely.get_coordinates(points)[:, ::-1] * [-1, 1] / cell_m).clip(first)
    cells, rows = np.unique(cells, axis=0, return_inverse=True)
    names = [f"{_letters(col)}{row + 1}" for row, col in (cells - first).astype(int).tolist()]
    top, left = (cells * [-cell_m, cell_m]).T
    return Districts(names, shapely.box(left, top - cell_m, left + cell_m, top), rows, cell_m)


def _letters(number: int) -> str:
    """A to Z, then AA."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _own(source: str, field: str | None, grid: Grid, points: Array) -> Districts:
    """Polygons of one name are one district. Where two overlap, the smaller counts."""
    layer = read_polygons(source, _ROLE)
    features, shapes = layer.features, PlacedShapes.of(layer.features, grid.crs).shapes
    columns = {class_key(name): own for name, own in features.columns.items()}
    if field and class_key(field) not in columns:
        raise UserError(
            f"The {_ROLE} {layer.path} has no field '{field}'.",
            f"Set {flag('district_field')} to one of: {some_of(features.columns, 40)}.",
        )
    texts = (own for own in columns.values() if own.dtype == object)
    column = columns.get(class_key(field or "name"), next(texts, np.full(len(shapes), None)))
    ids = range(1, len(shapes) + 1) if features.fids is None else features.fids.tolist()
    labels = [
        ("" if value is None or value != value else class_text(value)) or f"No. {fid}"
        for value, fid in zip(column.tolist(), ids, strict=True)
    ]
    near = np.flatnonzero(shapely.intersects(shapes, shapely.box(*grid.bounds)))
    if not len(near):
        remedy = "Choose districts of this place, and check their CRS."
        raise UserError(f"The {_ROLE} {layer.path} lies outside the images.", remedy)
    names, owners = np.unique(np.array(labels)[near], return_inverse=True)
    polygon, point = shapely.STRtree(points).query(shapes[near], "intersects")
    order = np.argsort(-shapely.area(shapes[near])[polygon], kind="stable")
    rows = np.full(len(points), -1)
    rows[point[order]] = owners[polygon[order]]
    joined = [shapely.union_all(shapes[near[owners == n]]) for n in range(len(names))]
    return Districts(names.tolist(), np.array(joined, object), rows)
