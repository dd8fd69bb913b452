"""What a result is evaluated against: a newer map, or a mask of the changes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..alignment.views import MapView
from ..arrays import NO_CLASS, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs.folders import EvaluateJob
from ..contract.kinds import kinds_in
from ..contract.legend import Legend, class_key
from ..contract.options import flag
from ..inputs.maps import LandMap, RasterMap, joined, open_map, translate, with_legend
from ..inputs.masks import open_mask
from ..inputs.rasters import is_raster, read_categories
from ..inputs.vector_files import SeveralLayersError
from ..inputs.vectors import read_polygons
from ..reporting import Reporter
from ..results.result import Result
from ..tiling.grid import Tile


@dataclass(frozen=True)
class Reference:
    """`truth` gives UNCHANGED, CHANGED or NOT_OBSERVED. A newer map also gives `classes`, as
    positions in `legend`, which starts with the result's."""

    kind: str
    truth: Callable[[Tile], Ints]
    legend: Legend
    classes: Callable[[Tile], Ints] | None = None


def open_reference(job: EvaluateJob, result: Result, reporter: Reporter) -> Reference:
    if is_raster(job.reference):
        raster = open_map(job.reference, role="reference")
        assert isinstance(raster, RasterMap)
        if job.reference_kind != "map" and _is_mask(raster, job, result, reporter):
            return _raster_mask(raster, result, reporter)
        return _newer_map(raster, result)
    if job.reference_kind == "mask":
        mask = open_mask(job.reference, "reference", result.grid.crs)
        return Reference("mask", lambda t: mask.read(result.grid.at(t)).astype("u1"), result.legend)
    field, has_field = job.class_field or result.run.inputs.class_field or "", False
    with suppress(SeveralLayersError):
        layer = read_polygons(job.reference, "reference", allow_empty=True, encoding=job.encoding)
        has_field = class_key(field) in map(class_key, layer.features.columns)
    try:
        newer = open_map(
            job.reference,
            class_field=field if has_field else job.class_field,
            role="reference",
            encoding=job.encoding,
        )
    except UserError as error:
        hint = f"If its polygons are the changes, set {flag('reference_kind')} to mask."
        raise UserError(error.cause, f"{error.remedy} {hint}", error.details) from error
    return _newer_map(newer, result)


def _is_mask(raster: RasterMap, job: EvaluateJob, result: Result, reporter: Reporter) -> bool:
    values = set(raster.values.tolist())
    if not values <= {0, 1, 255}:
        if job.reference_kind == "mask":
            raise UserError(
                f"The change mask {raster.source} has other values than 0, 1 and 255.",
                "Use 0 for unchanged, 1 for changed and 255 for unknown.",
            )
        return False
    if job.reference_kind == "auto" and {c.value for c in result.legend.classes} <= {"0", "1"}:
        reporter.warn(
            "The reference holds 0 and 1, as the map does. It was read as a change mask; if it is "
            f"a newer map, set {flag('reference_kind')} to map."
        )
    return True


def _raster_mask(raster: RasterMap, result: Result, reporter: Reporter) -> Reference:
    changed = 1
    if set(raster.values.tolist()) == {0, 255}:
        changed = 255
        reporter.warn("The reference holds only 0 and 255, so 255 was read as changed.")

    def truth(tile: Tile) -> Ints:
        values = read_categories(raster.source, "reference", result.grid.at(tile))
        known = (values == 0) | (values == changed)
        return np.where(known, values == changed, results.NOT_OBSERVED).astype(np.uint8)

    return Reference("mask", truth, result.legend)


def _newer_map(newer: LandMap, result: Result) -> Reference:
    shared = translate(newer.legend, result.legend)
    if (shared == NO_CLASS).all():
        raise UserError(
            f"The reference {newer.source} has none of the old map's classes.",
            f"Set {flag('class_field')} to its class field, or choose a change mask of 0 and 1.",
        )
    legend = joined(result.legend, newer.legend)
    view = MapView(with_legend(newer, legend).reader(result.grid.crs), result.grid)
    changes = [result.legend.classes.index(kind) for kind in kinds_in(result.legend)]
    if np.isin(shared, changes).any():
        return _map_of_changes(view, legend, changes, result.legend.background or 0)

    def truth(tile: Tile) -> Ints:
        old, new = result.read_classes(results.MAP_RASTER, tile), view.read(tile)
        known = (old != NO_CLASS) & (new != NO_CLASS)
        return np.where(known, old != new, results.NOT_OBSERVED).astype(np.uint8)

    return Reference("map", truth, legend, view.read)


def _map_of_changes(view: MapView, legend: Legend, changes: list[int], rest: int) -> Reference:
    """Its classes, such as new and demolished, say by themselves what has changed."""

    def classes(tile: Tile) -> Ints:
        mapped = view.read(tile)
        return np.where(mapped == NO_CLASS, rest, mapped)

    return Reference("map", lambda t: np.isin(classes(t), changes).astype("u1"), legend, classes)
