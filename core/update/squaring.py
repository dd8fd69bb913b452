"""Right-angled outlines for buildings. Units are pixels, and directions are radians."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from .straightening import smoothed, traced

_SMOOTHING_PX = 2.0
# Fits are shares of overlap from 0 to 1. Each corner must earn its keep, and lining up with the
# neighbours is worth a worse fit, the more so the less a shape has a direction of its own.
_CORNER_COST, _NEIGHBOURLY = 0.005, 0.08
_LEAST_FIT = 0.6
# How much of a long outline must follow two directions, or it is a round or bent building.
_LEAST_ORDER, _MOST_STEPS = 0.2, 8


@dataclass(frozen=True)
class _Wall:
    """A wall along the x axis is at a y, and the other way round. `weight` is its pixels."""

    along_x: bool
    at: float
    weight: float


def square(
    polygon: shapely.Polygon, shortest_wall_px: float, stray_px: float, neighbours: float | None
) -> shapely.Polygon | None:
    """The right-angled polygon that fits best, or None if none fits.

    Its walls may lie `stray_px` from the outline on average.
    `neighbours` is the direction of the edges around it, if they have one.
    """
    shell, *holes = shapely.get_rings(polygon)
    yards = [hole for hole in holes if shapely.Polygon(hole).area >= shortest_wall_px**2]
    polygon, rings = shapely.Polygon(shell, yards), [traced(ring) for ring in (shell, *yards)]
    steps = _steps(rings[0])
    own, order = direction(steps)
    box = shapely.get_coordinates(shapely.oriented_envelope(polygon)) @ np.array([1, 1j])
    choices = [(own, 0.0), (cmath.phase(box[1] - box[0]), 0.0)]
    if neighbours is not None:
        choices.append((neighbours, _NEIGHBOURLY * (1 - order)))
    # A jog that matters on a house is noise on a warehouse.
    shortest_px = max(shortest_wall_px, math.sqrt(polygon.area) / 12)
    best, best_merit = None, -math.inf
    for angle, bonus in choices:
        squared = _squared(rings, angle, shortest_px)
        if squared is None:
            continue
        shared = squared.intersection(polygon).area
        fit = shared / (squared.area + polygon.area - shared)
        corners = len(squared.exterior.coords) - 1
        merit = fit + bonus - _CORNER_COST * min(corners, 20)
        stepped = order < _LEAST_ORDER and corners > _MOST_STEPS
        near = squared.area + polygon.area - 2 * shared <= stray_px * squared.length
        if fit >= _LEAST_FIT and near and not stepped and merit > best_merit:
            best, best_merit = squared, merit
    return best


def direction(steps: Array) -> tuple[float, float]:
    """The direction that steps follow, give or take right angles; and from 0 to 1 how closely."""
    lengths = np.abs(steps)
    mean = complex((lengths * np.exp(4j * np.angle(steps))).sum() / max(lengths.sum(), 1e-9))
    return cmath.phase(mean) / 4, abs(mean)


def _steps(ring: Array) -> Array:
    smooth = smoothed(ring, _SMOOTHING_PX, closed=True)
    steps: Array = (np.roll(smooth, -1) - np.roll(smooth, 1)) / 2
    return steps


def _squared(rings: list[Array], angle: float, shortest_px: float) -> shapely.Polygon | None:
    turn = cmath.rect(1, angle)
    outlines = []
    for ring in rings:
        corners = _corners(_walls(ring / turn, shortest_px)) * turn
        outlines.append(np.column_stack([corners.real, corners.imag]))
    squared = shapely.Polygon(outlines[0])
    if not squared.is_valid:
        return None
    for hole in map(shapely.Polygon, outlines[1:]):
        if hole.is_valid and squared.contains_properly(hole):
            squared = squared.difference(hole)
    return squared


def _walls(ring: Array, shortest_px: float) -> list[_Wall]:
    steps = _steps(ring)
    along_x = np.abs(steps.real) > np.abs(steps.imag)
    turns = np.flatnonzero(along_x != np.roll(along_x, 1))
    if len(turns) < 4:
        sides = (ring.imag.min(), ring.real.max(), ring.imag.max(), ring.real.min())
        return [_Wall(number % 2 == 0, float(at), 1) for number, at in enumerate(sides)]
    across = np.roll(np.where(along_x, ring.imag, ring.real), -turns[0])
    runs = zip(along_x[turns].tolist(), np.split(across, turns[1:] - turns[0]), strict=True)
    # The ends of a wall are rounded off towards the next.
    walls = [
        _Wall(flat, float(run[len(run) // 5 : len(run) - len(run) // 5].mean()), len(run))
        for flat, run in runs
    ]
    while len(walls) > 4:
        places = np.array([wall.at for wall in walls])
        lengths = np.abs(np.roll(places, 1) - np.roll(places, -1))
        shortest = int(lengths.argmin())
        if lengths[shortest] >= shortest_px:
            break
        before, _, after, *rest = walls[shortest - 1 :] + walls[: shortest - 1]
        weight = before.weight + after.weight
        at = (before.at * before.weight + after.at * after.weight) / weight
        walls = [_Wall(before.along_x, at, weight), *rest]
    return walls


def _corners(walls: list[_Wall]) -> Array:
    pairs = zip(walls, [*walls[1:], walls[0]], strict=True)
    return np.array([complex(b.at, a.at) if a.along_x else complex(a.at, b.at) for a, b in pairs])
