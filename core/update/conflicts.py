"""Comparing a layer's present rows with the run's copy and the journal: conflicts, and undo.

Rows are compared by their content, as ids differ between copies of a map, and between sessions.
"""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from ..arrays import Floats
from ..contract.edits import (
    DISPUTED,
    EDITED,
    GONE,
    IN_CONFLICT,
    Box,
    Conflict,
    Edit,
    EditList,
    Outcome,
    Row,
    Table,
    Transition,
    Value,
)
from ..contract.journal import JournalEntry
from ..outputs.wkb import read_shapes


class RowSet:
    """Rows that are found by their shapes, give or take what a format does to those."""

    def __init__(self, rows: Iterable[Row], tolerance: float) -> None:
        self._tolerance = tolerance
        self._cells: dict[tuple[int, int], list[Row]] = defaultdict(list)
        for row in rows:
            self.add(row)

    def __iter__(self) -> Iterator[Row]:
        return (row for rows in self._cells.values() for row in rows)

    def add(self, row: Row | None) -> None:
        if row:
            self._cells[self._cell(row)].append(row)

    def discard(self, row: Row | None) -> None:
        if row and (found := self.find(row) or self.find(row, ())):
            self._cells[self._cell(found)].remove(found)

    def find(self, row: Row, names: Collection[str] | None = None) -> Row | None:
        """One of this shape that agrees in these fields, or in all that both have."""
        asked = row.values.keys() if names is None else row.values.keys() & names
        x, y = self._cell(row)
        cells = product((x, x - 1, x + 1), (y, y - 1, y + 1))
        near = (other for cell in cells for other in self._cells.get(cell, ()))
        for other in sorted(near, key=lambda other: other.fid != row.fid):
            agree = all(_same(row.values[n], other.values[n]) for n in asked & other.values.keys())
            if agree and self._alike(row, other):
                return other
        return None

    def _cell(self, row: Row) -> tuple[int, int]:
        x, y, _ = _points(row.shape).min(axis=0) // (2 * self._tolerance)
        return int(x), int(y)

    def _alike(self, one: Row, other: Row) -> bool:
        if one.shape == other.shape:
            return True
        points = _points(one.shape), _points(other.shape)
        return all(
            KDTree(a).query(b)[0].max() <= self._tolerance for a, b in (points, points[::-1])
        )


@dataclass(frozen=True)
class History:
    """`lists` are the journal's, oldest first, less all that is undone or is not in the layer.

    `recent` are the ids of those since the run. `known` are the rows that the run read or the
    journal wrote, and `expected` those of them that the layer should have now.
    """

    table: Table
    lists: list[EditList]
    recent: Collection[str]
    present: RowSet
    known: RowSet
    expected: RowSet

    def is_foreign(self, row: Row) -> bool:
        return self.known.find(row) is None

    def missing(self) -> list[Row]:
        return [row for row in self.expected if self.present.find(row, ()) is None]

    def conflict(self, row: Row, reason: str, groups: Iterable[int]) -> Conflict:
        return Conflict(self.table.key_of(row), reason, box_of(row), tuple(sorted(set(groups))))


def reconcile(
    journal: Sequence[JournalEntry],
    table: Table,
    copied: Sequence[Row],
    class_field: str,
    tolerance: float,
    copied_at: str,
) -> History:
    """Going back from the present rows, find what each entry has really put into the layer."""
    state, known = RowSet(table.rows, tolerance), RowSet(copied, tolerance)
    held: list[EditList] = []
    for entry in reversed(journal):
        edits = _in_the_layer(entry, table.source, state, known, class_field)
        for edit in edits:
            state.discard(edit.after)
        for edit in edits:
            state.add(edit.before)
        if edits:
            held.insert(0, replace(entry.edits, edits=tuple(edits)))

    expected = RowSet(copied, tolerance)
    # What was written before the run is in its copy already.
    recent = {entry.edits.id for entry in journal if entry.time >= copied_at}
    for each in held:
        for edit in each.edits:
            known.add(edit.after)
            if each.id in recent:
                expected.discard(edit.before)
                expected.add(edit.after)
    undone = {(each.undoes, edit.group) for each in held for edit in each.edits}
    lists = []
    for each in (each for each in held if not each.undoes):
        edits = [edit for edit in each.edits if (each.id, edit.group) not in undone]
        groups = {edit.group for edit in edits}
        outcomes = tuple(one for one in each.outcomes if one.reason or one.group in groups)
        if edits:
            lists.append(replace(each, edits=tuple(edits), outcomes=outcomes))
    return History(table, lists, recent, RowSet(table.rows, tolerance), known, expected)


