"""Opening a raster, checking that it is whole and georeferenced, and reading one of classes."""

from __future__ import annotations

import html
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import rasterio
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from ..arrays import Array, Bools, Floats
from ..contract.errors import UserError
from ..contract.options import flag
from ..contract.sources import on_disk, split_source
from ..tiling.grid import Grid, Tile
from ..tiling.open_files import borrowed
from .limits import MAX_BLOCK_BYTES, MAX_PIXELS, check_limit
from .missing_crs import crs_for, takes_a_crs
from .projection import read_onto, thinned

# `grid_of` words that as an error of its own.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
# A VRT is data, whatever the user's environment allows other programs.
os.environ["GDAL_VRT_ENABLE_PYTHON"] = "NO"
# Or GDAL would leave a .properties file beside each .gz that it reads.
os.environ["CPL_VSIL_GZIP_WRITE_PROPERTIES"] = "NO"

# No sensor and no legend uses such values, but many programs fill gaps with them undeclared.
_LOWEST_REAL, _HIGHEST_REAL = -9999, 1e30

# These formats can only be decoded from their start, but a whole file ends in a known way.
ENDINGS = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9"}

PRJ_BYTES = 100_000
UNWRITABLE = "/vsisubfile/0_0,"

_SOURCE = re.compile(r"<Source(?:Filename|Dataset)\b([^>]*)>([^<]+)<", re.IGNORECASE)
_REMOTE = re.compile(r"^(?!vrt:|<).*(?:://|/vsi(?!zip|tar|gzip|mem|subfile))")
_NOT_DATA = re.compile(r"<PixelFunctionLanguage>\s*Python|VRTRawRasterBand", re.IGNORECASE)


def require_file(path: str, role: str) -> None:
    if not path:
        raise UserError(f"No {role} was given.", "Name its file.")
    if not _is_virtual(path) and not on_disk(path):
        raise UserError(f"The {role} {path} does not exist.", "Check the path.")


def _is_virtual(path: str) -> bool:
    """GDAL's own names (/vsizip/, GPKG:file:table, a VRT's text) are of no file on disk."""
    return path.startswith(("/vsi", "<")) or path.find(":") > 1


def absolute(path: str) -> str:
    return str(Path(path).resolve()) if on_disk(path) else path


def for_reading(path: str) -> str:
    """The name under which GDAL opens a file of shapes, and writes nothing beside it."""
    # It would keep a GML's schema in a .gfs file, which it cannot make in a /vsisubfile. pyogrio
    # takes "!" for the end of an archive's name, unless the path is one of GDAL's own.
    whole = absolute(path)
    special = whole.lower().endswith((".gml", ".xml")) or (whole.startswith("/") and "!" in whole)
    return UNWRITABLE + whole if special and on_disk(path) else whole


def sidecar(path: Path, *endings: str) -> Path | None:
    """The file beside this one that has one of the endings, in lower or upper case."""
    names = (path.stem + cased for ending in endings for cased in (ending, ending.upper()))
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def is_raster(source: str) -> bool:
    """A GeoPackage that holds both tiles and shapes counts as shapes."""
    if split_source(source)[1]:
        return False
    try:
        with rasterio.open(source) as dataset:
            has_pixels = bool(dataset.count or dataset.subdatasets)
            return has_pixels and not (dataset.driver == "GPKG" and _has_shapes(source))
    except RasterioIOError:
        return False


@contextmanager
def open_raster(
    path: str, role: str, *, briefly: bool = False, **options: str
) -> Iterator[DatasetReader]:
    """Open a raster. GDAL's errors, also those of later reads, become the user's errors.

    Readers open the file for each window, which is safe in any thread or process, and leaves no
    file locked. With `briefly`, the threads of a pass take turns with one open file.
    """
    require_file(path, role)
    try:
        with borrowed(path) if briefly else rasterio.open(path, **options) as dataset:
            yield dataset
    except RasterioIOError as error:
        raise unreadable(path, role, str(error.__cause__ or error)) from error


