from pathlib import Path

import pytest
from builders import box, write_map
from cartodiff.api import Cancelled, LearnJob, Progress, ProjectCreateJob, ProjectRunJob, run
from cartodiff.core import reporting
from cartodiff.core.contract.claims import take
from cartodiff.core.contract.project import read_project
from cartodiff.core.contract.sheet_state import sheet_state
from cartodiff.core.results.result import open_result
from orchard import PATCHES, is_bluish, orchard_inputs, review, shown

# Each sheet's columns of patches.
COLUMNS = {"west": (0, 6), "held": (6, 7), "free": (7, 9), "also": (9, 10), "later": (10, 12)}


def test_a_project_learns_for_the_sheets_that_nobody_has_begun(tmp_path, monkeypatch):
    home, sheets = tmp_path / "project", tmp_path / "project/sheets"
    strips = [(box(0, 48 * a, 240, 48 * (b - a)), "") for a, b in COLUMNS.values()]
    strips.append((box(240, 0, 96, 576), ""))
    index = write_map(tmp_path / "index.gpkg", strips, name=[*COLUMNS, "empty"])
    run(ProjectCreateJob(**orchard_inputs(tmp_path), sheets=index, out=home))
    run(ProjectRunJob(home, sheet=("west", "held", "free", "also", "empty")))
    every = {name: {p for p in PATCHES if a <= p[1] < b} for name, (a, b) in COLUMNS.items()}
    real = {name: {p for p in patches if not is_bluish(p)} for name, patches in every.items()}
    review(open_result(sheets / "west"), sorted(every["west"]))
    take(sheets / "held", "reviewer-b")
    first = read_project(home).run.model_hash

    def current():
        return {own for own in sheets.iterdir() if sheet_state(own).model != first}

    def stop_after_one(event):
        if isinstance(event, Progress) and current():
            raise Cancelled

    monkeypatch.setattr(reporting, "SECONDS_BETWEEN_EVENTS", 0)
    with pytest.raises(Cancelled):
        run(LearnJob(home), listener=stop_after_one)
    done = current()
    rest = set(map(Path, run(LearnJob(home)).figures["rescored"]))
    assert rest and rest == {sheets / name for name in ("free", "also", "empty")} - done
    assert run(ProjectRunJob(home)).figures["detected"] == 1
    for name in COLUMNS:
        assert set(shown(sheets / name)) == (every if name in ("west", "held") else real)[name]
    run(LearnJob(sheets / "held"))
    assert set(shown(sheets / "held")) == real["held"]
