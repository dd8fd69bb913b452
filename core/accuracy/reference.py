"""The reference, a newer map or a mask of changes, and one pass that counts against it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..alignment.views import MapView
from ..arrays import NO_CLASS, Bools, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs import EvaluateJob
from ..contract.kinds import kinds_in
from ..contract.legend import Legend, class_key
from ..contract.options import flag
from ..inputs.maps import LandMap, RasterMap, joined, open_map, translate, with_legend
from ..inputs.masks import open_mask
from ..inputs.rasters import is_raster, read_categories
from ..inputs.vector_files import SeveralLayersError
from ..inputs.vectors import PlacedShapes, read_polygons
from ..outputs.rasters import raster_writer
from ..reporting import Advance, Reporter
from ..results.polygons import Parcels
from ..results.result import Result
from ..styles.raster import style_error_raster
from ..tiling.grid import Tile
from ..tiling.regions import Regions, paint
from ..tiling.runner import run_tiles
from .measures import confusion

HIT, FALSE_ALARM, MISS = 1, 2, 3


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


@dataclass(frozen=True)
class Tallies:
    """`outcomes` counts pixels: unchanged, HIT, FALSE_ALARM, MISS.

    `objects` and `parcels` have a row for each, of its pixels: all, known, truly changed, and
    inside a reported polygon. `overlaps` has pairs of a reported object and a true patch, and
    `patch_hits` the detected pixels of each true patch.
    """

    outcomes: Ints
    matrix: Ints
    objects: Ints
    parcels: Ints
    overlaps: Ints
    patch_hits: Ints


@dataclass(frozen=True)
class Reported:
    objects: PlacedShapes | None
    polygons: PlacedShapes | None
    parcels: Parcels | None


def count_outcomes(
    result: Result,
    reference: Reference,
    reported: Reported,
    patches: Regions,
    error_raster: Path,
    advance: Advance,
) -> Tallies:
    """Also writes each pixel's outcome to `error_raster`."""
    classes, numbers = len(reference.legend), np.arange(len(patches))
    objects = np.zeros((len(reported.objects.shapes) if reported.objects else 0, 4), np.int64)
    parcels = np.zeros((len(reported.parcels or ()), 4), np.int64)

    def work(tile: Tile) -> tuple[Ints, Tallies]:
        grid, truth = result.grid.at(tile), reference.truth(tile)
        true, known = truth == results.CHANGED, truth != results.NOT_OBSERVED
        found = result.read(results.CHANGE, tile) == results.CHANGED
        outcome = np.array([0, MISS, FALSE_ALARM, HIT], np.uint8)[2 * found + true]
        outcome[~known] = results.NOT_OBSERVED
        matrix: Ints = np.zeros((classes, classes), np.int64)
        if reference.classes:
            predicted = result.read_classes(results.CLASSIFICATION, tile)
            matrix = confusion(reference.classes(tile), predicted, classes)
        in_objects: Ints = np.zeros_like(objects)
        in_parcels: Ints = np.zeros_like(parcels)
        overlaps = np.empty((0, 2), np.int64)
        patch = paint(patches, numbers, tile, background=-1)
        hits = np.bincount(patch[found & true], minlength=len(patches))
        if reported.objects:
            rows = reported.objects.rasterize(grid)
            in_objects = _count(rows, len(objects), known, true, true)
            both = (rows >= 0) & true
            pairs = np.unique(rows[both].astype(np.int64) * len(patches) + patch[both])
            overlaps = np.column_stack(np.divmod(pairs, max(len(patches), 1)))
        if reported.parcels and reported.polygons:
            covered = reported.polygons.rasterize(grid) >= 0
            in_parcels = _count(reported.parcels.rows(tile), len(parcels), known, true, covered)
        outcomes = np.bincount(outcome[known], minlength=4)
        return outcome, Tallies(outcomes, matrix, in_objects, in_parcels, overlaps, hits)

    outcomes, matrix, overlaps = np.zeros(4, np.int64), np.zeros((classes, classes), np.int64), []
    patch_hits = np.zeros(len(patches), np.int64)
    with raster_writer(error_raster, result.grid) as write:
        for tile, (outcome, own) in run_tiles(work, result.grid.tiles(), advance):
            write(tile, outcome)
            outcomes += own.outcomes
            matrix += own.matrix
            objects += own.objects
            parcels += own.parcels
            patch_hits += own.patch_hits
            overlaps.append(own.overlaps)
    style_error_raster(error_raster)
    return Tallies(outcomes, matrix, objects, parcels, np.concatenate(overlaps), patch_hits)


def _count(rows: Ints, count: int, *masks: Bools) -> Ints:
    inside = rows >= 0
    return np.column_stack(
        [np.bincount(rows[inside & mask], minlength=count) for mask in (inside, *masks)]
    )
