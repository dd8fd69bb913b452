"""Land-cover maps, vector or raster, read as positions in a legend."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.crs import CRS

from ..arrays import NO_CLASS, Array, Ints
from ..contract.errors import UserError
from ..contract.legend import Legend, class_key, class_text
from ..grid import TILE_PX, Bounds, Grid
from ..runner import run_tiles
from ..styles.palette import default_legend
from ..styles.stored import stored_legend
from .rasters import absolute, grid_of, is_raster, open_raster, read_categories
from .vectors import PlacedShapes, VectorLayer, bounds_of, read_polygons

MAX_CLASSES = 1000

# Gives each pixel of a grid its position in the legend, or NO_CLASS.
ClassReader = Callable[[Grid], Ints]

_USUAL_FIELDS = ("class", "landcover", "land_cover", "class_name", "landuse", "land_use", "code")


@dataclass(frozen=True)
class VectorMap:
    layer: VectorLayer
    class_field: str
    legend: Legend
    positions: Ints

    @property
    def source(self) -> str:
        return self.layer.source

    @property
    def crs(self) -> CRS:
        return self.layer.features.crs

    @property
    def bounds(self) -> Bounds:
        return bounds_of(self.layer.features)

    def reader(self, crs: CRS) -> ClassReader:
        classed = self.positions != NO_CLASS
        shapes = PlacedShapes.of(self.layer.features.take(classed), crs)
        return partial(_burn_classes, shapes, np.append(self.positions[classed], NO_CLASS))


@dataclass(frozen=True)
class RasterMap:
    """`values` are the raster's own, in rising order; `positions` are theirs in the legend."""

    source: str
    grid: Grid
    legend: Legend
    values: Array
    positions: Ints
    class_field: None = None

    @property
    def crs(self) -> CRS:
        return self.grid.crs

    @property
    def bounds(self) -> Bounds:
        return self.grid.bounds

    def reader(self, crs: CRS) -> ClassReader:
        return self._read

    def _read(self, grid: Grid) -> Ints:
        # NaN sorts last, which is where NO_CLASS is appended.
        found = np.searchsorted(self.values, read_categories(self.source, "map", grid))
        return np.append(self.positions, NO_CLASS).astype(np.int16)[found]


LandMap = VectorMap | RasterMap


def open_map(source: str, *, class_field: str | None = None, role: str = "map") -> LandMap:
    """Open a map. Its legend has the names and colours of its stored style, if it has one."""
    if is_raster(source):
        return _open_raster_map(source, role)
    layer = read_polygons(source, role)
    name = _choose_field(layer, class_field, role)
    texts = ["" if v is None else class_text(v) for v in layer.features.columns[name].tolist()]
    legend = _legend_of(texts, f"The field '{name}' of the {role} {layer.path}")
    if style := stored_legend(Path(layer.path), layer=layer.name, field=name):
        legend = legend.dressed_as(style)
    return VectorMap(layer, name, legend, _positions(texts, legend))


def with_legend(land_map: LandMap, legend: Legend) -> LandMap:
    """The same map, read as positions in another legend. Classes that it lacks are NO_CLASS."""
    moved = np.append(translate(land_map.legend, legend), NO_CLASS)
    return replace(land_map, legend=legend, positions=moved[land_map.positions])


def translate(source: Legend, target: Legend) -> Ints:
    """For each class of `source`, its position in `target` by value or name, or NO_CLASS."""
    found = (
        next((p for p in (target.find(c.value), target.find(c.name)) if p is not None), NO_CLASS)
        for c in source.classes
    )
    return np.fromiter(found, np.int16)


def joined(first: Legend, second: Legend) -> Legend:
    """`first`, followed by the classes that only `second` has."""
    missing = np.flatnonzero(translate(second, first) == NO_CLASS)
    both = replace(first, classes=first.classes + tuple(second.classes[at] for at in missing))
    if first.background is None and second.background is not None:
        return replace(both, background=int(translate(second, both)[second.background]))
    return both


def _burn_classes(shapes: PlacedShapes, positions: Ints, grid: Grid) -> Ints:
    return positions.astype(np.int16)[shapes.burn(grid)]


def _open_raster_map(path: str, role: str) -> RasterMap:
    with open_raster(path, role) as dataset:
        grid = grid_of(dataset, role)
        if dataset.count > 2:
            raise UserError(
                f"The {role} {path} has {dataset.count} bands, so it looks like an image.",
                "Choose a polygon layer, or a raster with one band of class numbers.",
            )
    values = np.empty(0)
    scan = run_tiles(
        lambda tile: np.unique(read_categories(path, role, grid.at(tile))),
        grid.whole.split(TILE_PX),
    )
    for _, found in scan:
        values = np.union1d(values, found[np.isfinite(found)])
        if len(values) > MAX_CLASSES:
            break
    texts = [class_text(value) for value in values.tolist()]
    legend = _legend_of(texts, f"The {role} {path}")
    if style := stored_legend(Path(path), layer=None, field=None):
        legend = legend.dressed_as(style)
    return RasterMap(absolute(path), grid, legend, values, _positions(texts, legend))


def _choose_field(layer: VectorLayer, wanted: str | None, role: str) -> str:
    names = list(layer.features.columns)
    if wanted in names:
        return str(wanted)
    by_key = {class_key(name): name for name in names}
    for key in [class_key(wanted)] if wanted else _USUAL_FIELDS:
        if key in by_key:
            return by_key[key]
    if not wanted and len(names) == 1:
        return names[0]
    problem = f"has no field '{wanted}'" if wanted else "does not show which field holds the class"
    raise UserError(
        f"The {role} {layer.path} {problem}.",
        f"Choose the class field (--class-field) from: {', '.join(names)}."
        if names
        else "Add a field that holds each polygon's class.",
    )


def _legend_of(texts: Iterable[str], subject: str) -> Legend:
    spellings: dict[str, str] = {}
    for text in filter(None, texts):
        spellings.setdefault(class_key(text), text)
    if not spellings:
        raise UserError(f"{subject} is empty.", "Choose a map and a field that hold classes.")
    if len(spellings) > MAX_CLASSES:
        raise UserError(
            f"{subject} has more than {MAX_CLASSES} different values.",
            "Choose a field or raster that holds classes, not ids or measurements.",
        )

    def order(text: str) -> tuple[float, str]:
        number = re.fullmatch(r"-?\d+(\.\d+)?", text)
        return float(text) if number else math.inf, class_key(text)

    return default_legend(sorted(spellings.values(), key=order))


def _positions(texts: list[str], legend: Legend) -> Ints:
    by_key = {class_key(c.value): position for position, c in enumerate(legend.classes)}
    return np.array([by_key.get(class_key(text), NO_CLASS) for text in texts], np.int16)
