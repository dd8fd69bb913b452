"""Attribute tables that pass from file to file unaltered.

Arrays would lose the widths of text fields, time zones, binary values and large whole numbers
beside nulls. So the rows go into a GeoPackage through SQLite, as the values that it stores.
"""

from __future__ import annotations

import json
import re
import sqlite3
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
from pyogrio.errors import DataLayerError, DataSourceError

from ..arrays import Array

Row = tuple[Any, ...]

# GDAL's field types and subtypes as a GeoPackage declares them. All others are text.
_DECLARED = {
    "OFSTBoolean": "BOOLEAN",
    "OFSTInt16": "SMALLINT",
    "OFSTFloat32": "FLOAT",
    "OFTInteger": "MEDIUMINT",
    "OFTInteger64": "INTEGER",
    "OFTReal": "REAL",
    "OFTDate": "DATE",
    "OFTDateTime": "DATETIME",
    "OFTBinary": "BLOB",
}
_WHOLE = ("BOOLEAN", "TINYINT", "SMALLINT", "MEDIUMINT", "INT", "INTEGER")
_FRACTIONAL = ("FLOAT", "DOUBLE", "REAL")
_PLAIN_TYPE = re.compile(r"[A-Z]+(\(\d+\))?")
_EXACT_IN_A_FLOAT = 2**53


@dataclass(frozen=True)
class Table:
    """`types` gives each field's GeoPackage type, such as TEXT(20). `rows` are by feature id."""

    types: dict[str, str]
    rows: dict[int, Row]
    id_name: str = ""


def read_table(path: str, layer: str) -> Table:
    """The attributes of a layer in any format."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        info = pyogrio.read_info(path, layer=layer)
        names = [str(name) for name in info["fields"]]
        if info["driver"] == "GPKG" and info["fid_column"] and Path(path).is_file():
            # A view may call functions that only GDAL has.
            with suppress(sqlite3.Error):
                return _read_geopackage(Path(path), layer, names, info["fid_column"])
        return _read_through_gdal(path, layer, names)


def write_table(gpkg: Path, layer: str, table: Table) -> None:
    """Give fields and values to a layer that so far has only shapes and ids."""
    if not table.types:
        return
    with closing(sqlite3.connect(gpkg)) as database, database:
        # The triggers of the spatial index call GDAL's functions, though no shape changes here.
        triggers = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?", [layer]
        ).fetchall()
        for name, _ in triggers:
            database.execute(_sql("DROP TRIGGER", _quoted(name)))
        for name, declared in table.types.items():
            database.execute(_sql("ALTER TABLE", _quoted(layer), "ADD", _quoted(name), declared))
        (id_name,) = database.execute(
            "SELECT name FROM pragma_table_info(?) WHERE pk", [layer]
        ).fetchone()
        settings = ", ".join(f"{_quoted(name)} = ?" for name in table.types)
        database.executemany(
            _sql("UPDATE", _quoted(layer), "SET", settings, "WHERE", _quoted(id_name), "= ?"),
            ((*row, fid) for fid, row in table.rows.items()),
        )
        for _, definition in triggers:
            database.execute(definition)


def as_stored(text: str, declared: str) -> Any:
    """A class's value as a field of this type holds it. Raises ValueError if it cannot."""
    if declared == "BOOLEAN" and text in ("True", "False"):
        return int(text == "True")
    if declared in _WHOLE:
        return int(text)
    return float(text) if declared in _FRACTIONAL else text


def widened(declared: str, values: Iterable[Any]) -> str:
    """The type, with room for these values if it is text of a fixed width."""
    width = re.fullmatch(r"TEXT\((\d+)\)", declared)
    if not width:
        return declared
    return f"TEXT({max([int(width[1]), *(len(str(value)) for value in values)])})"


def _read_geopackage(path: Path, layer: str, names: Sequence[str], id_name: str) -> Table:
    # Even a reader leaves files beside a database in WAL mode, unless it is told "immutable".
    in_use = path.with_name(path.name + "-wal").exists()
    uri = re.sub("^file://(?!/)", "file:////", path.absolute().as_uri())
    mode = "ro" if in_use else "ro&immutable=1"
    with closing(sqlite3.connect(f"{uri}?mode={mode}", uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        found = dict(database.execute("SELECT name, type FROM pragma_table_info(?)", [layer]))
        columns = ", ".join(map(_quoted, [id_name, *names]))
        rows = database.execute(_sql("SELECT", columns, "FROM", _quoted(layer)))
        declared = {name: found.get(name, "").upper().replace(" ", "") for name in names}
        types = {name: t if _PLAIN_TYPE.fullmatch(t) else "TEXT" for name, t in declared.items()}
        return Table(types, {row[0]: row[1:] for row in rows}, id_name)


def _read_through_gdal(path: str, layer: str, names: Sequence[str]) -> Table:
    options = {"layer": layer, "read_geometry": False, "return_fids": True}
    meta, fids, _, arrays = pyogrio.raw.read(path, **options, datetime_as_string=True)
    info = pyogrio.read_info(path, layer=layer)
    kinds = dict(zip(names, zip(info["ogr_types"], info["ogr_subtypes"], strict=True), strict=True))
    widths = _text_widths(path, layer)
    types: dict[str, str] = {}
    columns = []
    for name, array in zip(map(str, meta["fields"]), arrays, strict=True):
        kind, subtype = kinds[name]
        declared = "TEXT" if kind.endswith("List") else _DECLARED.get(subtype, _DECLARED.get(kind))
        values = _values(array, whole=declared in _WHOLE)
        if declared == "INTEGER" and any(v and abs(v) >= _EXACT_IN_A_FLOAT for v in values):
            known = f"{_quoted(name)} IS NOT NULL"
            _, some, _, exact = pyogrio.raw.read(path, **options, columns=[name], where=known)
            by_fid = dict(zip(some.tolist(), exact[0].tolist(), strict=True))
            values = [by_fid.get(fid) for fid in fids.tolist()]
        # A GeoPackage cannot hold two names that differ only in case.
        while name.casefold() in map(str.casefold, types):
            name += "_"
        types[name] = declared or "TEXT" + widths.get(name, "")
        columns.append(values)
    rows = zip(fids.tolist(), *columns, strict=True)
    return Table(types, {row[0]: row[1:] for row in rows})


def _values(array: Array, *, whole: bool) -> list[Any]:
    values = array.tolist()
    if array.dtype.kind == "f":
        return [None if v != v else int(v) if whole else v for v in values]
    return [v if v is None or isinstance(v, str | int | bytes) else _as_text(v) for v in values]


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist(), ensure_ascii=False)
    return str(value)


def _text_widths(path: str, layer: str) -> dict[str, str]:
    """pyogrio does not tell widths, but GDAL's SQLite dialect declares them for any format."""
    literal = "'" + layer.replace("'", "''") + "'"
    # The dialect loads only the layers that a query names.
    naming = _sql("SELECT 1 FROM", _quoted(layer), "LIMIT 0")
    query = _sql("SELECT name, type FROM pragma_table_info(", literal, ") WHERE NOT EXISTS (")
    try:
        *_, (names, types) = pyogrio.raw.read(path, sql=f"{query}{naming})", sql_dialect="SQLITE")
    except (DataLayerError, DataSourceError, ValueError):
        return {}
    found = zip(names, (re.fullmatch(r"VARCHAR(\(\d+\))", kind) for kind in types), strict=True)
    return {name: width[1] for name, width in found if width}


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _sql(*words: str) -> str:
    """Names cannot be bound as parameters, so each comes here through `_quoted`."""
    return " ".join(words)
