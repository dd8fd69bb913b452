"""What a stroke of the pointer stands for: a new outline, or a cut through one."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from qgis.core import QgsGeometry

from .rings import (
    axis_of,
    direction,
    dot,
    has_walls,
    line_of,
    pieces_of,
    point_of,
    points_of,
    shape_of,
    tidied,
)
from .squaring import box_between, squared

# In pixels of the screen: a hand's tremor, the least that is a shape, and the gap of a loop.
_TREMOR_PX, _THINNEST_PX, _CLOSED_PX = 3, 3, 14
# A stroke turns a corner if it strays by this share of its extent.
_BEND = 0.14
_ALONG_A_WALL = math.radians(12)


def enclosed(corners: Sequence[complex]) -> QgsGeometry | None:
    """If the line crosses itself, its largest loop."""
    shape = shape_of([[list(corners)]])
    pieces = [] if shape.isEmpty() else pieces_of(shape.makeValid())
    return pieces[0] if pieces else None


def sketched(
    stroke: Sequence[complex], axis: float, px: float, *, square: bool
) -> QgsGeometry | None:
    """A straight stroke is the diagonal of a rectangle along `axis`.

    One that turns a corner runs along two sides of a rectangle, which then takes their direction.
    One that turns more often goes round the shape, and gets right angles if it is to be `square`.
    """
    box = line_of(stroke).boundingBox()
    start, *bends, end = _simplified(stroke, _BEND * math.hypot(box.width(), box.height()))
    if len(bends) > 1:
        shape = enclosed(_simplified(stroke, _TREMOR_PX * px / 2))
        shape = squared(shape) if square and shape is not None else shape
    else:
        axis = direction([bends[0] - start, end - bends[0]]) if bends else axis
        shape = box_between(start, end, axis)
    if shape is None or shape.isEmpty() or 2 * shape.area() < _THINNEST_PX * px * shape.length():
        return None
    return shape


def split(shape: QgsGeometry, stroke: Sequence[complex], px: float) -> list[QgsGeometry]:
    """The parts, the largest first; or the shape alone, if the stroke cuts nothing off.

    A stroke that stops short goes on to the edge, and a loop cuts out what it surrounds. In a shape
    with right angles, a cut that is nearly along a wall is made exactly so.
    """
    points = _simplified(stroke, _TREMOR_PX * px)
    if len(points) > 3 and abs(points[0] - points[-1]) < _CLOSED_PX * px:
        points[-1] = points[0]
    else:
        if len(points) == 2 and has_walls(shape):
            points = _along_a_wall(points[0], points[1], axis_of(shape))
        inside_m = line_of(points).intersection(shape).length()
        points[0] = _carried_on(points[1], points[0], shape, inside_m, px)
        points[-1] = _carried_on(points[-2], points[-1], shape, inside_m, px)
    lines = QgsGeometry.unaryUnion([QgsGeometry(shape.constGet().boundary()), line_of(points)])
    faces = pieces_of(QgsGeometry.polygonize([lines]))
    seen = (face for face in faces if face.area() > (_THINNEST_PX * px) ** 2)
    parts = [tidied(face) for face in seen if shape.contains(face.pointOnSurface())]
    return parts if len(parts) > len(pieces_of(shape)) else [shape]


def _simplified(stroke: Sequence[complex], tolerance: float) -> list[complex]:
    points = list(points_of(line_of(stroke).simplify(tolerance)))
    return points if len(points) > 1 else [stroke[0], stroke[-1]]


def _along_a_wall(start: complex, end: complex, axis: float) -> list[complex]:
    off = math.remainder(cmath.phase(end - start) - axis, math.pi / 2)
    half = (end - start) / 2 * cmath.rect(1, -off if abs(off) < _ALONG_A_WALL else 0)
    return [(start + end) / 2 - half, (start + end) / 2 + half]


def _carried_on(
    before: complex, end: complex, shape: QgsGeometry, most_m: float, px: float
) -> complex:
    """Just past the edge, if that is no further than the stroke has come inside the shape."""
    if end == before or not most_m or not shape.intersects(point_of(end)):
        return end
    ahead = (end - before) / abs(end - before)
    edge = QgsGeometry(shape.constGet().boundary())
    crossings = points_of(line_of([end, end + ahead * most_m]).intersection(edge))
    return end + ahead * (min((dot(at - end, ahead) for at in crossings), default=0) + px)
