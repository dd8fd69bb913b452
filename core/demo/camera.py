"""An aerial photograph of the town: sun, shadows, haze, optics and sensor noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .canvas import (
    PIXEL_M,
    Canvas,
    Noise,
    Pixels,
    blurred,
    paint_patch,
    paint_structure,
    paint_trees,
)
from .parts import Rgb
from .town import Town

_SKYLIGHT = np.array([0.40, 0.44, 0.51], np.float32)
_HAZE = np.array([168, 180, 196], np.float32)
_GREYING = 0.16
_LONGEST_SHADOW_PX = 36
# The town is painted this far past the frame, for the shift and for shadows that fall into it.
_MARGIN_PX = 12


@dataclass(frozen=True)
class Flight:
    """The conditions of one date. `season` runs from 0 in early summer to 1 in autumn."""

    sun_azimuth_deg: float
    sun_elevation_deg: float
    season: float
    gain: Rgb
    haze: float
    blur_px: float
    noise_levels: float
    shift_px: tuple[float, float]


JUNE = Flight(140, 56, 0.0, (1.03, 1.04, 1.0), 0.02, 0.42, 1.5, (0, 0))
SEPTEMBER = Flight(208, 46, 0.7, (1.07, 1.03, 0.97), 0.05, 0.5, 2.3, (1.4, -0.9))


def draw_noise(rng: Generator, size_px: tuple[int, int]) -> Noise:
    """The ground's own unevenness, which both dates share."""
    return Noise.draw(rng, (size_px[1] + 2 * _MARGIN_PX, size_px[0] + 2 * _MARGIN_PX))


def photograph(
    town: Town, flight: Flight, noise: Noise, sensor: Pixels, *, corner_m: tuple[float, float]
) -> NDArray[np.uint8]:
    """Rows, columns and RGB of the frame whose north-west corner is `corner_m`.

    `sensor` is the sensor's noise, of unit spread and of the same shape.
    """
    shape = noise.grain.shape
    azimuth = math.radians(flight.sun_azimuth_deg)
    run = 1 / math.tan(math.radians(flight.sun_elevation_deg))
    canvas = Canvas(
        west_m=corner_m[0] - (_MARGIN_PX + flight.shift_px[0]) * PIXEL_M,
        north_m=corner_m[1] - (_MARGIN_PX + flight.shift_px[1]) * PIXEL_M,
        sun=(run * math.sin(azimuth), -run * math.cos(azimuth), 1),
        noise=noise,
        colour=np.zeros((*shape, 3), np.float32),
        height_m=np.zeros(shape, np.float32),
        sunlight=np.ones(shape, np.float32),
    )
    for patch in town.patches:
        paint_patch(canvas, patch, dryness=flight.season)
    for structure in town.structures:
        paint_structure(canvas, structure)
    paint_trees(canvas, town.trees, autumn=flight.season)

    direct = canvas.sunlight * _unshaded(canvas)
    hemmed_in_m = np.clip(blurred(canvas.height_m, 3) - canvas.height_m, 0, 4)
    light = _SKYLIGHT * (1 - 0.06 * hemmed_in_m[..., None]) + (1 - _SKYLIGHT) * direct[..., None]
    image = blurred(canvas.colour * light * np.array(flight.gain, np.float32), flight.blur_px)
    image += _GREYING * (image.mean(axis=2, keepdims=True) - image)
    image += flight.haze * (_HAZE - image)
    image = image[_MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX]
    image += flight.noise_levels * sensor
    return np.asarray(image.round().clip(0, 255), np.uint8)


def _unshaded(canvas: Canvas) -> Pixels:
    """1 in the sun and 0 in a shadow, found by looking towards the sun from every pixel."""
    east, south, _ = canvas.sun
    run, pad = math.hypot(east, south), _LONGEST_SHADOW_PX
    padded = np.pad(canvas.height_m, pad)
    rows, columns = canvas.height_m.shape
    horizon_m = np.zeros_like(canvas.height_m)
    for step in range(1, pad + 1):
        row, column = pad + round(step * south / run), pad + round(step * east / run)
        ahead_m = padded[row : row + rows, column : column + columns]
        np.maximum(horizon_m, ahead_m - step * PIXEL_M / run, out=horizon_m)
    return blurred(np.clip(1.2 - 1.2 * (horizon_m - canvas.height_m), 0, 1), 0.5)
