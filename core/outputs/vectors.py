"""Result layers in GeoPackages."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely
from rasterio.crs import CRS

from ..arrays import Array
from ..inputs.vectors import Features
from .attributes import Table, write_table


def write_layer(path: Path, name: str, features: Features) -> None:
    """Add a polygon layer to a GeoPackage. Features keep their ids if they have any."""
    _write(path, name, features, "fid", list(features.columns), {})


def write_map(path: Path, name: str, shapes: Array, crs: CRS, table: Table, **tags: str) -> None:
    """Add a layer whose ids and fields are exactly those of `table`, with a shape for each row."""
    features = Features(shapes, crs, {}, np.fromiter(table.rows, np.int64, len(table.rows)))
    _write(path, name, features, table.id_name or "fid", list(table.types), tags)
    write_table(path, name, table)


def _write(
    path: Path, name: str, features: Features, id_name: str, fields: list[str], tags: dict[str, str]
) -> None:
    titles = list(features.columns)
    columns = list(features.columns.values())
    options = {"FID": free_name(id_name, fields)}
    options["GEOMETRY_NAME"] = free_name("geom", [*fields, options["FID"]])
    if features.fids is not None and len(np.unique(features.fids)) == len(features):
        titles.append(options["FID"])
        columns.append(features.fids.astype(np.int64))
    kinds = set(shapely.get_type_id(features.shapes).tolist()) - {-1}
    if kinds <= {shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON}:
        kind = "MultiPolygon" if shapely.GeometryType.MULTIPOLYGON in kinds else "Polygon"
        kind += " Z" if shapely.has_z(features.shapes).any() else ""
    else:
        kind = "Unknown"
    pyogrio.raw.write(
        path,
        shapely.to_wkb(features.shapes),
        [np.ma.getdata(column) for column in columns],
        titles,
        field_mask=[np.ma.getmaskarray(column) for column in columns],
        layer=name,
        driver="GPKG",
        geometry_type=kind,
        crs=features.crs.to_wkt(),
        promote_to_multi=kind.startswith("Multi"),
        layer_options=options,
        layer_metadata=tags or None,
    )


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


def texts(values: Iterable[str]) -> Array:
    """A text column."""
    return np.array(list(values), dtype=object)
