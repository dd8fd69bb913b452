"""Class names from raster attribute tables whose columns do not say what they are for."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pyogrio.raw
import rasterio.shutil
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.io import DatasetReader, MemoryFile

from ..contract.legend import Legend, class_text
from ..styles.markup import parse
from .rasters import sidecar

_Columns = dict[str, list[object]]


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
