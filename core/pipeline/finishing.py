"""The end of a run: from scores to changes and the report. `refine` does it again."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.folders import RefineJob
from ..contract.run_record import KEY_FIELD
from ..outputs.staging import staged_folder
from ..report.writing import WRITING, write_report
from ..reporting import Reporter
from ..results.additions import keep_additions
from ..results.forms import with_forms
from ..results.planted import check_figures, checked_summary, restate_check
from ..results.result import Result, open_result
from ..results.summary import summarise
from ..results.thresholds import Thresholds
from ..results.writing import write_levels
from ..review.automatic import renew_automatic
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
        result, more = with_forms(result.holding_map()), method.object_fields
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
        thresholds = thresholds_for(job, result)
        reporter.expect({OUTLINING: result.grid.land_px / 3e7})
        if method.carry_over:
            method.carry_over(folder, work)
        return finish_result(result, method, thresholds, work, reporter)


def thresholds_for(job: RefineJob, result: Result) -> Thresholds:
    thresholds = Thresholds.stored_in(result.folder).altered_by(job)
    if thresholds.fixed and not result.method.has_map:
        cause = "Fixed boundaries need a land-cover map, and this run has none."
        raise UserError(cause, "Leave the boundaries free.")
    if thresholds.fixed and not result.run.settings.fixed and result.has(results.SHEET):
        cause = "This sheet has only its own part of the polygons on its lines."
        raise UserError(cause, "For fixed boundaries, create a project with them.")
    return thresholds if result.run.inputs.map else thresholds.without_polygons()
