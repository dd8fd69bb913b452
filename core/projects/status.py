"""`project status`: the sheets' states, read from their folders."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..contract.claims import holder
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.projects import ProjectStatusJob
from ..contract.project import read_project, sheet_folder
from ..contract.sheet_state import (
    FAILED,
    STATES,
    SheetState,
    sheet_state,
    stamp_of,
    state_of,
    store_counts,
)
from ..contract.units import counted
from ..reporting import Reporter

COUNTING = "Counting the open candidates"


def status(job: ProjectStatusJob, reporter: Reporter) -> Finished:
    folder = Path(job.folder).resolve()
    rows = sheet_rows(folder, job.sheet, reporter)
    states = Counter(row["state"] for row in rows)
    figures: dict[str, Any] = {
        "sheets": rows,
        "states": {state: states[state] for state in STATES},
        **{name: sum(row[name] for row in rows) for name in ("candidates", "open")},
    }
    width = max(len("Sheet"), *(len(row["name"]) for row in rows))
    lines = [f"{'Sheet':{width}}  {'State':9}  {'Open':>6}  {'Of':>6}"]
    for row in rows:
        counts = f"{row['open']:6,}  {row['candidates']:6,}" if row["candidates"] else " " * 14
        remark = row["failure"] or row["holder"]
        lines.append(f"{row['name']:{width}}  {row['state']:9}  {counts}  {remark}".rstrip())
    listed = ", ".join(f"{states[state]:,} {state}" for state in STATES if states[state])
    lines.append(
        f"{counted(len(rows), 'sheet')}: {listed}. "
        f"Open: {figures['open']:,} of {counted(figures['candidates'], 'candidate')}."
    )
    return Finished("\n".join(lines), str(folder), figures)


def sheet_rows(
    folder: Path, names: tuple[str, ...] | None, reporter: Reporter
) -> list[dict[str, Any]]:
    sheets = read_project(folder).named(names)
    states = {sheet: sheet_state(sheet_folder(folder, sheet)) for sheet in sheets}
    if stale := [sheet for sheet, state in states.items() if state.stale]:
        with reporter.stage(COUNTING) as advance:
            for done, sheet in enumerate(stale, 1):
                states[sheet] = _counted_anew(sheet_folder(folder, sheet), states[sheet])
                advance(done / len(stale))
    return [
        {
            "name": sheet.name,
            "folder": sheet.folder,
            "state": state.state,
            "candidates": state.candidates,
            "open": state.open,
            "holder": holder(sheet_folder(folder, sheet)),
            "failure": state.failure,
        }
        for sheet, state in states.items()
    ]


def _counted_anew(folder: Path, state: SheetState) -> SheetState:
    # The geometry's libraries take longer to import than a status takes.
    from .counting import count_sheet

    stamp = stamp_of(folder)
    try:
        left, applied = count_sheet(folder)
    except UserError as error:
        return replace(state, state=FAILED, failure=str(error))
    store_counts(folder, stamp, left, applied=applied)
    return replace(state, state=state_of(state.candidates, left, applied), open=left, stale=False)
