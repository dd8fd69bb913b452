"""Has the engine rank the queue, and grade the buildings, from the verdicts so far."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ....core.contract.events import Failed, Finished
from ....core.contract.jobs.review import RankJob
from ...engine.server import EngineServer

# The engine reads imagery for this long at a time, and answers with what it has in between.
_SLICE_S = 3.0


class Learner(QObject):
    """`ranked` says that a new ranking is on disk. After `failed`, it rests until `use`."""

    ranked = pyqtSignal()
    failed = pyqtSignal(str, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._server = EngineServer(self)
        self._folder: Path | None = None

    @property
    def busy(self) -> bool:
        return self._server.busy

    def use(self, folder: Path | None) -> None:
        """The engine is ended, so that it has no file open."""
        self._server.stop()
        self._folder = folder

    def ask(self) -> None:
        if self._folder is not None:
            self._server.ask(RankJob(str(self._folder), _SLICE_S), self._hear)

    def _hear(self, ending: Finished | Failed) -> None:
        if isinstance(ending, Failed):
            self.use(None)
            self.failed.emit(ending.message, ending.details)
            return
        if ending.figures["tiles_left"] and not self.busy:
            self.ask()
        self.ranked.emit()
