"""The coarse search for an image that lies too far off for the sampling windows to find.

It correlates the same edges on wider pixels, and gives one offset for the whole image.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from affine import Affine
from scipy import fft, ndimage

from ..arrays import Floats
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..tiling.grid import Grid, Tile
from .lattice import spread_windows
from .shifts import SEARCH_PX, Edges, image_edges, map_edges, peak
from .views import MapView, read_aligned

# A missing datum shift stays under this almost everywhere.
REACH_M = 500
# Further than this share of a scene's side, too little of it is left to match.
_REACH_SHARE = 0.6
NEAR_PX = SEARCH_PX * 2 / 3
# All in coarse pixels.
_RADIUS_PX, _WINDOW_PX, _WINDOWS_ACROSS = 200, 512, 2
# Windows with their margins would read a smaller scene several times over.
_WHOLE_UP_TO_PX = 1400
_SHARPENING_PX = 6
# A peak has to be this many times as high as its best rival, and as the surface's deviation.
_DISTINCT, _ABOVE_CHANCE = 1.25, 6.0
# With less edge than this, in all or in a match, any lookalike of one corner would do.
_LEAST_EDGE_ENERGY = 300


@dataclass(frozen=True)
class CoarseMatch:
    """`offset_px` is (down, across) on the working grid, and `lead` is the peak over its rival.

    Without a match of its own, an image has a `lead` of 0, and follows the other.
    """

    offset_px: Floats
    lead: float


_NO_MATCH = CoarseMatch(np.zeros(2), 0.0)


def coarse_matches(
    images: Sequence[Image], grid: Grid, land_map: MapView | None, clouds: Mask | None
) -> list[CoarseMatch]:
    """Where each image shows the map's ground, or without a map, the earlier image's.

    An offset is zero unless it is clear, and too far for the fine search.
    """
    matches = [_NO_MATCH] * len(images)
    reach_px = min(REACH_M / grid.resolution, _REACH_SHARE * max(grid.shape))
    if reach_px <= SEARCH_PX:
        return matches
    step = math.ceil(reach_px / _RADIUS_PX)
    # With two binary digits, as 4, 6, 8 or 12 have, an image is thinned and pooled but not warped.
    step -= step % 2 ** max(step.bit_length() - 2, 0)
    surfaces = _surfaces(images, grid, land_map, clouds, step, math.ceil(reach_px / step))
    *with_map, between = (_clear_match(surface, step) for surface in surfaces)
    anchor = int(np.argmax([own.lead for own in with_map]))
    fixed = with_map[anchor]
    matches = [own if own.lead else replace(fixed, lead=0.0) for own in with_map]
    # Two images have far more edges in common than an image and a map.
    if between.lead:
        offset_px = fixed.offset_px + (-1 if anchor else 1) * between.offset_px
        matches[1 - anchor] = CoarseMatch(offset_px, min(between.lead, fixed.lead or np.inf))
    return [
        replace(own, offset_px=np.rint(own.offset_px) * (np.abs(own.offset_px).max() > NEAR_PX))
        for own in matches
    ]


def _surfaces(
    images: Sequence[Image],
    fine: Grid,
    land_map: MapView | None,
    clouds: Mask | None,
    step: int,
    radius_px: int,
) -> Floats:
    """Of each image with the map, and at last of the later image with the earlier."""
    height, width = (max(math.ceil(side / step), 8) for side in fine.shape)
    grid = Grid(fine.crs, fine.transform @ Affine.scale(step), height, width, land=fine.land)
    surfaces = np.zeros((len(images) + 1, 2 * radius_px + 1, 2 * radius_px + 1))
    windows = spread_windows(grid, across=_WINDOWS_ACROSS, size_px=_WINDOW_PX)
    for window in [grid.whole] if max(grid.shape) <= _WHOLE_UP_TO_PX else windows:
        frame = window.grown(radius_px)
        with ThreadPoolExecutor(len(images)) as pool:
            edges = list(pool.map(partial(_edges, grid=grid, frame=frame, clouds=clouds), images))
        if land_map:
            drawn = map_edges(replace(land_map, grid=grid).read(window))
            surfaces[:-1] += [_correlate(drawn, own, radius_px) for own in edges]
        if len(images) > 1:
            surfaces[-1] += _correlate(edges[0][window.inside(frame)], edges[1], radius_px)
    return surfaces


def _edges(image: Image, grid: Grid, frame: Tile, clouds: Mask | None) -> Edges:
    pixels = read_aligned(image, grid, frame, clouds=clouds)
    return image_edges(pixels.values, pixels.valid)


def _correlate(fixed: Edges, moving: Edges, radius_px: int) -> Floats:
    """`moving` reaches `radius_px` further on each side, so nothing wraps around."""
    offsets = np.s_[: 2 * radius_px + 1]
    if np.vdot(fixed, fixed).real < _LEAST_EDGE_ENERGY:
        return np.zeros((offsets.stop,) * 2)
    shape = [fft.next_fast_len(side) for side in moving.shape]
    product = fft.fft2(moving, shape) * fft.fft2(fixed, shape).conj()
    surface: Floats = fft.ifft2(product).real[offsets, offsets]
    return surface


def _clear_match(surface: Floats, step: int) -> CoarseMatch:
    sharpened = surface - ndimage.gaussian_filter(surface, _SHARPENING_PX)
    offset, lead = peak(sharpened)
    clear = lead > _DISTINCT and sharpened.max() > _ABOVE_CHANCE * sharpened.std()
    clear = clear and surface.max() > _LEAST_EDGE_ENERGY
    return CoarseMatch(offset * step, lead) if clear else _NO_MATCH
