"""From the steps of pixels to the few straight lines that a person would draw. Units are pixels.

Simplifying alone keeps some of a staircase's own corners, which tilts long sides, shrinks convex
shapes and leaves corners cut off. Here it only says where a side ends. Each side is then fitted
to all of its pixels, and the corners are where the sides meet.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array

_SMOOTHING_PX = 1.0
# Networks round corners off. These are in tolerances: the longest side that may be such a
# rounding, and how far from the traced outline a corner may be put.
_BEVEL, _CORNER_REACH = 8.0, 3.0
# A long side may stray this many tolerances, if that is no more than this share of its length.
_LONG_STRAY, _STRAIGHT = 3.0, 0.04
# A side that bulges by this share of its length, and by this many pixels, is part of a curve.
_CURVED, _LEAST_BULGE_PX = 0.06, 0.55
_LEAST_CORNER = math.sin(math.radians(50))


@dataclass(frozen=True, eq=False)
class _Side:
    """A line fitted to some traced points, which are complex numbers. `way` has length 1."""

    points: Array
    centre: complex
    way: complex
    curved: bool

    @property
    def start(self) -> complex:
        return complex(self.points[0])

    @property
    def end(self) -> complex:
        return complex(self.points[-1])

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def nearest(self, point: complex) -> complex:
        return self.centre + self.way * ((point - self.centre) / self.way).real


def traced(line: shapely.Geometry) -> Array:
    """The middle of each pixel's side along a line, as complex numbers."""
    points = shapely.get_coordinates(shapely.segmentize(line, 1.0 + 1e-6)) @ np.array([1, 1j])
    middles: Array = (points[:-1] + points[1:]) / 2
    return middles


def smoothed(points: Array, width_px: float, *, closed: bool) -> Array:
    smooth: Array = ndimage.gaussian_filter1d(
        points, width_px, mode="wrap" if closed else "nearest"
    )
    return smooth


def straighten(line: shapely.LineString, tolerance_px: float) -> shapely.LineString:
    """A line with few points. The ends of an open line stay, since other lines meet it there."""
    closed = line.is_closed
    ends = shapely.get_coordinates(line)[[0, -1]] @ np.array([1, 1j])
    points = smoothed(traced(line), _SMOOTHING_PX, closed=closed)
    if closed:
        # The point furthest out is a corner, and the first point is always kept.
        points = np.roll(points, -int(np.abs(points - points.mean()).argmax()))
        points = np.append(points, points[0])
    else:
        points = np.concatenate([ends[:1], points, ends[1:]])
    breaks = _without_wobbles(points, _breaks(points, tolerance_px), tolerance_px)
    sides = [_fit(points[first : last + 1]) for first, last in pairwise(breaks)]
    if closed and len(sides) < 4:
        # It is about as thin as the tolerance, which would wipe it out.
        return straighten(line, tolerance_px / 2) if tolerance_px > 0.2 else line
    sides = _without_bevels(sides, tolerance_px, closed=closed)
    sides = [part for side in sides for part in _halves(side)]
    pairs = pairwise([sides[-1], *sides] if closed else sides)
    corners = [_corner(before, after, tolerance_px) for before, after in pairs]
    corners = [*corners, corners[0]] if closed else [ends[0], *corners, ends[1]]
    drawn = shapely.LineString([(corner.real, corner.imag) for corner in corners])
    # Fitted sides may turn out to lie in one line.
    return shapely.simplify(drawn, min(tolerance_px / 4, _LEAST_BULGE_PX / 2))


def _breaks(points: Array, tolerance_px: float) -> list[int]:
    """The rows that Douglas and Peucker's method keeps. They ride along as heights."""
    line = shapely.linestrings(points.real, points.imag, np.arange(len(points)))
    kept = shapely.get_coordinates(shapely.simplify(line, tolerance_px, False), include_z=True)
    return sorted({0, *map(int, kept[:, 2]), len(points) - 1})


def _without_wobbles(points: Array, breaks: list[int], tolerance_px: float) -> list[int]:
    """Join sides that together are straight for their length, the straightest first."""

    def wobble(first: int, last: int) -> float:
        chord = points[last] - points[first]
        if not chord:
            return math.inf
        off = np.abs(((points[first:last] - points[first]) / chord).imag).max() * abs(chord)
        return float(off / min(_LONG_STRAY * tolerance_px, _STRAIGHT * abs(chord)))

    breaks = list(breaks)
    wobbles = [wobble(first, last) for first, last in zip(breaks, breaks[2:], strict=False)]
    while wobbles and min(wobbles) <= 1:
        at = wobbles.index(min(wobbles))
        del breaks[at + 1], wobbles[at]
        for near in range(max(at - 1, 0), min(at + 1, len(wobbles))):
            wobbles[near] = wobble(breaks[near], breaks[near + 2])
    return breaks


def _halves(side: _Side) -> list[_Side]:
    """A curve gets more corners than a wobble of the same size, or a pond would be a hexagon."""
    half = len(side.points) // 2
    return [_fit(side.points[: half + 1]), _fit(side.points[half:])] if side.curved else [side]


def _fit(points: Array) -> _Side:
    # The ends of a side already bend towards the next.
    middle = points[len(points) // 8 : len(points) - len(points) // 8]
    centre = complex(middle.mean())
    way = complex(((middle - centre) ** 2).sum()) ** 0.5
    chord, curved = complex(points[-1] - points[0]), False
    if chord and len(points) > 5:
        # Measured against the quarter points, so that a rounded corner at one end is no bulge.
        quarter = len(points) // 4
        offs = ((points[[quarter, len(points) // 2, -1 - quarter]] - points[0]) / chord).imag
        bulge = abs(offs[1])
        arched = (
            min(offs[[0, 2]] * offs[1]) > 0.4 * bulge**2 and abs(offs[[0, 2]]).mean() < 0.9 * bulge
        )
        curved = bool(arched and bulge > max(_CURVED, _LEAST_BULGE_PX / abs(chord)))
    return _Side(points, centre, way / abs(way) if way else 1, curved)


def _without_bevels(sides: list[_Side], tolerance_px: float, *, closed: bool) -> list[_Side]:
    kept = list(sides)
    for side in sorted(sides, key=lambda side: side.length):
        if side.length > _BEVEL * tolerance_px or len(kept) <= (4 if closed else 2):
            break
        at = kept.index(side)
        if not closed and at in (0, len(kept) - 1):
            continue
        before, after = kept[at - 1], kept[(at + 1) % len(kept)]
        corner = _meeting(before, after, _LEAST_CORNER)
        if corner is None or before.curved or after.curved:
            continue
        if min(before.length, after.length) < 1.2 * side.length:
            continue
        if abs(corner - side.centre) <= _CORNER_REACH * tolerance_px:
            del kept[at]
    return kept


def _corner(before: _Side, after: _Side, tolerance_px: float) -> complex:
    near = (before.end + after.start) / 2
    meeting = _meeting(before, after, 1e-3)
    reach = _CORNER_REACH * tolerance_px + abs(before.end - after.start) / 2
    if meeting is not None and abs(meeting - near) <= reach:
        return meeting
    return (before.nearest(near) + after.nearest(near)) / 2


def _meeting(first: _Side, second: _Side, least_sine: float) -> complex | None:
    sine = (first.way / second.way).imag
    if abs(sine) < least_sine:
        return None
    return first.centre + first.way * ((second.centre - first.centre) / second.way).imag / sine
