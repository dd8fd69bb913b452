"""What a result has written into the map and, for a sheet, what its neighbours have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..contract import journal
from ..contract.edits import Box, Edit, EditList, Row, Table
from ..contract.journal import JournalEntry
from ..results.result import Result
from ..results.sheet_lines import read_lines
from .conflicts import History, box_of, reconcile
from .field_names import class_field_in


@dataclass(frozen=True)
class Written:
    """`entries` come oldest first. `others` gives the sheet of each list that is another's."""

    entries: list[JournalEntry]
    others: dict[str, str]

    def history(
        self, table: Table, copied: Sequence[Row], result: Result, tolerance: float
    ) -> History:
        """Other sheets' rows are no conflict, but their lists are not this one's to undo."""
        lines, field = read_lines(result.folder), class_field_in(table, result)
        copied_at = lines.copied_at if lines else result.run.created
        whole = reconcile(self.entries, table, copied, field, tolerance, copied_at)
        return replace(whole, lists=[own for own in whole.lists if own.id not in self.others])

    def in_the_way_of(self, undo: EditList) -> list[str]:
        """The sheets that have edited the rows of the list that is to be undone, the last first."""
        lists = [entry.edits for entry in self.entries]
        undone = {own.undoes for own in lists}
        at = [own.id for own in lists].index(undo.undoes or "")
        shapes, names = {edit.after.shape for edit in lists[at].edits if edit.after}, []
        for later in lists[at + 1 :]:
            standing = later.id in self.others and not later.undoes and later.id not in undone
            if standing and shapes & {edit.before.shape for edit in later.edits if edit.before}:
                shapes |= {edit.after.shape for edit in later.edits if edit.after}
                names.append(self.others[later.id])
        return names[::-1]


def read_written(result: Result, boxes: Sequence[Box]) -> Written:
    """Of other sheets, only the edits of rows that reach the result or these boxes."""
    scene = result.bounds
    box, entries = _around([*boxes, *filter(None, [scene])]), journal.read_journal(result.folder)
    others = {}
    for sheet, entry in journal.read_other_sheets(result.folder, box) if box else ():
        if edits := tuple(edit for edit in entry.edits.edits if box and _meets(edit, box)):
            entries.append(replace(entry, edits=replace(entry.edits, edits=edits)))
            others[entry.edits.id] = sheet
    return Written(sorted(entries, key=lambda entry: entry.number), others)


def with_box(edits: EditList) -> EditList:
    return replace(edits, box=_around([box for edit in edits.edits for box in _boxes_of(edit)]))


def _boxes_of(edit: Edit) -> list[Box]:
    return [box_of(row) for row in (edit.before, edit.after) if row]


def _meets(edit: Edit, box: Box) -> bool:
    return any(
        west <= box[2] and south <= box[3] and east >= box[0] and north >= box[1]
        for west, south, east, north in _boxes_of(edit)
    )


def _around(boxes: Sequence[Box]) -> Box | None:
    corners = np.reshape(boxes, (-1, 2))
    return (*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()) if boxes else None