def inverse(history: History) -> EditList:
    """The edits that take back the last list."""
    table, edits, conflicts = history.table, [], []
    if not history.lists:
        return EditList(table.source, table.key, undoes="")
    names = {own.name for own in table.fields}
    foreign = [row for row in table.rows if history.is_foreign(row)]
    tree = shapely.STRtree(read_shapes([row.shape for row in foreign]))
    for edit in history.lists[-1].edits:
        now, old = edit.after and history.present.find(edit.after), edit.before
        if edit.after and now is None:
            reason = EDITED if history.present.find(edit.after, ()) else GONE
            conflicts.append(history.conflict(edit.after, reason, [edit.group]))
            continue
        if old and now is None:
            # Someone may have drawn on the ground that the deleted feature left.
            inside = shapely.point_on_surface(read_shapes([old.shape])[0])
            for row in tree.query(inside, "intersects").tolist():
                conflicts.append(history.conflict(foreign[row], EDITED, [edit.group]))
        if old:
            values = {name: value for name, value in old.values.items() if name in names}
            old = Row((now or old).fid, old.shape, values)
        key = table.key_of(row) if (row := now or old) else None
        edits.append(Edit(now, old, edit.group, key))
    last = history.lists[-1]
    outcomes = tuple(_reversed(each) for each in last.outcomes if not each.reason)
    return EditList(
        table.source, table.key, tuple(edits), merged(conflicts), outcomes, undoes=last.id
    )


def is_final(outcome: Outcome) -> bool:
    """Whether applying its verdict again would come to the same."""
    return outcome.reason not in (IN_CONFLICT, DISPUTED)


def _reversed(outcome: Outcome) -> Outcome:
    back = (Transition(own.to_class, own.from_class, own.area_m2) for own in outcome.transitions)
    return replace(outcome, transitions=tuple(back))


def merged(conflicts: Iterable[Conflict]) -> tuple[Conflict, ...]:
    """One for each key."""
    by_key: dict[Value, Conflict] = {}
    for each in conflicts:
        first = by_key.get(each.key, each)
        by_key[each.key] = replace(first, groups=tuple(sorted({*first.groups, *each.groups})))
    return tuple(by_key.values())


def places_in(journal: Sequence[JournalEntry], tolerance: float) -> list[Box]:
    """A small box on each row that the journal names."""
    edits = (edit for entry in journal for edit in entry.edits.edits)
    rows = (row for edit in edits for row in (edit.before, edit.after) if row)
    corners = sorted({tuple(_points(row.shape)[0, :2].tolist()) for row in rows})
    return [(x - tolerance, y - tolerance, x + tolerance, y + tolerance) for x, y in corners]


def box_of(row: Row) -> Box:
    points = _points(row.shape)[:, :2]
    return (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())


def _in_the_layer(
    entry: JournalEntry, source: str, state: RowSet, copied: RowSet, class_field: str
) -> list[Edit]:
    """An entry's edits that led to these rows. What was not read back is taken from them."""
    names = None if entry.read_back else (class_field,)
    edits, found = [], set()
    for edit in entry.edits.edits:
        row = edit.after and state.find(edit.after, names)
        if row and edit.after and not entry.read_back:
            edit = replace(edit, after=Row(row.fid, row.shape, row.values | edit.after.values))
        if row or (edit.before and not edit.after and not state.find(edit.before, ())):
            found.add(edit.group)
        edits.append(edit)
    if not entry.committed or entry.edits.source != source:
        return [edit for edit in edits if edit.group in found]
    # Others may have edited all that was written. Or the layer was restored from a backup.
    if not found:
        boxes = shapely.box(*np.array([box_of(e.after) for e in edits if e.after]).reshape(-1, 4).T)
        tree = shapely.STRtree(boxes)
        rows = [row for row in state if len(tree.query(shapely.box(*box_of(row))))]
        befores = [edit.before for edit in edits if edit.before]
        if (befores and all(map(state.find, befores))) or all(map(copied.find, rows)):
            return []
    return edits


@lru_cache(maxsize=1 << 14)
def _points(wkb: bytes | None) -> Floats:
    points = shapely.get_coordinates(read_shapes([wkb]), include_z=True)
    known: Floats = np.nan_to_num(points, posinf=0, neginf=0) if len(points) else np.zeros((1, 3))
    return known


def _same(one: Value, other: Value) -> bool:
    """Formats and programs spell one value in several ways."""
    if one == other or {one, other} == {None, ""}:
        return True
    if isinstance(one, float) and isinstance(other, float):
        both_nan = math.isnan(one) and math.isnan(other)
        return both_nan or math.isclose(one, other, rel_tol=1e-13) or _single(one, other)
    if not isinstance(one, str) or not isinstance(other, str):
        return None not in (one, other) and str(one) == str(other)
    if one[:1] in "[{":
        with suppress(ValueError, RecursionError):
            return bool(json.loads(one) == json.loads(other))
    if one[4:5] == other[4:5] == "-":
        with suppress(ValueError):
            times = map(datetime.fromisoformat, (one, other))
            return len({own.replace(tzinfo=own.tzinfo or UTC) for own in times}) == 1
    return False


def _single(one: float, other: float) -> bool:
    """Whether one is the other in single precision."""
    with np.errstate(over="ignore"):
        return one == float(np.float32(other)) or other == float(np.float32(one))
