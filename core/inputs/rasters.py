"""Opening a raster, and reading any window of it onto any grid."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader
from rasterio.warp import reproject

from ..arrays import Floats
from ..contract.errors import UserError
from ..grid import Grid, Tile
from .projection import project_bounds

# Reads a tile of a dataset at the given shape: (bands, rows, columns), NaN where there is no data.
Decoder = Callable[[DatasetReader, Tile, tuple[int, int]], Floats]

# The user gets an error of ours for the first. The second is about rasterio's in-memory datasets.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


def require_file(path: str, role: str) -> None:
    if not path:
        raise UserError(f"No {role} was given.", "Name its file.")
    # GDAL's own prefixes (/vsizip/, GPKG:file:table) name no file on disk.
    virtual = path.startswith("/vsi") or path.find(":") > 1
    if not virtual and not Path(path).exists():
        raise UserError(f"The {role} {path} does not exist.", "Check the path.")


def absolute(path: str) -> str:
    return str(Path(path).resolve()) if Path(path).exists() else path


def is_raster(source: str) -> bool:
    if "|" in source:
        return False
    try:
        with rasterio.open(source) as dataset:
            return bool(dataset.count)
    except RasterioIOError:
        return False


@contextmanager
def open_raster(path: str, role: str) -> Iterator[DatasetReader]:
    """Open a raster. GDAL's errors, also those of later reads, become the user's errors.

    Readers open the file for each window: that costs little, is safe in any thread or process,
    and leaves no file locked.
    """
    require_file(path, role)
    try:
        with rasterio.open(path) as dataset:
            yield dataset
    except RasterioIOError as error:
        raise UserError(
            f"The {role} {path} cannot be read as a raster; it may be damaged or incomplete.",
            "Copy it again, or export it as a GeoTIFF.",
            str(error.__cause__ or error),
        ) from error


def grid_of(dataset: DatasetReader, role: str) -> Grid:
    if dataset.transform.is_identity:
        raise UserError(
            f"The {role} {dataset.name} is not georeferenced.",
            "Georeference it, or put its world file beside it.",
        )
    if not dataset.crs or not (dataset.crs.is_projected or dataset.crs.is_geographic):
        raise UserError(
            f"The {role} {dataset.name} has no coordinate reference system.",
            "Assign one, in QGIS with Raster > Projections > Assign Projection.",
        )
    return Grid(dataset.crs, dataset.transform, dataset.height, dataset.width)


def read_onto(
    dataset: DatasetReader, grid: Grid, decode: Decoder, *, bands: int, resampling: Resampling
) -> Floats:
    """The dataset's pixels on `grid`, NaN where it has none."""
    source = Grid(dataset.crs, dataset.transform, dataset.height, dataset.width)
    if same := source.locate(grid):
        part = same.overlap(source.whole)
        if part == same:
            return decode(dataset, part, part.shape)
        out: Floats = np.full((bands, *grid.shape), np.nan, np.float32)
        if part:
            out[:, *part.inside(same)] = decode(dataset, part, part.shape)
        return out

    out = np.full((bands, *grid.shape), np.nan, np.float32)
    bounds = project_bounds(grid.bounds, grid.crs, source.crs)
    if bounds is None:
        return out
    needed = source.covering(bounds)
    # A much finer source is thinned as it is read, so that memory follows the grid's size. The
    # step is a power of two and windows start on its multiples, so neighbouring tiles agree.
    fineness = math.sqrt(needed.height * needed.width / (grid.height * grid.width))
    step = 2 ** max(0, math.floor(math.log2(max(fineness, 1) / 1.5)))
    part = needed.grown(4 * step).snapped(step).overlap(source.whole)
    if part is None:
        return out
    shape = math.ceil(part.height / step), math.ceil(part.width / step)
    pixels = decode(dataset, part, shape)
    out = out.astype(pixels.dtype, copy=False)
    thinning = Affine.scale(part.width / shape[1], part.height / shape[0])
    reproject(
        pixels,
        out,
        src_transform=source.at(part).transform @ thinning,
        src_crs=source.crs,
        src_nodata=np.nan,
        dst_transform=grid.transform,
        dst_crs=grid.crs,
        dst_nodata=np.nan,
        resampling=resampling,
    )
    return out


def read_categories(path: str, role: str, grid: Grid) -> Floats:
    """The first band of a raster of classes on `grid`, NaN where it has no data."""

    def decode(dataset: DatasetReader, tile: Tile, shape: tuple[int, int]) -> Floats:
        band = dataset.read([1], window=tile.window, out_shape=(1, *shape), masked=True)
        exact = np.float32 if band.dtype.itemsize <= 2 else np.float64
        values: Floats = band.astype(exact).filled(np.nan)
        return values

    with open_raster(path, role) as dataset:
        band: Floats = read_onto(dataset, grid, decode, bands=1, resampling=Resampling.nearest)[0]
    return band
