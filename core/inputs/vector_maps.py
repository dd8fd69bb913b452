"""Maps that are polygon layers: of land cover, or of building footprints."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from rasterio.crs import CRS

from ..arrays import NO_CLASS, Array, Ints
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.kinds import BUILDING
from ..contract.legend import LandClass, Legend, class_key, class_text
from ..contract.options import flag
from ..styles.stored import stored_legend, stored_style
from ..tiling.grid import Bounds, Grid
from .class_layers import LAYER_FIELD, merge_layers
from .classes import ClassReader, legend_of, named, positions_in, spelling_notices
from .coverage import is_scattered, median_area_m2
from .domains import coded_names
from .limits import some_of
from .vector_files import SeveralLayersError
from .vectors import Features, PlacedShapes, VectorLayer, all_attributes, bounds_of, read_polygons

_USUAL_FIELDS = (
    *("class", "landcover", "land_cover", "class_name", "classname", "landuse", "land_use"),
    *("label", "code_18", "code_2018", "code_12", "code_2012", "gridcode", "code"),
)
_ID_FIELDS = ("id", "fid", "gid", "objectid", "ogc_fid", "osm_id", "uid", "uuid")
_FEWEST_FOOTPRINTS, _LARGEST_USUAL_FOOTPRINT_M2 = 20, 1000

# No building or a building at the earlier date, then at the later one.
NN, NB, BN, BB = range(4)

_FIELD = "class"
_SPARE_COLOUR = "#9aa3ad"


@dataclass(frozen=True)
class VectorMap:
    """With a background class, land without a polygon has it: within `reach`, or everywhere.

    `spare` are the classes of the field's domain and of the style, whether or not they occur.
    """

    layer: VectorLayer
    class_field: str
    legend: Legend
    positions: Ints
    notices: tuple[Notice, ...] = ()
    reach: Features | None = None
    spare: tuple[LandClass, ...] = ()

    @property
    def source(self) -> str:
        return self.layer.source

    @property
    def crs(self) -> CRS:
        return self.layer.features.crs

    @property
    def bounds(self) -> Bounds:
        return bounds_of(self.reach or self.layer.features)

    @property
    def own_bounds(self) -> Bounds:
        return self.layer.total_bounds or bounds_of(self.layer.features)

    @property
    def endless(self) -> bool:
        return self.legend.background is not None and self.reach is None

    def reader(self, crs: CRS) -> ClassReader:
        elsewhere = NO_CLASS if self.legend.background is None else self.legend.background
        positions = np.append(self.positions, elsewhere).astype(np.int16)
        reach = PlacedShapes.of(self.reach, crs) if self.reach else None
        return partial(
            _rasterize_classes, PlacedShapes.of(self.layer.features, crs), positions, reach
        )


def open_vector_map(
    source: str,
    wanted: str | None,
    role: str,
    unmapped: str | None,
    encoding: str | None,
    near: Grid | None,
) -> VectorMap:
    """`unmapped` is the job's choice, if the layer may be one class that no field names."""
    notices = []
    try:
        layer = read_polygons(source, role, encoding=encoding, near=near)
        name = _find_field(layer, wanted)
    except SeveralLayersError as several:
        asked = class_key(wanted or "") == LAYER_FIELD
        field_of = None if asked else partial(_find_field, wanted=wanted, guess=False)
        layer, name = merge_layers(several, role, encoding, field_of)
        notices.append(Notice(f"Each layer of the {role} is read as one class."))
        wanted = None
    # The legend is that of the whole map.
    every = name and layer.total_bounds and class_texts(all_attributes(layer, name)[1][name])
    if name is None:
        layer, name = _with_one_class(layer, wanted, role, unmapped)
        notices.append(
            Notice(
                f"The {role} has no class field, so all its polygons are read as one class, "
                f"'{layer.features.columns[name][0]}'. Choose a class field if that is wrong."
            )
        )
    elif wanted and name != wanted:
        notices.append(Notice(f"The {role} spells the field '{wanted}' as '{name}'."))
    texts = class_texts(layer.features.columns[name])
    legend = legend_of(every or texts, f"The field '{name}' of the {role} {layer.path}")
    codes = coded_names(layer, name)
    legend = named(legend, {class_key(code): title for code, title in codes.items()})
    # A field of real numbers has '10.0' in its domain.
    by_title = {title: re.sub(r"(?<=\d)\.0+$", "", code) for code, title in codes.items()}
    spare = [LandClass(code, title, _SPARE_COLOUR) for title, code in by_title.items()]
    if style := stored_legend(Path(layer.path), layer=layer.name, field=name):
        legend, spare = legend.styled_as(style), [*style.classes, *spare]
    notices += spelling_notices(texts)
    positions = positions_in(legend, texts)
    return VectorMap(layer, name, legend, positions, tuple(notices), spare=tuple(spare))


