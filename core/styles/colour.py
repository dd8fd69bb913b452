"""Colour arithmetic in Oklab, where equal distances look about equally different."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Lab = NDArray[np.float64]

_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
_OPPONENTS = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
)


def to_rgb(colour: str) -> tuple[int, int, int]:
    """The bytes of #rrggbb."""
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16)


def to_lab(colours: Sequence[str]) -> Lab:
    """One row of lightness, a and b for each #rrggbb."""
    rgb = np.array([to_rgb(colour) for colour in colours], dtype=float).reshape(-1, 3) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return np.asarray(np.cbrt(linear @ _CONES.T) @ _OPPONENTS.T)


def to_hex(lab: Lab) -> str:
    linear = np.clip(_linear(lab), 0, 1)
    rgb = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return "#" + "".join(f"{round(255 * part):02x}" for part in rgb)


def swatches(lightness: ArrayLike, hues_deg: ArrayLike, *, chroma: float) -> Lab:
    """Every pair of a lightness and a hue, at `chroma` or as near to it as a screen can show."""
    light, hue = (grid.ravel() for grid in np.meshgrid(lightness, np.radians(hues_deg)))
    reach = np.full(light.shape, chroma)
    while True:
        lab = np.column_stack([light, reach * np.cos(hue), reach * np.sin(hue)])
        outside = (np.abs(_linear(lab) - 0.5) > 0.5).any(axis=1) & (reach > 1e-3)
        if not outside.any():
            return lab
        reach[outside] *= 0.96


def clearance(candidates: Lab, taken: Lab) -> NDArray[np.float64]:
    """Each candidate's distance from the nearest taken colour, or 1 if none is taken."""
    distances = np.linalg.norm(candidates[:, None] - taken[None], axis=2)
    return np.asarray(distances.min(axis=1, initial=1.0))


def _linear(lab: Lab) -> Lab:
    return np.asarray((lab @ np.linalg.inv(_OPPONENTS).T) ** 3 @ np.linalg.inv(_CONES).T)
