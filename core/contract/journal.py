"""What `apply` has written: one file for each list of edits, in the result folder's `journal`.

A writer calls `begin` before it commits and `confirm` afterwards. Whether an entry that was never
confirmed reached the map is told from the map's rows, the next time that edits are planned.

The sheets of a project count their entries together. For each, the project's own `journal` has a
small file of the same name, which says whose it is and where its rows lie.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from . import formats
from .edits import EDITS_FORMAT, STORED_EDITS, Box, EditList, Row
from .errors import UserError
from .files import write_whole
from .formats import FLAG, TEXT, WHOLE, Key, record
from .project import SHEETS, project_of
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
    return list(map(_read, _files_in(folder)))


def read_other_sheets(folder: Path, box: Box) -> list[tuple[str, JournalEntry]]:
    """The entries whose rows may meet a box, each with its sheet's folder's name. Oldest first."""
    home, entries = project_of(folder), []
    for sheet, own, path in _notes_in(home) if home else ():
        apart = own and (own[0] > box[2] or own[1] > box[3] or own[2] < box[0] or own[3] < box[1])
        if sheet != folder.name and not apart and path.exists():
            entries.append((sheet, _read(path)))
    return entries


def applied_sheets(project: Path) -> Iterator[str]:
    """The folders' names of the sheets that wrote a project's lists that stand, the last first."""
    undone: set[str | None] = set()
    for sheet, _, path in _notes_in(project, newest_first=True):
        if path.exists():
            entry = _read(path)
            if not entry.edits.undoes and entry.edits.id not in undone:
                yield sheet
            undone.add(entry.edits.undoes if entry.committed else None)


def begin(folder: Path, edits: EditList, rows: Sequence[Row | None] | None = None) -> JournalEntry:
    """Record what is about to be committed. `rows` are those read back, one for each edit."""
    home = project_of(folder.resolve())
    taken = (
        path.name.partition("-")[0] for own in (folder, home) if own for path in _files_in(own)
    )
    number = max(map(int, filter(str.isdecimal, taken)), default=0) + 1
    entry = _with_rows(JournalEntry(number, now(), edits), rows)
    if home:
        _store(_path(home, entry), {"sheet": folder.resolve().name, "box": edits.box})
    return _write(folder, entry)


def confirm(
    folder: Path, entry: JournalEntry, rows: Sequence[Row | None] | None = None
) -> JournalEntry:
    """Record that the commit succeeded."""
    return _write(folder, replace(_with_rows(entry, rows), committed=True))


def abandon(folder: Path, entry: JournalEntry) -> None:
    """Forget edits that were rolled back."""
    _path(folder, entry).unlink(missing_ok=True)


def _files_in(folder: Path) -> list[Path]:
    return sorted((folder / JOURNAL).glob("[0-9]*.json"))


def _notes_in(project: Path, *, newest_first: bool = False) -> Iterator[tuple[str, Box, Path]]:
    """For each entry of a project: its sheet's folder's name, its box or none, and its file."""
    for note in sorted(_files_in(project), reverse=newest_first):
        with _reading(note):
            stored = json.loads(note.read_bytes())
            sheet, box = Path(stored["sheet"]).name, tuple(map(float, stored["box"] or ()))
        yield sheet, box, project / SHEETS / sheet / JOURNAL / note.name


def _read(path: Path) -> JournalEntry:
    with _reading(path):
        stored = json.loads(path.read_bytes())
        formats.check_version(stored["format"], EDITS_FORMAT, f"The journal's entry {path}")
        return _ENTRY.read(stored)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"The journal's entry {path} cannot be read ({error.strerror})."
        raise UserError(cause, "Check the file and your right to read it.") from error
    except formats.DAMAGED as error:
        raise UserError(
            f"The journal's entry {path} is damaged.",
            "Restore it from a backup, or move it away. Without it, what it wrote counts as "
            "someone else's edit and cannot be undone.",
            repr(error),
        ) from error


def _with_rows(entry: JournalEntry, rows: Sequence[Row | None] | None) -> JournalEntry:
    if rows is None:
        return entry
    edits = tuple(replace(edit, after=row) for edit, row in zip(entry.edits.edits, rows))
    return replace(entry, edits=replace(entry.edits, edits=edits), read_back=True)


def _path(folder: Path, entry: JournalEntry) -> Path:
    return folder / JOURNAL / f"{entry.number:06}-{entry.edits.id}.json"


def _write(folder: Path, entry: JournalEntry) -> JournalEntry:
    _store(_path(folder, entry), _ENTRY.write(entry))
    return entry


def _store(path: Path, stored: object) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        write_whole(path, json.dumps(stored))
    except OSError as error:
        raise UserError(
            f"The journal cannot be written to {path.parent} ({error.strerror}).",
            "Free some space, or copy the result to a folder that you may write to.",
        ) from error
