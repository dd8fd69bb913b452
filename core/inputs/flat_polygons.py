"""Polygons from what only stands for them: a drawing's closed lines, and 3D surfaces."""

from __future__ import annotations

import struct

import numpy as np
import shapely

from ..arrays import Array

_POLYGON, _MULTIPOLYGON, _COLLECTION, _POLYHEDRON, _TIN, _TRIANGLE = 3, 6, 7, 15, 16, 17
# A line is closed if its ends lie less than this share of its length apart.
_GAP = 1e-4


def has_surfaces(wkb: bytes | None) -> bool:
    """Whether it is or holds a polyhedral surface, a TIN or a triangle, which GEOS cannot read."""
    if not wkb:
        return False
    kind = _type_at(wkb, 0)[0]
    if kind == _COLLECTION and len(wkb) > 9:
        try:
            return _rewrite(bytearray(wkb), 0)[1]
        except ValueError:
            return False
    return kind >= _POLYHEDRON


def footprint(wkb: bytes) -> shapely.Geometry:
    """The ground that a multipatch covers. Its walls cover none."""
    _rewrite(plain := bytearray(wkb), 0)
    faces = shapely.force_2d(shapely.get_parts(shapely.get_parts(shapely.from_wkb(bytes(plain)))))
    return shapely.union_all(shapely.make_valid(faces[shapely.area(faces) > 0]))


def _type_at(wkb: bytes | bytearray, at: int) -> tuple[int, int]:
    """The flat type, and the number of dimensions. Both ISO's and GDAL's older codes occur."""
    (code,) = struct.unpack_from("<I", wkb, at + 1)
    more, kind = divmod(code & 0xFFFF, 1000)
    return kind, 2 + (more + 1) // 2 + (code >> 31) + (code >> 30 & 1)


def _rewrite(wkb: bytearray, at: int) -> tuple[int, bool]:
    """Retype surfaces as polygons, which are stored alike. Returns the end, and whether any was."""
    kind, dimensions = _type_at(wkb, at)
    if kind not in (_POLYGON, _MULTIPOLYGON, _COLLECTION, _POLYHEDRON, _TIN, _TRIANGLE):
        raise ValueError("It holds points or lines.")
    code, count = struct.unpack_from("<II", wkb, at + 1)
    plain = {_TRIANGLE: _POLYGON, _TIN: _MULTIPOLYGON, _POLYHEDRON: _MULTIPOLYGON}.get(kind, kind)
    struct.pack_into("<I", wkb, at + 1, code - kind + plain)
    at, found = at + 9, plain != kind
    for _ in range(count):
        if plain == _POLYGON:
            at += 4 + 8 * dimensions * struct.unpack_from("<I", wkb, at)[0]
        else:
            at, inside = _rewrite(wkb, at)
            found |= inside
    return at, found


def filled_outlines(shapes: Array) -> Array:
    """Each closed line as the polygon inside it. One around a hatch says nothing new, and stays."""
    dimensions, filled = shapely.get_dimensions(shapes), shapes.copy()
    hatched = {_box_of(shape) for shape in shapes[dimensions == 2]}
    for row in np.flatnonzero(dimensions == 1):
        lines = shapely.get_parts(shapely.force_2d(shapes[row]))
        if len(lines) > 1:
            lines = shapely.get_parts(shapely.line_merge(shapely.force_2d(shapes[row])))
        rings = [shapely.LinearRing(line.coords) for line in lines if _is_closed(line)]
        if rings and _box_of(shapes[row]) not in hatched:
            several = len(rings) > 1
            area = shapely.build_area(shapely.union_all(rings)) if several else None
            filled[row] = area or shapely.Polygon(rings[0])
    return filled


def _is_closed(line: shapely.Geometry) -> bool:
    points = shapely.get_coordinates(line)
    return len(points) > 3 and bool(np.hypot(*(points[0] - points[-1])) <= _GAP * line.length)


def _box_of(shape: shapely.Geometry) -> tuple[float, ...]:
    return tuple(np.round(shapely.bounds(shape), 3).tolist())
