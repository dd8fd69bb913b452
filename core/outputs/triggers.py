"""A layer's own triggers in a GeoPackage, as against those that keep its index and its count."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from .geopackage import quoted

SQL_NAME = r"""(?:"(?:[^"]|"")*"|'(?:[^']|'')*'|`[^`]*`|\[[^\]]*\]|[^\s(]+)"""
_OF_THE_FORMAT = re.compile(r"rtree_|trigger_(insert|delete)_feature_count_|fg[ts][iu]_", re.I)


def own_triggers(database: sqlite3.Connection, table: str, schema: str = "main") -> dict[str, str]:
    """Their definitions, by name."""
    query = f"SELECT name, sql FROM {schema}.sqlite_master WHERE type = 'trigger'"
    found = database.execute(f"{query} AND tbl_name = ? COLLATE NOCASE", [table]).fetchall()
    return {name: sql for name, sql in found if not _OF_THE_FORMAT.match(name)}


@contextmanager
def without_triggers(database: sqlite3.Connection, table: str) -> Iterator[None]:
    """Within a transaction, for writing what is no edit of the features."""
    triggers = own_triggers(database, table)
    for name in triggers:
        database.execute(f"DROP TRIGGER {quoted(name)}")
    yield
    for sql in triggers.values():
        database.execute(sql)


def add_trigger(database: sqlite3.Connection, table: str, name: str, sql: str) -> None:
    """Unless it needs a table or a function that is not there, as it would then fail each edit."""
    head = re.match(rf"\s*CREATE\s+TRIGGER\s+{SQL_NAME}", sql, re.IGNORECASE)
    if head is None:
        return
    columns = database.execute("SELECT name FROM pragma_table_info(?, 'main')", [table]).fetchall()
    settings, own = ", ".join(f"{quoted(c)} = NULL" for (c,) in columns), f"main.{quoted(table)}"
    try:
        database.execute(f"CREATE TRIGGER main.{quoted(name)} {sql[head.end() :]}")
        for edit in (
            f"INSERT INTO {own} ({quoted(columns[0][0])}) SELECT NULL",
            f"UPDATE {own} SET {settings}",
            f"DELETE FROM {own}",
        ):
            database.execute(f"{edit} WHERE 0")
    except sqlite3.OperationalError:
        database.execute(f"DROP TRIGGER IF EXISTS main.{quoted(name)}")
