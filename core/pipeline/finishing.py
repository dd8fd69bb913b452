"""The end of a run: from scores to changes and the report. `refine` does it again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ..arrays import Floats
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs import CountJob, RefineJob
from ..contract.planted import headed
from ..contract.run_record import KEY_FIELD
from ..contract.units import counted, describe_area
from ..outputs.staging import staged_folder
from ..report.writing import WRITING, write_report
from ..reporting import Reporter
from ..results.additions import keep_additions
from ..results.forms import with_forms
from ..results.objects import ChangedPixels, apply_thresholds, changed_regions, find_objects
from ..results.planted import check_figures, checked_summary, restate_check
from ..results.polygons import PolygonPixels, judge_polygons, measure_polygons, parcels_of
from ..results.result import Result, open_result
from ..results.thresholds import Thresholds, compile_rules
from ..results.writing import describe_polygons, summarise, write_levels
from ..review.automatic import renew_automatic
from ..tiling.grid import Tile
from ..tiling.regions import Regions
from ..update.keys import key_field
from .method import Method

OUTLINING = "Outlining the changes"


def finish_result(
    result: Result, method: Method, thresholds: Thresholds, work: Path, reporter: Reporter
) -> Finished:
    """Write the levels, the report and the record into the work folder of a result folder."""
    if method.rescore and result.folder == work:
        result = method.rescore(result, work, reporter)
    settings = thresholds.as_settings(result.run.settings.others)
    findings = result.run.findings | ({KEY_FIELD: key} if (key := key_field(result)) else {})
    result = replace(result, run=replace(result.run, settings=settings, findings=findings))
    with reporter.stage(OUTLINING) as advance:
        result, more = with_forms(result), method.object_fields
        figures, changed_m2 = write_levels(
            result, thresholds, work, advance, more, reporter.warn, method.outliner
        )
    if text := renew_automatic(result, work, detected_anew=result.folder == work):
        reporter.say(text)
    summary = summarise(figures)
    if check := restate_check(result, thresholds, work):
        figures |= check_figures(check, result)
        summary = checked_summary(check, result, summary, figures)
        if check.not_learnt:
            reporter.warn(check.not_learnt)
    run = replace(
        result.run,
        figures=figures,
        changed_m2=changed_m2,
        timings_s=result.run.timings_s | reporter.timings_s,
        warnings=tuple(dict.fromkeys([*result.run.warnings, *reporter.warnings])),
    )
    with reporter.stage(WRITING):
        write_report(replace(result, run=run), method.report, work, home=work.parent)
    keep_additions(work.parent, work, reporter)
    results.write_run(work, run)
    return Finished(summary, str(work.parent), figures)


def refine(job: RefineJob, method: Method, reporter: Reporter) -> Finished:
    folder = open_result(job.folder).folder
    with staged_folder(folder, outdates=results.THRESHOLDED_FILES, warn=reporter.warn) as work:
        # Read under the folder's lock, or a run that ends just now would get a stale record.
        result = open_result(folder)
        thresholds = _thresholds(job, result)
        reporter.expect({OUTLINING: result.grid.land_px / 3e7})
        if method.carry_over:
            method.carry_over(folder, work)
        return finish_result(result, method, thresholds, work, reporter)


def _thresholds(job: RefineJob, result: Result) -> Thresholds:
    thresholds = Thresholds.stored_in(result.folder).altered_by(job)
    if thresholds.fixed and not result.method.has_map:
        cause = "Fixed boundaries need a land-cover map, and this run has none."
        raise UserError(cause, "Leave the boundaries free.")
    if thresholds.fixed and not result.run.settings.fixed and result.has(results.SHEET):
        cause = "This sheet has only its own part of the polygons on its lines."
        raise UserError(cause, "For fixed boundaries, create a project with them.")
    return thresholds if result.run.inputs.map else thresholds.without_polygons()


def count(job: CountJob, reporter: Reporter) -> Finished:
    """In a process that stays alive, a new MMU or a threshold seen before costs next to nothing."""
    result = open_result(job.folder)
    thresholds = _thresholds(job, result)
    rules = compile_rules(thresholds, result.legend, result.grid)
    of_pixels = Thresholds(
        threshold=thresholds.threshold,
        min_width_m=thresholds.min_width_m,
        profile=thresholds.profile,
        profile_from=thresholds.profile_from,
    )
    stored = result.folder, (result.folder / results.SCORE).stat().st_mtime_ns, of_pixels
    figures: dict[str, Any] = {}
    if "polygon" in thresholds.level:
        judged = judge_polygons(*_polygons(*stored), result, thresholds, rules)
        figures["polygons"], pixels = len(judged.rows), judged.pixels[judged.changed]
        if thresholds.fixed:
            figures["whole_polygons"] = int(judged.whole.sum())
    of_polygons = thresholds.as_settings({}).main_level == "polygon"
    if not of_polygons:
        pixels = find_objects(_regions(*stored), rules).pixels
        figures["objects"] = len(pixels)
    figures["changed_area_m2"] = round(int(pixels.sum()) * result.grid.pixel_area, 2)
    area, verb = describe_area(figures["changed_area_m2"]), "remain" + "s" * (len(pixels) == 1)
    if of_polygons:
        summary = f"{describe_polygons(figures)} {verb}, with {area} of change."
    else:
        summary = f"{counted(len(pixels), 'change')} {verb} ({area})"
        summary += f", and {describe_polygons(figures)}." if "polygons" in figures else "."
    return Finished(headed(summary, result.run.figures), str(result.folder), figures)


@lru_cache(maxsize=32)
def _regions(folder: Path, written_at_ns: int, thresholds: Thresholds) -> Regions:
    result = open_result(folder)
    return changed_regions(_reader(result, thresholds), result.grid).without_places()


@lru_cache(maxsize=8)
def _polygons(
    folder: Path, written_at_ns: int, thresholds: Thresholds
) -> tuple[PolygonPixels, Floats]:
    result = open_result(folder)
    parcels = parcels_of(result)
    found = measure_polygons(result, _reader(result, thresholds), parcels)
    return replace(found, regions=found.regions.without_places()), parcels.areas_m2


def _reader(result: Result, thresholds: Thresholds) -> Callable[[Tile], ChangedPixels]:
    rules = compile_rules(thresholds, result.legend, result.grid)
    return partial(apply_thresholds, result, thresholds, rules)
