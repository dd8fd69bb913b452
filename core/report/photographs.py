"""The images of a run, as a reader should see them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from affine import Affine

from ..arrays import Array, Floats
from ..contract import results
from ..contract.errors import UserError
from ..inputs.imagery import Image
from ..inputs.projection import project_bounds
from ..inputs.rasters import open_raster
from ..results.result import Result
from ..results.stored_views import StoredView, views_of
from ..tiling.grid import Grid, Tile
from ..tiling.runner import run_tiles

# The grey of a picture where it has nothing to show.
BLANK = 236

_PART_PX = 512
# An image without overviews is decoded in full however small the picture, so this sets the time.
MAX_DECODED_PX = 64_000_000
_MAX_SHEETS = 200
_DARKEST_DEVIATIONS, _BRIGHTEST_DEVIATIONS = 2.4, 3.2


@dataclass(frozen=True)
class Photograph:
    """An image of a run, moved onto the map and stretched alike in every picture."""

    stored: StoredView
    grid: Grid

    def read(self, tile: Tile, shape: tuple[int, int]) -> Array | None:
        """Bytes (rows, columns, 3), or None if they would take too long to read."""
        grid, image = self._shifted(tile), self.stored.view.image
        scale = Affine.scale(grid.width / shape[1], grid.height / shape[0])
        target = Grid(grid.crs, grid.transform @ scale, *shape)
        if _too_slow(image, target):
            return None
        if not image.grey:
            image = replace(image, bands=image.bands[: 3 if image.band_count >= 3 else 1])
        picture = np.empty((*shape, 3), np.uint8)
        parts = target.whole.split(_PART_PX)
        for part, pixels in run_tiles(lambda part: image.read(target.at(part)), parts):
            shown = np.where(pixels.valid, self._stretched(pixels.values), np.uint8(BLANK))
            picture[part.inside(target.whole)] = shown.transpose(1, 2, 0)
        return picture

    def _shifted(self, tile: Tile) -> Grid:
        """Where the image shows a tile. The shift at its middle serves for a whole picture."""
        grid, shift, part = self.grid.at(tile), self.stored.view.shift, self.stored.part
        if shift is None:
            return grid
        row, col = part.row + tile.row + tile.height // 2, part.col + tile.col + tile.width // 2
        down, across = np.rint(shift.offsets.at(Tile(row, col, 1, 1))).ravel().tolist()
        return Grid(grid.crs, grid.transform @ Affine.translation(across, down), *grid.shape)

    def _stretched(self, values: Floats) -> Array:
        view, count = self.stored.view, len(values)
        low = view.mean[:count] - _DARKEST_DEVIATIONS * view.deviation[:count]
        high = view.mean[:count] + _BRIGHTEST_DEVIATIONS * view.deviation[:count]
        if view.image.layout.data_type == "uint8":
            # Such an image has its colours balanced already, and one stretch for all keeps them.
            low, high = np.maximum(low.min(keepdims=True), 0), np.minimum(high.max(), 255)[None]
        scaled = (values - low[:, None, None]) * (255 / np.maximum(high - low, 1e-9))[:, None, None]
        shown: Array = scaled.clip(0, 255).astype(np.uint8)
        return shown


def _too_slow(image: Image, target: Grid) -> bool:
    bounds = project_bounds(target.bounds, target.crs, image.grid.crs)
    needed = bounds and image.grid.covering(bounds).overlap(image.grid.whole)
    if not needed or math.prod(needed.shape) <= MAX_DECODED_PX:
        return False
    if math.prod(needed.shape) > _MAX_SHEETS * math.prod(image.sheets[0].grid.shape):
        return True
    with open_raster(image.sheets[0].path, image.role) as dataset:
        thinning: int = max(dataset.overviews(1), default=1)
    return math.prod(needed.shape) > MAX_DECODED_PX * thinning**2


def open_photographs(result: Result, warn: Callable[[str], None]) -> dict[str, Photograph] | None:
    """By date. None if the images have gone: a report is still worth having then."""
    if not result.has(results.SURVEY):
        return {}
    try:
        views = views_of(result)
    except UserError as error:
        warn(f"The pictures show maps in place of the images. {error.cause}")
        return None
    if any(own.view.image.band_count != len(own.view.mean) for own in views.values()):
        warn("The pictures show maps in place of the images, which have changed since the run.")
        return None
    return {date: Photograph(view, result.grid) for date, view in views.items()}
