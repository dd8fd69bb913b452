"""The key by which people know a polygon of their map, for what is handed over to them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array, Bools
from ..contract import results
from ..contract.errors import UserError
from ..contract.options import flag
from ..contract.run_record import KEY_FIELD, MAP_KEY
from ..inputs.vectors import polygons_only
from ..outputs.geopackage import FeatureTable
from ..outputs.wkb import read_shapes
from ..results.result import Result
from .field_roles import is_key, text_of
from .planning import open_copy


def key_field(result: Result, wanted: str | None = None) -> str | None:
    """The wanted field, the layer's own key, one that looks like a key, or else that of the ids.

    None if the result has no polygons of the user's.
    """
    if not result.has(results.MAP_COPY):
        return None
    with open_copy(result.folder / results.MAP_COPY) as layer:
        return _field_in(layer, result, wanted)


def keys_of(
    result: Result,
    shapes: Array,
    fids: Sequence[int | None],
    wanted: str | None = None,
    beside: Bools | None = None,
) -> tuple[str | None, list[str | None]]:
    """The key's field, and the key of each shape in the result's CRS.

    That is the key of its polygon in `fids`, or else of the one under its middle. One that lies
    `beside` its polygon, as an extension does, has that of the one which it adjoins most.
    """
    if not result.has(results.MAP_COPY):
        return None, [None] * len(fids)
    with open_copy(result.folder / results.MAP_COPY) as layer:
        name, found = _field_in(layer, result, wanted), list(fids)
        open_rows = np.flatnonzero([fid is None for fid in fids])
        points = shapely.point_on_surface(shapes[open_rows])
        for at in () if beside is None else np.flatnonzero(beside[open_rows]):
            points[at] = around(shapes[open_rows[at]])
        near = layer.rows_in(list(map(tuple, shapely.bounds(points).tolist())))
        polygons = polygons_only(read_shapes([row.shape for row in near]))
        polygon, point = shapely.STRtree(points).query(polygons, "intersects")
        # Of polygons that overlap, the smallest counts.
        shared = shapely.area(shapely.intersection(polygons[polygon], points[point]))
        for at in np.lexsort((-shapely.area(polygons[polygon]), shared)).tolist():
            found[open_rows[point[at]]] = near[polygon[at]].fid
        rows = {row.fid: row for row in near}
        rows |= {fid: row for fid in set(found) - set(rows) if (row := layer.row(fid))}
    keys = {fid: text_of(row.values.get(name, fid)) for fid, row in rows.items()}
    return name, [keys.get(fid) for fid in found]


def around(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape and what adjoins it, in any unit."""
    return shape.buffer(shape.area**0.5 / 20)


def _field_in(layer: FeatureTable, result: Result, wanted: str | None) -> str:
    names = {name.casefold(): name for name in (layer.id_name, *(f.name for f in layer.fields))}
    if wanted and wanted.casefold() not in names:
        raise UserError(
            f"The map has no field '{wanted}'.",
            f"For {flag('key')}, choose from: {', '.join(names.values())}.",
        )
    named = names.get((wanted or result.run.inputs.others.get(MAP_KEY) or "").casefold())
    if named and (wanted or named != layer.id_name):
        return named
    # A sheet has too few of the map's features to tell.
    if recorded := names.get(str(result.run.findings.get(KEY_FIELD)).casefold()):
        return recorded
    rows, class_field = layer.sample(), result.run.inputs.class_field
    keys = (own.name for own in layer.fields if own.name != class_field and is_key(own, rows))
    return next(keys, layer.id_name)
