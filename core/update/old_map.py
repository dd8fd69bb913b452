"""The map that an update starts from: the result folder's copy, as polygons with attributes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.legend import Legend, class_text
from ..grid import Tile
from ..inputs.maps import RasterMap, open_map, with_legend
from ..inputs.projection import project_bounds
from ..inputs.vectors import VectorLayer
from ..levels.regions import find_regions, outline
from ..outputs.attributes import Table, read_table
from ..outputs.map_copy import MAP_RASTER_COPY
from ..result import Result
from .nodes import with_nodes
from .sheet import Sheet

_RASTER_FIELD = "class"


@dataclass(frozen=True)
class OldMap:
    """It comes from a vector `layer` or from a `raster`."""

    sheet: Sheet
    table: Table
    class_field: str
    layer: VectorLayer | None = None
    raster: RasterMap | None = None


def read_old_map(result: Result) -> OldMap | None:
    """None for a method that works without a map."""
    if layer := result.old_map():
        return _from_layer(layer, result.run["inputs"]["class_field"], result.legend)
    if result.has(MAP_RASTER_COPY):
        raster = with_legend(open_map(str(result.folder / MAP_RASTER_COPY)), result.legend)
        if isinstance(raster, RasterMap):
            return _from_raster(raster, result)
    if result.run["inputs"].get("map") and result.has(results.MAP_RASTER):
        raise UserError(
            f"The result in {result.folder} lacks {MAP_RASTER_COPY}.", "Run the detection again."
        )
    return None


def _from_layer(layer: VectorLayer, class_field: str, legend: Legend) -> OldMap:
    features, table = layer.features, read_table(layer.path, layer.name)
    values = features.columns[class_field].tolist()
    found = {v: None if v is None else legend.find(class_text(v)) for v in set(values)}
    classes = np.array([NO_CLASS if found[v] is None else found[v] for v in values])
    sheet = Sheet.of(features.shapes, np.asarray(features.fids), classes)
    return OldMap(sheet, table, class_field, layer=layer)


def _from_raster(raster: RasterMap, result: Result) -> OldMap:
    """Its patches of one class, as far as the run reaches."""
    grid, read = raster.grid, raster.reader(raster.crs)
    bounds = project_bounds(result.grid.bounds, result.grid.crs, grid.crs) or grid.bounds
    part = grid.covering(bounds).overlap(grid.whole) or grid.whole

    def source(tile: Tile) -> tuple[Ints, Array]:
        return read(grid.at(tile)) + 1, np.empty((0, *tile.shape))

    patches = find_regions(source, part)
    shapes = outline(patches, np.arange(len(patches)), grid)
    # Tracing leaves no node where a third patch meets a straight side.
    shapes = with_nodes(shapes, shapely.get_coordinates(shapes))
    sheet = Sheet.of(shapes, np.arange(1, len(shapes) + 1), patches.keys - 1)
    numbers = dict(zip(raster.positions.tolist(), raster.values.tolist(), strict=True))
    whole = all(number.is_integer() for number in numbers.values())
    values = [(int(numbers[c]) if whole else numbers[c],) for c in sheet.classes.tolist()]
    table = Table({_RASTER_FIELD: "INTEGER" if whole else "REAL"}, dict(enumerate(values, 1)))
    return OldMap(sheet, table, _RASTER_FIELD, raster=raster)
