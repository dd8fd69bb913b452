"""Styles that are stored with a file: in a GeoPackage, a sidecar or a raster's own tables."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import RasterioError

from ..contract.files import sqlite_uri
from ..contract.legend import LandClass, Legend, class_key, class_text
from .markup import Element, parse
from .palette import default_legend

_MAX_BYTES = 32 * 2**20
# A class's value, its name, and its colour if it has one.
_Row = tuple[str, str, str | None]

_CREATE = """
    CREATE TABLE IF NOT EXISTS layer_styles (
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
        f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256),
        f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
        useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30),
        update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))
    )
"""
_REGISTER = """
    INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)
"""
# QGIS ignores a style whose schema is NULL.
_INSERT = """
    INSERT INTO layer_styles (
        f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
        styleSLD, useAsDefault, description, owner
    )
    SELECT '', '', table_name, column_name, 'Cartodiff', ?, '', 1, '', ''
    FROM gpkg_geometry_columns WHERE table_name = ?
"""
_SELECT = """
    SELECT styleQML FROM layer_styles
    WHERE f_table_name = coalesce(?, (SELECT table_name FROM gpkg_geometry_columns)) COLLATE NOCASE
    ORDER BY useAsDefault DESC, update_time DESC LIMIT 1
"""


def stored_legend(path: Path, *, layer: str | None, field: str | None) -> Legend | None:
    """The legend of a vector map's `field`, or of a raster map if `field` is None.

    It may hold classes that the map lacks and lack some that it holds: see `Legend.styled_as`.
    A style that is broken, or is not by class, counts as none.
    """
    style = stored_style(path, layer=layer)
    if field is not None:
        return None if style is None else _legend(_categories(style, field))
    return (None if style is None else _legend(_palette(style))) or _legend(_raster_tables(path))


def stored_style(path: Path, *, layer: str | None) -> Element | None:
    """The QML with which QGIS opens a file: a GeoPackage's own, else that of a sidecar."""
    if path.suffix.lower() == ".gpkg" and (qml := read_style(path, layer)):
        with suppress(ValueError):
            return parse(qml)
    return _read_xml(path.parent / f"{path.stem}.qml")


def _read_xml(path: Path) -> Element | None:
    with suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size <= _MAX_BYTES:
            return parse(path.read_bytes())
    return None


def _legend(rows: Iterable[_Row]) -> Legend | None:
    found: dict[str, _Row] = {}
    for value, name, colour in rows:
        if value.strip():
            found.setdefault(class_key(value), (value.strip(), name.strip() or value, colour))
    guesses = iter(default_legend([n for _, n, colour in found.values() if not colour]).classes)
    classes = [LandClass(v, n, colour or next(guesses).colour) for v, n, colour in found.values()]
    return Legend(tuple(classes)) if classes else None


def _categories(style: Element, field: str) -> Iterator[_Row]:
    for renderer in style.iterfind("renderer-v2[@type='categorizedSymbol']"):
        if renderer.get("attr", "").strip().strip('"').casefold() != field.casefold():
            continue
        symbols = {symbol.get("name"): symbol for symbol in renderer.iterfind("symbols/symbol")}
        for category in renderer.iterfind("categories/category"):
            symbol = symbols.get(category.get("symbol"))
            colour = None if symbol is None else _symbol_colour(symbol)
            merged = category.findall("val")
            for holder in merged or [category]:
                value, label = holder.get("value", ""), category.get("label", "")
                if holder.get("type") == "double":
                    value = _number_text(value)
                # Classes that share a row must still be told apart in a list of changes.
                if len({class_key(other.get("value", "")) for other in merged}) > 1:
                    label = f"{label} ({value})"
                if holder.get("type") != "NULL":
                    yield value, label, colour


