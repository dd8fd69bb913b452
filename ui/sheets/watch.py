"""Keeps track of how far the sheets are, while jobs and colleagues work on them."""

from __future__ import annotations

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...core.contract.events import Failed, Finished
from ...core.contract.jobs.projects import ProjectStatusJob
from ...core.contract.project import Project
from ...core.contract.sheet_state import stamp_of
from ..engine.server import EngineServer
from ..layers.sheet_index import SheetRow, read_rows

_TICK_MS = 250
# The pause between two readings: at least this, and this many times as long as one took.
_PAUSE_S, _PAUSE_TIMES = 1.5, 10
# More would not fit on a line for the engine, which then counts all that need it.
_MOST_NAMED = 50

_Reading = tuple[list[SheetRow], dict[str, str]]


class Watch(QObject):
    """It reads on a thread, as a shared drive may be slow.

    `changed` follows each reading, with the rows that differ, by their positions.
    """

    changed = pyqtSignal(object)
    # A kind of message, its text and its details.
    said = pyqtSignal(str, str, str)

    def __init__(self, parent: QObject, home: Path, project: Project) -> None:
        super().__init__(parent)
        self._home, self._project = home, project
        self.rows = read_rows(home, project)
        self._pool, self._server = ThreadPoolExecutor(1), EngineServer(self)
        self._reading: Future[_Reading] | None = None
        self._started = self._due = 0.0
        # By name, the stamps of the sheets whose counts were stale, and were asked for.
        self._stale: dict[str, str] = {}
        self._asked: dict[str, str] = {}
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def hurry(self) -> None:
        self._due = 0.0

    def stop(self) -> None:
        self._timer.stop()
        self._server.stop()
        self._pool.shutdown(wait=False)
        self.deleteLater()

    def _tick(self) -> None:
        now = time.monotonic()
        if self._reading is None and now >= self._due:
            self._reading = self._pool.submit(_read, self._home, self._project)
            self._started = now
        elif self._reading is not None and self._reading.done():
            (rows, stale), self._reading = self._reading.result(), None
            spent_s = now - self._started - _TICK_MS / 1000
            self._due = now + max(_PAUSE_S, _PAUSE_TIMES * spent_s)
            changed = {at: row for at, row in enumerate(rows) if row != self.rows[at]}
            self.rows = rows
            self._recount(stale)
            self.changed.emit(changed)

    def _recount(self, stale: dict[str, str]) -> None:
        """A dock counts for itself. The engine counts what has stayed stale since the last look."""
        lasting = dict(stale.items() & self._stale.items() - self._asked.items())
        self._stale = stale
        if lasting and not self._server.busy:
            self._asked |= lasting
            names = tuple(lasting) if len(lasting) <= _MOST_NAMED else None
            self._server.ask(ProjectStatusJob(str(self._home), names), self._hear)

    def _hear(self, ending: Finished | Failed) -> None:
        self.hurry()
        if isinstance(ending, Failed):
            text = "Some sheets cannot be counted, so their states may be out of date."
            self.said.emit("warning", text, f"{ending.message}\n\n{ending.details}".strip())


def _read(home: Path, project: Project) -> _Reading:
    rows = read_rows(home, project)
    return rows, {row.sheet.folder: stamp_of(row.folder) for row in rows if row.state.stale}
