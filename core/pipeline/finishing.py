"""The end of a run: from scores to changes and the report. `refine` does it again."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ..contract import results
from ..contract.events import Finished
from ..contract.jobs import CountJob, RefineJob
from ..contract.planted import headed
from ..contract.units import describe_area
from ..outputs.staging import staged_folder
from ..report.writing import WRITING, write_report
from ..reporting import Reporter
from ..results.additions import keep_additions
from ..results.objects import apply_thresholds, changed_regions, find_objects
from ..results.planted import check_figures, checked_summary, restate_check
from ..results.result import Result, open_result
from ..results.thresholds import Thresholds, compile_rules
from ..results.writing import summarise, write_levels
from ..review.automatic import renew_automatic
from ..tiling.regions import Regions
from .method import Method

OUTLINING = "Outlining the changes"


def finish_result(
    result: Result, method: Method, thresholds: Thresholds, work: Path, reporter: Reporter
) -> Finished:
    """Write the levels, the report and the record into the work folder of a result folder."""
    with reporter.stage(OUTLINING) as advance:
        figures, changed_m2 = write_levels(result, thresholds, work, advance, method.object_fields)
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
        settings=thresholds.as_settings(result.run.settings.others),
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
        result, thresholds = open_result(folder), Thresholds.stored_in(folder).altered_by(job)
        thresholds = thresholds if result.run.inputs.map else thresholds.without_polygons()
        reporter.expect({OUTLINING: result.grid.land_px / 3e7})
        if method.carry_over:
            method.carry_over(folder, work)
        return finish_result(result, method, thresholds, work, reporter)


def count(job: CountJob, reporter: Reporter) -> Finished:
    """In a process that stays alive, a new MMU or a threshold seen before costs next to nothing."""
    result = open_result(job.folder)
    thresholds = Thresholds.stored_in(result.folder).altered_by(job)
    of_pixels = Thresholds(
        threshold=thresholds.threshold,
        min_width_m=thresholds.min_width_m,
        profile=thresholds.profile,
        profile_from=thresholds.profile_from,
    )
    regions = _regions(result.folder, (result.folder / results.SCORE).stat().st_mtime_ns, of_pixels)
    objects = find_objects(regions, compile_rules(thresholds, result.legend, result.grid))
    area_m2 = round(int(objects.pixels.sum()) * result.grid.pixel_area, 2)
    figures: dict[str, Any] = {"objects": len(objects), "changed_area_m2": area_m2}
    noun = "change remains" if len(objects) == 1 else "changes remain"
    summary = f"{len(objects):,} {noun} ({describe_area(area_m2)})."
    return Finished(headed(summary, result.run.figures), str(result.folder), figures)


@lru_cache(maxsize=32)
def _regions(folder: Path, written_at_ns: int, thresholds: Thresholds) -> Regions:
    result = open_result(folder)
    changed = partial(
        apply_thresholds, result, thresholds, compile_rules(thresholds, result.legend, result.grid)
    )
    return changed_regions(changed, result.grid).without_places()
