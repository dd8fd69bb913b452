"""Shapes as lists of points, and back."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from qgis.core import Qgis, QgsGeometry, QgsPointXY

# A ring does not repeat its first point. A polygon's first ring is its shell.
Ring = list[complex]
Polygons = list[list[Ring]]

_SAME_M = 1e-4
_SQUARE = math.sin(math.radians(1.5))
_ALONG, _MOSTLY = math.sin(math.radians(4)), 0.7
_STEPS_SEEN, _FEWEST_STEPS = 40, 8


def point_of(at: complex) -> QgsGeometry:
    return QgsGeometry.fromPointXY(QgsPointXY(at.real, at.imag))


def line_of(points: Sequence[complex]) -> QgsGeometry:
    return QgsGeometry.fromPolylineXY([QgsPointXY(at.real, at.imag) for at in points])


def points_of(shape: QgsGeometry) -> Iterator[complex]:
    # This frame keeps the shape alive, which QGIS's own iterator does not.
    for vertex in shape.vertices():
        yield complex(vertex.x(), vertex.y())


def centre_of(shape: QgsGeometry) -> complex:
    return next(points_of(shape.centroid()))


def pieces_of(shape: QgsGeometry) -> list[QgsGeometry]:
    """The polygons in a shape, the largest first."""
    areas = (p for p in shape.asGeometryCollection() if p.type() == Qgis.GeometryType.Polygon)
    return sorted((piece for piece in areas if piece.area() > 0), key=lambda piece: -piece.area())


def polygons_of(shape: QgsGeometry) -> Polygons:
    return [
        [[complex(at.x(), at.y()) for at in ring[:-1]] for ring in piece.asPolygon()]
        for piece in pieces_of(shape)
    ]


def shape_of(polygons: Polygons) -> QgsGeometry:
    """Without repeated points, spikes, and points that lie in line. It may be invalid or empty."""
    kept = [
        [[QgsPointXY(at.real, at.imag) for at in (*ring, ring[0])] for ring in rings if ring]
        for rings in ([_tidied(ring) for ring in polygon] for polygon in polygons)
        if rings[0]
    ]
    if len(kept) == 1:
        return QgsGeometry.fromPolygonXY(kept[0])
    return QgsGeometry.fromMultiPolygonXY(kept) if kept else QgsGeometry()


def tidied(shape: QgsGeometry) -> QgsGeometry:
    """The polygons that an overlay has left, without the points that it added on straight sides."""
    tidy = shape_of(polygons_of(shape))
    return tidy if tidy.isGeosValid() else QgsGeometry.collectGeometry(pieces_of(shape))


def mapped(shape: QgsGeometry, move: Callable[[complex], complex]) -> QgsGeometry:
    return shape_of([[list(map(move, ring)) for ring in rings] for rings in polygons_of(shape)])


def sides_of(ring: Ring) -> list[complex]:
    """Each side as the step from its corner to the next."""
    return [end - start for start, end in zip(ring, [*ring[1:], *ring[:1]])]


def dot(one: complex, other: complex) -> float:
    return (one * other.conjugate()).real


def direction(steps: Sequence[complex]) -> float:
    """The direction that steps follow, give or take right angles. Long ones count for more."""
    return cmath.phase(sum(step**4 / abs(step) ** 2 for step in steps if step)) / 4


def axis_of(shape: QgsGeometry) -> float:
    return direction([side for shell, *_ in polygons_of(shape) for side in sides_of(shell)])


def is_right(one: complex, other: complex) -> bool:
    """Whether two steps are at a right angle."""
    return abs(dot(one, other)) <= _SQUARE * abs(one) * abs(other)


def has_right_angles(ring: Ring) -> bool:
    sides = sides_of(ring)
    return all(map(is_right, sides, [*sides[1:], *sides[:1]]))


def has_walls(shape: QgsGeometry) -> bool:
    """Whether it mostly follows its axis, as a house does that a neighbour has cut a corner off."""
    turn = cmath.rect(1, axis_of(shape))
    sides = [side for shell, *_ in polygons_of(shape) for side in sides_of(shell)]
    along = (side for side in sides if _ALONG * abs(side) > _across_m(side / turn))
    return sum(map(abs, along)) > _MOSTLY * sum(map(abs, sides))


def is_square(shape: QgsGeometry) -> bool:
    return all(has_right_angles(_tidied(shell)) for shell, *_ in polygons_of(shape))


def follows_pixels(shape: QgsGeometry, pixel_m: float) -> bool:
    """Whether it is a staircase along a grid's pixels, and no drawn outline."""
    points = [at / pixel_m for at in islice(points_of(shape), _STEPS_SEEN)]
    steps = (at - points[0] for at in points)
    whole = (abs(step - complex(round(step.real), round(step.imag))) < 0.01 for step in steps)
    return len(points) > _FEWEST_STEPS and all(whole)


def _across_m(step: complex) -> float:
    return min(abs(step.real), abs(step.imag))


def _tidied(ring: Ring) -> Ring:
    kept: Ring = []
    for at in ring:
        while len(kept) > 1 and _in_line(kept[-2], kept[-1], at):
            kept.pop()
        if not kept or abs(at - kept[-1]) > _SAME_M:
            kept.append(at)
    while len(kept) > 2:
        if _in_line(kept[-2], kept[-1], kept[0]):
            kept.pop()
        elif _in_line(kept[-1], kept[0], kept[1]):
            del kept[0]
        else:
            return kept
    return []


def _in_line(start: complex, middle: complex, end: complex) -> bool:
    one, other = middle - start, end - middle
    return abs(dot(one, 1j * other)) <= _SAME_M * max(abs(one), abs(other))
