"""One pass that counts a result's pixels against a reference."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Bools, Ints
from ..contract import results
from ..inputs.vectors import PlacedShapes
from ..outputs.rasters import raster_writer
from ..reporting import Advance
from ..results.polygons import Parcels
from ..results.result import Result
from ..styles.raster import style_error_raster
from ..tiling.grid import Tile
from ..tiling.regions import Regions, paint
from ..tiling.runner import run_tiles
from .measures import confusion
from .reference import Reference

HIT, FALSE_ALARM, MISS = 1, 2, 3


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


def tally(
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
