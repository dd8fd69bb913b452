"""Polygon layers: reading them exactly, and rasterizing them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from ..arrays import Array, Ints
from ..contract.errors import UserError
from ..contract.options import flag
from ..contract.sources import split_source
from ..tiling.grid import Bounds, Grid
from ..tiling.rasterizing import rasterize
from .flat_polygons import filled_outlines, footprint, has_surfaces
from .limits import MAX_POLYGONS, MAX_VERTICES, check_limit
from .missing_crs import crs_for
from .projection import metres_per_unit, project_bounds, project_shapes
from .rasters import PRJ_BYTES, absolute, crs_in, is_on_earth
from .vector_files import (
    LAYER_MARK,
    SHAPEFILE,
    LayerSource,
    SeveralLayersError,
    find_layer,
    read_header,
    read_records,
    sampled_size,
    start_of,
    stored_bytes,
)

_BYTES_PER_VERTEX = 16
_CLIPPED_FROM_VERTICES = 1000
# A layer of up to this many features is read whole. Of a larger one, all within this distance are.
_READ_WHOLE, _NEAR_M = 5000, 500
_STABLE_IDS = ("GPKG", SHAPEFILE, "OpenFileGDB", "FlatGeobuf", "SQLite")
# No format takes fewer bytes for a vertex.
_FEWEST_BYTES_PER_VERTEX = 2
DRAWINGS = ("DXF", "DGN")
_CLIP = "Clip it to the area of the imagery."


@dataclass(frozen=True)
class Features:
    """Shapes and their attributes. Columns are masked arrays, masked where a value is null."""

    shapes: Array
    crs: CRS
    columns: dict[str, Array]
    fids: Ints | None = None

    def __len__(self) -> int:
        return len(self.shapes)

    @cached_property
    def repaired(self) -> Array:
        """What `polygons_only` gives. A shape that needed nothing is the same object."""
        return polygons_only(self.shapes)

    def take(self, rows: Array) -> Features:
        columns = {name: column[rows] for name, column in self.columns.items()}
        fids = None if self.fids is None else self.fids[rows]
        return Features(self.shapes[rows], self.crs, columns, fids)


@dataclass(frozen=True)
class VectorLayer:
    """`dataset` is what GDAL opens for `path`. `encoding` is set if GDAL would misread it.

    Where only some features were read, `total_bounds` are those of all. A `derived` layer's
    features are not as they are stored, so they cannot be copied from its file. One that is made of
    several layers has no `name`.
    """

    path: str
    name: str
    features: Features
    dataset: str
    encoding: str | None = None
    total_bounds: Bounds | None = None
    derived: bool = False

    @property
    def source(self) -> str:
        return f"{self.path}{LAYER_MARK}{self.name}" if self.name else self.path


@dataclass(frozen=True)
class PlacedShapes:
    """Shapes in a grid's CRS, indexed so that a tile touches only its own."""

    shapes: Array
    _tree: shapely.STRtree = field(repr=False)

    @classmethod
    def of(cls, source: Features, crs: CRS) -> PlacedShapes:
        shapes = project_shapes(source.repaired, source.crs, crs)
        return cls(shapes, shapely.STRtree(shapes))

    def meeting(self, shape: shapely.Geometry) -> Array:
        met: Array = self.shapes[self._tree.query(shape, "intersects")]
        return met

    def rasterize(self, grid: Grid, values: Ints | None = None) -> Ints:
        """For each pixel, the row of the shape that covers its centre, or -1.

        Where shapes overlap the smallest wins, as it would if a cartographer had drawn it on top.
        With `values`, a pixel gets `values[row]` instead.
        """
        rows = np.sort(self._tree.query(shapely.box(*grid.bounds)))
        rows = rows[np.argsort(-shapely.area(self.shapes[rows]), kind="stable")]
        shapes = self.shapes[rows]
        # Clipping spares the far vertices of a road network that spans the scene.
        long = shapely.get_num_coordinates(shapes) > _CLIPPED_FROM_VERTICES
        shapes[long] = shapely.clip_by_rect(shapes[long], *grid.at(grid.whole.grown(2)).bounds)
        rows = np.append(rows, -1).astype(np.int32)
        return rasterize(shapes, rows if values is None else values[rows], grid)


