"""Growing, shrinking and joining outlines, and keeping the parts of one from overlapping."""

from __future__ import annotations

from qgis.core import Qgis, QgsGeometry

from .rings import is_square, pieces_of, tidied
from .squaring import squared

_MITRE = 2.0
# Squaring what was joined is kept if the two share this much of their ground.
_ALIKE = 0.8


def grown(shape: QgsGeometry, width_m: float) -> QgsGeometry:
    """Corners stay sharp. A negative width shrinks it, in the end to an empty shape."""
    return tidied(shape.buffer(width_m, 1, Qgis.EndCapStyle.Flat, Qgis.JoinStyle.Miter, _MITRE))


def joined(one: QgsGeometry, other: QgsGeometry, pixel_m: float) -> QgsGeometry:
    """A gap is filled where the two face each other. Two with right angles keep them."""
    whole = one.combine(other)
    if len(pieces_of(whole)) >= len(pieces_of(one)) + len(pieces_of(other)):
        gap_m = one.distance(other)
        reach_m = gap_m + max(gap_m, pixel_m)
        facing = [a.intersection(b.buffer(reach_m, 4)) for a, b in ((one, other), (other, one))]
        whole = whole.combine(QgsGeometry.collectGeometry(facing).convexHull())
    whole = tidied(whole)
    if is_square(one) and is_square(other) and not is_square(whole):
        square = squared(whole)
        if square.intersection(whole).area() > _ALIKE * square.combine(whole).area():
            return square
    return whole


def without(shape: QgsGeometry, other: QgsGeometry, pixel_m: float) -> QgsGeometry:
    """What is left of a shape beside another, apart from crumbs. It may be empty."""
    if shape.intersection(other).area() < pixel_m**2 / 1000:
        return shape
    left = [piece for piece in pieces_of(shape.difference(other)) if piece.area() > pixel_m**2]
    return tidied(QgsGeometry.collectGeometry(left))
