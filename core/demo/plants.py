"""Trees: alone, in rows and in woods."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from shapely import LineString
from shapely.geometry.base import BaseGeometry

from .parts import WOODLAND, Date, Part, Patch, Rgb, Tree
from .shapes import scatter


def varied(rng: Generator, colour: Rgb, spread: float) -> Rgb:
    """The colour a little lighter or darker, and a little warmer or cooler."""
    light, warm = rng.normal(1, spread), rng.normal(0, spread / 2)
    return colour[0] * (light + warm), colour[1] * light, colour[2] * (light - warm / 2)


def broadleaf(rng: Generator, x: float, y: float, radius_m: float, when: Date = Date.BOTH) -> Tree:
    height_m = radius_m * rng.uniform(2.0, 2.8)
    return Tree(x, y, radius_m, height_m, varied(rng, (76, 100, 58), 0.1), rng.random() ** 3, when)


def tree_row(rng: Generator, line: LineString, *, share: float) -> Iterator[Tree]:
    """Trees along about `share` of a line, in clumps."""
    planted = False
    for distance_m in np.arange(0, line.length, 4.5):
        if rng.random() < 0.35:
            planted = rng.random() < share
        if planted:
            point = line.interpolate(distance_m)
            x, y = rng.normal((point.x, point.y), 0.9)
            yield broadleaf(rng, x, y, rng.uniform(1.8, 4.2))


def wood(
    rng: Generator, shape: BaseGeometry, *, conifers: bool = False, when: Date = Date.BOTH
) -> Iterator[Part]:
    yield Patch(shape, "meadow", (58, 72, 46), WOODLAND, when)
    for x, y in scatter(rng, shape.buffer(-1.5), 3.6 if conifers else 5.4):
        if conifers:
            colour = varied(rng, (56, 82, 60), 0.07)
            yield Tree(x, y, rng.uniform(2.1, 3.0), rng.uniform(8, 11), colour, 0, when)
        else:
            yield broadleaf(rng, x, y, rng.triangular(2.6, 3.6, 6.2), when)