def polygons_only(shapes: Array) -> Array:
    """Valid flat polygons for the same ground. What has no area becomes None."""
    flat, deep = shapes.copy(), shapely.get_coordinate_dimension(shapes) > 2
    flat[deep] = shapely.force_2d(shapes[deep])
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


def read_polygons(
    source: str,
    role: str,
    *,
    allow_empty: bool = False,
    encoding: str | None = None,
    fields: bool = True,
    near: Grid | None = None,
) -> VectorLayer:
    """Read `path` or `path|layername=NAME`. Curves come as short straight lines.

    `encoding` is for a file that declares none. Without `fields`, only the shapes are read. Of a
    large layer, only the features `near` a grid are, if there are any.
    """
    with _reading(source, role):
        layer = find_layer(source, role)
    return read_layer(
        layer, role, allow_empty=allow_empty, encoding=encoding, fields=fields, near=near
    )


def read_layer(
    layer: LayerSource,
    role: str,
    *,
    allow_empty: bool = False,
    encoding: str | None = None,
    fields: bool = True,
    near: Grid | None = None,
) -> VectorLayer:
    subject = f"The {role} {layer.path}"
    with _reading(layer.path, role):
        size = stored_bytes(layer)
        if size is None:
            _check_sample(layer, None, subject)
        info = read_header(layer)
        check_limit(info["features"], MAX_POLYGONS, subject, "features", _CLIP)
        crs = _declared_crs(layer, info)
        box = _box_around(near, crs, info) if near and crs else None
        large = size is not None and size > MAX_VERTICES * _FEWEST_BYTES_PER_VERTEX
        which: dict[str, Any] = {} if fields else {"columns": []}
        for part in [box, None] if box else [None]:
            if large:
                _check_sample(layer, part, subject)
            where = {"bbox": part} if part else {}
            fids, wkb, columns, used = read_records(
                layer, info, subject, encoding=encoding, **where, **which
            )
            vertices = sum(len(shape) for shape in wkb if shape) // _BYTES_PER_VERTEX
            check_limit(vertices, MAX_VERTICES, subject, "vertices", _CLIP)
            shapes, derived = _shapes_of(wkb, drawing=info["driver"] in DRAWINGS)
            if len(fids) and not derived:
                break
    if not part and len(fids) < info["features"] and info["driver"] != SHAPEFILE:
        raise UserError(f"{subject} is incomplete.", "Copy it again.")
    any_area = (shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]) == 2).any()
    if not any_area and not allow_empty:
        raise UserError(f"{subject} holds no polygons.", "Choose a polygon layer.")
    if crs is None and any_area:
        drawing = info["driver"] in DRAWINGS
        crs = crs_for(tuple(shapely.total_bounds(shapes).tolist()), role, only_named=not drawing)
    if crs is None:
        raise UserError(
            f"{subject} has no coordinate reference system.",
            "Assign one, in QGIS with Processing > Assign projection, or put a .prj file of the "
            f"same name beside it. A detection also takes {flag('crs')}.",
        )
    polygons = Features(shapes, crs, columns, fids)
    if any_area:
        _check_coordinates(polygons, subject)
    bounds, path = info["total_bounds"] if part else None, absolute(layer.path)
    # GDAL's own copy would lack the CRS, or fail on the text.
    derived |= info["driver"] == "GPKG" and "Undefined" in (info["crs"] or "Undefined")
    derived |= info["driver"] != SHAPEFILE and used is not None
    return VectorLayer(path, layer.name, polygons, layer.dataset, used, bounds, derived)


def read_box(path: Path, name: str, box: Bounds | None, crs: CRS) -> VectorLayer:
    """The features of a GeoPackage of Cartodiff's own that meet a box, even if there are none."""
    layer, subject = LayerSource(str(path), str(path), name), f"The copy of the map {path}"
    with _reading(layer.path, "copy of the map"):
        fids, wkb, columns, _ = read_records(
            layer, read_header(layer), subject, encoding=None, bbox=box
        )
    shapes, _ = _shapes_of(wkb, drawing=False)
    return VectorLayer(layer.path, name, Features(shapes, crs, columns, fids), layer.dataset)


