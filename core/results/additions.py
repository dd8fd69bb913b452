"""What people have added to a result's `changes.gpkg`, which the next job writes anew."""

from __future__ import annotations

import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from ..contract import results
from ..inputs.limits import some_of
from ..outputs.layer_copy import copy_other_layers
from ..reporting import Reporter

_OWN = (*results.LAYER_OF.values(), results.POLYGON_PARTS, results.POLYGON_FIGURES)
# File systems round a file's time by up to this much.
_SLACK_S = 2


def keep_additions(folder: Path, work: Path, reporter: Reporter) -> None:
    """Layers of the user's go into the new file. What cannot, stays in a copy of the old one."""
    old, new = folder / results.CHANGES, work / results.CHANGES
    if not old.is_file():
        return
    carried = copy_other_layers(old, new, _OWN) if new.exists() else []
    if carried:
        reporter.say(f"The layers that were added to {results.CHANGES} stay: {some_of(carried)}.")
    with closing(sqlite3.connect(old)) as database:
        lost = [name for name in _touched(database, folder / results.RUN) if name not in carried]
        if not lost:
            return
        names = (f"{old.stem}-kept-{number}{old.suffix}" for number in count(1))
        name = next(name for name in names if not (folder / name).exists())
        # Unlike a copy of the file, this has what an open QGIS has saved beside it.
        with closing(sqlite3.connect(work / name)) as copy:
            database.backup(copy)
    reporter.warn(
        f"These layers of {results.CHANGES} were edited, and do not carry over: {some_of(lost)}. "
        f"The earlier file is kept as {name}."
    )


def _touched(database: sqlite3.Connection, record: Path) -> list[str]:
    finished_s = record.stat().st_mtime if record.exists() else datetime.now(UTC).timestamp()
    with suppress(sqlite3.DatabaseError):  # Of a damaged file, nothing can be kept.
        query = "SELECT table_name, CAST(strftime('%s', last_change) AS INTEGER) FROM gpkg_contents"
        return sorted(
            name
            for name, changed_s in database.execute(query)
            if name != "layer_styles"
            and (name not in _OWN or (changed_s or 0) > finished_s + _SLACK_S)
        )
    return []
