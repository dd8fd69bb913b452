"""`project run`: the sheets that are missing, one by one or each as a task of a cluster."""

from __future__ import annotations

import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from ..contract.errors import UserError, is_out_of_memory
from ..contract.events import Finished
from ..contract.jobs.projects import ProjectRunJob
from ..contract.project import Project, read_project, sheet_folder
from ..contract.received import fetching
from ..contract.redaction import without_secrets
from ..contract.sheet_state import FAILURE, sheet_state, stamp_of
from ..contract.units import counted
from ..inputs.limits import some_of
from ..methods.land_cover.detect import COMPARING
from ..outputs.staging import recover
from ..pipeline.run import running_on
from ..reporting import Advance, Reporter
from ..tiling.runner import on_cluster, run_tasks
from .shared import Shared, as_created, open_shared
from .sheet import detect_sheet, is_touched, sheet_reporter
from .tiles import clear_tiles

_LOCK = ".cartodiff-detecting"
_DETECTED, _FAILED, _ELSEWHERE = "detected", "failed", "elsewhere"


@dataclass(frozen=True)
class _Attempt:
    outcome: str
    text: str = ""
    details: str = ""
    warnings: tuple[str, ...] = ()


def run(job: ProjectRunJob, reporter: Reporter) -> Finished:
    folder = Path(job.folder).resolve()
    recover(folder)
    project = read_project(folder)
    numbers = {sheet: number for number, sheet in enumerate(project.sheets)}
    chosen = {numbers[own]: sheet_folder(folder, own) for own in project.named(job.sheet)}
    # With each, what its folder holds now. If that changes, someone else has done it meanwhile.
    due = [(n, stamp_of(own)) for n, own in chosen.items() if job.again or _is_due(project, own)]
    ended: dict[str, list[str]] = {_DETECTED: [], _FAILED: [], _ELSEWHERE: []}
    details: list[str] = []

    def note(task: tuple[int, str], attempt: _Attempt | UserError) -> None:
        sheet = project.sheets[task[0]]
        if isinstance(attempt, UserError):
            attempt = _failed(sheet_folder(folder, sheet), attempt)
        ended[attempt.outcome].append(sheet.name)
        if attempt.outcome == _FAILED:
            details.append(attempt.details)
            reporter.warn(f"Sheet {sheet.name} failed. {attempt.text}")
        elif attempt.text:
            reporter.say(f"Sheet {sheet.name}: {attempt.text}")
        for text in attempt.warnings:
            reporter.warn(f"Sheet {sheet.name}: {text}")

    if job.again:
        # Imagery on a server may have been mended unseen.
        clear_tiles(folder)
    if due:
        shared = open_shared(folder, job.device)
        reporter.expect({COMPARING: 10.0 * len(due)})
        with (
            on_cluster(job.scheduler, reporter),
            running_on(shared.model, reporter),
            reporter.stage(COMPARING) as advance,
        ):
            run_tasks(partial(_attempt, shared, job), due, advance, note, shared=folder)
    project = read_project(folder)
    if not any(_is_due(project, sheet_folder(folder, sheet)) for sheet in project.sheets):
        clear_tiles(folder)
    return _finished(folder, ended, len(chosen) - len(due), details)


def _is_due(project: Project, folder: Path) -> bool:
    state = sheet_state(folder)
    return not state.has_result or (
        state.model != project.run.model_hash and not is_touched(folder)
    )


def _attempt(
    shared: Shared, job: ProjectRunJob, task: tuple[int, str], advance: Advance
) -> _Attempt:
    number, stamp = task
    folder = sheet_folder(shared.whole.folder, shared.index.sheets[number])
    reporter = sheet_reporter(advance)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK, timeout=0), fetching(job.fetch), as_created(shared.whole):
            moved_on = stamp_of(folder) != stamp and sheet_state(folder).has_result
            if moved_on or not (job.again or _is_due(shared.project, folder)):
                return _Attempt(_ELSEWHERE)
            summary = detect_sheet(shared, number, reporter)
    except Timeout:
        return _Attempt(_ELSEWHERE)
    except Exception as error:
        return _failed(folder, error)
    return _Attempt(_DETECTED, summary.partition("\n")[0], warnings=tuple(reporter.warnings))


def _failed(folder: Path, error: Exception) -> _Attempt:
    if isinstance(error, UserError):
        text, details = str(error), error.details
    elif isinstance(error, OSError) and error.filename:
        text, details = f"{error.filename} cannot be used ({error.strerror}).", ""
    else:
        cause = f"Cartodiff failed unexpectedly ({type(error).__name__}: {error})."
        text = "The computer ran out of memory." if is_out_of_memory(error) else cause
        details = "".join(traceback.format_exception(error))
    with suppress(OSError):
        (folder / FAILURE).write_text(without_secrets(text), "utf-8", "replace")
    return _Attempt(_FAILED, text, details)


def _finished(folder: Path, ended: dict[str, list[str]], done: int, details: list[str]) -> Finished:
    text = f"Detected {counted(len(ended[_DETECTED]), 'sheet')}."
    if done:
        text += f" Finished before: {done:,}."
    if ended[_ELSEWHERE]:
        text += f" Left to another run of the project: {some_of(ended[_ELSEWHERE])}."
    if failed := ended[_FAILED]:
        raise UserError(
            f"{text} {counted(len(failed), 'sheet')} failed: {some_of(failed)}.",
            "The project's status says why, as does a click on the sheet in QGIS.",
            next(filter(None, details), ""),
        )
    figures = {name: len(ended[name]) for name in (_DETECTED, _ELSEWHERE)}
    return Finished(text, str(folder), figures | {"finished_before": done})