def unreadable(path: str, role: str, details: str) -> UserError:
    if path.lower().endswith(".zip"):
        return UserError(f"The {role} {path} is an archive.", "Unpack it, and choose the folder.")
    if _REMOTE.search(path):
        remedy = "Check the address and your access to it. A result keeps no password or signature."
        return UserError(f"The {role} {path} cannot be fetched.", remedy, details)
    if _has_shapes(path):
        return UserError(f"The {role} {path} is a vector layer.", "Choose a raster.", details)
    if path.lower().endswith((".ecw", ".sid")):
        cause = "is in a proprietary format that the engine cannot read"
        return UserError(f"The {role} {path} {cause}.", "Export it as a GeoTIFF.", details)
    return UserError(
        f"The {role} {path} cannot be read as a raster; it may be damaged or incomplete.",
        "Copy it again, or export it as a GeoTIFF.",
        details,
    )


def is_placed(dataset: DatasetReader) -> bool:
    transform = dataset.transform
    usable = all(map(math.isfinite, transform[:6])) and not transform.is_degenerate
    return usable and not transform.is_identity


def is_on_earth(crs: CRS | None) -> bool:
    """False too for a local CRS."""
    return bool(crs and (crs.is_projected or crs.is_geographic))


def grid_of(dataset: DatasetReader, role: str, *, assume_crs: bool = False) -> Grid:
    subject = f"The {role} {dataset.name}"
    if not dataset.count:
        parts = ", ".join(dataset.subdatasets[:5])
        remedy = f"Name one of its parts: {parts}." if parts else "Choose a raster."
        raise UserError(f"{subject} has no bands of its own.", remedy)
    pixels, (rows, cols) = dataset.height * dataset.width, dataset.block_shapes[0]
    check_limit(pixels, MAX_PIXELS, subject, "pixels", "Clip it to the area that you need.")
    if dataset.dtypes[0].startswith("complex"):
        raise UserError(f"{subject} holds complex numbers.", "Convert it to amplitudes.")
    block_bytes = rows * cols * np.dtype(dataset.dtypes[0]).itemsize
    check_limit(block_bytes, MAX_BLOCK_BYTES, subject, "bytes in a block", "Save it as a COG.")
    if not is_placed(dataset):
        if dataset.gcps[0] or dataset.rpcs:
            raise UserError(
                f"{subject} has control points or a sensor model, but is not rectified.",
                "Rectify it, in QGIS with Raster > Projections > Warp.",
            )
        raise UserError(
            f"{subject} is not georeferenced.", "Georeference it, or put its world file beside it."
        )
    crs = dataset.crs if is_on_earth(dataset.crs) else _crs_beside(Path(dataset.name))
    grid = Grid(crs, dataset.transform, dataset.height, dataset.width)
    if not is_on_earth(crs) and not (assume_crs and (crs := crs_for(grid.bounds, role))):
        cause = f"{subject} has no coordinate reference system"
        beside = "or put a .prj file of the same name beside it."
        if assume_crs and takes_a_crs():
            corner = f"{grid.bounds[0]:.0f}, {grid.bounds[3]:.0f}"
            raise UserError(
                f"{cause}, and its coordinates ({corner}) fit no other input.",
                f"Name it with {flag('crs')}, {beside}",
            )
        remedy = f"Assign one, in QGIS with Raster > Projections > Assign Projection, {beside}"
        raise UserError(f"{cause}.", remedy)
    return replace(grid, crs=horizontal(crs))


def read_categories(path: str, role: str, grid: Grid, *, colours: bool = False) -> Floats:
    """The first band on `grid`, NaN where it has no data. With `colours`, 0xRRGGBB instead."""

    def decode(tile: Tile, step: int) -> Floats:
        bands = dataset.read([1, 2, 3] if colours else [1], masked=True, **thinned(tile, step))
        exact = bands.dtype.itemsize <= 2 or bands.dtype == np.float32
        values: Floats = bands.data.astype(np.float32 if exact else np.float64)
        missing = np.ma.getmaskarray(bands).all(axis=0) | impossible(values[0])
        if colours:
            values = values[:1] * 65536 + values[1:2] * 256 + values[2:]
        values[:, missing] = np.nan
        return values

    # Overviews may have been averaged, which makes up classes that lie between two real ones.
    with open_raster(path, role, OVERVIEW_LEVEL="NONE") as dataset:
        source = grid_of(dataset, role)
        band: Floats = read_onto(source, grid, decode, bands=1, resampling=Resampling.nearest)[0]
    return band