def _symbol_colour(symbol: Element) -> str | None:
    """The colour of a symbol's first visible fill, or else of its first visible line."""
    fills, lines = [], []
    for layer in symbol.iter("layer"):
        if layer.get("enabled") == "0":
            continue
        # QGIS wrote <prop k v> until 3.26, and <Option name value> since.
        settings = {prop.get("k"): prop.get("v") for prop in layer.iterfind("prop")}
        settings |= {o.get("name"): o.get("value") for o in layer.iterfind("Option/Option")}
        if settings.get("style") != "no":
            fills.append(settings.get("color"))
        lines += [settings.get("line_color"), settings.get("outline_color")]
    return next(filter(None, map(_colour, fills + lines)), None)


def _palette(style: Element) -> Iterator[_Row]:
    for entry in style.iterfind(".//rasterrenderer[@type='paletted']/colorPalette/paletteEntry"):
        value = _number_text(entry.get("value", ""))
        yield value, entry.get("label", ""), _colour(entry.get("color"))


def _raster_tables(path: Path) -> Iterator[_Row]:
    colours: dict[str, str | None] = {}
    with suppress(RasterioError, ValueError), rasterio.open(path) as raster:
        table = np.array(list(raster.colormap(1).values()))
        # A GeoTIFF's table is padded with black to the size of its data type.
        used = np.flatnonzero(table[:, :3].any(axis=1))
        for code in range(used.max(initial=-1) + 1):
            colours[str(code)] = _colour(",".join(map(str, table[code])))
    names: dict[str, str] = {}
    sidecar = _read_xml(path.parent / f"{path.name}.aux.xml")
    for band in [] if sidecar is None else sidecar.findall("PAMRasterBand[@band='1']"):
        for code, category in enumerate(band.iterfind("CategoryNames/Category")):
            if category.text:
                names[str(code)] = category.text
        for value, name, colour in _attribute_table(band):
            names[value] = name or names.get(value, "")
            colours[value] = colour or colours.get(value)
    for value in colours | names:
        if colours.get(value) or names.get(value):
            yield value, names.get(value, ""), colours.get(value)


def _attribute_table(band: Element) -> Iterator[_Row]:
    """GDAL marks a column's usage: 5 is the value, 2 the name, and 6 to 8 red, green and blue."""
    usages = [f.findtext("Usage") for f in band.iterfind("GDALRasterAttributeTable/FieldDefn")]
    for row in band.iterfind("GDALRasterAttributeTable/Row"):
        cells = {usage: cell.text or "" for usage, cell in zip(usages, row, strict=False)}
        colour = _colour(",".join(cells.get(usage, "") for usage in "678"))
        yield _number_text(cells.get("5", row.get("index", ""))), cells.get("2", ""), colour


def _colour(text: str | None) -> str | None:
    """#rrggbb from that form or from 'r,g,b,a,...'. None if it is neither, or is transparent."""
    if re.fullmatch(r"#[0-9a-fA-F]{6}", text or ""):
        return str(text).lower()
    found = re.fullmatch(r"(\d{1,3}),(\d{1,3}),(\d{1,3})(?:,(\d{1,3})(?:,.*)?)?", text or "")
    if not found or found[4] == "0":
        return None
    return "#" + "".join(f"{min(int(part), 255):02x}" for part in found.groups()[:3])


def _number_text(text: str) -> str:
    try:
        return class_text(float(text))
    except ValueError:
        return text


def write_style(gpkg: Path, layer: str, qml: str) -> None:
    """Make `qml` the layer's default style. Styles that people saved stay in the file."""
    with closing(sqlite3.connect(sqlite_uri(gpkg, write=True), uri=True)) as database, database:
        database.execute(_CREATE)
        database.execute(_REGISTER)
        database.execute(
            "DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = 'Cartodiff'", [layer]
        )
        database.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])
        if not database.execute(_INSERT, [qml, layer]).rowcount:
            raise ValueError(f"{gpkg} has no layer '{layer}' to style")


def read_style(gpkg: Path, layer: str | None) -> str | bytes | None:
    """The style with which QGIS opens the layer, or the first layer. None if there is none."""
    try:
        with closing(sqlite3.connect(sqlite_uri(gpkg), uri=True)) as database:
            row = database.execute(_SELECT, [layer]).fetchone()
    except sqlite3.Error:
        return None
    return row[0] if row and isinstance(row[0], str | bytes) else None
