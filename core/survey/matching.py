"""Matching two windows by the direction of their edges.

Edge directions survive a change of season, sensor or light, and a map has them too, so the same
match serves between two images and between an image and a map.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..arrays import NO_CLASS, Bools, Floats, Ints

Edges = NDArray[np.complexfloating[Any, Any]]

SEARCH_PX = 24
_PEAK_RADIUS_PX = 4


def image_edges(values: Floats, valid: Bools) -> Edges:
    """Each pixel's edge as a complex number of doubled angle, so dark-light equals light-dark."""
    down, across = np.gradient(ndimage.gaussian_filter(values.mean(axis=0), 0.8))
    edges = (across + 1j * down) ** 2
    usable = valid if valid.all() else ndimage.minimum_filter(valid, 9)
    strength = np.abs(edges)
    # Strong edges all count alike, or one white roof would decide the match.
    usual = 2 * np.median(strength[usable]) if usable.any() else 0.0
    softened: Edges = (edges * usable / (strength + usual + 1e-12)).astype(np.complex64)
    return softened


def map_edges(classes: Ints) -> Edges:
    """Like `image_edges`, for the boundaries between classes."""
    edges = np.zeros(classes.shape, np.complex64)
    for position in np.unique(classes[classes != NO_CLASS]):
        inside = ndimage.gaussian_filter((classes == position).astype(np.float32), 1.0)
        down, across = np.gradient(inside)
        edges += (across + 1j * down) ** 2
    softened: Edges = edges / (np.abs(edges) + 0.02)
    return softened


def correlate(fixed: Edges, moving: Edges) -> Floats:
    """The correlation at each offset within SEARCH_PX, with no offset at the centre.

    A peak at (down, across) says that what `fixed` has at a pixel, `moving` has that far from it.
    Only the part of `fixed` that lies SEARCH_PX inside is used, so every offset sees all of it.
    """
    inner = fixed[SEARCH_PX:-SEARCH_PX, SEARCH_PX:-SEARCH_PX]
    size = 2 * SEARCH_PX + 1
    energy = np.sqrt((np.abs(inner) ** 2).sum() * (np.abs(moving) ** 2).mean() * inner.size)
    if energy < 1:
        return np.zeros((size, size), np.float32)
    product = fft.fft2(moving) * np.conj(fft.fft2(inner, moving.shape))
    surface = fft.ifft2(product).real[:size, :size] / energy
    # Streets that run one way raise all offsets alike; only what stands out locates anything.
    sharpened: Floats = (surface - ndimage.gaussian_filter(surface, 6)).astype(np.float32)
    return sharpened


def peak(surface: Floats) -> tuple[Floats, float]:
    """The best offset (down, across) to a fraction of a pixel, and how far it beats all others.

    The second is the peak's height over that of the best rival. Noise, a single straight edge and
    a repeating pattern all give about 1.
    """
    row, col = np.unravel_index(np.argmax(surface), surface.shape)
    if surface[row, col] <= 0 or not 0 < min(row, col) <= max(row, col) < 2 * SEARCH_PX:
        return np.zeros(2), 0.0
    rows, cols = np.ogrid[: surface.shape[0], : surface.shape[1]]
    rival = surface[np.hypot(rows - row, cols - col) > _PEAK_RADIUS_PX].max()
    offset = np.array(
        [
            row + _vertex(*surface[row - 1 : row + 2, col]),
            col + _vertex(*surface[row, col - 1 : col + 2]),
        ]
    )
    return offset - SEARCH_PX, float(surface[row, col] / max(rival, 1e-6))


def _vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through three values has its top."""
    return float((left - right) / min(2 * (left - 2 * middle + right), -1e-9))
