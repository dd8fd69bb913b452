"""Images: which bands they have, and where they show nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.io import DatasetReader
from scipy import ndimage

from ..arrays import Bools, Floats
from ..grid import Grid, Tile
from .rasters import absolute, grid_of, open_raster, read_onto

_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)

# A square this wide that is zero in every band is an undeclared collar: shadows and water are
# never that flat. JPEG compression smears a collar's edge, hence the fringe.
_COLLAR_PX = 15
_COLLAR_FRINGE_PX = 4


@dataclass(frozen=True)
class Pixels:
    """Values (bands, rows, columns) together with where they were observed. The rest is zero."""

    values: Floats
    valid: Bools


@dataclass(frozen=True)
class Image:
    """An image file. `bands` are the file's band numbers, red, green and blue first if named."""

    path: str
    role: str
    grid: Grid
    bands: tuple[int, ...]
    alpha: int | None = None
    palette: Floats | None = None

    @property
    def band_count(self) -> int:
        return len(self.bands) if self.palette is None else 3

    def read(self, grid: Grid) -> Pixels:
        margin = grid.whole.grown(_COLLAR_PX + _COLLAR_FRINGE_PX)
        with open_raster(self.path, self.role) as dataset:
            values = read_onto(
                dataset,
                grid.at(margin),
                self._decode,
                bands=self.band_count,
                resampling=Resampling.bilinear,
            )
        valid = np.isfinite(values).all(axis=0) & ~_collar(values)
        rows, cols = grid.whole.inside(margin)
        return Pixels(np.where(valid[rows, cols], values[:, rows, cols], 0), valid[rows, cols])

    def _decode(self, dataset: DatasetReader, tile: Tile, shape: tuple[int, int]) -> Floats:
        where = {"window": tile.window, "out_shape": shape}
        values: Floats
        if self.palette is None:
            values = dataset.read(
                self.bands, out_dtype=np.float32, resampling=Resampling.average, **where
            )
        else:
            values = self.palette[:, dataset.read(1, **where)]
        flags = dataset.mask_flag_enums[self.bands[0] - 1]
        if self.alpha:
            values[:, dataset.read(self.alpha, **where) == 0] = np.nan
        if MaskFlags.all_valid not in flags and MaskFlags.alpha not in flags:
            missing = dataset.read_masks(self.bands, **where) == 0
            # With nodata 0, dark water is often 0 in one band; other values are no accident.
            zero = dataset.nodata in (0, 255)
            values[:, missing.all(axis=0) if zero else missing.any(axis=0)] = np.nan
        return values


def open_image(path: str, role: str = "image") -> Image:
    with open_raster(path, role) as dataset:
        grid = grid_of(dataset, role)
        meaning = dict(zip(dataset.indexes, dataset.colorinterp, strict=True))
        if meaning.get(1) == ColorInterp.palette:
            return Image(absolute(path), role, grid, (1,), palette=_palette(dataset))
        tagged = [band for band in meaning if meaning[band] == ColorInterp.alpha]
        alpha = next((band for band in tagged if _is_transparency(dataset, band)), None)
    bands = [band for band in meaning if band != alpha]
    if all(colour in meaning.values() for colour in _RGB):
        bands.sort(key=lambda band: _RGB.index(meaning[band]) if meaning[band] in _RGB else 3)
    return Image(absolute(path), role, grid, tuple(bands), alpha)


def _palette(dataset: DatasetReader) -> Floats:
    table = np.full((3, np.iinfo(dataset.dtypes[0]).max + 1), np.nan, np.float32)
    for index, (*colour, opacity) in dataset.colormap(1).items():
        if opacity:
            table[:, index] = colour
    return table


def _is_transparency(dataset: DatasetReader, band: int) -> bool:
    """GDAL tags any fourth band of bytes as alpha, near-infrared too. Real alpha is on or off."""
    sample = dataset.read(band, out_shape=(min(dataset.height, 256), min(dataset.width, 256)))
    return bool(((sample == 0) | (sample == sample.max())).mean() > 0.9)


def _collar(values: Floats) -> Bools:
    black: Bools = (values == 0).all(axis=0)
    if black.sum() < _COLLAR_PX**2:
        return np.zeros_like(black)
    core = ndimage.minimum_filter(black, _COLLAR_PX)
    collar: Bools = ndimage.maximum_filter(core, _COLLAR_PX + 2 * _COLLAR_FRINGE_PX)
    return collar
