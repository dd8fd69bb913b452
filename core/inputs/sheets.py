"""One file or scene of an image, and its pixels on any grid."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil
from rasterio.enums import MaskFlags, Resampling
from rasterio.errors import RasterioIOError
from rasterio.io import DatasetReader

from ..arrays import Array, Bools, Floats
from ..contract.errors import UserError
from ..tiling.grid import Grid, Tile
from ..tiling.open_files import borrowed
from .clouds import hidden_in
from .collars import REACH_PX, Fill, collar_in, find_fills, grown
from .layouts import Layout, has_palette, layout_of, palette_of
from .projection import in_steps, read_onto, rims, thinned
from .rasters import ENDINGS, absolute, check_complete, grid_of, impossible, open_raster

COPY_FROM_PX = 4_000_000
_WIDEST_STRIP_PX = 10_000


@dataclass
class _SheetCache:
    """What is learnt about a sheet when it is first read. Most sheets of a folder may never be."""

    fills: dict[tuple[int, ...], tuple[Fill, ...]] = field(default_factory=dict)
    copy: tempfile.TemporaryDirectory[str] | None = None

    def __getstate__(self) -> dict[str, object]:
        """The workers of a cluster cannot see this computer's temporary files."""
        return {"fills": self.fills, "copy": None}


@dataclass(frozen=True)
class ImageSheet:
    """`slow` means that the file has no tiles, so that reading a window decodes far more.

    `scaling` has each band's scale and offset, if the file declares any. A product's scene is read
    through the text `vrt`, and its `path` is the file of one of its bands.
    """

    path: str
    role: str
    grid: Grid
    layout: Layout
    files: tuple[str, ...] = field(repr=False)
    slow: bool = False
    lossy: bool = False
    scaling: tuple[tuple[float, float], ...] = ()
    vrt: str = field(default="", repr=False)
    tags: tuple[object, ...] = field(default=(), repr=False)
    palette: Array | None = field(default=None, compare=False, repr=False)
    _cache: _SheetCache = field(default_factory=_SheetCache, compare=False, repr=False)

    def read(self, grid: Grid, bands: tuple[int, ...]) -> Floats:
        """The bands on `grid`. A pixel that is NaN in one band is NaN in all."""
        decode = partial(self._decode, bands)
        return read_onto(self.grid, grid, decode, bands=len(bands), resampling=Resampling.bilinear)

    def _decode(self, bands: tuple[int, ...], tile: Tile, step: int) -> Floats:
        found, frame = self._cache, tile.grown(REACH_PX * step)
        part = frame.overlap(in_steps(self.grid, step)) or tile
        with self._opened() as dataset:
            if self.vrt and MaskFlags.per_dataset in dataset.mask_flag_enums[0]:
                # A provider's mask marks the fill, and a search would decode the whole rim.
                found.fills[bands] = ()
            elif bands not in found.fills:
                found.fills[bands] = find_fills(
                    dataset, list(bands), self.palette, lossy=self.lossy
                )
            raw, missing = self._stored(dataset, bands, thinned(part, step))
            nodata = dataset.nodata
        if step > 1 and missing.any():
            # Thinning has averaged the filler into the pixels beside a gap.
            missing = grown(missing, 1)
        # Compression leaves ripples in a declared collar too, so that has to be found as well.
        exact = (
            missing & (raw != nodata).any(axis=0) if self.lossy and nodata is not None else missing
        )
        if part != frame:
            rim = rims(part, frame, step)
            raw = np.pad(raw, [(0, 0), *rim])
            missing, exact = (np.pad(m, rim, constant_values=True) for m in (missing, exact))
        collar = collar_in(raw, exact, found.fills[bands], frame, step, lossy=self.lossy)
        inner = np.s_[REACH_PX:-REACH_PX, REACH_PX:-REACH_PX]
        missing = (missing if collar is None else missing | collar)[inner]
        with np.errstate(over="ignore"):
            values = raw[:, *inner].astype(np.float32)
        if missing.any():
            np.copyto(values, np.nan, where=missing)
        if self.scaling:
            scales, offsets = np.array([self.scaling[band - 1] for band in bands], np.float32).T
            values *= scales[:, None, None]
            values += offsets[:, None, None]
        return values

    def _opened(self) -> AbstractContextManager[DatasetReader]:
        if self.vrt:
            return _open_scene(self.vrt, self.path, self.role)
        copy = self._cache.copy
        return open_raster(_copy_in(copy) if copy else self.path, self.role, briefly=True)

    def _stored(
        self, dataset: DatasetReader, bands: tuple[int, ...], where: dict[str, Any]
    ) -> tuple[Array, Bools]:
        """The values in their own type, and where the file says that there are none."""
        if self.palette is None:
            raw = stored = _read_bands(dataset, bands, where)
            missing = np.zeros(raw.shape[1:], bool)
        else:
            stored = dataset.read([1], **where)
            raw = self.palette[[band - 1 for band in bands]].take(stored[0], axis=1)
            missing = self.palette[3][stored[0]] == 0
        if raw.dtype.kind != "u":
            missing |= impossible(raw).any(axis=0)
        if (nodata := dataset.nodata) is not None:
            with np.errstate(over="ignore"):
                marked = stored == nodata
            # Dark water is often 0 in one band, and a bright roof 255. Other values are meant.
            missing |= marked.all(axis=0) if nodata in (0, 255) else marked.any(axis=0)
        if self.layout.alpha:
            missing |= dataset.read(self.layout.alpha, **where) == 0
        if self.layout.clouds:
            band, mask = self.layout.clouds
            missing |= hidden_in(mask, [dataset.read(band, **where)])
        flags = dataset.mask_flag_enums[0]
        if not flags or (MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags):
            missing |= dataset.read_masks(1, **where) == 0
        return raw, missing


