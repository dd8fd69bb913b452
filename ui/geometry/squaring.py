"""Giving an outline right angles, or only four of them."""

from __future__ import annotations

import cmath
import math
from itertools import product

from qgis.core import QgsGeometry, QgsRectangle

from .rings import (
    axis_of,
    centre_of,
    dot,
    is_square,
    mapped,
    pieces_of,
    polygons_of,
    shape_of,
    sides_of,
)

# A wall is at least this share of the root of the area, and of the whole length.
_SHORTEST_OF_SIZE, _SHORTEST_OF_LENGTH = 1 / 6, 1 / 24
_COARSER = 1.25


def box_between(one: complex, other: complex, axis: float) -> QgsGeometry:
    """The rectangle along an axis that has these opposite corners."""
    turn = cmath.rect(1, axis)
    along = dot(other - one, turn) * turn
    return shape_of([[[one, one + along, other, other - along]]])


def rectangle(shape: QgsGeometry) -> QgsGeometry:
    """With the same centre, axis, area and proportions. A box around it would be too large."""
    centre, axis = centre_of(shape), axis_of(shape)
    turn, spread = cmath.rect(1, axis), 0j
    for rings in polygons_of(shape):
        for ring in rings:
            moments = _second_moments([(at - centre) / turn for at in ring])
            spread += moments if ring is rings[0] else -moments
    ratio = math.sqrt(spread.real / spread.imag)
    half = complex(math.sqrt(shape.area() * ratio), math.sqrt(shape.area() / ratio)) / 2 * turn
    return box_between(centre - half, centre + half, axis)


def squared(shape: QgsGeometry) -> QgsGeometry:
    """Right angles along its own axis. One that has them already loses its smallest jog."""
    centre, turn = centre_of(shape), cmath.rect(1, axis_of(shape))
    level = mapped(shape, lambda at: (at - centre) / turn)
    box, most = level.boundingBox(), _corners(level) - 1 if is_square(level) else math.inf
    length = max(box.width(), box.height())
    shortest = max(_SHORTEST_OF_SIZE * math.sqrt(shape.area()), _SHORTEST_OF_LENGTH * length)
    while shortest < length and most >= 4:
        walled = _walled(level, shortest)
        if len(pieces_of(walled)) == len(pieces_of(shape)) and _corners(walled) <= most:
            made = mapped(walled, lambda at: at * turn + centre)
            if made.isGeosValid():
                return made
        shortest *= _COARSER
    return rectangle(shape)


def _corners(shape: QgsGeometry) -> int:
    return sum(len(ring) for rings in polygons_of(shape) for ring in rings)


def _walled(level: QgsGeometry, shortest: float) -> QgsGeometry:
    """The lines of the walls make cells. Those that the shape mostly covers are the result."""
    across: list[tuple[float, float]] = []
    along: list[tuple[float, float]] = []
    for ring in (ring for rings in polygons_of(level) for ring in rings):
        for start, side in zip(ring, sides_of(ring)):
            # A slanting side stands for a wall at each half of it.
            for at in (start + side / 4, start + 3 * side / 4):
                if abs(side.real) > abs(side.imag):
                    along.append((at.imag, abs(side.real) / 2))
                else:
                    across.append((at.real, abs(side.imag) / 2))
    xs, ys = _lines(across, shortest), _lines(along, shortest)
    cells = (
        QgsGeometry.fromRect(QgsRectangle(left, bottom, right, top))
        for (left, right), (bottom, top) in product(zip(xs, xs[1:]), zip(ys, ys[1:]))
    )
    kept = [cell for cell in cells if level.intersection(cell).area() > cell.area() / 2]
    return shape_of(polygons_of(QgsGeometry.unaryUnion(kept))) if kept else QgsGeometry()


def _lines(walls: list[tuple[float, float]], shortest: float) -> list[float]:
    """Where walls (place, length) lie. The longest gather those that are too near to stay apart."""
    lines: list[tuple[float, float]] = []
    for place, length in sorted(walls, key=lambda wall: -wall[1]):
        near = min(lines, key=lambda line: abs(line[0] - place), default=None)
        if near is not None and abs(near[0] - place) < shortest:
            lines.remove(near)
            place = (near[0] * near[1] + place * length) / (near[1] + length)
            length += near[1]
        lines.append((place, length))
    return sorted(place for place, length in lines if length >= shortest / 2)


def _second_moments(ring: list[complex]) -> complex:
    """Twelve times those of a ring's area about the origin: of x, and as the imaginary, of y."""
    total = 0j
    for a, side in zip(ring, sides_of(ring)):
        b = a + side
        x, y = a.real**2 + a.real * b.real + b.real**2, a.imag**2 + a.imag * b.imag + b.imag**2
        total += dot(b, 1j * a) * complex(x, y)
    return total if total.real > 0 else -total
