"""The default minimum mapping unit: from the map's small features and what the pixels can show."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import measure

from ...alignment.lattice import spread_windows
from ...alignment.views import MapView
from ...arrays import NO_CLASS, Ints
from ...contract.jobs.base import LARGEST_DEFAULT_MMU_PX
from ...contract.units import Mmu
from ...inputs.maps import LandMap, RasterMap
from ...inputs.projection import metres_per_unit
from ...tiling.grid import Grid, Tile
from ...tiling.runner import run_tiles

# Fine pixels show a feature from 100 px. Coarse ones must do with fewer, or a clearing would need
# 9 ha on Landsat, although the network then runs enlarged.
_FINE_PX, _FEWEST_PX, _COARSE_M2 = 100, 9, 2500
# A raster map says nothing of what is smaller than this many of its cells.
_MAP_CELLS = 4
# The features under the MMU hold at most this share of any class's area. A feature is often found
# a little smaller than it is, hence the margin.
_HIDDEN_SHARE, _MARGIN, _FEWEST_FEATURES = 0.02, 0.8, 5
# Of the smallest size that the pixels show, for a map without small features.
_WITHOUT_FEATURES = 5
_ROUND = (1, 2, 2.5, 5)
_WINDOWS_ACROSS, _WINDOW_PX = 6, 384


def default_mmu(land_map: LandMap, grid: Grid) -> Mmu:
    """A round area. `grid` is the whole working grid, so the area of interest plays no part."""
    visible_px = _visible_px(grid)
    least_px = max(visible_px, _MAP_CELLS * _cell_m2(land_map) / grid.pixel_area)
    windows = spread_windows(grid, across=_WINDOWS_ACROSS, size_px=_WINDOW_PX)
    find = partial(_patches, MapView(land_map.reader(grid.crs), grid))
    patches = np.hstack([found for _, found in run_tiles(find, windows)])
    sizes_px = (_small_px(patches[1:, patches[0] == own], visible_px) for own in set(patches[0]))
    wanted_px = min(filter(None, sizes_px), default=_WITHOUT_FEATURES * visible_px)
    areas_m2 = (px * grid.pixel_area for px in (wanted_px, least_px, LARGEST_DEFAULT_MMU_PX))
    area_m2 = _rounded(*areas_m2)
    return Mmu(area_m2, "m2") if area_m2 < 1e4 else Mmu(area_m2 / 1e4, "ha")


def mmu_without_map(grid: Grid) -> Mmu:
    """From the pixel size alone."""
    return Mmu(round(_WITHOUT_FEATURES * _visible_px(grid)), "px")


def _visible_px(grid: Grid) -> float:
    return min(max(_COARSE_M2 / grid.pixel_area, _FEWEST_PX), _FINE_PX)


def _cell_m2(land_map: LandMap) -> float:
    if not isinstance(land_map, RasterMap):
        return 0
    return land_map.grid.pixel_area * metres_per_unit(land_map.crs, land_map.bounds) ** 2


def _patches(labels: MapView, window: Tile) -> Ints:
    """Each patch's class, its size, and whether it lies whole in the window and is no sliver."""
    classes = labels.read(window)
    patches = measure.label(classes, background=NO_CLASS, connectivity=1)
    class_of, whole = np.full(patches.max() + 1, NO_CLASS), np.zeros(patches.max() + 1, bool)
    class_of[patches] = classes
    whole[patches[ndimage.minimum_filter(patches, 3) == ndimage.maximum_filter(patches, 3)]] = True
    whole[patches[[0, -1]]] = whole[patches[:, [0, -1]]] = False
    found: Ints = np.stack([class_of, np.bincount(patches.ravel()), whole])[:, 1:]
    return found


def _small_px(patches: Ints, visible_px: float) -> float | None:
    """The MMU that suits one class, or None if small features make up too little of it."""
    sizes_px, whole = patches
    features = np.sort(sizes_px[(whole > 0) & (sizes_px >= visible_px)])
    kept = features[np.cumsum(features) > _HIDDEN_SHARE * sizes_px.sum()]
    return _MARGIN * float(kept[0]) if len(kept) and len(features) >= _FEWEST_FEATURES else None


def _rounded(wanted: float, least: float, most: float) -> float:
    """Down to a round figure, or up to one that about reaches `least`, and never over `most`."""
    power = math.floor(math.log10(most))
    figures = [float(f"{first}e{own}") for own in range(power - 2, power + 1) for first in _ROUND]
    allowed = [figure for figure in figures if figure <= most * (1 + 1e-9)]
    lowest = next((figure for figure in allowed if figure >= 0.9 * least), allowed[-1])
    return max(figure for figure in allowed if figure <= max(wanted * (1 + 1e-9), lowest))