def open_sheet(
    path: str, role: str, *, like: ImageSheet | None = None, alone: bool = False
) -> ImageSheet:
    """A sheet whose bands are tagged as those of `like` is taken to have the same bands."""
    with open_raster(path, role) as dataset:
        grid = grid_of(dataset, role, assume_crs=True)
        check_complete(dataset, role)
        tags = (dataset.colorinterp, dataset.descriptions, dataset.dtypes)
        layout = like.layout if like and like.tags == tags else layout_of(dataset, path)
        palette = palette_of(dataset) if has_palette(dataset) else None
        files, cache = tuple(map(absolute, dataset.files)), _SheetCache()
        sequential = dataset.driver in ENDINGS and grid.height * grid.width > COPY_FROM_PX
        if sequential and alone:
            cache.copy = _tiled_copy(dataset, role)
        compression = dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "")
        lossy = bool(re.search("JPEG|WEBP|JXL", dataset.driver + compression))
        striped = dataset.compression and dataset.block_shapes[0][1] > _WIDEST_STRIP_PX
        scaling = scaling_of(dataset) if palette is None else ()
    return ImageSheet(
        absolute(path),
        role,
        grid,
        layout,
        files,
        slow=bool(sequential or striped) and not cache.copy,
        lossy=lossy,
        scaling=scaling if set(scaling) != {(1, 0)} else (),
        tags=tags,
        palette=palette,
        _cache=cache,
    )


def scene_sheet(vrt: str, path: str, files: tuple[str, ...], role: str) -> ImageSheet:
    with _open_scene(vrt, path, role) as dataset:
        grid, layout = grid_of(dataset, role), layout_of(dataset, "")
    return ImageSheet(path, role, grid, layout, files, vrt=vrt)


def scaling_of(dataset: DatasetReader) -> tuple[tuple[float, float], ...]:
    """Each band's scale and offset. Some programs write a scale of 0 where they mean none."""
    pairs = zip(dataset.scales, dataset.offsets, strict=True)
    return tuple(pair if pair[0] and math.isfinite(sum(pair)) else (1.0, 0.0) for pair in pairs)


@contextmanager
def _open_scene(vrt: str, path: str, role: str) -> Iterator[DatasetReader]:
    """The VRT is our own, and its files were checked as they were found."""
    try:
        with borrowed(vrt) as dataset:
            yield dataset
    except RasterioIOError as error:
        raise UserError(
            f"A file of the {role} cannot be read: {path}, or another of its scene.",
            "Download the scene again.",
            str(error.__cause__ or error).replace(vrt, "VRT"),
        ) from error


def _read_bands(dataset: DatasetReader, bands: tuple[int, ...], where: dict[str, Any]) -> Array:
    values: Array
    if len({dataset.dtypes[band - 1] for band in bands}) == 1:
        values = dataset.read(bands, resampling=Resampling.average, **where)
    else:
        values = np.stack([dataset.read(b, resampling=Resampling.average, **where) for b in bands])
    return values


def _tiled_copy(dataset: DatasetReader, role: str) -> tempfile.TemporaryDirectory[str]:
    """A PNG or JPEG would be decoded from its start for every window."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="cartodiff-", ignore_cleanup_errors=True)
        options = {"tiled": True, "compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
        rasterio.shutil.copy(dataset, _copy_in(folder), driver="GTiff", **options)
    except Exception as error:  # GDAL's errors have no public base.
        raise UserError(
            f"The {role} {dataset.name} is damaged, or {tempfile.gettempdir()} has no room for a "
            "tiled copy of it.",
            "Export it as a GeoTIFF.",
            str(error),
        ) from error
    return folder


def _copy_in(folder: tempfile.TemporaryDirectory[str]) -> str:
    return str(Path(folder.name) / "tiled.tif")
