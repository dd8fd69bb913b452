"""A building's outline: right angles along the image's axis, with as few corners as fit."""

from __future__ import annotations

import cmath

import numpy as np
import shapely

from ..arrays import Array, Floats
from .chips import CloseUp, edge_across, structure
from .points import direction, mapped, overlap, pairs_of, points_of, sampled, smoothed, traced
from .right_angles import best_polygon

# A typical house has this area in a close-up, and this many corners.
HOUSE_PX, _HOUSE_CORNERS = 1060.0, 8.0
# In standard deviations of a band, for each pixel.
_FAINT = 0.1
# Walls are sought on a lattice whose step grows with the building, and then moved off it.
_STEPS_PX, _MOST_STEPS, _REACH_PX, _MOST_PIECES = (1.5, 2.5), 64, 7.0, 6
# What a pixel gains: by its depth in the detected shape, its colour and its change.
_DEPTH, _COLOUR, _DIFFERENCE = 0.22, 0.5, 0.75
# Networks draw small houses too small, and large ones too large.
_GROWTH_PX, _SIZE_PX = 0.2, 1.3
# The strongest edge lies inside the eaves that people draw.
_EAVES_PX = 0.4
# What a pixel of wall costs where the image has no edge, and what a pair of corners costs.
_WALL_COST, _STEP_COST = 5.0, 28.0
# A large building is round or bent if its outline follows no two directions.
_LARGE_PX, _LEAST_ORDER, _LEAST_OVERLAP = 3 * HOUSE_PX, 0.2, 0.5


def square(close: CloseUp, corners: float, detail: float = 1.0) -> shapely.Polygon | None:
    """None if no right angles fit. `corners` are those of the map's typical building.

    A `detail` of 2 leaves out steps that are about twice as large.
    """
    if close.mask.sum() < 16:
        return None
    turn, size = cmath.rect(1, _axis(close)), close.shape.area / HOUSE_PX
    rows, cols = np.nonzero(close.depth > -_REACH_PX)
    turned = (cols + 0.5 + 1j * (rows + 0.5)) / turn
    first = complex(turned.real.min(), turned.imag.min())
    extent = complex(turned.real.max(), turned.imag.max()) - first
    step = float(np.clip(close.shape.area**0.5 / 12, *_STEPS_PX))
    step = max(step, max(extent.real, extent.imag) / _MOST_STEPS)
    across, down = (np.arange(length / step + 1) for length in (extent.real, extent.imag))
    nodes = (first + step * (across + 1j * down[:, None])) * turn

    energy, squared = close.edges
    usual = 0.3 * np.sqrt(energy[np.abs(close.depth) < 3]).mean() + 1e-6

    def costs(points: Array, normal: complex) -> Floats:
        edge: Floats = sampled(edge_across(energy, squared, normal), points)
        return step * _WALL_COST / (1 + edge / float(usual))

    gain = sampled(_gain(close, size), (nodes[:-1, :-1] + nodes[1:, 1:]) / 2) * step**2
    flat = costs((nodes[:, :-1] + nodes[:, 1:]) / 2, 1j * turn)
    upright = costs((nodes[:-1] + nodes[1:]) / 2, turn)
    step_cost = _STEP_COST * size**0.3 * detail**2 * np.clip(_HOUSE_CORNERS / corners, 1, 2)
    best = best_polygon(gain, flat, upright, step_cost, pieces=min(int(size / 2), _MOST_PIECES))
    shape = mapped(best, step * turn, first * turn)
    if shape.geom_type != "Polygon" or overlap(shape, close.shape) < _LEAST_OVERLAP:
        return None
    if close.shape.area > _LARGE_PX and _is_bent(close.shape, shape):
        return None
    walls = _on_edges(close.on_grid(shape), close, 0.6 * step * close.zoom)
    return walls.buffer(_EAVES_PX * bool(close.chip.images), join_style="mitre")


def _axis(close: CloseUp) -> float:
    """The direction of the image's edges in and beside the shape. If it has none, the shape's."""
    near = np.exp(-0.5 * (np.minimum(close.depth, 0) / 2) ** 2)
    energy, squared = close.edges
    if np.sqrt(energy[close.mask].max()) < _FAINT:
        squared = structure(close.blurred[None])[1]
    strength = np.abs(squared) + 1e-9
    return cmath.phase((near * squared**2 / (strength * np.sqrt(strength))).sum()) / 4


def _gain(close: CloseUp, size: float) -> Floats:
    depth = close.depth + _GROWTH_PX - _SIZE_PX * np.clip(np.log(size), -1.5, 0.8)
    if not close.chip.images:
        return np.where(close.barred, -2, np.clip(2 * close.depth, -3, 3))
    gain = np.clip(_DEPTH * depth, -2, 2) + _DIFFERENCE * close.difference
    # A tree or a shadow may hide part of a roof, so a foreign colour says less than the roof's own.
    gain += _COLOUR * np.maximum(close.colour, -1.5)
    return np.where(close.barred | (close.depth < -_REACH_PX), -2, gain)


def _is_bent(detected: shapely.Polygon, squared: shapely.Polygon) -> bool:
    smooth = smoothed(traced(detected.exterior), 2.0, closed=True)
    stepped = len(squared.exterior.coords) > 9
    return stepped and direction(np.roll(smooth, -1) - smooth)[1] < _LEAST_ORDER


def _on_edges(shape: shapely.Polygon, close: CloseUp, reach_px: float) -> shapely.Polygon:
    """Each wall moves from the lattice to the strongest edge near it, on the image's own pixels."""
    images = close.chip.images[0] if close.chip.images else close.mask[None].astype(np.float32)
    scale = 1 if close.chip.images else close.zoom
    offsets, rings = np.linspace(-1, 1, 9), []
    for ring in shapely.get_rings(shape):
        corners = points_of(ring)
        walls = np.diff(corners)
        normals = 1j * walls / np.abs(walls)
        along = (
            corners[:-1, None] + walls[:, None] * np.linspace(0.15, 0.85, 12) - close.chip.corner
        )
        shifts = reach_px * offsets[:, None] + np.array([-0.75, 0.75]) * scale
        points = along + shifts[:, :, None, None] * normals[:, None]
        sides = np.array([sampled(band, points / scale) for band in images])
        edges = np.sqrt((np.diff(sides, axis=2) ** 2).sum(axis=(0, 2))).mean(axis=2) + 1e-6
        barred = sampled(close.barred.astype(np.float32), points / close.zoom).mean(axis=(1, 3))
        edges *= np.clip(2 - 3 * barred, 1e-3, 1)
        weights = (edges / edges.max(axis=0)) ** 8
        moves = normals * reach_px * (offsets @ weights) / weights.sum(axis=0)
        turns = np.abs((normals / np.roll(normals, 1)).imag) > 0.5
        rings.append(pairs_of(corners[:-1] + moves + np.roll(moves, 1))[turns])
    moved = shapely.Polygon(rings[0], rings[1:])
    return moved if moved.is_valid else shape
