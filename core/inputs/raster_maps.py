"""Maps that are rasters: of class numbers, with or without a palette, or of RGB colours."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio.shutil
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader, MemoryFile

from ..arrays import NO_CLASS, Array, Ints
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.legend import LandClass, Legend, class_text
from ..styles.markup import parse
from ..styles.stored import stored_legend, stored_style
from ..tiling.grid import TILE_PX, Bounds, Grid, Tile
from ..tiling.runner import run_tiles
from .classes import ClassReader, legend_of, positions_in
from .limits import MAX_CLASSES, MAX_COLOURS, some_of
from .projection import covered, project_bounds
from .rasters import absolute, check_complete, grid_of, open_raster, read_categories, sidecar

_GREY = 0x010101
_REMEDY = "Choose a polygon layer, or a raster with one band of class numbers."

_Columns = dict[str, list[object]]


@dataclass(frozen=True)
class RasterMap:
    """`values` are the raster's own, in rising order; `positions` are theirs in the legend.

    With `colours`, a value is 0xRRGGBB. With a background class, nodata has that class. `mapped`
    are boxes around what has a value.
    """

    source: str
    grid: Grid
    legend: Legend
    values: Array
    positions: Ints
    colours: bool = False
    notices: tuple[Notice, ...] = ()
    mapped: tuple[Bounds, ...] = ()
    class_field: None = None
    endless = False

    @property
    def crs(self) -> CRS:
        return self.grid.crs

    @property
    def bounds(self) -> Bounds:
        return self.grid.bounds

    own_bounds = bounds

    def reader(self, crs: CRS) -> ClassReader:
        return self._read

    def _read(self, grid: Grid) -> Ints:
        stored = read_categories(self.source, "map", grid, colours=self.colours)
        found = np.minimum(np.searchsorted(self.values, stored), len(self.values) - 1)
        classes = np.where(self.values[found] == stored, self.positions[found], NO_CLASS)
        if self.legend.background is not None:
            unmapped = self.values[found] != stored
            classes[unmapped & covered(self.grid, grid)] = self.legend.background
        return classes.astype(np.int16, copy=False)


def open_raster_map(path: str, role: str, within: Grid | None) -> RasterMap:
    """Only the classes `within` a grid are looked for, so that a map of the world opens at once."""
    subject = f"The {role} {path}"
    with open_raster(path, role) as dataset:
        grid = grid_of(dataset, role)
        check_complete(dataset, role)
        colours = _has_colours(dataset, subject)
        limit = MAX_COLOURS if colours else MAX_CLASSES
        values, mapped = _scan(path, role, grid, _part_of(grid, within, subject), colours, limit)
        if colours and len(values) > limit:
            cause = f"{subject} has more than {limit} colours, so it looks like an image."
            raise UserError(cause, _REMEDY)
        clear = [] if colours else _transparent(dataset, values)
        values = np.setdiff1d(values, clear)
        if colours and (values % _GREY).any():
            texts = [f"#{int(value):06x}" for value in values]
            legend = Legend(tuple(LandClass(text, text, text) for text in texts))
        else:
            texts = list(map(class_text, (values / _GREY if colours else values).tolist()))
            legend = legend_of(texts, subject)
            if style := stored_legend(Path(path), layer=None, field=None):
                legend = legend.styled_as(style)
            legend = named_by_table(legend, dataset)
        notices = _nodata_notices(dataset, role)
    if clear:
        listed = some_of(map(class_text, clear))
        notices += (Notice(f"These values of the {role} are transparent, so unmapped: {listed}."),)
    positions = positions_in(legend, texts)
    return RasterMap(absolute(path), grid, legend, values, positions, colours, notices, mapped)


def _has_colours(dataset: DatasetReader, subject: str) -> bool:
    if dataset.count == 1 or dataset.colorinterp[1:] == (ColorInterp.alpha,):
        return False
    if dataset.count in (3, 4) and dataset.dtypes[0] == "uint8":
        return True
    raise UserError(f"{subject} has {dataset.count} bands, so it looks like an image.", _REMEDY)


def _part_of(grid: Grid, within: Grid | None, subject: str) -> Tile:
    if within is None:
        return grid.whole
    bounds = project_bounds(within.bounds, within.crs, grid.crs)
    part = grid.covering(bounds).grown(2).overlap(grid.whole) if bounds else None
    if part is None:
        raise UserError(
            f"{subject} does not overlap the imagery.",
            "Choose inputs of the same place, and check that each has the right CRS.",
        )
    return part


def _scan(
    path: str, role: str, grid: Grid, part: Tile, colours: bool, limit: int
) -> tuple[Array, tuple[Bounds, ...]]:
    def distinct(tile: Tile) -> Array:
        values = read_categories(path, role, grid.at(tile), colours=colours).ravel()
        # Classes come in runs, and only the first of each has to be sorted.
        starts = np.append(values[0], values[1:][values[1:] != values[:-1]])
        return np.unique(starts[~np.isnan(starts)])

    values, mapped = np.empty(0), []
    for tile, found in run_tiles(distinct, part.split(TILE_PX)):
        values = np.union1d(values, found)
        mapped += [grid.at(tile).bounds] if len(found) else []
        if len(values) > limit:
            break
    return values, tuple(mapped)


def _transparent(dataset: DatasetReader, values: Array) -> list[float]:
    """Those of the values that the palette or the attribute table does not draw.

    A QGIS style may hide a real class, so there only the usual values for no data count.
    """
    opacity: dict[float, float] = {}
    with suppress(ValueError):
        opacity |= {value: colour[3] for value, colour in dataset.colormap(1).items()}
    columns = _esri_table(Path(dataset.name)) or _own_table(dataset)
    with suppress(ValueError):
        if cells := columns.get("opacity") or columns.get("alpha"):
            rows = zip(columns.get("value") or range(len(cells)), cells, strict=True)
            opacity |= {float(str(value)): float(str(cell)) for value, cell in rows}
    style = stored_style(Path(dataset.name), layer=None)
    for entry in () if style is None else style.iterfind(".//paletteEntry[@alpha='0']"):
        if entry.get("value") in ("0", "255"):
            opacity[int(entry.attrib["value"])] = 0
    clear = [value for value in values.tolist() if opacity.get(value) == 0]
    # Some programs leave the column at zero.
    return clear if len(clear) < len(values) else []


def _nodata_notices(dataset: DatasetReader, role: str) -> tuple[Notice, ...]:
    """These two values are often declared as nodata by accident."""
    if dataset.nodata not in (0, 255):
        return ()
    text = f"The {role} declares {dataset.nodata:g} as nodata, so that value counts as unmapped."
    return (Notice(text),)


def named_by_table(legend: Legend, dataset: DatasetReader) -> Legend:
    """Name the classes that have no name yet, from an Esri .vat.dbf or the file's own table."""
    columns = _esri_table(Path(dataset.name)) or _own_table(dataset)
    worded = [title for title, cells in columns.items() if any(map(_is_word, cells))]
    if not worded:
        return legend
    title = next((t for t in worded if re.search("name|class|label|cover|desc", t)), worded[0])
    values = columns.get("value") or list(range(len(columns[title])))
    rows = {class_text(value): row for row, value in enumerate(values)}
    classes = []
    for land_class in legend.classes:
        row = rows.get(land_class.value)
        if row is not None and land_class.name == land_class.value and columns[title][row]:
            colour = _colour(columns, row) or land_class.colour
            land_class = replace(land_class, name=str(columns[title][row]).strip(), colour=colour)
        classes.append(land_class)
    return replace(legend, classes=tuple(classes))


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell))


