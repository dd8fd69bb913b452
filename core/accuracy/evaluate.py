"""`evaluate`: the papers' measures at all three levels, and layers that show each error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Bools, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.folders import EvaluateJob
from ..contract.redaction import without_secrets
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features, PlacedShapes
from ..outputs.staging import refuse_to_overwrite, staged_folder
from ..outputs.vectors import texts, write_layer
from ..reporting import Advance, Reporter, part_of
from ..results.polygons import Parcels, parcels_of
from ..results.result import Result, open_result
from ..results.thresholds import Thresholds
from ..review.candidates import read_features
from ..styles.vector import style_errors
from ..tiling.grid import Tile
from ..tiling.regions import Regions, find_regions, outline
from .measures import binary_measures, class_measures, confusion, rates, ratio
from .reference import Reference, open_reference
from .tallies import FALSE_ALARM, HIT, MISS, Reported, Tallies, tally

EVALUATION_FORMAT = 1
_EVALUATING = "Comparing with the reference"
_WRITTEN = (results.EVALUATION, results.ERRORS, results.ERROR_RASTER)


@dataclass(frozen=True)
class Measurement:
    """`take` writes its layers into a work folder and gives the figures, which `describe` reads."""

    kind: str
    take: Callable[[Path, Advance], dict[str, Any]]
    describe: Callable[[dict[str, Any]], str]


Measurer = Callable[[EvaluateJob, Result, Reporter], Measurement]


def against_reference(job: EvaluateJob, result: Result, reporter: Reporter) -> Measurement:
    """Against a newer map or a mask of the changes."""
    reference = open_reference(job, result, reporter)
    return Measurement(reference.kind, partial(_measure, job, result, reference), _summarise)


def evaluate(job: EvaluateJob, measure: Measurer, reporter: Reporter) -> Finished:
    result = open_result(job.folder)
    refuse_to_overwrite([result.folder / name for name in _WRITTEN], [job.reference])
    measurement = measure(job, result, reporter)
    reporter.expect({_EVALUATING: result.grid.land_px / 5e6})
    with staged_folder(result.folder, outdates=_WRITTEN) as work:
        with reporter.stage(_EVALUATING) as advance:
            figures = measurement.take(work, advance)
        reference = without_secrets(job.reference)
        settings = {"reference": reference, "kind": measurement.kind, "overlap": job.overlap}
        results.write_json(
            work / results.EVALUATION, {"format": EVALUATION_FORMAT, **settings, **figures}
        )
    return Finished(measurement.describe(figures), str(result.folder / results.EVALUATION), figures)


def check_overlap(job: EvaluateJob, counts: Ints) -> None:
    if not counts.any():
        raise UserError(
            f"The reference {job.reference} does not overlap the result.",
            "Choose a reference of the same place, and check its CRS.",
        )


def _measure(
    job: EvaluateJob, result: Result, reference: Reference, work: Path, advance: Advance
) -> dict[str, Any]:
    thresholds, crs = Thresholds.stored_in(result.folder), result.grid.crs
    objects = (
        read_features(result.folder, results.OBJECTS) if "object" in thresholds.level else None
    )
    polygons = (
        read_features(result.folder, results.POLYGONS) if "polygon" in thresholds.level else None
    )
    reported = Reported(
        None if objects is None else PlacedShapes.of(objects, crs),
        None if polygons is None else PlacedShapes.of(polygons, crs),
        None if polygons is None else parcels_of(result),
    )
    patches = _true_patches(reference, result, part_of(advance, 0, 0.3))
    raster, part = work / results.ERROR_RASTER, part_of(advance, 0.3, 0.9)
    tallies = tally(result, reference, reported, patches, raster, part)
    check_overlap(job, tallies.outcomes)
    figures = {
        "pixel": binary_measures(tallies.outcomes[[[0, FALSE_ALARM], [MISS, HIT]]]),
        "coverage": _coverage(tallies.patch_hits, patches),
    }
    path, mmu_px = work / results.ERRORS, thresholds.mmu.in_pixels(result.grid.pixel_area)
    if reported.parcels is not None:
        figures["polygon"] = _polygon_rates(tallies.parcels, reported.parcels, mmu_px, path)
    if objects is not None:
        sizes = {"mmu_px": mmu_px, "overlap": job.overlap}
        figures["object"] = _object_rates(tallies, objects, patches, result, path, **sizes)
    if reference.classes:
        names = [land_class.name for land_class in reference.legend.classes]
        figures["classification"] = class_measures(tallies.matrix, names)
    return figures


def _true_patches(reference: Reference, result: Result, advance: Advance) -> Regions:
    def source(tile: Tile) -> tuple[Ints, Array]:
        true = reference.truth(tile) == results.CHANGED
        return true.astype(np.uint8), np.empty((0, *tile.shape))

    return find_regions(source, result.grid, advance)


def _coverage(hits_px: Ints, patches: Regions) -> dict[str, Any]:
    """The true changes, of any size, that lie mostly in what was detected."""
    covered = int((2 * hits_px > patches.pixels).sum())
    return {"true": len(patches), "covered": covered, "correctness": ratio(covered, len(patches))}


def _mostly_known(counts: Ints) -> Bools:
    known: Bools = (counts[:, 0] > 0) & (2 * counts[:, 1] >= counts[:, 0])
    return known


def _polygon_rates(counts: Ints, parcels: Parcels, mmu_px: float, path: Path) -> dict[str, Any]:
    known = _mostly_known(counts)
    true, found = known & (counts[:, 2] > mmu_px), known & (2 * counts[:, 3] > counts[:, 0])
    rows = np.flatnonzero(true | found)
    outcomes = np.where(true & found, "hit", np.where(found, "false alarm", "miss"))[rows]
    own = parcels.features(rows)
    columns = {"outcome": texts(outcomes.tolist())}
    _write(path, results.POLYGONS, Features(own.shapes, own.crs, columns, own.fids))
    return binary_measures(confusion(true[known].astype(int), found[known].astype(int), 2))


def _object_rates(
    tallies: Tallies,
    objects: Features,
    patches: Regions,
    result: Result,
    path: Path,
    *,
    mmu_px: float,
    overlap: float,
) -> dict[str, Any]:
    """An object is correct if enough of it changed; a true one that it meets is found."""
    known = _mostly_known(tallies.objects)
    correct = known & (tallies.objects[:, 2] > overlap * tallies.objects[:, 1])
    true = patches.pixels >= mmu_px
    missed = true.copy()
    missed[tallies.overlaps[correct[tallies.overlaps[:, 0]], 1]] = False
    shapes = outline(patches, np.where(missed, np.cumsum(missed) - 1, -1), result.grid)
    shapes = project_shapes(shapes, result.grid.crs, result.crs)
    outcomes = [*np.where(correct, "hit", "false alarm")[known].tolist(), *["miss"] * len(shapes)]
    shapes = np.concatenate([objects.shapes[known], shapes])
    _write(path, results.OBJECTS, Features(shapes, result.crs, {"outcome": texts(outcomes)}))
    found = true.sum() - missed.sum()
    return rates(correct=correct.sum(), reported=known.sum(), found=found, true=true.sum())


def _write(path: Path, layer: str, features: Features) -> None:
    write_layer(path, layer, features)
    style_errors(path, layer)


def _summarise(figures: dict[str, Any]) -> str:
    levels = [level for level in ("object", "polygon", "pixel") if level in figures]
    return "F1: " + ", ".join(f"{level} {figures[level]['f1']:.2f}" for level in levels) + "."
