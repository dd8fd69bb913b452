"""What stands above the ground and casts a shadow: roofs, vehicles and crowns."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .canvas import PIXEL_M, Canvas, blurred
from .parts import Block, Tree

_PITCH = {"gable": 0.65, "hip": 0.6, "sheet": 0.12, "flat": 0.0, "car": 0.0}
_AUTUMN = np.array([138, 118, 58], np.float32)


def paint_block(canvas: Canvas, block: Block) -> None:
    spot = canvas.spot(block.shape.bounds)
    if spot is None:
        return
    along, across = spot.axes(*block.frame.xy, block.frame.angle_rad)
    to_end, to_side = block.length_m / 2 - np.abs(along), block.width_m / 2 - np.abs(across)
    cover = np.clip(np.minimum(to_end, to_side) / PIXEL_M + 0.5, 0, 1)

    pitch = _PITCH[block.roof]
    hipped = np.clip((to_side - to_end) / PIXEL_M + 0.5, 0, 1) * (block.roof == "hip")
    height_m = block.eaves_m + pitch * (hipped * to_end + (1 - hipped) * to_side)
    rise_along = -pitch * hipped * np.sign(along)
    rise_across = -pitch * (1 - hipped) * np.clip(across * 2 / PIXEL_M, -1, 1)
    cos, sin = math.cos(block.frame.angle_rad), math.sin(block.frame.angle_rad)
    sunlight = canvas.sunlight_on(
        rise_along * cos - rise_across * sin, rise_along * sin + rise_across * cos
    )

    noise = canvas.noise
    brightness = 1 + 0.02 * noise.grain[spot.at] + 0.02 * noise.spots[spot.at]
    if block.roof == "sheet":
        skylights = (np.abs(along % 7 - 3.5) < 0.6) & (
            np.abs(to_side / block.width_m - 0.27) < 0.12
        )
        brightness += 0.025 * np.sin(along * 4) + 0.13 * skylights - 0.12 * (to_side < 0.6)
    elif block.roof == "car":
        brightness *= 1 - 0.45 * np.exp(-(((np.abs(along + 0.2) - 1.1) / 0.3) ** 2))
    elif block.mapped:
        chimney = np.hypot(along - block.length_m / 5, across - 1) < 0.55
        height_m, brightness = height_m + 1.3 * chimney, brightness + 0.2 * chimney

    cover *= height_m > canvas.height_m[spot.at]
    canvas.paint(spot, np.array(block.colour, np.float32) * brightness[..., None], cover)
    canvas.sunlight[spot.at] += cover * (sunlight - canvas.sunlight[spot.at])
    np.copyto(canvas.height_m[spot.at], height_m, where=cover > 0.4)


def paint_trees(canvas: Canvas, trees: Sequence[Tree], *, autumn: float) -> None:
    """Crowns are ragged domes, and the highest shows. `autumn` from 0 to 1 turns their leaves."""
    noise = canvas.noise
    ragged = 1 + 0.11 * noise.tufts + 0.05 * noise.grain
    canopy_m, leaves = np.zeros_like(canvas.height_m), np.zeros_like(canvas.colour)
    for tree in trees:
        reach_m = 1.25 * tree.radius_m
        spot = canvas.spot((tree.x - reach_m, tree.y - reach_m, tree.x + reach_m, tree.y + reach_m))
        if spot is None:
            continue
        outward = np.hypot(spot.x - tree.x, spot.y - tree.y) / (tree.radius_m * ragged[spot.at])
        crown_m = tree.height_m - 0.8 * tree.radius_m * outward**2
        on_top = (outward < 1) & (crown_m > canopy_m[spot.at])
        canopy_m[spot.at][on_top] = crown_m[on_top]
        colour = np.array(tree.colour, np.float32)
        leaves[spot.at][on_top] = colour + autumn * tree.turns * (_AUTUMN - colour)

    shows = canopy_m > canvas.height_m
    rise_south, rise_east = np.clip(np.gradient(blurred(canopy_m, 0.6), PIXEL_M), -1.1, 1.1)
    sunlight = 0.25 + 0.85 * canvas.sunlight_on(rise_east, rise_south)
    leaves *= (1 + 0.08 * noise.grain + 0.04 * noise.tufts)[..., None]
    canvas.colour[shows] = leaves[shows]
    canvas.sunlight[shows] = sunlight[shows]
    canvas.height_m[shows] = canopy_m[shows]
