"""Polygon layers: reading them whole and exactly, and burning them onto grids."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyogrio
import pyogrio.raw
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio import features
from rasterio.crs import CRS

from ..arrays import Array, Ints
from ..contract.errors import UserError
from ..grid import Bounds, Grid
from .projection import project_shapes
from .rasters import absolute, require_file

_LAYER_MARK = "|layername="


@dataclass(frozen=True)
class Features:
    """Shapes and their attributes. Columns are masked arrays, masked where a value is null."""

    shapes: Array
    crs: CRS
    columns: dict[str, Array]
    fids: Ints | None = None

    def __len__(self) -> int:
        return len(self.shapes)

    def take(self, rows: Array) -> Features:
        columns = {name: column[rows] for name, column in self.columns.items()}
        fids = None if self.fids is None else self.fids[rows]
        return Features(self.shapes[rows], self.crs, columns, fids)


@dataclass(frozen=True)
class VectorLayer:
    path: str
    name: str
    features: Features

    @property
    def source(self) -> str:
        return f"{self.path}{_LAYER_MARK}{self.name}"


@dataclass(frozen=True)
class PlacedShapes:
    """Shapes in a grid's CRS, indexed so that a tile touches only its own."""

    shapes: Array
    _tree: shapely.STRtree = field(repr=False)

    @classmethod
    def of(cls, source: Features, crs: CRS) -> PlacedShapes:
        shapes = project_shapes(polygons_only(source.shapes), source.crs, crs)
        return cls(shapes, shapely.STRtree(shapes))

    def burn(self, grid: Grid) -> Ints:
        """For each pixel, the row of the shape that covers its centre, or -1.

        Where shapes overlap the smallest wins, as it would if a cartographer had drawn it on top.
        """
        rows = np.sort(self._tree.query(shapely.box(*grid.bounds)))
        rows = rows[np.argsort(-shapely.area(self.shapes[rows]), kind="stable")]
        # Clipping spares GDAL the far vertices of a road network that spans the scene.
        parts = shapely.clip_by_rect(self.shapes[rows], *grid.at(grid.whole.grown(2)).bounds)
        burnt = np.full(grid.shape, -1, np.int32)
        pairs = _as_geojson(parts, rows)
        if pairs:
            features.rasterize(pairs, out=burnt, transform=grid.transform)
        return burnt


def _as_geojson(shapes: Array, values: Array) -> list[tuple[dict[str, Any], int]]:
    """What rasterize takes, several times faster than through each shape's __geo_interface__."""
    polygons, owners = shapely.get_parts(shapes, return_index=True)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    points = shapely.get_coordinates(rings).tolist()
    outlines: dict[int, list[Any]] = {}
    for polygon, start, end in zip(polygon_of.tolist(), [0, *ends], ends, strict=False):
        outlines.setdefault(polygon, []).append(points[start:end])
    return [
        ({"type": "Polygon", "coordinates": outline}, int(values[owners[polygon]]))
        for polygon, outline in outlines.items()
    ]


def polygons_only(shapes: Array) -> Array:
    """Valid flat polygons for the same ground. What has no area becomes None."""
    flat: Array = shapely.force_2d(shapes)
    broken = ~shapely.is_valid(flat) & ~shapely.is_missing(flat)
    flat[broken] = shapely.make_valid(flat[broken], method="structure", keep_collapsed=False)
    for row in np.flatnonzero(shapely.get_type_id(flat) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(flat[row])
        flat[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    flat[~(shapely.area(flat) > 0)] = None
    return flat


def bounds_of(source: Features) -> Bounds:
    left, bottom, right, top = map(float, shapely.total_bounds(source.shapes))
    return left, bottom, right, top


def read_polygons(source: str, role: str, *, allow_empty: bool = False) -> VectorLayer:
    """Read `path` or `path|layername=NAME`."""
    path, _, name = source.partition(_LAYER_MARK)
    require_file(path, role)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name = _choose_layer(path, name, role)
            meta, fids, wkb, columns = pyogrio.raw.read(path, layer=name, return_fids=True)
    except (DataSourceError, DataLayerError) as error:
        raise UserError(
            f"The {role} {path} cannot be read; it may be damaged or in an unknown format.",
            "Copy it again, or export it as a GeoPackage.",
            str(error),
        ) from error
    if not meta["crs"] or "ENGCRS" in meta["crs"] or "LOCAL_CS" in meta["crs"]:
        raise UserError(
            f"The {role} {path} has no coordinate reference system.",
            "Assign one, in QGIS with Processing > Assign projection.",
        )
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    if (
        not allow_empty
        and not (shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]) == 2).any()
    ):
        raise UserError(f"The {role} {path} holds no polygons.", "Choose a polygon layer.")
    attributes = {
        str(title): _with_nulls(column, dtype)
        for title, column, dtype in zip(meta["fields"], columns, meta["dtypes"], strict=True)
    }
    crs = CRS.from_user_input(meta["crs"])
    return VectorLayer(absolute(path), name, Features(shapes, crs, attributes, fids))


def _choose_layer(path: str, wanted: str, role: str) -> str:
    layers = {str(name): str(kind) for name, kind in pyogrio.list_layers(path) if kind}
    if wanted in layers:
        return wanted
    areas = [name for name, kind in layers.items() if "Point" not in kind and "Line" not in kind]
    if not areas:
        raise UserError(f"The {role} {path} holds no polygons.", "Choose a polygon layer.")
    if len(areas) == 1 and not wanted:
        return areas[0]
    problem = f"has no layer '{wanted}'" if wanted else "has several layers"
    raise UserError(
        f"The {role} {path} {problem}.",
        f'Name one of {", ".join(areas)}, as in "{path}{_LAYER_MARK}{areas[0]}".',
    )


def _with_nulls(column: Array, declared: str) -> Array:
    """pyogrio turns whole numbers with nulls into floats; this turns them back."""
    if column.dtype.kind == "f":
        null = np.isnan(column)
        column = np.where(null, 0, column).astype(declared)
    elif column.dtype.kind == "M":
        null = np.isnat(column)
    else:
        null = np.array([value is None for value in column], bool)
    masked: Array = np.ma.masked_array(column, null)
    return masked
