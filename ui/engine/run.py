"""Give the engine a job and follow its events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ...core.contract.downloads import DownloadError, PinnedFile
from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import (
    Event,
    Failed,
    Finished,
    Listener,
    Notice,
    Progress,
    Wanted,
    decode,
)
from ...core.contract.jobs.commands import with_labels
from ...core.contract.options import Job
from ...core.contract.weights import DOWNLOADING, PARENT_DOWNLOADS
from .child import PYTHON_OPTIONS, Exit, IsCancelled, run_program
from .environment import child_environment
from .location import ENGINE_SCRIPT
from .network import CHECK_PROXY, download, reporting

_GRACE_S = 1.3


def run_python(
    python: Path,
    arguments: Sequence[str],
    *,
    is_cancelled: IsCancelled,
    on_line: Callable[[str], str | None] = lambda line: None,
    grace_s: float = 0.0,
) -> Exit:
    command, variables = [str(python), *PYTHON_OPTIONS, *arguments], child_environment(python)
    variables[PARENT_DOWNLOADS] = "1"
    return run_program(
        command, variables, is_cancelled=is_cancelled, on_line=on_line, grace_s=grace_s
    )


def run_job(
    python: Path, job: Job, listener: Listener, is_cancelled: IsCancelled
) -> Finished | Failed:
    """Run a job and return its last event. `listener` hears the others. Raises Cancelled."""
    endings: list[Finished | Failed] = []
    fraction = 0.0

    def hear(line: str) -> str | None:
        nonlocal fraction
        event = read_event(line, job)
        if isinstance(event, Wanted):
            return _supply(event, fraction, listener, is_cancelled)
        if isinstance(event, (Finished, Failed)):
            endings.append(event)
        elif event is not None:
            fraction = event.fraction if isinstance(event, Progress) else fraction
            listener(event)
        return None

    arguments = [str(ENGINE_SCRIPT), "--events", *job.arguments()]
    try:
        ended = run_python(
            python, arguments, is_cancelled=is_cancelled, on_line=hear, grace_s=_GRACE_S
        )
    except UserError as error:
        return Failed(str(error), error.details)
    except Cancelled:
        if not endings:
            raise
        return endings[-1]
    ending = endings[-1] if endings else Failed(explain_silence(python, ended))
    if isinstance(ending, Finished):
        return ending
    record = (f"Python: {python}", f"Job: {job.arguments()}", f"Exit status: {ended.status}")
    details = (ending.details or ended.stderr, "\n".join(record))
    return replace(ending, details="\n\n".join(filter(None, details)))


def _supply(wanted: Wanted, fraction: float, listener: Listener, is_cancelled: IsCancelled) -> str:
    """Download a file for the engine. Returns what went wrong, if anything."""
    file = PinnedFile(wanted.name, wanted.url, wanted.sha256, wanted.size_bytes)
    on_progress = reporting(DOWNLOADING, listener, is_cancelled, fraction, fraction)
    try:
        download([file], Path(wanted.folder), on_progress)
    except DownloadError as error:
        return " ".join(f"{error.cause} {CHECK_PROXY}".split())
    except OSError as error:
        return repr(error)
    return ""


def read_event(line: str, job: Job) -> Event | None:
    """The event on a line. In QGIS, a message names an option by its label."""
    event, kind = decode(line), type(job)
    if isinstance(event, Notice):
        return replace(event, text=with_labels(event.text, kind))
    if isinstance(event, Failed):
        return replace(event, message=with_labels(event.message, kind))
    if isinstance(event, Finished) and "notices" in event.figures:
        notices = [with_labels(text, kind) for text in event.figures["notices"]]
        return replace(event, figures={**event.figures, "notices": notices})
    return event


def explain_silence(python: Path, ended: Exit) -> str:
    """What to say of an engine that ended without a last event."""
    remedy = "Repair it under Raster ▸ Cartodiff ▸ Set Up the Engine."
    last_line = ended.stderr.strip().rpartition("\n")[2]
    if last_line.startswith(("ModuleNotFoundError", "ImportError")):
        return f"The engine's Python, {python}, lacks a library ({last_line}). {remedy}"
    if ended.status == -9:
        return (
            "The system stopped the engine, most likely for lack of memory. "
            "Close other programs, or choose a smaller area."
        )
    return (
        f"The engine stopped unexpectedly (status {ended.status}). "
        f"If that happens again, its installation may be damaged. {remedy}"
    )
