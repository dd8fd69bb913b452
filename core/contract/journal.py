"""What `apply` has written: one file for each list of edits, in the result folder's `journal`.

A writer calls `begin` before it commits and `confirm` afterwards. Whether an entry that was never
confirmed reached the map is told from the map's rows, the next time that edits are planned.
"""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from . import formats
from .edits import EDITS_FORMAT, STORED_EDITS, EditList, Row
from .errors import UserError
from .files import move
from .formats import FLAG, TEXT, WHOLE, Key, record
from .verdicts import now

JOURNAL = "journal"


@dataclass(frozen=True)
class JournalEntry:
    """With `read_back`, each edit's `after` is the row as the layer stored it."""

    number: int
    time: str
    edits: EditList
    read_back: bool = False
    committed: bool = False


_ENTRY = record(
    JournalEntry,
    {"format": EDITS_FORMAT},
    number=Key("number", WHOLE),
    time=Key("time", TEXT),
    read_back=Key("read_back", FLAG),
    committed=Key("committed", FLAG),
    edits=Key("edits", STORED_EDITS),
)


def read_journal(folder: Path) -> list[JournalEntry]:
    """Oldest first."""
    entries = []
    for path in sorted((folder / JOURNAL).glob("[0-9]*.json")):
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > EDITS_FORMAT:
                raise UserError(f"{path} was written by a newer Cartodiff.", "Update Cartodiff.")
            entries.append(_ENTRY.read(stored))
        except formats.DAMAGED as error:
            raise UserError(
                f"The journal's entry {path} is damaged.",
                "Restore it from a backup, or move it away. Without it, what it wrote counts as "
                "someone else's edit and cannot be undone.",
                repr(error),
            ) from error
    return entries


def begin(folder: Path, edits: EditList, rows: Sequence[Row | None] | None = None) -> JournalEntry:
    """Record what is about to be committed. `rows` are those read back, one for each edit."""
    taken = (path.name.partition("-")[0] for path in (folder / JOURNAL).glob("[0-9]*.json"))
    number = max(map(int, filter(str.isdecimal, taken)), default=0) + 1
    return _write(folder, _with_rows(JournalEntry(number, now(), edits), rows))


def confirm(
    folder: Path, entry: JournalEntry, rows: Sequence[Row | None] | None = None
) -> JournalEntry:
    """Record that the commit succeeded."""
    return _write(folder, replace(_with_rows(entry, rows), committed=True))


def abandon(folder: Path, entry: JournalEntry) -> None:
    """Forget edits that were rolled back."""
    _path(folder, entry).unlink(missing_ok=True)


def _with_rows(entry: JournalEntry, rows: Sequence[Row | None] | None) -> JournalEntry:
    if rows is None:
        return entry
    edits = tuple(replace(edit, after=row) for edit, row in zip(entry.edits.edits, rows))
    return replace(entry, edits=replace(entry.edits, edits=edits), read_back=True)


def _path(folder: Path, entry: JournalEntry) -> Path:
    return folder / JOURNAL / f"{entry.number:06}-{entry.edits.id}.json"


def _write(folder: Path, entry: JournalEntry) -> JournalEntry:
    path = _path(folder, entry)
    draft = path.with_suffix(".draft")
    try:
        path.parent.mkdir(exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(_ENTRY.write(entry)))
            file.flush()
            os.fsync(file.fileno())
        move(draft, path)
    except OSError as error:
        raise UserError(
            f"The journal cannot be written to {path.parent} ({error.strerror}).",
            "Free some space, or copy the result to a folder that you may write to.",
        ) from error
    return entry
