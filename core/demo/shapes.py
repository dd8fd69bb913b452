"""Curves, blobs and rectangles to draw a town with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from shapely import LineString, Polygon
from shapely.geometry.base import BaseGeometry

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Frame:
    """A place and a heading. 'Across' is to the right of the heading, as seen from above."""

    x: float
    y: float
    angle_rad: float = 0.0

    @classmethod
    def on(cls, line: LineString, distance_m: float) -> Frame:
        here = line.interpolate(distance_m)
        behind, ahead = line.interpolate(max(distance_m - 1, 0)), line.interpolate(distance_m + 1)
        return cls(here.x, here.y, math.atan2(ahead.y - behind.y, ahead.x - behind.x))

    @property
    def xy(self) -> tuple[float, float]:
        return self.x, self.y

    def moved(self, along_m: float, across_m: float, *, turn_deg: float = 0.0) -> Frame:
        cos, sin = math.cos(self.angle_rad), math.sin(self.angle_rad)
        return Frame(
            self.x + along_m * cos - across_m * sin,
            self.y + along_m * sin + across_m * cos,
            self.angle_rad + math.radians(turn_deg),
        )

    def rectangle(self, length_m: float, width_m: float) -> Polygon:
        corners = ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5))
        return Polygon([self.moved(a * length_m, b * width_m).xy for a, b in corners])


def curve(points: Points) -> LineString:
    """A smooth line through the points."""
    distances = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
    spline = CubicSpline(distances, points, bc_type="natural")
    return LineString(spline(np.linspace(0, distances[-1], int(distances[-1] / 4) + 2)))


def blob(rng: Generator, x: float, y: float, width_m: float, height_m: float) -> Polygon:
    """An uneven ellipse."""
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    reach = 0.5 + sum(
        0.13 / k**1.2 * np.sin(k * angles + rng.uniform(0, 7)) for k in (2, 3, 4, 7, 13)
    )
    return Polygon(
        np.c_[x + width_m * reach * np.cos(angles), y + height_m * reach * np.sin(angles)]
    )


def rounded(shape: BaseGeometry, radius_m: float) -> BaseGeometry:
    """The shape without sharp corners, and without parts narrower than twice the radius."""
    return shape.buffer(-radius_m).buffer(radius_m, quad_segs=4)


def scatter(rng: Generator, shape: BaseGeometry, spacing_m: float) -> NDArray[np.float64]:
    """Rows of x and y inside the shape, about `spacing_m` apart but in no visible pattern."""
    if shape.is_empty:
        return np.empty((0, 2))
    west, north, east, south = shape.bounds
    grid = np.mgrid[west:east:spacing_m, north:south:spacing_m].reshape(2, -1).T
    points = grid + rng.uniform(0, spacing_m, grid.shape)
    return np.asarray(points[shapely.contains_xy(shape, *points.T)])
