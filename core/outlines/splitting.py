"""Cutting fused buildings apart, where the image shows a gap or an edge between them."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage
from shapely.ops import split as split_by

from ..arrays import Array, Floats, Ints
from .chips import CloseUp, edge_across
from .points import pairs_of, sampled, smoothed, traced

# The log-odds for a cut, by a logistic regression on cuts through footprints that people drew. The
# terms are the shape's own colour along the cut, the edge there against the outline's, the cut's
# length against the smaller part's side, and that part's and the whole's size against the map's.
_COLOUR, _EDGE, _LENGTH, _PART, _WHOLE, _BIAS = -1.5, 1.3, -2.1, -1.1, 1.3, 0.7
# Radians. The outline turns inward by this much where a cut may start.
_DENT = 0.15
_MOST_STARTS, _LONGEST_CUT = 40, 1.5


def split(close: CloseUp, typical_px: float, smallest_px: float) -> list[shapely.Polygon]:
    """The parts of a close-up's pixels. The areas are in the grid's pixels."""
    if close.pixels.area < 2 * smallest_px or not close.chip.images:
        return [close.pixels]
    sizes = typical_px / close.zoom**2, smallest_px / close.zoom**2
    waiting, parts = [close.shape], []
    while waiting:
        halves = _halves(close, shape := waiting.pop(), *sizes)
        waiting += halves
        parts += [] if halves else [shape]
    return [close.on_grid(part) for part in parts] if len(parts) > 1 else [close.pixels]


def _halves(
    close: CloseUp, shape: shapely.Polygon, typical: float, smallest: float
) -> list[shapely.Polygon]:
    if shape.area < 2 * smallest:
        return []
    ring = smoothed(traced(shapely.orient_polygons(shape).exterior), 1.0, closed=True)
    first, last, parts = _chords(ring, _starts(close, ring), smallest)
    starts, steps = ring[first], ring[last] - ring[first]
    points = starts[:, None] + steps[:, None] * np.linspace(0.08, 0.92, 12)
    colour = sampled(close.colour, points).mean(axis=1)
    odds = _BIAS + _COLOUR * colour + _LENGTH * np.abs(steps) / np.sqrt(parts)
    odds += _PART * np.log(np.minimum(parts / typical, 1.5))
    odds += _WHOLE * np.log(min(shape.area / typical, 4))
    # No edge would save the others.
    kept = np.flatnonzero(odds > -_EDGE)
    kept = kept[(sampled(close.depth, points[kept]) > -0.7).all(axis=1)]
    if not len(kept):
        return []
    odds = odds[kept] + _EDGE * _edges(close, ring, points[kept], steps[kept])
    for row in kept[np.argsort(-odds)][: min(3, (odds > 0).sum())]:
        # It is lengthened to reach from the smoothed outline to the pixels'.
        beyond = 2.5 * steps[row] / abs(steps[row])
        line = pairs_of(np.array([starts[row] - beyond, starts[row] + steps[row] + beyond]))
        pieces = shapely.get_parts(split_by(shape, shapely.LineString(line)))
        large = pieces[shapely.area(pieces) >= smallest]
        if len(large) > 1 and shapely.area(large).sum() > shape.area - 12:
            return list(large)
    return []


def _starts(close: CloseUp, ring: Array) -> Ints:
    """The points where the outline is dented, or where a gap in the colour reaches it."""
    smooth = smoothed(ring, 3.0, closed=True)
    ahead, behind = np.roll(smooth, -6) - smooth, smooth - np.roll(smooth, 6)
    turn = np.angle(ahead * behind.conj())
    dents = np.flatnonzero(
        (turn == ndimage.minimum_filter1d(turn, 7, mode="wrap")) & (turn < -_DENT)
    )
    inward = 1j * np.exp(1j * np.angle(ahead + behind))
    colour = sampled(close.colour, ring[:, None] + inward[:, None] * np.array([3, 5, 7])).mean(
        axis=1
    )
    gaps = np.flatnonzero(
        (colour == ndimage.minimum_filter1d(colour, 9, mode="wrap")) & (colour < 0)
    )
    found = [own[np.argsort(by[own])[:_MOST_STARTS]] for own, by in ((dents, turn), (gaps, colour))]
    starts: Ints = np.append(found[0][:, None] + np.array([-2, 0, 2]), found[1]) % len(ring)
    return starts


def _chords(ring: Array, starts: Ints, smallest: float) -> tuple[Ints, Ints, Floats]:
    """The ends of the short chords that leave enough on both sides, and their smaller sides."""
    one, other = (each.ravel() for each in np.meshgrid(starts, np.arange(0, len(ring), 2)))
    first, last, centred = np.minimum(one, other), np.maximum(one, other), ring - ring.mean()
    swept = np.append(0, np.cumsum((centred.conj() * np.roll(centred, -1)).imag)) / 2
    side = swept[last] - swept[first] + (centred[last].conj() * centred[first]).imag / 2
    parts, lengths = np.minimum(side, swept[-1] - side), np.abs(ring[last] - ring[first])
    kept = (parts >= smallest) & (lengths**2 < _LONGEST_CUT**2 * parts) & (lengths > 0)
    return first[kept], last[kept], parts[kept]


def _edges(close: CloseUp, ring: Array, points: Array, steps: Array) -> Floats:
    """How strong an edge runs beside most of each chord, as a logarithm."""
    energy, square = close.edges
    normals = (1j * steps / np.abs(steps))[:, None]
    beside = points + normals * np.array([-1.2, 0, 1.2])[:, None, None]
    along = edge_across(sampled(energy, beside), sampled(square, beside), normals).max(axis=0)
    usual = np.sqrt(np.median(sampled(energy, ring))) + 1e-6
    strength: Floats = np.log(np.minimum(np.sort(along, axis=1)[:, 2] / usual, 3) + 0.1)
    return strength
