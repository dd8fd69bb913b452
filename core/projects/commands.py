"""`review`, `apply` and `update` of a project's folder, which take in all its sheets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..contract.errors import UserError
from ..contract.events import Event, Finished, Notice
from ..contract.journal import last_applied
from ..contract.options import flag
from ..contract.project import Sheet, read_project, sheet_folder
from ..contract.project_jobs import ProjectStatusJob
from ..contract.review_jobs import ReviewJob
from ..contract.sheet_state import sheet_state
from ..contract.units import counted
from ..contract.update_job import ApplyJob, UpdateJob
from ..contract.verdicts_log import log_files
from ..methods.land_cover.method import METHOD
from ..reporting import Reporter
from ..review import progress
from ..update import apply as applying
from ..update import update as updating
from .status import status
from .whole import open_whole

REVIEWING, APPLYING = "Going through the sheets", "Applying the sheets"


def update(job: UpdateJob, reporter: Reporter) -> Finished:
    return updating.update(job, open_whole(job.folder, reporter.warn), METHOD.update, reporter)


def review(job: ReviewJob, reporter: Reporter) -> Finished:
    if job.merge:
        cause = "Verdicts are merged into one sheet at a time."
        raise UserError(cause, f"Give {flag('merge')} with that sheet's folder.")
    figures = {}
    if job.accept_above is not None or job.adopt:
        figures = _each(job, _detected(job), progress.review, REVIEWING, reporter)
    finished = status(ProjectStatusJob(job.folder), reporter)
    return replace(finished, figures=figures | finished.figures)


def apply(job: ApplyJob, reporter: Reporter) -> Finished:
    """Each sheet is a transaction of its own. An undo takes back the last of them."""
    folder, sheets = Path(job.folder).resolve(), _detected(job)
    if not job.undo:
        sheets = [sheet for sheet in sheets if log_files(sheet_folder(folder, sheet))]
    else:
        sheets = [
            sheet for last in [last_applied(folder)] for sheet in sheets if sheet.folder == last
        ]
    figures = _each(job, sheets, applying.apply, APPLYING, reporter)
    features = {name: figures.get(name, 0) for name in ("added", "changed", "deleted")}
    text = "{added:,} added, {changed:,} changed and {deleted:,} deleted".format(**features)
    verb = "Previewed" if job.dry_run else "Undid" if job.undo else "Applied"
    summary = f"{verb} {counted(len(sheets), 'sheet')}. Features: {text}."
    return Finished(summary, str(folder), figures | features)


def _detected(job: ReviewJob | ApplyJob) -> list[Sheet]:
    folder = Path(job.folder)
    sheets = read_project(folder).sheets
    return [own for own in sheets if sheet_state(sheet_folder(folder, own)).has_result]


def _each(
    job: ReviewJob | ApplyJob,
    sheets: Iterable[Sheet],
    do: Callable[[Any, Reporter], Finished],
    stage: str,
    reporter: Reporter,
) -> dict[str, Any]:
    """Returns the sums of the figures that are numbers. It stops at the first error."""
    sheets, sums = list(sheets), Counter[str]()
    with reporter.stage(stage) as advance:
        for done, sheet in enumerate(sheets, 1):

            def warn(event: Event, name: str = sheet.name) -> None:
                if isinstance(event, Notice) and event.warning:
                    reporter.warn(f"Sheet {name}: {event.text}")

            own = replace(job, folder=str(sheet_folder(Path(job.folder), sheet)))
            try:
                finished = do(own, Reporter(warn))
            except UserError as error:
                cause = f"Stopped at sheet {sheet.name}, after {done - 1:,} others. {error.cause}"
                raise UserError(cause, error.remedy, error.details) from error
            reporter.say(f"Sheet {sheet.name}: {finished.summary.splitlines()[0]}")
            sums.update({k: v for k, v in finished.figures.items() if type(v) in (int, float)})
            advance(done / len(sheets))
    return dict(sums)
