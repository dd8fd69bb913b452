"""The xView2 measure, for a result that gives buildings a level of damage."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...accuracy.evaluate import Measurement, against_reference, check_overlap
from ...accuracy.measures import confusion, ratio
from ...accuracy.tallies import FALSE_ALARM, HIT, MISS
from ...arrays import NO_CLASS, Ints
from ...contract import results
from ...contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...contract.errors import UserError
from ...contract.jobs.folders import EvaluateJob
from ...inputs.projection import project_bounds
from ...inputs.rasters import grid_of, is_raster, open_raster, read_categories
from ...outputs.rasters import raster_writer
from ...reporting import Advance, Reporter
from ...results.result import Result
from ...styles.raster import style_error_raster
from ...tiling.grid import Grid, Tile
from ...tiling.runner import run_tiles
from .footprints import open_graded

_LOCALISATION_SHARE = 0.3
_UNKNOWN_LEVEL = 255

Levels = Callable[[Grid], Ints]


def against_levels(job: EvaluateJob, result: Result, reporter: Reporter) -> Measurement:
    """A mask has no levels, so it is measured as for any method."""
    if job.reference_kind == "mask":
        return against_reference(job, result, reporter)
    reference = open_levels(job, result, reporter)

    def take(work: Path, advance: Advance) -> dict[str, Any]:
        matrix = count_levels(result, reference, work / results.ERROR_RASTER, advance)
        check_overlap(job, matrix)
        return {"xview2": xview2(matrix), "detection_s": sum(result.run.timings_s.values())}

    return Measurement("levels", take, lambda figures: describe_xview2(figures["xview2"]))


def open_levels(job: EvaluateJob, result: Result, reporter: Reporter) -> Levels:
    """A reader of the reference, as positions in the legend of damage."""
    if not (result.run.model or result.run.findings.get("learnt_from")):
        raise UserError(
            f"The buildings in {result.folder} are only set out, and have no levels yet.",
            "Grade some, and run the assessment again.",
        )
    if is_raster(job.reference):
        with open_raster(job.reference, "reference") as dataset:
            return partial(
                _read_levels, job.reference, grid_of(dataset, "reference"), dataset.nodata
            )
    graded = open_graded(job.reference, job.class_field, job.encoding)
    reporter.tell(graded.notices)
    return graded.reader(result.grid.crs)


def count_levels(result: Result, reference: Levels, errors: Path, advance: Advance) -> Ints:
    """The confusion of pixels. `errors` shows where damage of any level was found or missed."""

    def work(tile: Tile) -> tuple[Ints, Ints]:
        true, found = reference(result.grid.at(tile)), result.read(results.DAMAGE, tile)
        found = np.where(found < UNGRADED, found, 0)
        known = (true != NO_CLASS) & (true != UNGRADED)
        outcome = np.array([0, MISS, FALSE_ALARM, HIT], np.uint8)[2 * (found > 1) + (true > 1)]
        return np.where(known, outcome, results.NOT_OBSERVED), confusion(true, found, len(LEGEND))

    matrix = np.zeros((len(LEGEND),) * 2, np.int64)
    with raster_writer(errors, result.grid) as write:
        for tile, (outcome, own) in run_tiles(work, result.grid.tiles(), advance):
            write(tile, outcome)
            matrix += own
    style_error_raster(errors)
    return matrix


def xview2(matrix: Ints) -> dict[str, Any]:
    """From pixels by true position in the legend (rows) and by the position found.

    Each level's F1 is taken on buildings whose true level is known. Levels that the reference
    lacks are `absent`, and left out of the mean, as in the paper's tables 6 and 7.
    """
    hits, true, found = matrix[1:, 1:].sum(), matrix[1:].sum(), matrix[:, 1:].sum()
    localisation = ratio(2 * hits, true + found)
    levels = {
        LEGEND.classes[n].value: ratio(2 * matrix[n, n], matrix[n].sum() + matrix[LEVELS, n].sum())
        for n in LEVELS
    }
    absent = [LEGEND.classes[n].value for n in LEVELS if not matrix[n].any()]
    present = [f1 for name, f1 in levels.items() if name not in absent]
    damage = ratio(len(present), sum(1 / (f1 + 1e-6) for f1 in present))
    return {
        "overall": _LOCALISATION_SHARE * localisation + (1 - _LOCALISATION_SHARE) * damage,
        "localisation": localisation,
        "localisation_precision": ratio(hits, found),
        "localisation_recall": ratio(hits, true),
        "damage": damage,
        "levels": levels,
        "absent": absent,
        "classes": [own.value for own in LEGEND.classes],
        "confusion": matrix.tolist(),
        "confusion_shares": (matrix / matrix.sum(axis=1, keepdims=True).clip(1)).tolist(),
    }


def describe_xview2(figures: dict[str, Any]) -> str:
    levels = ", ".join(
        name.replace("-", " ")
        + (" not in the reference" if name in figures["absent"] else f" {f1:.3f}")
        for name, f1 in figures["levels"].items()
    )
    return (
        f"xView2 F1: overall {figures['overall']:.3f}, localisation {figures['localisation']:.3f}, "
        f"damage {figures['damage']:.3f} ({levels})."
    )


def _read_levels(path: str, own: Grid, nodata: float | None, grid: Grid) -> Ints:
    """0 and 255 keep their meanings even where the file declares one of them as its nodata."""
    values = read_categories(path, "reference", grid)
    box = project_bounds(own.bounds, own.crs, grid.crs) if nodata in (0, _UNKNOWN_LEVEL) else None
    if box and nodata is not None and (part := grid.covering(box).overlap(grid.whole)):
        np.nan_to_num(values[part.inside(grid.whole)], copy=False, nan=nodata)
    values[values == _UNKNOWN_LEVEL] = UNGRADED
    if not (np.isnan(values) | np.isin(values, range(len(LEGEND)))).all():
        raise UserError(
            f"The reference {path} has values that are no level of damage.",
            "Use 0 for no building, 1 to 4 for the levels, and 255 for an ungraded building.",
        )
    levels: Ints = np.nan_to_num(values, nan=NO_CLASS).astype(np.int16)
    return levels
