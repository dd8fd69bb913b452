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

from ..arrays import Array
from .points import pairs_of, smoothed

_SMOOTHING_PX = 1.0
# Networks round corners off. These are in tolerances: the longest side that may be such a
# rounding, and how far from the traced outline a corner may be put.
_BEVEL, _CORNER_REACH = 8.0, 3.0
# A long side may stray this many tolerances, if that is no more than this share of its length.
_LONG_STRAY, _STRAIGHT = 3.0, 0.04
# A side that bulges by this share of its length, and by this many pixels, is part of a curve.
_CURVED, _LEAST_BULGE_PX = 0.06, 0.55
_MOST_TURN = math.radians(35)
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


def curve(
    points: Array, ends: Array | None, tolerance_px: float, width_px: float = 0
) -> shapely.LineString:
    """A smooth line through traced points. It is closed if it has no `ends`, which else stay."""
    width_px = min(max(width_px, 1.5 * tolerance_px), len(points) / 16)
    once = smoothed(points, width_px, closed=ends is None)
    # Smoothing shrinks a shape, by about as much as smoothing it again does.
    smooth = 2 * once - smoothed(once, width_px, closed=ends is None)
    line = np.append(smooth, smooth[0]) if ends is None else np.hstack([ends[0], smooth, ends[1]])
    return shapely.simplify(shapely.LineString(pairs_of(line)), tolerance_px / 3)


def straighten(points: Array, ends: Array | None, tolerance_px: float) -> shapely.LineString:
    """A line with few corners through traced points, with ends as in `curve`."""
    closed, given = ends is None, points
    if closed:
        # The point furthest out is a corner, and the first point is always kept.
        points = np.roll(points, -int(np.abs(points - points.mean()).argmax()))
    smooth = smoothed(points, _SMOOTHING_PX, closed=closed)
    points, smooth = (
        np.append(each, each[0]) if ends is None else np.concatenate([ends[:1], each, ends[1:]])
        for each in (points, smooth)
    )
    breaks = _without_wobbles(smooth, _breaks(smooth, tolerance_px), tolerance_px)
    sides = [_fit(points[a : b + 1], smooth[a : b + 1]) for a, b in pairwise(breaks)]
    if closed and len(sides) < 4:
        shape = shapely.Polygon(pairs_of(points))
        if shape.area < 1.5 * tolerance_px * shape.length:
            # It is about as thin as the tolerance, which would wipe it out.
            return (
                straighten(given, None, tolerance_px / 2) if tolerance_px > 0.2 else shape.exterior
            )
    sides = _without_bevels(sides, tolerance_px, closed=closed)
    sides = [part for side in sides for part in _halves(side)]
    pairs = pairwise([sides[-1], *sides] if closed else sides)
    corners = [_corner(before, after, tolerance_px) for before, after in pairs]
    corners = [*corners, corners[0]] if ends is None else [ends[0], *corners, ends[1]]
    drawn = shapely.LineString([(corner.real, corner.imag) for corner in corners])
    # Fitted sides may turn out to lie in one line.
    return shapely.simplify(drawn, min(tolerance_px, _LEAST_BULGE_PX) * 0.8)


def _breaks(points: Array, tolerance_px: float) -> list[int]:
    """The rows that Douglas and Peucker's method keeps. They ride along as heights."""
    line = shapely.linestrings(points.real, points.imag, np.arange(len(points)))
    kept = shapely.get_coordinates(
        shapely.simplify(line, tolerance_px, preserve_topology=False), include_z=True
    )
    return sorted({0, *map(int, kept[:, 2]), len(points) - 1})


def _without_wobbles(points: Array, breaks: list[int], tolerance_px: float) -> list[int]:
    """Join sides that together are straight for their length, the straightest first."""

    def wobble(first: int, middle: int, last: int) -> float:
        chord = points[last] - points[first]
        turn = np.angle((points[last] - points[middle]) * np.conj(points[middle] - points[first]))
        # The end of a lane is short beside its length, but no wobble.
        if not chord or abs(turn) > _MOST_TURN:
            return math.inf
        off = np.abs(((points[first:last] - points[first]) / chord).imag).max() * abs(chord)
        return float(off / min(_LONG_STRAY * tolerance_px, _STRAIGHT * abs(chord)))

    breaks = list(breaks)
    wobbles = [wobble(*breaks[at : at + 3]) for at in range(len(breaks) - 2)]
    while wobbles and min(wobbles) <= 1:
        at = wobbles.index(min(wobbles))
        del breaks[at + 1], wobbles[at]
        for near in range(max(at - 1, 0), min(at + 1, len(wobbles))):
            wobbles[near] = wobble(*breaks[near : near + 3])
    return breaks


def _halves(side: _Side) -> list[_Side]:
    """A curve gets more corners than a wobble of the same size, or a pond would be a hexagon."""
    if not side.curved:
        return [side]
    half = len(side.points) // 2
    return [_fit(part, part) for part in (side.points[: half + 1], side.points[half:])]


def _fit(points: Array, smooth: Array) -> _Side:
    # The ends of a side already bend towards the next.
    ends = (len(points) + 3) // 8
    middle = points[ends : len(points) - ends]
    centre = complex(middle.mean())
    way = complex(((middle - centre) ** 2).sum()) ** 0.5
    return _Side(smooth, centre, way / abs(way) if way else 1, _is_curved(smooth))


def _is_curved(points: Array) -> bool:
    chord, quarter = complex(points[-1] - points[0]), len(points) // 4
    if not chord or len(points) < 6:
        return False
    offs = ((points[[quarter, len(points) // 2, -1 - quarter]] - points[0]) / chord).imag
    if abs(offs[1]) <= max(_CURVED, _LEAST_BULGE_PX / abs(chord)):
        return False
    # At its quarters, an arc has three quarters of its bulge. A rounded end does not look so.
    shares = offs[[0, 2]] / offs[1]
    return bool(shares.min() > 0.4 and shares.mean() < 0.9)


def _without_bevels(sides: list[_Side], tolerance_px: float, *, closed: bool) -> list[_Side]:
    kept = list(sides)
    for side in sorted(sides, key=lambda side: side.length):
        if side.length > _BEVEL * tolerance_px or len(kept) <= (3 if closed else 2):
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
        if np.abs(corner - side.points).min() <= _CORNER_REACH * tolerance_px:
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
