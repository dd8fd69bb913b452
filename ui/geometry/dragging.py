"""What the pointer holds of an outline, and what dragging that does."""

from __future__ import annotations

import cmath
import math
import statistics
from dataclasses import dataclass
from itertools import accumulate

from qgis.core import QgsGeometry

from .rings import (
    Polygons,
    Ring,
    centre_of,
    dot,
    has_right_angles,
    is_right,
    mapped,
    shape_of,
    sides_of,
)

CORNER, SIDE, CURVE, INSIDE, KNOB = "corner", "side", "curve", "inside", "knob"

# In pixels of the screen.
CORNER_REACH_PX, _SIDE_REACH_PX = 8, 6
_LINE_UP_PX = 3
_SHORT_SIDE_PX, _PULLED_PX = 14, 30

_MOST_CORNERS = 12


@dataclass(frozen=True)
class Grip:
    """The pointer went down `at` this point. A side has the `index` of its first corner."""

    kind: str
    at: complex
    polygon: int = 0
    ring: int = 0
    index: int = 0


def is_curve(ring: Ring, px: float) -> bool:
    """Whether its corners are too close on the screen to be moved one by one."""
    short = statistics.median(map(abs, sides_of(ring))) < _SHORT_SIDE_PX * px
    return len(ring) > _MOST_CORNERS and short and not has_right_angles(ring)


def grip_at(polygons: Polygons, at: complex, px: float) -> Grip | None:
    """The corner, side or curve within reach."""
    places = (
        (abs(_foot(start, side, at) - at), number, position, index)
        for number, rings in enumerate(polygons)
        for position, ring in enumerate(rings)
        for index, (start, side) in enumerate(zip(ring, sides_of(ring)))
    )
    distance, number, position, index = min(places, default=(math.inf, 0, 0, 0))
    if distance > CORNER_REACH_PX * px:
        return None
    ring = polygons[number][position]
    if is_curve(ring, px):
        return Grip(CURVE, at, number, position, index)
    ends = index, (index + 1) % len(ring)
    corner = min(ends, key=lambda end: abs(ring[end] - at))
    # The middle of a short side stays within reach.
    reach = min(CORNER_REACH_PX * px, max(abs(ring[ends[0]] - ring[ends[1]]) / 3, distance * 1.2))
    if abs(ring[corner] - at) <= reach:
        return Grip(CORNER, at, number, position, corner)
    return Grip(SIDE, at, number, position, index) if distance <= _SIDE_REACH_PX * px else None


def dragged(
    polygons: Polygons, grip: Grip, to: complex, px: float, *, alone: bool = False
) -> QgsGeometry | None:
    """None where the outline would cross itself.

    Right angles stay. `alone` moves a corner without its walls, and makes a new one on a side.
    """
    step = to - grip.at
    if grip.kind == INSIDE:
        return mapped(shape_of(polygons), lambda at: at + step)
    if grip.kind == KNOB:
        centre = centre_of(shape := shape_of(polygons))
        turn = cmath.rect(1, cmath.phase(to - centre) - cmath.phase(grip.at - centre))
        return mapped(shape, lambda at: centre + (at - centre) * turn)
    ring = polygons[grip.polygon][grip.ring]
    # From here on, what is held is the ring's first corner or side.
    ring = ring[grip.index :] + ring[: grip.index]
    if grip.kind == CORNER and (alone or not _between_walls(ring)):
        ring[0] += step
    elif grip.kind == CORNER:
        after, before = _across(ring, 0, step, px), _across(ring, -1, step, px)
        ring[-1], ring[0], ring[1] = ring[-1] + before, ring[0] + before + after, ring[1] + after
    elif alone:
        ring.insert(1, to)
    elif grip.kind == SIDE:
        across = _across(ring, 0, step, px)
        ring[0], ring[1] = _slid(ring[0], ring[-1], across), _slid(ring[1], ring[2], across)
    else:
        ring = _pulled([_foot(ring[0], ring[1] - ring[0], grip.at), *ring[1:], ring[0]], step, px)
    return _with_ring(polygons, grip, ring)


def without_corner(polygons: Polygons, grip: Grip) -> QgsGeometry | None:
    ring = polygons[grip.polygon][grip.ring]
    return _with_ring(polygons, grip, ring[: grip.index] + ring[grip.index + 1 :])


def _with_ring(polygons: Polygons, grip: Grip, ring: Ring) -> QgsGeometry | None:
    changed = [list(rings) for rings in polygons]
    changed[grip.polygon][grip.ring] = ring
    shape = shape_of(changed)
    return shape if not shape.isEmpty() and shape.isGeosValid() else None


def _between_walls(ring: Ring) -> bool:
    """Whether the first corner and the two beside it are right angles."""
    sides = sides_of(ring)
    return all(is_right(sides[index - 1], sides[index]) for index in (-1, 0, 1))


def _foot(start: complex, side: complex, at: complex) -> complex:
    return start + side * min(max(dot(at - start, side) / abs(side) ** 2, 0), 1) if side else start


def _across(ring: Ring, index: int, step: complex, px: float) -> complex:
    """How far a side moves. Near the far end of a jog it lines up, and the jog is gone."""
    start, end = ring[index], ring[index + 1]
    normal = 1j * (end - start) / abs(end - start)
    wanted = dot(step, normal)
    jogs = dot(ring[index - 1] - start, normal), dot(ring[index + 2] - end, normal)
    near = (j for j in jogs if abs(j - wanted) < min(_LINE_UP_PX * px, abs(wanted)))
    return normal * (next(near, wanted) if len(ring) > 4 else wanted)


def _slid(corner: complex, neighbour: complex, across: complex) -> complex:
    """A corner stays on its other side, unless that runs nearly along the one that moves."""
    side = corner - neighbour
    steep = abs(dot(side, across)) > abs(side) * abs(across) / 2
    return corner + (side * abs(across) ** 2 / dot(side, across) if steep else across)


def _pulled(ring: Ring, step: complex, px: float) -> Ring:
    """The first point moves all the way, and the others less the further along they lie."""
    *alongs, length = 0.0, *accumulate(map(abs, sides_of(ring)))
    reach = min(max(_PULLED_PX * px, 2 * abs(step)), length / 4)
    shares = (min(along, length - along, reach) / reach for along in alongs)
    return [at + step * (1 + math.cos(math.pi * share)) / 2 for at, share in zip(ring, shares)]
