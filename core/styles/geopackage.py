"""The `layer_styles` table, where QGIS looks for a GeoPackage layer's default style."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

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


def write_style(gpkg: Path, layer: str, qml: str) -> None:
    """Make `qml` the layer's default style. Styles that people saved stay in the file."""
    with closing(_connect(gpkg, "rw")) as database, database:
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
    # Even a reader leaves -wal and -shm files beside a database in WAL mode, as QGIS saves them.
    # "immutable" avoids that, but would overlook a log that is already there.
    in_use = gpkg.with_name(gpkg.name + "-wal").exists()
    try:
        with closing(_connect(gpkg, "ro" if in_use else "ro&immutable=1")) as database:
            row = database.execute(_SELECT, [layer]).fetchone()
    except sqlite3.Error:
        return None
    return row[0] if row and isinstance(row[0], str | bytes) else None


def _connect(gpkg: Path, mode: str) -> sqlite3.Connection:
    # SQLite takes a Windows share as file:////server/share, not as a URI with a host.
    uri = gpkg.absolute().as_uri()
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    return sqlite3.connect(f"{uri}?mode={mode}", uri=True)
