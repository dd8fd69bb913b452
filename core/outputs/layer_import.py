"""A user's layer of any format in a GeoPackage, with its ids, values and declarations."""

from __future__ import annotations

import re
import sqlite3
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
from pyogrio.errors import DataLayerError, DataSourceError

from ..arrays import Array
from ..contract.errors import UserError
from ..contract.files import scratch_folder
from ..inputs.vector_files import LayerSource, read_header
from ..inputs.vectors import VectorLayer, all_attributes
from .geodatabase import declare_like_geodatabase
from .geopackage import own_table, quoted
from .layer_copy import copy_layer
from .triggers import without_triggers
from .vectors import NO_ID, AttributeTable, add_fields, write_layer, write_map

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
_STORABLE = (str, int, float, bytes)
_UTC_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{3})?(Z?)")


def import_layer(layer: VectorLayer, path: Path, name: str) -> None:
    """A field that the layer has only in memory is added, with one value for all features."""
    if layer.derived:
        write_layer(path, name, layer.features)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        info = read_header(LayerSource(layer.path, layer.dataset, layer.name))
        stored = info["driver"] == "GPKG" and Path(layer.dataset).is_file()
        try:
            copied = stored and copy_layer(Path(layer.dataset), layer.name, path, name)
        except sqlite3.DatabaseError as error:
            cause = f"The layer {layer.source} cannot be copied ({error})."
            raise UserError(cause, "Export it to a new GeoPackage.") from error
        if not copied:
            table = _attributes(layer, info)
            write_map(path, name, _stored_shapes(layer, path.parent), layer.features.crs, table)
            if info["driver"] == "OpenFileGDB":
                declare_like_geodatabase(layer, path, name)
    for field, column in list(layer.features.columns.items())[len(info["fields"]) :]:
        add_fields(path, name, AttributeTable({field: "TEXT"}, {}))
        with own_table(path, name, write=True) as copy, without_triggers(copy.database, name):
            copy.database.execute(f"UPDATE {quoted(name)} SET {quoted(field)} = ?", [column[0]])


def _stored_shapes(layer: VectorLayer, folder: Path) -> Array:
    """WKB with its arcs and measures, which pyogrio hands over only from GDAL to GDAL."""
    with scratch_folder(folder) as scratch:
        path = scratch / "shapes.gpkg"
        with pyogrio.raw.open_arrow(
            layer.dataset, layer=layer.name, columns=[], encoding=layer.encoding
        ) as (meta, stream):
            pyogrio.raw.write_arrow(
                stream,
                path,
                layer="shapes",
                geometry_name=meta["geometry_name"] or "wkb_geometry",
                geometry_type="Unknown",
                layer_options={"SPATIAL_INDEX": "NO"},
            )
        with own_table(path, "shapes") as table:
            return np.fromiter((row.shape for row in table.select("ORDER BY rowid")), object)


def _attributes(layer: VectorLayer, info: dict[str, Any]) -> AttributeTable:
    ids, own = all_attributes(layer)
    if len(np.unique(ids[ids != NO_ID])) < len(ids):
        ids = np.arange(1, len(ids) + 1)
    types: dict[str, str] = {}
    columns, widths = [], _text_widths(layer)
    kinds = zip(info["ogr_types"], info["ogr_subtypes"], strict=True)
    for at, ((name, column), (kind, subtype)) in enumerate(zip(own.items(), kinds, strict=False)):
        declared = "TEXT" if kind.endswith("List") else _DECLARED.get(subtype, _DECLARED.get(kind))
        values = [v if v is None or isinstance(v, _STORABLE) else str(v) for v in column.tolist()]
        # A GeoPackage's dates must be possible, and its times must not name another zone than UTC.
        if declared == "DATE" and column.dtype == object:
            declared = "TEXT"
        if declared == "DATETIME" and not all(_UTC_TIME.fullmatch(str(v)) for v in values if v):
            declared = "TEXT"
        if declared == "DATETIME":
            values = [v and _UTC_TIME.sub(_with_milliseconds, str(v)) for v in values]
        # It cannot hold two names that differ only in case.
        while name.casefold() in map(str.casefold, types):
            name += "_"
        types[name] = declared or "TEXT" + widths.get(at, "")
        columns.append(values)
    rows = {row[0]: row[1:] for row in zip(ids.tolist(), *columns, strict=True)}
    id_name = info["fid_column"] if info["fid_column"] not in types else ""
    return AttributeTable(types, rows, id_name)


def _with_milliseconds(time: re.Match[str]) -> str:
    return f"{time[1]}{time[2] or '.000'}{time[3]}"


def _text_widths(layer: VectorLayer) -> dict[int, str]:
    """pyogrio does not tell widths, but GDAL's SQLite dialect declares them for any format."""
    literal = "'" + layer.name.replace("'", "''") + "'"
    # The dialect loads only the layers that a query names.
    naming = f"SELECT 1 FROM {quoted(layer.name)} LIMIT 0"
    query = f"SELECT name, type FROM pragma_table_info({literal}) WHERE NOT EXISTS ({naming})"
    with suppress(DataLayerError, DataSourceError, ValueError):
        *_, (names, types) = pyogrio.raw.read(layer.dataset, sql=query, sql_dialect="SQLITE")
        # Some formats put their id before the fields.
        skipped = int(len(names) > 1 and names[1] == next(iter(layer.features.columns), None))
        found = (re.fullmatch(r"VARCHAR(\(\d+\))", kind) for kind in types[skipped:])
        return {at: width[1] for at, width in enumerate(found) if width}
    return {}