def _colour(columns: _Columns, row: int) -> str | None:
    with suppress(KeyError, ValueError):
        table = [[float(str(cell)) for cell in columns[name]] for name in ("red", "green", "blue")]
        # ArcGIS and Erdas write shares of one.
        scale = 255 if max(map(max, table)) <= 1 else 1
        return "#" + bytes(round(levels[row] * scale) for levels in table).hex()
    return None


def _esri_table(path: Path) -> _Columns:
    if file := sidecar(path, path.suffix + ".vat.dbf", ".vat.dbf"):
        with suppress(DataSourceError, DataLayerError, UnicodeDecodeError):
            meta, _, _, cells = pyogrio.raw.read(file, read_geometry=False)
            return {t.lower(): c.tolist() for t, c in zip(meta["fields"], cells, strict=True)}
    return {}


def _own_table(dataset: DatasetReader) -> _Columns:
    """rasterio cannot read these tables, but GDAL spells them out in a VRT."""
    with suppress(ValueError), MemoryFile(ext=".vrt") as file:
        rasterio.shutil.copy(dataset, file.name, driver="VRT")
        for table in parse(file.read()).iter("GDALRasterAttributeTable"):
            titles = [
                (field.findtext("Name") or "").lower() for field in table.iterfind("FieldDefn")
            ]
            rows = [[cell.text or "" for cell in row] for row in table.iterfind("Row")]
            return dict(zip(titles, map(list, zip(*rows, strict=True)), strict=True))
    return {}
