"""Writing new layers to GeoPackages."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import shapely
from rasterio.crs import CRS

from ..arrays import Array, Ints
from ..inputs.vectors import Features
from .geopackage import connect, quoted
from .layer_copy import GPKG_OPTIONS
from .triggers import without_triggers
from .wkb import MULTIPOLYGON, POLYGON, WkbType

Record = tuple[Any, ...]

# To GDAL, this id means none.
NO_ID = -1


@dataclass(frozen=True)
class AttributeTable:
    """`types` gives each field's GeoPackage type, such as TEXT(20). `rows` are by feature id."""

    types: dict[str, str]
    rows: dict[int, Record]
    id_name: str = ""


def write_layer(path: Path, name: str, features: Features) -> None:
    """Add a polygon layer to a GeoPackage. Features keep their ids if they have any."""
    _write(path, name, features, "fid", list(features.columns), {})


def write_table(path: Path, name: str, fids: Ints, columns: dict[str, Array]) -> None:
    """Add a table without shapes to a GeoPackage."""
    pyogrio.raw.write(
        path,
        None,
        [fids.astype(np.int64), *columns.values()],
        ["fid", *columns],
        layer=name,
        driver="GPKG",
        dataset_options=GPKG_OPTIONS,
    )


def write_map(
    path: Path, name: str, shapes: Array, crs: CRS, table: AttributeTable, **tags: str
) -> None:
    """Add a layer whose ids and fields are exactly those of `table`, with a shape for each row.

    The shapes may be WKB. The values go in through SQLite, as arrays would alter some.
    """
    features = Features(shapes, crs, {}, np.fromiter(table.rows, np.int64, len(table.rows)))
    _write(path, name, features, table.id_name or "fid", list(table.types), tags)
    add_fields(path, name, table)


def add_fields(path: Path, layer: str, table: AttributeTable) -> None:
    """Give a layer more fields. They are empty where `table` has no row."""
    if not table.types:
        return
    with connect(path, write=True) as database:
        database.execute("BEGIN")
        database.execute("PRAGMA ignore_check_constraints = ON")
        for name, declared in table.types.items():
            database.execute(f"ALTER TABLE {quoted(layer)} ADD {quoted(name)} {declared}")
        query = "SELECT name FROM pragma_table_info(?) WHERE pk"
        (id_name,) = database.execute(query, [layer]).fetchone()
        settings = ", ".join(f"{quoted(name)} = ?" for name in table.types)
        with without_triggers(database, layer):
            database.executemany(
                f"UPDATE {quoted(layer)} SET {settings} WHERE {quoted(id_name)} = ?",
                ((*row, fid) for fid, row in table.rows.items()),
            )
        database.execute("COMMIT")


def _write(
    path: Path, name: str, features: Features, id_name: str, fields: list[str], tags: dict[str, str]
) -> None:
    titles = list(features.columns)
    columns = list(features.columns.values())
    options = {"FID": free_name(id_name, fields)}
    options["GEOMETRY_NAME"] = free_name("geom", [*fields, options["FID"]])
    if features.fids is not None and len({*features.fids.tolist()} - {NO_ID}) == len(features):
        titles.append(options["FID"])
        columns.append(features.fids.astype(np.int64))
    wkbs, parsed = features.shapes.copy(), shapely.is_geometry(features.shapes)
    wkbs[parsed] = shapely.to_wkb(wkbs[parsed], flavor="iso")
    kinds = set(map(WkbType.of, {wkb[:5] for wkb in wkbs if wkb}))
    bases = {kind.base for kind in kinds}
    declared = "Unknown"
    if bases <= {POLYGON, MULTIPOLYGON}:
        declared = "MultiPolygon" if MULTIPOLYGON in bases else "Polygon"
        declared += " Z" if any(kind.z for kind in kinds) else ""
    if bases == {POLYGON, MULTIPOLYGON}:
        wkbs = np.fromiter((wkb and _as_multipolygon(wkb) for wkb in wkbs), object, len(wkbs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Layer .* has been declared with non-")
        pyogrio.raw.write(
            path,
            wkbs,
            [np.ma.getdata(column) for column in columns],
            titles,
            field_mask=[np.ma.getmaskarray(column) for column in columns],
            layer=name,
            driver="GPKG",
            geometry_type=declared,
            crs=features.crs.to_wkt(),
            promote_to_multi=False,
            dataset_options=GPKG_OPTIONS,
            layer_options=options,
            layer_metadata=tags or None,
        )
    flags = _presence([kind.z for kind in kinds]), _presence([kind.m for kind in kinds])
    if any(flags):
        with connect(path, write=True) as database:
            statement = "UPDATE gpkg_geometry_columns SET z = ?, m = ? WHERE table_name = ?"
            database.execute(statement, [*flags, name])


def _as_multipolygon(wkb: bytes) -> bytes:
    kind = WkbType.of(wkb)
    if kind.base == MULTIPOLYGON:
        return wkb
    empty = struct.unpack_from("I", wkb, 5) == (0,)
    return kind.header(MULTIPOLYGON, 0) if empty else kind.header(MULTIPOLYGON, 1) + wkb


def _presence(found: Sequence[bool]) -> int:
    """As a GeoPackage says it: prohibited, mandatory or optional."""
    return 0 if not any(found) else 1 if all(found) else 2


def free_name(wanted: str, taken: Iterable[str], *, prefix: str = "_") -> str:
    """`wanted`, prefixed until no taken name equals it. GeoPackage names ignore case."""
    used = {name.casefold() for name in taken}
    while wanted.casefold() in used:
        wanted = prefix + wanted
    return wanted


def joined_columns(ours: dict[str, Array], theirs: dict[str, Array]) -> dict[str, Array]:
    """A result's fields and then the user's. One whose name is taken gets `map_` first."""
    columns = dict(ours)
    for name, column in theirs.items():
        others = [other for other in theirs if other != name]
        columns[free_name(name, [*columns, *others], prefix="map_")] = column
    return columns


def texts(values: Iterable[str | None]) -> Array:
    """A text column."""
    return np.array(list(values), dtype=object)
