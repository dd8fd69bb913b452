"""How many of a sheet's candidates are open, and whether the map has all that was accepted."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from pathlib import Path

from rasterio.crs import CRS

from ..contract import results, verdicts
from ..contract.edits import EditList
from ..contract.journal import read_journal
from ..contract.run_record import RunRecord
from ..contract.verdicts import disagree
from ..review.candidates import read_level, shapes_of, verdicts_in_force, verdicts_on
from ..review.decisions import Decision, decisions_in
from ..update.changes import digest_of
from ..update.conflicts import is_final


def count_sheet(folder: Path) -> tuple[int, bool]:
    run = results.read_run(folder)
    crs, main = CRS.from_wkt(run.vector_crs), run.settings.main_level
    signed = verdicts_in_force(folder, run.subject)
    reviewed = shapes_of(signed, crs)

    def open_at(level: str) -> int:
        candidates = read_level(folder, level)
        found = verdicts_on(candidates, signed, reviewed).values()
        settled = (not any(disagree(*pair) for pair in combinations(own, 2)) for own in found)
        return len(candidates) - sum(settled)

    left = 0 if main == "pixel" else open_at(main)
    # Whoever has gone through the polygons has seen the objects in them.
    by_polygon = any(each.verdict.level == verdicts.POLYGON for each in signed)
    if left and by_polygon and "polygon" in run.settings.level and not open_at(verdicts.POLYGON):
        left = 0
    lists = standing_lists(folder)
    if not lists:
        return left, False
    # A verdict may have been withdrawn since it was written.
    accepted = {digest_of(each) for each in _accepted(folder, run)}
    written = {own.id for each in lists for own in each.outcomes if not own.reason}
    return left, written <= accepted <= _dealt_with(lists)


def standing_lists(folder: Path) -> list[EditList]:
    """What the journal has written and not undone, with the outcomes of those groups."""
    lists = [entry.edits for entry in read_journal(folder) if entry.committed]
    undone = {(each.undoes, edit.group) for each in lists for edit in each.edits}
    return [
        replace(each, outcomes=tuple(o for o in each.outcomes if (each.id, o.group) not in undone))
        for each in lists
        if not each.undoes and any((each.id, edit.group) not in undone for edit in each.edits)
    ]


def not_applied(folder: Path, run: RunRecord) -> list[Decision]:
    """The accepted decisions that no `apply` has dealt with."""
    done = _dealt_with(standing_lists(folder))
    return [each for each in _accepted(folder, run) if digest_of(each) not in done]


def _dealt_with(lists: list[EditList]) -> set[str]:
    return {own.id for each in lists for own in each.outcomes if is_final(own)}


def _accepted(folder: Path, run: RunRecord) -> list[Decision]:
    crs = CRS.from_wkt(run.vector_crs)
    decided = decisions_in(folder, crs, lambda text: None, subject=run.subject)
    return [each for each in decided if each.accepted]
