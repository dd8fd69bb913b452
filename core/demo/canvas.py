"""The pixels on which the town is painted before it is lit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

Pixels = NDArray[np.floating[Any]]
Box = tuple[float, float, float, float]

PIXEL_M = 0.5
_SUBPIXELS = 4


@dataclass(frozen=True)
class Noise:
    """Random fields of unit spread, with features of about 0.5, 1.5, 6 and 30 m."""

    grain: Pixels
    tufts: Pixels
    spots: Pixels
    drifts: Pixels

    @classmethod
    def draw(cls, rng: Generator, shape: tuple[int, int]) -> Noise:
        fields = []
        for feature_px in (1, 3, 12, 60):
            field = np.zeros(shape, np.float32)
            # Two octaves of unrelated size hide each other's grid.
            for size_px in (feature_px, max(1.0, feature_px * 0.61)):
                coarse_shape = [int(side / size_px) + 2 for side in shape]
                coarse = Image.fromarray(rng.standard_normal(coarse_shape, dtype=np.float32))
                field += np.asarray(coarse.resize(shape[::-1], Image.Resampling.BICUBIC))
            fields.append(field / field.std())
        return cls(*fields)


@dataclass(frozen=True)
class Spot:
    """A window of the canvas, and its pixels' coordinates as a row `x` and a column `y`."""

    at: tuple[slice, slice]
    x: Pixels
    y: Pixels

    def axes(self, x: float, y: float, angle_rad: float) -> tuple[Pixels, Pixels]:
        """Each pixel's distance along and across a heading from a point."""
        cos, sin = math.cos(angle_rad), math.sin(angle_rad)
        east, south = self.x - np.float32(x), self.y - np.float32(y)
        return east * cos + south * sin, south * cos - east * sin

    def cover(self, shape: BaseGeometry) -> Pixels:
        """The share of each pixel that lies inside the shape."""
        mask = Image.new("L", (self.x.size * _SUBPIXELS, self.y.size * _SUBPIXELS))
        pen = ImageDraw.Draw(mask)
        corner = np.array([self.x[0, 0], self.y[0, 0]]) - PIXEL_M / 2
        # The largest goes first, because its holes may hold the others.
        for polygon in sorted(shapely.get_parts(shape), key=lambda part: -part.envelope.area):
            for number, ring in enumerate(shapely.get_rings(polygon)):
                points = (shapely.get_coordinates(ring) - corner) * _SUBPIXELS / PIXEL_M
                pen.polygon(points.ravel().tolist(), fill=0 if number else 255)
        return np.asarray(mask.reduce(_SUBPIXELS), dtype=np.float32) / 255


@dataclass(frozen=True)
class Canvas:
    """Colour, height and sunlight for each pixel. Flat ground gets a `sunlight` of 1.

    `sun` points east, south and up towards the sun, and its last part is 1.
    """

    west_m: float
    north_m: float
    sun: tuple[float, float, float]
    noise: Noise
    colour: Pixels
    height_m: Pixels
    sunlight: Pixels

    def spot(self, bounds: Box) -> Spot | None:
        """The window around these bounds, or None if they lie outside or are empty."""
        west, north, east, south = bounds
        if math.isnan(west):
            return None
        rows = _span(north - self.north_m, south - self.north_m, self.height_m.shape[0])
        columns = _span(west - self.west_m, east - self.west_m, self.height_m.shape[1])
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return None
        x = self.west_m + (np.arange(columns.start, columns.stop) + 0.5) * PIXEL_M
        y = self.north_m + (np.arange(rows.start, rows.stop) + 0.5) * PIXEL_M
        return Spot((rows, columns), x.astype(np.float32)[None], y.astype(np.float32)[:, None])

    def paint(self, spot: Spot, colour: Pixels, cover: Pixels) -> None:
        self.colour[spot.at] += cover[..., None] * (colour - self.colour[spot.at])

    def sunlight_on(self, rise_east: Pixels, rise_south: Pixels) -> Pixels:
        """The sunlight on a slope."""
        facing = 1 - rise_east * self.sun[0] - rise_south * self.sun[1]
        return np.asarray(np.maximum(facing, 0) / np.sqrt(1 + rise_east**2 + rise_south**2))


def blurred(pixels: Pixels, sigma_px: float) -> Pixels:
    return np.asarray(ndimage.gaussian_filter(pixels, sigma_px, axes=(0, 1), truncate=2.5))


def _span(start_m: float, stop_m: float, size_px: int) -> slice:
    return slice(max(int(start_m / PIXEL_M) - 1, 0), min(int(stop_m / PIXEL_M) + 2, size_px))
