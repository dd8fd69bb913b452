"""The textures of the ground: grass, crops, earth, asphalt and water."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .canvas import PIXEL_M, Canvas, Pixels, Spot
from .parts import Patch

# How strongly grain, tufts, spots and drifts vary the brightness of each texture.
_ROUGHNESS = {
    "lawn": (0.03, 0.03, 0.035, 0.02),
    "meadow": (0.035, 0.035, 0.03, 0.035),
    "stumps": (0.07, 0.07, 0.06, 0.03),
    "rows": (0.022, 0.014, 0.018, 0.05),
    "soil": (0.05, 0.06, 0.05, 0.0),
    "asphalt": (0.016, 0.014, 0.022, 0.025),
    "water": (0.012, 0.008, 0.015, 0.05),
    "hedge": (0.1, 0.1, 0.04, 0.0),
    "flat": (0.01, 0.0, 0.0, 0.0),
}
_DRY_GRASS = np.array([156, 150, 108], np.float32)
_SHALLOWS = np.array([92, 104, 82], np.float32)


def paint_patch(canvas: Canvas, patch: Patch, *, dryness: float) -> None:
    """`dryness` from 0 to 1 bleaches the grass."""
    spot = canvas.spot(patch.shape.bounds)
    if spot is None:
        return
    noise = canvas.noise
    grain, tufts, spots, drifts = (
        field[spot.at] for field in (noise.grain, noise.tufts, noise.spots, noise.drifts)
    )
    cover = spot.cover(patch.shape)
    a, b, c, d = _ROUGHNESS[patch.texture]
    brightness = 1 + a * grain + b * tufts + c * spots + d * drifts
    colour = np.array(patch.colour, np.float32)

    if patch.texture in ("lawn", "meadow", "stumps") and patch.colour[1] > 90:
        dry = np.clip(0.1 + 0.3 * dryness + 0.16 * drifts + 0.09 * spots + 0.05 * tufts, 0, 1)
        colour = colour + dry[..., None] * (_DRY_GRASS - colour)
    elif patch.texture == "rows":
        brightness *= _crop_rows(spot, patch, cover)
    elif patch.texture == "water":
        shallow = np.exp(-_inland_m(cover) / np.clip(2 + 0.6 * spots, 0.5, None))
        colour = colour + shallow[..., None] * (_SHALLOWS - colour)
    elif patch.texture == "hedge":
        np.maximum(canvas.height_m[spot.at], 2 * cover, out=canvas.height_m[spot.at])
    canvas.paint(spot, colour * brightness[..., None], cover)


def _crop_rows(spot: Spot, patch: Patch, cover: Pixels) -> Pixels:
    """Drill rows, uneven passes and tramlines, which follow the field's edge on the headland."""
    _, across_m = spot.axes(0, 0, patch.angle_rad)
    inland_m = _inland_m(cover)
    across_m = np.where(inland_m < 7, inland_m + 4, across_m)
    rows = 0.022 * np.sin(across_m * 3.3)
    passes = 0.014 * np.sin(across_m * 1.05) + 0.012 * np.sin(across_m * 0.37)
    tramlines = np.exp(-(((np.abs(across_m % 15 - 7.5) - 0.9) / 0.35) ** 2))
    return np.asarray(1 + rows + passes - 0.11 * tramlines, np.float32)


def _inland_m(cover: Pixels) -> Pixels:
    return np.asarray(ndimage.distance_transform_edt(cover > 0.5) * PIXEL_M, np.float32)