def _check_sample(layer: LayerSource, box: Bounds | None, subject: str) -> None:
    """Counting the vertices would take as long as reading them."""
    count, size = sampled_size(layer, box)
    check_limit(count, MAX_POLYGONS, subject, "features", _CLIP)
    about = int(float(f"{size // _BYTES_PER_VERTEX:.2g}"))
    check_limit(about, MAX_VERTICES, f"{subject}, to judge by a sample,", "vertices", _CLIP)


def _shapes_of(wkb: Array, *, drawing: bool) -> tuple[Array, bool]:
    """The shapes, and whether any had to be made into a polygon."""
    surfaces = np.fromiter(map(has_surfaces, wkb), bool, len(wkb))
    shapes = np.empty(len(wkb), object)
    shapes[~surfaces] = shapely.from_wkb(wkb[~surfaces], on_invalid="fix")
    shapes[surfaces] = [footprint(each) for each in wkb[surfaces]]
    dimensions = shapely.get_dimensions(shapes)
    outlines = (dimensions == 1).any() and (drawing or not (dimensions == 2).any())
    return filled_outlines(shapes) if outlines else shapes, bool(outlines or surfaces.any())


def place_of(source: str, role: str) -> tuple[CRS, Bounds]:
    """A layer's CRS and bounds, or those of the first of several. Its header often tells both."""
    with _reading(source, role):
        try:
            layer = find_layer(source, role)
        except SeveralLayersError as several:
            layer = several.layers[0]
        info = read_header(layer)
    if (crs := _declared_crs(layer, info)) and info["total_bounds"]:
        return crs, info["total_bounds"]
    features = read_layer(layer, role, fields=False).features
    return features.crs, bounds_of(features)


def all_attributes(layer: VectorLayer, only: str | None = None) -> tuple[Ints, dict[str, Array]]:
    """The ids and columns of all features, read or not. `only` names the one that is needed."""
    if layer.total_bounds is None:
        return np.asarray(layer.features.fids), layer.features.columns
    own = LayerSource(layer.path, layer.dataset, layer.name)
    which = {"columns": [only]} if only and only.isascii() else {}
    with _reading(layer.source, "map"):
        subject, info = f"The map {layer.path}", read_header(own)
        fids, _, columns, _ = read_records(
            own, info, subject, encoding=layer.encoding, read_geometry=False, **which
        )
    return fids, columns


@contextmanager
def _reading(source: str, role: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataSourceError, DataLayerError, UnicodeDecodeError, NotImplementedError) as error:
        raise UserError(
            f"The {role} {split_source(source)[0]} cannot be read; it may be damaged or in an "
            "unknown format.",
            "Copy it again, or export it as a GeoPackage.",
            str(error),
        ) from error


def _box_around(grid: Grid, crs: CRS, info: dict[str, Any]) -> Bounds | None:
    """None where the layer may as well be read whole."""
    if info["features"] <= _READ_WHOLE or info["driver"] not in _STABLE_IDS:
        return None
    margin = _NEAR_M / metres_per_unit(grid.crs, grid.bounds) * np.array([-1, -1, 1, 1])
    box = project_bounds(tuple((grid.bounds + margin).tolist()), grid.crs, crs)
    if box is None or box[0] >= box[2] or info["total_bounds"] is None:
        return None
    return None if shapely.box(*box).covers(shapely.box(*info["total_bounds"])) else box


def _declared_crs(layer: LayerSource, info: dict[str, Any]) -> CRS | None:
    """GDAL reads a .prj only beside a Shapefile."""
    text = info["crs"]
    crs = CRS.from_user_input(text) if text and "Undefined geographic SRS" not in text else None
    if not is_on_earth(crs) and (prj := start_of(layer, ".prj", PRJ_BYTES)):
        crs = crs_in(prj)
    return crs if is_on_earth(crs) else None


def _check_coordinates(polygons: Features, subject: str) -> None:
    """GeoJSON without a CRS counts as degrees, whatever its numbers are."""
    left, bottom, right, top = bounds_of(polygons)
    if polygons.crs.is_geographic and (max(-left, right) > 400 or max(-bottom, top) > 100):
        raise UserError(
            f"{subject} should be in degrees, but has coordinates such as {right:.0f}, {top:.0f}.",
            "Assign its true coordinate reference system, in QGIS with Processing > Assign "
            "projection.",
        )
