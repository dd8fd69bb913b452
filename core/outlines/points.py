"""Points and steps as complex numbers: the column is the real part, and the row the imaginary."""

from __future__ import annotations

import cmath

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array


def points_of(shape: shapely.Geometry) -> Array:
    points: Array = shapely.get_coordinates(shape) @ np.array([1, 1j])
    return points


def pairs_of(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def mapped(shape: shapely.Geometry, factor: complex, offset: complex) -> shapely.Geometry:
    """A shape whose points are multiplied and then moved."""
    return shapely.transform(shape, lambda xy: pairs_of(xy @ np.array([1, 1j]) * factor + offset))


def traced(line: shapely.Geometry) -> Array:
    """The middle of each pixel's side along a line."""
    points = points_of(shapely.segmentize(line, 1.0 + 1e-6))
    middles: Array = (points[:-1] + points[1:]) / 2
    return middles


def smoothed(points: Array, width_px: float, *, closed: bool) -> Array:
    smooth: Array = ndimage.gaussian_filter1d(
        points, width_px, axis=0, mode="wrap" if closed else "nearest"
    )
    return smooth


def direction(steps: Array) -> tuple[float, float]:
    """The direction that steps follow, give or take right angles; and from 0 to 1 how closely."""
    lengths = np.abs(steps)
    mean = complex((lengths * np.exp(4j * np.angle(steps))).sum() / max(lengths.sum(), 1e-9))
    return cmath.phase(mean) / 4, abs(mean)


def sampled(image: Array, points: Array, order: int = 1) -> Array:
    """An image's values at points that count from its upper left corner."""
    places = [points.imag - 0.5, points.real - 0.5]
    values: Array = ndimage.map_coordinates(image, places, order=order, mode="nearest")
    return values


def largest_part(shape: shapely.Geometry) -> shapely.Polygon:
    parts = shapely.get_parts(shape)
    return parts[shapely.area(parts).argmax()] if len(parts) else shapely.Polygon()


def overlap(one: shapely.Geometry, other: shapely.Geometry) -> float:
    """Intersection over union."""
    shared = one.intersection(other).area
    return float(shared / (one.area + other.area - shared))
