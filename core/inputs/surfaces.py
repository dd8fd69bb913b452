"""Surface models: rasters of heights, in metres or in feet."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pyproj
from rasterio.enums import Resampling
from rasterio.io import DatasetReader

from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.options import flag
from ..tiling.grid import Grid, Tile
from .imagery import Image, open_image
from .projection import read_onto, thinned
from .rasters import impossible, open_raster
from .sheets import ImageSheet
from .working_grid import working_grid

FOOT_M = 0.3048

_UNITS = {r"\b(f[eo]+t|ft|ftus)\b": FOOT_M, r"^(m|met(re|er)s?)$": 1.0, r"^(cm|centim.*)$": 0.01}


@dataclass(frozen=True)
class Surface:
    """`raster` reads heights in the file's own unit, which is `unit_m` metres."""

    raster: Image
    unit_m: float
    notices: tuple[Notice, ...] = ()


# The earlier and the later one.
Surfaces = tuple[Surface, Surface]


class _HeightSheet(ImageSheet):
    """An image's collar is black or white, but the sea and level ground at 0 are real heights."""

    def read(self, grid: Grid, bands: tuple[int, ...]) -> Floats:
        def decode(tile: Tile, step: int) -> Floats:
            stored = dataset.read([1], masked=True, **thinned(tile, step))
            with np.errstate(over="ignore", invalid="ignore"):
                heights: Floats = (stored.data * scale + offset).astype(np.float32)
            heights[np.ma.getmaskarray(stored) | impossible(stored.data)] = np.nan
            return heights

        with open_raster(self.path, self.role) as dataset:
            scale, offset = dataset.scales[0], dataset.offsets[0]
            return read_onto(self.grid, grid, decode, bands=1, resampling=Resampling.bilinear)


def open_surfaces(
    before: str | None, after: str | None, imagery: Image, *, unit: str = "auto"
) -> Surfaces | None:
    """None if neither is given. Each may be a folder."""
    if not before and not after:
        return None
    if not before or not after:
        raise UserError(
            f"Only the {'earlier' if before else 'later'} date has a surface model.",
            f"Give both {flag('before_dsm')} and {flag('after_dsm')}.",
        )
    earlier = _open_surface(before, "earlier surface model", unit)
    later = _open_surface(after, "later surface model", unit)
    working_grid([imagery, earlier.raster, later.raster])  # It refuses what lies elsewhere.
    if earlier.raster.path == later.raster.path:
        text = "The two surface models are the same, so no change of height can show."
        later = replace(later, notices=(*later.notices, Notice(text, warning=True)))
    return earlier, later


def _open_surface(path: str, role: str, unit: str) -> Surface:
    image = open_image(path, role, as_stored=True)
    if image.layout.named or (image.band_count > 2 and image.layout.data_type != "float32"):
        raise UserError(
            f"The {role} {path} is a picture in colour, not a raster of heights.",
            "Choose the file whose one band holds the heights.",
        )
    notices = list(image.notices)
    with open_raster(image.sheets[0].path, role) as dataset:
        unit_m = {"metres": 1.0, "feet": FOOT_M}.get(unit) or _declared_unit_m(dataset)
        scaled = dataset.scales[0] != 1
    if unit_m is None:
        crs = image.grid.crs
        unit_m = crs.linear_units_factor[1] if crs.is_projected else 1.0
        if unit_m != 1:
            text = f"The {role} names no unit of height, so that of its CRS is taken, "
            text += f"{crs.linear_units}. If that is wrong, set {flag('height_unit')}."
            notices.append(Notice(text, warning=True))
    elif unit_m != 1:
        notices.append(Notice(f"The {role} is read in units of {unit_m:.4g} m."))
    if image.layout.data_type == "uint8" and not scaled:
        text = f"The {role} holds whole numbers up to 255. Check that they are heights, and not a "
        notices.append(Notice(text + "hillshade or a photograph.", warning=True))
    sheets = tuple(_HeightSheet(**vars(sheet)) for sheet in image.sheets)
    return Surface(replace(image, bands=(1,), sheets=sheets), unit_m, tuple(notices))


def _declared_unit_m(dataset: DatasetReader) -> float | None:
    """By the band, or else by the vertical part of the CRS."""
    named = (dataset.units[0] or "").strip().lower().replace("_", " ")
    for pattern, metres in _UNITS.items():
        if re.search(pattern, named):
            return metres
    axes = pyproj.CRS(dataset.crs.to_wkt()).axis_info if dataset.crs else []
    return next((axis.unit_conversion_factor for axis in axes if axis.direction == "up"), None)
