"""How far a sheet is, read from its folder alone.

Matching verdicts with candidates takes geometry. So whoever has done that leaves the counts in the
sheet's cache, where they hold until the run, a verdict log or the journal changes.
"""

from __future__ import annotations

import json
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from . import formats, results
from .files import write_whole
from .journal import JOURNAL
from .results import CACHE
from .run_record import FIXED

TO_DO, FAILED, DETECTED = "to do", "failed", "detected"
IN_REVIEW, REVIEWED, APPLIED = "in review", "reviewed", "applied"
STATES = (TO_DO, FAILED, DETECTED, IN_REVIEW, REVIEWED, APPLIED)

# In a sheet's folder: why its last run failed.
FAILURE = "failure.txt"
_COUNTS = "counts.json"


@dataclass(frozen=True)
class SheetState:
    """`candidates` are those of the main level, and `open` those without a verdict or in dispute.

    If it is `stale`, verdicts or edits have come since the last count, which `project status`
    makes again. `model` is the hash of the model that detected it.
    """

    state: str
    candidates: int = 0
    open: int = 0
    failure: str = ""
    stale: bool = False
    model: str = ""

    @property
    def has_result(self) -> bool:
        return self.state not in (TO_DO, FAILED)


def sheet_state(folder: Path) -> SheetState:
    """A few small reads. It never raises."""
    failure = ""
    with suppress(OSError):
        failure = (folder / FAILURE).read_text("utf-8", "replace")
    try:
        run = json.loads((folder / results.RUN).read_bytes())
        figures, model = run["figures"], str(run["model"]["sha256"])
        by_polygon = run["settings"].get("boundaries") == FIXED or "objects" not in figures
        candidates = int(figures.get("polygons" if by_polygon else "objects", 0))
    except (FileNotFoundError, NotADirectoryError):
        return SheetState(FAILED if failure else TO_DO, failure=failure)
    except (OSError, *formats.DAMAGED):
        return SheetState(FAILED, failure=failure or f"Its {results.RUN} is damaged.")
    if not any(_logs_of(folder)):
        state = DETECTED if candidates else REVIEWED
        return SheetState(state, candidates, candidates, failure, model=model)
    left, applied, stale = candidates, False, True
    with suppress(OSError, *formats.DAMAGED):
        counts = json.loads((folder / CACHE / _COUNTS).read_bytes())
        left, applied = min(int(counts["open"]), candidates), bool(counts["applied"])
        stale = counts["stamp"] != stamp_of(folder)
    return SheetState(state_of(candidates, left, applied), candidates, left, failure, stale, model)


def state_of(candidates: int, left: int, applied: bool) -> str:
    """A sheet is `applied` if the map has all that is accepted, even with candidates left."""
    if applied:
        return APPLIED
    return REVIEWED if not left else IN_REVIEW if left < candidates else DETECTED


def stamp_of(folder: Path) -> str:
    """What changes with the counts. Unlike files' times, it survives copying the folder."""
    run = b""
    with suppress(OSError):
        run = (folder / results.RUN).read_bytes()
    return f"{zlib.crc32(run):x}-{zlib.crc32(json.dumps(_logs_of(folder)).encode()):x}"


def store_counts(folder: Path, stamp: str, left: int, *, applied: bool) -> None:
    """`stamp` is from before they were counted. Where nothing can be written, nothing is."""
    counts = {"stamp": stamp, "open": left, "applied": applied}
    with suppress(OSError):
        (folder / CACHE).mkdir(exist_ok=True)
        write_whole(folder / CACHE / _COUNTS, json.dumps(counts), sync=False)


def note_open(folder: Path, left: int) -> None:
    """For the dock, which knows this after each verdict. Only the engine can read a journal."""
    stamp = "" if _files(folder / JOURNAL, ".json") else stamp_of(folder)
    store_counts(folder, stamp, left, applied=False)


def _logs_of(folder: Path) -> list[list[tuple[str, int]]]:
    """The names and sizes of the verdict logs, and of the journal's entries."""
    return [_files(folder / results.VERDICTS_FOLDER, ".jsonl"), _files(folder / JOURNAL, ".json")]


def _files(folder: Path, suffix: str) -> list[tuple[str, int]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return sorted((e.name, e.stat().st_size) for e in entries if e.name.endswith(suffix))
    return []