def class_texts(column: Array) -> list[str]:
    return [
        v if isinstance(v, str) else "" if v is None else class_text(v) for v in column.tolist()
    ]


def like_footprints(features: Features) -> bool:
    """Whether the polygons are many, small and scattered."""
    many = len(features) >= _FEWEST_FOOTPRINTS
    small = many and median_area_m2(features) < _LARGEST_USUAL_FOOTPRINT_M2
    return small and is_scattered(features, covering_under=0.6)


def _rasterize_classes(
    shapes: PlacedShapes, positions: Ints, reach: PlacedShapes | None, grid: Grid
) -> Ints:
    classes = shapes.rasterize(grid, positions)
    if reach and not shapely.contains(reach.shapes[0], shapely.box(*grid.bounds)):
        classes[(shapes.rasterize(grid) < 0) & (reach.rasterize(grid) < 0)] = NO_CLASS
    return classes


def _find_field(layer: VectorLayer, wanted: str | None, *, guess: bool = True) -> str | None:
    columns = layer.features.columns
    if wanted in columns:
        return wanted
    by_key = {class_key(name): name for name in columns}
    if wanted:
        return by_key.get(class_key(wanted))
    style = stored_style(Path(layer.path), layer=layer.name)
    renderers = [] if style is None else style.findall("renderer-v2[@type='categorizedSymbol']")
    styled = [class_key(renderer.get("attr", "").strip('"')) for renderer in renderers]
    for key in (_FIELD, *styled, *_USUAL_FIELDS):
        if key in by_key:
            return by_key[key]
    if not guess:
        return None
    if {"layer", "entityhandle"} <= set(by_key):
        return by_key["layer"]  # Of a CAD drawing.
    others = [name for key, name in by_key.items() if key not in _ID_FIELDS]
    return others[0] if len(others) == 1 and _has_classes(columns[others[0]]) else None


def _has_classes(column: Array) -> bool:
    """Ids and measurements seldom repeat."""
    values = np.ma.compressed(column).tolist()
    if column.dtype.kind == "f" and not all(value.is_integer() for value in values):
        return False
    return bool(values) and len(set(values)) <= max(12, len(values) // 3)


def _with_one_class(
    layer: VectorLayer, wanted: str | None, role: str, unmapped: str | None
) -> tuple[VectorLayer, str]:
    features = layer.features
    names = list(features.columns)
    may_be_one = not wanted and unmapped in ("auto", "background")
    if may_be_one and is_scattered(features, covering_under=0.9):
        footprints = like_footprints(features)
        if unmapped == "background" or footprints:
            column = np.full(len(features), BUILDING.value if footprints else layer.name, object)
            columns = {**features.columns, _FIELD: np.ma.masked_array(column, False)}
            return replace(layer, features=replace(features, columns=columns)), _FIELD
    problem = f"has no field '{wanted}'" if wanted else "does not show which field holds the class"
    remedy = (
        f"Set {flag('class_field')} to one of: {some_of(names, 40)}."
        if names
        else "Add a field that holds each polygon's class; a Shapefile keeps it in its .dbf."
    )
    if unmapped == "auto" and not wanted:
        remedy += " If all polygons are of one class, choose that gaps are background"
        remedy += f" ({flag('unmapped')} background)."
    raise UserError(f"The {role} {layer.path} {problem}.", remedy)


def open_footprints(
    source: str,
    role: str,
    *,
    allow_empty: bool = False,
    encoding: str | None = None,
    fields: bool = False,
) -> VectorMap:
    """A map of one class. Land between the polygons has none."""
    layer = read_polygons(source, role, allow_empty=allow_empty, encoding=encoding, fields=fields)
    return VectorMap(layer, _FIELD, Legend((BUILDING,)), np.zeros(len(layer.features), np.int16))


def footprint_changes(before: VectorMap, after: VectorMap, grid: Grid) -> ClassReader:
    """NN, NB, BN or BB for each pixel, from the footprints of two dates."""
    return partial(_footprint_changes, before.reader(grid.crs), after.reader(grid.crs))


def _footprint_changes(before: ClassReader, after: ClassReader, grid: Grid) -> Ints:
    changes: Ints = (BN * (before(grid) >= 0) + NB * (after(grid) >= 0)).astype(np.int16)
    return changes
