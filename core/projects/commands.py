"""`review`, `apply` and `update` of a project's folder, which take in all its sheets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.projects import ProjectStatusJob
from ..contract.jobs.review import ReviewJob
from ..contract.jobs.update import ApplyJob, UpdateJob
from ..contract.journal import applied_sheets
from ..contract.options import flag
from ..contract.project import Sheet, read_project, sheet_folder
from ..contract.sheet_state import sheet_state
from ..contract.units import counted
from ..contract.verdicts_log import log_files
from ..methods.land_cover.method import METHOD
from ..reporting import Reporter
from ..results.result import open_result
from ..review import progress
from ..update import apply as applying
from ..update import update as updating
from ..update.summary import ACTIONS, describe_features
from ..update.target import find_target
from .status import status
from .whole import open_whole, summed

REVIEWING, APPLYING = "Going through the sheets", "Applying the sheets"

SheetJob = TypeVar("SheetJob", ReviewJob, ApplyJob)


def update(job: UpdateJob, reporter: Reporter) -> Finished:
    return updating.update(job, open_whole(job.folder, reporter.warn), METHOD.update, reporter)


def review(job: ReviewJob, reporter: Reporter) -> Finished:
    if job.merge:
        cause = "Verdicts are merged into one sheet at a time."
        raise UserError(cause, f"Give {flag('merge')} with that sheet's folder.")
    ended = []
    if job.accept_above is not None or job.adopt:
        ended = _each(job, _detected(job), progress.review, REVIEWING, reporter)
    finished = status(ProjectStatusJob(job.folder), reporter)
    return replace(finished, figures=summed(own.figures for own in ended) | finished.figures)


def apply(job: ApplyJob, reporter: Reporter) -> Finished:
    """Each sheet is a transaction of its own. An undo takes back the last of them."""
    folder, sheets = Path(job.folder).resolve(), _detected(job)
    if job.undo:
        by_folder = {sheet.folder: sheet for sheet in sheets}
        sheets = [by_folder[name] for name in applied_sheets(folder) if name in by_folder]
    else:
        sheets = [sheet for sheet in sheets if log_files(sheet_folder(folder, sheet))]
    for sheet in () if job.to else sheets:
        # Any doubt about the map comes before the first edit.
        find_target(job, open_result(sheet_folder(folder, sheet)))

    def is_last(own: Finished) -> bool:
        # The journal also has what a job was about to commit when it failed.
        return job.undo and (_has_edits(own) or bool(own.figures["conflicting_keys"]))

    ended = _each(job, sheets, applying.apply, APPLYING, reporter, is_last)
    figures = dict.fromkeys(ACTIONS, 0) | summed(own.figures for own in ended)
    figures["conflicting_keys"] = [key for own in ended for key in own.figures["conflicting_keys"]]
    verb = "Previewed" if job.dry_run else "Undid" if job.undo else "Applied"
    count = counted(sum(map(_has_edits, ended)), "sheet")
    summary = f"{verb} {count}. Features: {describe_features(figures)}."
    return Finished(summary, str(folder), figures)


def _detected(job: ReviewJob | ApplyJob) -> list[Sheet]:
    folder = Path(job.folder)
    sheets = read_project(folder).sheets
    return [own for own in sheets if sheet_state(sheet_folder(folder, own)).has_result]


def _each(
    job: SheetJob,
    sheets: list[Sheet],
    do: Callable[[SheetJob, Reporter], Finished],
    stage: str,
    reporter: Reporter,
    is_last: Callable[[Finished], bool] = lambda own: False,
) -> list[Finished]:
    """It stops at the first error."""
    ended: list[Finished] = []
    with reporter.stage(stage) as advance:
        for sheet in sheets:
            own, folder = Reporter(), sheet_folder(Path(job.folder), sheet)
            try:
                ended.append(do(replace(job, folder=str(folder)), own))
            except UserError as error:
                cause = f"Stopped at sheet {sheet.name}, after {counted(len(ended), 'other')}."
                raise UserError(f"{cause} {error.cause}", error.remedy, error.details) from error
            for text in own.warnings:
                reporter.warn(f"Sheet {sheet.name}: {text}")
            reporter.say(f"Sheet {sheet.name}: {ended[-1].summary.splitlines()[0]}")
            if is_last(ended[-1]):
                break
            advance(len(ended) / len(sheets))
    return ended


def _has_edits(finished: Finished) -> bool:
    return any(finished.figures[name] for name in ACTIONS)
