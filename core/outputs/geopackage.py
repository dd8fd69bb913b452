"""A GeoPackage's layer through SQLite: reading some of its rows exactly, and editing them.

pyogrio cannot update a row, and its arrays would lose arcs, time zones and large whole numbers.
"""

from __future__ import annotations

import re
import sqlite3
import struct
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..contract.edits import DELETE, INSERT, UPDATE, Box, Edit, Field, Row, Table, Value
from ..contract.files import sqlite_uri
from .wkb import TYPE_NAMES, WkbType, read_shapes

LARGEST_ID = 2**63 - 1

_ENVELOPE_BYTES, _EMPTY = (0, 32, 48, 48, 64, 0, 0, 0), 0b10000
_SAMPLE_BLOCKS, _SAMPLE_ROWS = 50, 40
_LOCK_WAIT_S = 5


def quoted(name: str) -> str:
    """Names cannot be bound as parameters, so each comes through here."""
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def connect(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """With the functions that a spatial index's triggers call. What is not committed is lost."""
    uri = sqlite_uri(path, write=write)
    with closing(sqlite3.connect(uri, _LOCK_WAIT_S, isolation_level=None, uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        for name, function in _FUNCTIONS.items():
            database.create_function(name, 1, _unless_null(function), deterministic=True)
        database.create_function("CreateUUID", 0, lambda: str(uuid.uuid4()))
        yield database


def has_table(database: sqlite3.Connection, name: str, schema: str = "main") -> bool:
    query = f"SELECT 1 FROM {schema}.sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    return database.execute(query, [name]).fetchone() is not None


@dataclass(frozen=True)
class FeatureTable:
    """`fields` are without the id and the geometry."""

    database: sqlite3.Connection
    name: str
    id_name: str
    geometry_name: str
    geometry_type: str
    srs_id: int
    fields: tuple[Field, ...]

    @classmethod
    def of(cls, database: sqlite3.Connection, name: str) -> FeatureTable | None:
        """None if the layer is a view, or has no ids."""
        found = database.execute(
            "SELECT table_name, column_name, upper(geometry_type_name), srs_id "
            "FROM gpkg_geometry_columns WHERE table_name = ? COLLATE NOCASE",
            [name],
        ).fetchone()
        columns = database.execute("SELECT * FROM pragma_table_info(?)", [name]).fetchall()
        ids = [own for _, own, kind, *_, key in columns if key and kind.upper() == "INTEGER"]
        if not found or len(ids) != 1 or not has_table(database, name):
            return None
        # Of several columns that are unique together, the last is the one that counts up.
        unique = database.execute(
            "SELECT (SELECT name FROM pragma_index_info(i.name) ORDER BY seqno DESC) "
            'FROM pragma_index_list(?) AS i WHERE i."unique"',
            [name],
        ).fetchall()
        fields = tuple(
            Field(own, kind.upper().replace(" ", ""), bool(needed), (own,) in unique, has_default)
            for _, own, kind, needed, default, _ in columns
            if own != ids[0] and own.casefold() != found[1].casefold()
            for has_default in [str(default).upper() not in ("NONE", "NULL")]
        )
        name, geometry_name, geometry_type, srs_id = found
        return cls(database, name, ids[0], geometry_name, geometry_type, srs_id, fields)

    def count(self) -> int:
        return int(self.database.execute(f"SELECT count(*) FROM {self._table}").fetchone()[0])

    def table(self, source: str, boxes: Sequence[Box] | None) -> Table:
        """The rows that meet these boxes, or all."""
        rows = tuple(self.select() if boxes is None else self.rows_in(boxes))
        return Table(source, self.fields, rows, None, self.geometry_type, self._precision())

    def rows_in(self, boxes: Sequence[Box]) -> list[Row]:
        """Those whose own boxes meet one of these, in the order of their ids."""
        if has_table(self.database, self.index_name):
            within = "maxx >= ? AND maxy >= ? AND minx <= ? AND miny <= ?"
            query = f"SELECT id FROM {quoted(self.index_name)} WHERE {within}"
            fids = {fid for box in boxes for (fid,) in self.database.execute(query, box)}
        else:
            query = f"SELECT {self._id}, {self._geometry} FROM {self._table}"
            every = self.database.execute(query)
            placed = {fid: _bounds(blob) for fid, blob in every if blob and not _is_empty(blob)}
            own, asked = (np.reshape(each, (-1, 4)).T for each in ([*placed.values()], boxes))
            met = shapely.STRtree(shapely.box(*asked)).query(shapely.box(*own))[0]
            fids = set(np.array([*placed], np.int64)[met].tolist())
        return [row for fid in sorted(fids) if (row := self.row(fid))]

    def row(self, fid: int | None) -> Row | None:
        return next(self.select(f"WHERE {self._id} = ?", fid), None)

    def select(self, clause: str = "", *parameters: Value) -> Iterator[Row]:
        names = [field.name for field in self.fields]
        columns = ", ".join([self._id, self._geometry, *map(quoted, names)])
        query = f"SELECT {columns} FROM {self._table} {clause}"
        for fid, blob, *values in self.database.execute(query, parameters):
            yield Row(fid, _wkb(blob) if blob else None, dict(zip(names, values, strict=True)))

    def sample(self) -> list[Row]:
        """All rows of a small layer, and runs of rows from all over a large one."""
        most = _SAMPLE_BLOCKS * _SAMPLE_ROWS
        query = f"SELECT 1 FROM {self._table} LIMIT 1 OFFSET ?"
        if self.database.execute(query, [most]).fetchone():
            low, high = self._extreme("min"), self._extreme("max")
            starts = (low + (high - low) * n // _SAMPLE_BLOCKS for n in range(_SAMPLE_BLOCKS))
            clause = f"WHERE {self._id} >= ? ORDER BY {self._id} LIMIT {_SAMPLE_ROWS}"
            return list({r.fid: r for at in starts for r in self.select(clause, at)}.values())
        return list(self.select())

    def highest(self, name: str, prefix: str = "") -> int:
        """The greatest number that follows this prefix in a field."""
        text = f"CAST({quoted(name)} AS TEXT)"
        query = f"SELECT max(CAST(substr({text}, :n + 1) AS INTEGER)) FROM {self._table}"
        query += f" WHERE substr({text}, 1, :n) = :prefix"
        return self.database.execute(query, {"n": len(prefix), "prefix": prefix}).fetchone()[0] or 0

    def free_ids(self) -> Iterator[int]:
        """Ids that were never used or, once those run out, that are not in use."""
        last = max(self._extreme("max"), 0)
        if has_table(self.database, "sqlite_sequence"):
            query = "SELECT seq FROM sqlite_sequence WHERE name = ?"
            last = max([last, *(seq for (seq,) in self.database.execute(query, [self.name]))])
        yield from range(last + 1, LARGEST_ID + 1)
        yield from (fid for fid in range(1, last) if self.row(fid) is None)

    def write(self, edits: Sequence[Edit]) -> list[Row | None]:
        """Within the caller's transaction. Returns each edit's row as it is then stored."""
        fids = [(edit.before or edit.after or Row(None, None, {})).fid for edit in edits]
        taken = set(fids)
        free = (fid for fid in self.free_ids() if fid not in taken)
        fids = [next(free) if fid is None else fid for fid in fids]
        known = {field.name for field in self.fields}
        for action in (DELETE, UPDATE, INSERT):
            for fid, edit in zip(fids, edits, strict=True):
                if edit.action == action:
                    values = {n: v for n, v in edit.changed_values.items() if n in known}
                    self._write(fid, edit, values)
        if edits:
            self._note_change([edit.after.shape for edit in edits if edit.after])
        return [edit.after and self.row(fid) for fid, edit in zip(fids, edits, strict=True)]

    @property
    def index_name(self) -> str:
        return f"rtree_{self.name}_{self.geometry_name}"

    def _write(self, fid: int | None, edit: Edit, values: dict[str, Value]) -> None:
        old, new = edit.before, edit.after
        if new and (old is None or new.shape != old.shape):
            values[self.geometry_name] = new.shape and _blob(new.shape, self.srs_id)
        names = list(map(quoted, values))
        if new is None:
            statement = f"DELETE FROM {self._table} WHERE {self._id} = ?"
        elif old is None:
            columns, marks = ", ".join([*names, self._id]), "?, " * len(names)
            statement = f"INSERT INTO {self._table} ({columns}) VALUES ({marks}?)"
        elif names:
            settings = ", ".join(f"{name} = ?" for name in names)
            statement = f"UPDATE {self._table} SET {settings} WHERE {self._id} = ?"
        else:
            return
        self.database.execute(statement, [*values.values(), fid])

    def _note_change(self, wkbs: Sequence[bytes | None]) -> None:
        settings = "last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"
        bounds = shapely.total_bounds(read_shapes(wkbs)).tolist() if any(wkbs) else []
        if bounds:
            settings += ", min_x = min(min_x, ?), min_y = min(min_y, ?)"
            settings += ", max_x = max(max_x, ?), max_y = max(max_y, ?)"
        statement = f"UPDATE gpkg_contents SET {settings} WHERE table_name = ?"
        self.database.execute(statement, [*bounds, self.name])

    def _precision(self) -> float:
        if not has_table(self.database, "gpkg_metadata_reference"):
            return 0.0
        texts: Iterable[tuple[str]] = self.database.execute(
            "SELECT metadata FROM gpkg_metadata JOIN gpkg_metadata_reference ON id = md_file_id "
            "WHERE table_name = ? AND metadata LIKE '<CoordinatePrecision%'",
            [self.name],
        )
        number = r'xy_resolution="(\d*\.?\d+(?:[eE][-+]?\d+)?)"'
        return next((float(own[1]) for (text,) in texts if (own := re.search(number, text))), 0.0)

    def _extreme(self, which: str) -> int:
        query = f"SELECT {which}({self._id}) FROM {self._table}"
        return self.database.execute(query).fetchone()[0] or 0

    @cached_property
    def _table(self) -> str:
        return f"main.{quoted(self.name)}"

    @cached_property
    def _id(self) -> str:
        return quoted(self.id_name)

    @cached_property
    def _geometry(self) -> str:
        return quoted(self.geometry_name)


@contextmanager
def own_table(path: Path, name: str, *, write: bool = False) -> Iterator[FeatureTable]:
    """A layer that Cartodiff wrote. With `write`, all in the block is one transaction."""
    with connect(path, write=write) as database:
        table = FeatureTable.of(database, name)
        if table is None:
            raise sqlite3.DatabaseError(f"no such layer: {name}")
        database.execute("BEGIN")
        yield table
        database.execute("COMMIT")


def _wkb(blob: bytes) -> bytes:
    return blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]


def _blob(wkb: bytes, srs_id: int) -> bytes:
    """With the envelope that GDAL would give it."""
    solid = WkbType.of(wkb).z
    points = shapely.get_coordinates(read_shapes([wkb]), include_z=solid)
    if not len(points):
        return struct.pack("<2sBBi", b"GP", 0, 1 | _EMPTY, srs_id) + wkb
    envelope = np.column_stack([points.min(axis=0), points.max(axis=0)]).astype("<f8").tobytes()
    return struct.pack("<2sBBi", b"GP", 0, 0b101 if solid else 0b11, srs_id) + envelope + wkb


def _bounds(blob: bytes) -> Box:
    if not blob[3] >> 1 & 7:
        return tuple(shapely.bounds(_shape(blob)).tolist())
    west, east, south, north = struct.unpack_from("<4d" if blob[3] & 1 else ">4d", blob, 8)
    return west, south, east, north


def _shape(blob: bytes) -> shapely.Geometry:
    return read_shapes([_wkb(blob)])[0]


def _is_empty(blob: bytes) -> bool:
    return bool(blob[3] & _EMPTY)


def _unless_null(function: Callable[[bytes], Any]) -> Callable[[Any], Any]:
    return lambda blob: function(blob) if blob else None


_FUNCTIONS: dict[str, Callable[[bytes], Any]] = {
    "ST_IsEmpty": _is_empty,
    "ST_MinX": lambda blob: _bounds(blob)[0],
    "ST_MinY": lambda blob: _bounds(blob)[1],
    "ST_MaxX": lambda blob: _bounds(blob)[2],
    "ST_MaxY": lambda blob: _bounds(blob)[3],
    "ST_SRID": lambda blob: struct.unpack_from("<i" if blob[3] & 1 else ">i", blob, 4)[0],
    "ST_GeometryType": lambda blob: TYPE_NAMES.get(WkbType.of(_wkb(blob)).base, "GEOMETRY"),
    "ST_Is3D": lambda blob: WkbType.of(_wkb(blob)).z,
    "ST_Area": lambda blob: _shape(blob).area,
    "ST_Perimeter": lambda blob: _shape(blob).length,
    "ST_IsValid": lambda blob: _shape(blob).is_valid,
}
