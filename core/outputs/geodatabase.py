"""What a File Geodatabase declares about a layer, in the words of a GeoPackage."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..inputs.domains import geodatabase_items
from ..inputs.vectors import VectorLayer
from ..styles.markup import Element, parse
from .geopackage import connect

_TABLES = {
    "gpkg_data_columns": """(
        table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT,
        description TEXT, mime_type TEXT, constraint_name TEXT,
        CONSTRAINT pk_gdc PRIMARY KEY (table_name, column_name),
        CONSTRAINT gdc_tn UNIQUE (table_name, name))""",
    "gpkg_data_column_constraints": """(
        constraint_name TEXT NOT NULL, constraint_type TEXT NOT NULL, value TEXT,
        min NUMERIC, min_is_inclusive BOOLEAN, max NUMERIC, max_is_inclusive BOOLEAN,
        description TEXT, CONSTRAINT gdcc_ntv UNIQUE (constraint_name, constraint_type, value))""",
}
_EXTENSION = "'gpkg_schema', 'http://www.geopackage.org/spec121/#extension_schema', 'read-write'"


def declare_like_geodatabase(layer: VectorLayer, path: Path, name: str) -> None:
    """Give the layer `name` of a GeoPackage the aliases and domains of the geodatabase's."""
    items = geodatabase_items(layer)
    declared = (
        [field.findtext(tag) or None for tag in ("Name", "AliasName", "DomainName")]
        for field in parse(items.get(layer.name, "<none/>")).iter("GPFieldInfoEx")
    )
    columns = [
        (name, *own) for own in declared if own[0] in layer.features.columns and any(own[1:])
    ]
    if not columns:
        return
    with connect(path, write=True) as database:
        _create_tables(database)
        statement = "INSERT OR IGNORE INTO gpkg_data_columns VALUES (?, ?, ?, NULL, NULL, NULL, ?)"
        database.executemany(statement, columns)
        statement = "INSERT OR IGNORE INTO gpkg_data_column_constraints VALUES (?,?,?,?,?,?,?,?)"
        for domain in {domain for *_, domain in columns} & set(items):
            database.executemany(statement, _constraints(str(domain), parse(items[str(domain)])))


def _create_tables(database: sqlite3.Connection) -> None:
    for table, definition in _TABLES.items():
        database.execute(f"CREATE TABLE {table} {definition}")
        database.execute(f"INSERT INTO gpkg_extensions VALUES (?, NULL, {_EXTENSION})", [table])


def _constraints(name: str, domain: Element) -> Iterator[tuple[Any, ...]]:
    for coded in domain.iter("CodedValue"):
        yield name, "enum", coded.findtext("Code"), None, None, None, None, coded.findtext("Name")
    low, high = domain.findtext("MinValue"), domain.findtext("MaxValue")
    if low and high:
        yield name, "range", None, low, 1, high, 1, domain.findtext("Description")
