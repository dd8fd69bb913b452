"""Copying a layer from one GeoPackage to another as it is stored, with all that it declares."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyogrio.raw

from ..contract.files import sqlite_uri
from .geopackage import FeatureTable, connect, has_table, quoted
from .triggers import SQL_NAME, add_trigger, own_triggers

# The newest that ArcGIS lists.
GPKG_OPTIONS = {"VERSION": "1.3"}

_ANNOTATIONS = (
    *("gpkg_data_columns", "gpkg_data_column_constraints"),
    *("gpkg_metadata", "gpkg_metadata_reference", "layer_styles"),
)
_SHARED_EXTENSIONS = "('gpkg_schema', 'gpkg_metadata', 'gpkg_crs_wkt', 'gpkg_crs_wkt_1_1')"


def copy_layer(
    source: Path,
    layer: str,
    path: Path,
    name: str,
    widths: Mapping[str, int] | None = None,
    *,
    fids: Collection[int] | None = None,
) -> bool:
    """Add the layer under a new name, with these text fields widened. False if it is a view.

    Its triggers come along, with the plain tables that they and its foreign keys name. With
    `fids`, only those features do.
    """
    with connect(source) as database:
        old = FeatureTable.of(database, layer)
    if old is None:
        return False
    # GDAL makes the file, the layer's entries, the spatial index and its triggers.
    pyogrio.raw.write(
        path,
        np.empty(0, object),
        [],
        [],
        layer=name,
        driver="GPKG",
        geometry_type="Unknown",
        crs="EPSG:4326",
        dataset_options=GPKG_OPTIONS,
        layer_options={"FID": old.id_name, "GEOMETRY_NAME": old.geometry_name},
    )
    with connect(path, write=True) as database:
        database.execute("ATTACH ? AS source", [sqlite_uri(source)])
        database.execute("PRAGMA main.synchronous = OFF")
        database.execute("BEGIN")
        rows = "1" if fids is None else f"rowid IN ({','.join(str(int(fid)) for fid in fids)})"
        _copy_table(database, old, name, widths or {}, rows)
        _copy_index(database, old, name, whole=fids is None)
        _copy_entries(database, old, name)
        _copy_annotations(database, old.name, name)
        database.execute("COMMIT")
    return True


def copy_other_layers(source: Path, path: Path, own: Collection[str]) -> list[str]:
    """Add the layers and tables of `source` other than these. Returns their names."""
    names = []
    with suppress(sqlite3.DatabaseError), connect(source) as database:
        names = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
    others = [name for name in names if name not in {*own, "layer_styles"}]
    for name in others:
        if not copy_layer(source, name, path, name):
            _copy_attributes(source, name, path)
    return others


def _copy_attributes(source: Path, table: str, path: Path) -> None:
    with connect(path, write=True) as database:
        database.execute("ATTACH ? AS source", [sqlite_uri(source)])
        _copy_plain_table(database, table)


def _copy_table(
    database: sqlite3.Connection, old: FeatureTable, name: str, widths: Mapping[str, int], rows: str
) -> None:
    triggers = database.execute(
        "SELECT sql FROM main.sqlite_master WHERE type = 'trigger' AND tbl_name = ?", [name]
    ).fetchall()
    database.execute(f"DROP TABLE main.{quoted(name)}")
    definition = _definition(database, old.name)
    for field, width in widths.items():
        declared = rf"""([(,]\s*["'`\[]?{re.escape(field)}["'`\]]?\s+TEXT\s*\()\s*\d+"""
        definition = re.sub(declared, rf"\g<1>{width}", definition, count=1, flags=re.IGNORECASE)
    for field in _fields_with_zones(database, old):
        declared = rf"""([(,]\s*["'`\[]?{re.escape(field)}["'`\]]?\s+)DATETIME"""
        definition = re.sub(declared, r"\1TEXT", definition, count=1, flags=re.IGNORECASE)
    # Under its old name first, as constraints and triggers may use that.
    database.execute(definition)
    # Rows from before a constraint was declared need not meet it.
    database.execute("PRAGMA ignore_check_constraints = ON")
    _copy_rows(database, old.name, rows)
    _copy_triggers(database, old.name, name)
    if old.name.casefold() != name.casefold():
        database.execute(f"ALTER TABLE main.{quoted(old.name)} RENAME TO {quoted(name)}")
    indexes = database.execute(
        "SELECT name, sql FROM source.sqlite_master "
        "WHERE type = 'index' AND tbl_name = ? COLLATE NOCASE AND sql NOT NULL",
        [old.name],
    ).fetchall()
    for index, sql in indexes:
        head = rf"\s*CREATE\s+(UNIQUE\s+)?INDEX\s+{SQL_NAME}\s*ON\s*{SQL_NAME}"
        if found := re.match(head, sql, re.IGNORECASE):
            own = quoted(f"{name}_{index.removeprefix(old.name + '_')}")
            database.execute(
                f"CREATE {found[1] or ''}INDEX {own} ON {quoted(name)}{sql[found.end() :]}"
            )
    for (sql,) in triggers:
        database.execute(sql)
    if "AUTOINCREMENT" in definition.upper():
        database.execute(
            "UPDATE main.sqlite_sequence SET seq = max(seq, coalesce("
            "(SELECT seq FROM source.sqlite_sequence WHERE name = ?), 0)) WHERE name = ?",
            [old.name, name],
        )
    query = """SELECT DISTINCT "table" FROM pragma_foreign_key_list(?, 'source')"""
    for (related,) in database.execute(query, [old.name]).fetchall():
        if related.casefold() != old.name.casefold():
            _copy_plain_table(database, related)


def _fields_with_zones(database: sqlite3.Connection, old: FeatureTable) -> list[str]:
    """A GeoPackage's times must not name another zone than UTC. As text, they keep theirs."""
    times = [own.name for own in old.fields if own.type == "DATETIME"]
    query = f"SELECT 1 FROM source.{quoted(old.name)} WHERE "
    zoned = "GLOB '*:[0-9][0-9]*[-+][0-9][0-9]*' LIMIT 1"
    return [own for own in times if database.execute(f"{query}{quoted(own)} {zoned}").fetchone()]


def _copy_triggers(database: sqlite3.Connection, old: str, name: str) -> None:
    query = "SELECT name FROM source.sqlite_master WHERE type = 'table' AND name NOT GLOB 'gpkg_*'"
    tables = [table for (table,) in database.execute(query) if table.casefold() != old.casefold()]
    for trigger, sql in own_triggers(database, old, "source").items():
        for table in tables:
            if re.search(rf"\b(INTO|FROM|JOIN|UPDATE)\W+{re.escape(table)}(?!\w)", sql, re.I):
                _copy_plain_table(database, table)
        add_trigger(database, old, f"{name}_{trigger.removeprefix(old + '_')}", sql)


def _copy_plain_table(database: sqlite3.Connection, table: str) -> None:
    query = "SELECT 1 FROM source.gpkg_geometry_columns WHERE table_name = ? COLLATE NOCASE"
    if not database.execute(query, [table]).fetchone() and _create(database, table):
        _copy_rows(database, table)
        _copy_rows(database, "gpkg_contents", "table_name = :old", {"old": table}, srs_id="NULL")


def _copy_index(database: sqlite3.Connection, old: FeatureTable, name: str, *, whole: bool) -> None:
    index = f"rtree_{name}_{old.geometry_name}"
    if whole and has_table(database, f"{old.index_name}_node", "source"):
        # The tree's own tables are copied many times faster than it is built.
        for part in ("_node", "_parent", "_rowid"):
            ours, theirs = quoted(index + part), quoted(old.index_name + part)
            database.execute(f"INSERT OR REPLACE INTO main.{ours} SELECT * FROM source.{theirs}")
        return
    shape = quoted(old.geometry_name)
    box = ", ".join(f"ST_{edge}({shape})" for edge in ("MinX", "MaxX", "MinY", "MaxY"))
    database.execute(
        f"INSERT INTO main.{quoted(index)} SELECT {quoted(old.id_name)}, {box} "
        f"FROM main.{quoted(name)} WHERE NOT ST_IsEmpty({shape})"
    )


def _copy_entries(database: sqlite3.Connection, old: FeatureTable, name: str) -> None:
    """The layer's rows in the GeoPackage's own tables."""
    names = {"old": old.name, "new": name, "srs": old.srs_id}
    ours = _columns(database, "gpkg_spatial_ref_sys", "main")
    for column, kind in _columns(database, "gpkg_spatial_ref_sys", "source").items():
        if column not in ours:
            added = f"{quoted(column)} {kind}"
            added += " NOT NULL DEFAULT 'undefined'" if column == "definition_12_063" else ""
            database.execute(f"ALTER TABLE main.gpkg_spatial_ref_sys ADD {added}")
    _copy_rows(database, "gpkg_spatial_ref_sys", "srs_id = :srs", names)
    own = "table_name = :old COLLATE NOCASE"
    _copy_rows(database, "gpkg_contents", own, names, table_name=":new", identifier=":new")
    _copy_rows(database, "gpkg_geometry_columns", own, names, table_name=":new")
    flat = f"SELECT 1 FROM main.{quoted(name)} WHERE NOT ST_Is3D({quoted(old.geometry_name)})"
    query = "SELECT z FROM main.gpkg_geometry_columns WHERE table_name = :new"
    # Many programs say that all shapes have heights if any has.
    if database.execute(query, names).fetchone() == (1,) and database.execute(flat).fetchone():
        database.execute(
            "UPDATE main.gpkg_geometry_columns SET z = 2 WHERE table_name = :new", names
        )
    if has_table(database, "gpkg_extensions", "source"):
        kinds = f"{own} AND extension_name LIKE 'gpkg_geom_%'"
        _copy_rows(database, "gpkg_extensions", kinds, names, table_name=":new")
        _copy_rows(database, "gpkg_extensions", "extension_name LIKE 'gpkg_crs_wkt%'")
    count = f"(SELECT count(*) FROM main.{quoted(name)})"
    statement = f"UPDATE main.gpkg_ogr_contents SET feature_count = {count} WHERE table_name = ?"
    database.execute(statement, [name])


def _copy_annotations(database: sqlite3.Connection, old: str, name: str) -> None:
    """Aliases, domains, metadata and styles."""
    names, own = {"old": old, "new": name}, "table_name = :old COLLATE NOCASE"
    created = [table for table in _ANNOTATIONS if _create(database, table)]
    for table in created if has_table(database, "gpkg_extensions", "source") else ():
        shared = f"table_name = :old AND extension_name IN {_SHARED_EXTENSIONS}"
        _copy_rows(database, "gpkg_extensions", shared, {"old": table})
    if has_table(database, "gpkg_data_columns", "source"):
        query = "SELECT sql FROM main.sqlite_master WHERE name = 'gpkg_data_columns'"
        # Before version 1.3, no two layers of a file could have the same alias.
        if re.search(r"name TEXT UNIQUE", sql := database.execute(query).fetchone()[0]):
            database.execute("DROP TABLE main.gpkg_data_columns")
            database.execute(sql.replace("name TEXT UNIQUE", "name TEXT"))
        _copy_rows(database, "gpkg_data_columns", own, names, table_name=":new")
    if "gpkg_data_column_constraints" in created:
        _copy_rows(database, "gpkg_data_column_constraints")
    if has_table(database, "gpkg_metadata_reference", "source"):
        query = "SELECT coalesce(max(id), 0) FROM main.gpkg_metadata"
        shift = database.execute(query).fetchone()[0]
        own += " OR table_name IS NULL" if "gpkg_metadata" in created else ""
        used = f"id IN (SELECT md_file_id FROM source.gpkg_metadata_reference WHERE {own})"
        _copy_rows(database, "gpkg_metadata", used, names, id=f"id + {shift}")
        _copy_rows(
            database,
            "gpkg_metadata_reference",
            own,
            names,
            table_name="CASE WHEN table_name NOT NULL THEN :new END",
            md_file_id=f"md_file_id + {shift}",
            md_parent_id="NULL",
        )
    if has_table(database, "layer_styles", "source"):
        listed = "table_name = 'layer_styles'"
        _copy_rows(database, "gpkg_contents", listed, srs_id="0")
        own = "f_table_name = :old COLLATE NOCASE"
        _copy_rows(database, "layer_styles", own, names, id="NULL", f_table_name=":new")


def _create(database: sqlite3.Connection, table: str) -> bool:
    """Whether the source has the table, and the file lacked it until now."""
    if not has_table(database, table, "source") or has_table(database, table):
        return False
    database.execute(_definition(database, table))
    return True


def _definition(database: sqlite3.Connection, table: str) -> str:
    query = "SELECT sql FROM source.sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    return str(database.execute(query, [table]).fetchone()[0])


def _columns(database: sqlite3.Connection, table: str, schema: str) -> dict[str, str]:
    return dict(database.execute("SELECT name, type FROM pragma_table_info(?, ?)", [table, schema]))


def _copy_rows(
    database: sqlite3.Connection,
    table: str,
    where: str = "1",
    parameters: Mapping[str, object] | None = None,
    /,
    **instead: str,
) -> None:
    """`instead` gives some columns an expression in place of their values."""
    ours = _columns(database, table, "main")
    columns = [column for column in _columns(database, table, "source") if column in ours]
    values = ", ".join(instead.get(column, quoted(column)) for column in columns)
    database.execute(
        f"INSERT OR REPLACE INTO main.{quoted(table)} ({', '.join(map(quoted, columns))}) "
        f"SELECT {values} FROM source.{quoted(table)} WHERE {where}",
        dict(parameters or {}),
    )