def sample_tiles(whole: Tile, *, across: int, size_px: int) -> list[Tile]:
    """Small windows spread evenly over a raster, out to its corners."""
    height, width = min(size_px, whole.height), min(size_px, whole.width)
    rows, cols = (
        np.linspace(0, side - size, min(across, math.ceil(side / size))).astype(int).tolist()
        for side, size in ((whole.height, height), (whole.width, width))
    )
    return [Tile(row, col, height, width) for row in rows for col in cols]


def impossible(values: Array) -> Bools:
    """Where values are NaN, infinite or an undeclared filler such as -9999."""
    real: Bools = values > np.float32(_LOWEST_REAL)
    return ~(real & (values < _HIGHEST_REAL)) if values.dtype.kind == "f" else ~real


def _has_shapes(path: str) -> bool:
    with suppress(DataSourceError, DataLayerError):
        return on_disk(path) and any(kind for _, kind in pyogrio.list_layers(for_reading(path)))
    return False


def _crs_beside(path: Path) -> CRS | None:
    """A world file holds no CRS, and GDAL does not look for the .prj that often comes with it."""
    with suppress(OSError):
        if file := sidecar(path, ".prj", path.suffix + ".prj"):
            with file.open("rb") as stream:
                return crs_in(stream.read(PRJ_BYTES))
    return None


def crs_in(prj: bytes) -> CRS | None:
    with suppress(pyproj.exceptions.CRSError):
        crs = pyproj.CRS(prj.decode("utf-8-sig", "replace").strip())
        return CRS.from_epsg(code) if (code := crs.to_epsg()) else CRS.from_wkt(crs.to_wkt())
    return None


def horizontal(crs: CRS) -> CRS:
    wkt = crs.to_wkt()
    if not wkt.startswith(("COMPD_CS", "COMPOUNDCRS")):
        return crs
    return CRS.from_wkt(pyproj.CRS(wkt).sub_crs_list[0].to_wkt())


def check_complete(dataset: DatasetReader, role: str, seen: set[str] | None = None) -> None:
    """Call it inside `open_raster`, which words the error of a read that fails."""
    path = Path(dataset.name)
    is_file = on_disk(str(path)) and path.is_file()
    if dataset.driver == "VRT":
        _check_parts(dataset, role, {absolute(dataset.name)} if seen is None else seen)
    elif is_file and not _ends_with(path, ENDINGS.get(dataset.driver)):
        last = Window(dataset.width - 1, dataset.height - 1, 1, 1)
        dataset.read(dataset.count, window=last)
        dataset.read_masks(1, window=last)


def _ends_with(path: Path, ending: bytes | None) -> bool:
    if ending is None:
        return False
    with path.open("rb") as file:
        file.seek(-len(ending), os.SEEK_END)
        return file.read() == ending


def vrt_text(dataset: DatasetReader) -> str:
    """A VRT as GDAL has understood it, be it a file, a member of an archive or written out."""
    return str(dataset.tags(ns="xml:VRT").get("xml:VRT", ""))


def _check_parts(dataset: DatasetReader, role: str, seen: set[str]) -> None:
    text, vrt = vrt_text(dataset), absolute(dataset.name)
    subject = f"The {role}" if vrt.startswith("<") else f"The {role} {vrt}"
    if _NOT_DATA.search(text):
        raise UserError(
            f"{subject} is a VRT that runs Python code or reads raw bytes from other files, "
            "which Cartodiff does not allow.",
            "If you trust it, export it as a GeoTIFF.",
        )
    for attributes, name in dict.fromkeys(_SOURCE.findall(text)):
        part = html.unescape(name).strip()
        relative = re.search(r"relativeToVRT\s*=\s*.1", attributes, re.IGNORECASE)
        if relative and not _is_virtual(part):
            part = os.path.join(os.path.dirname(vrt), part)  # noqa: PTH118, PTH120
        if not _is_virtual(part) and not on_disk(part):
            raise UserError(
                f"{subject} refers to {part}, which does not exist.",
                "Put that file back, or build the VRT again.",
            )
        # Opening each sheet of a mosaic on the web would take minutes.
        if not _REMOTE.search(part) and absolute(part) not in seen:
            seen.add(absolute(part))
            name = "" if vrt.startswith("<") else f" {Path(vrt).name},"
            with open_raster(part, f"part of the {role}{name}") as opened:
                check_complete(opened, role, seen)
