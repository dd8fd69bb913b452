"""The area that the verdicts so far would change, as the report and the written map count it."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QTemporaryDir, QTimer
from qgis.PyQt.QtWidgets import QLabel

from ....core.contract.events import Failed, Finished
from ....core.contract.jobs.update import PlanJob
from ....core.contract.sheet_state import stamp_of
from ....core.contract.units import counted, describe_area
from ....core.contract.verdicts_log import log_files
from ...engine.server import EngineServer
from ...forms.fields import make_plain

# It is worked out once no verdict has been given for this long.
_PAUSE_MS = 1500


class ConfirmedLine(QLabel):
    """It is grey while it lags behind the verdicts."""

    def __init__(self) -> None:
        super().__init__()
        make_plain(self)
        self.setToolTip("<p>The ground that your verdicts alter in the map.</p>")
        self._server, self._scratch = EngineServer(self), QTemporaryDir()
        self._folder: Path | None = None
        self._seen: object = None
        self._asked: object = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)
        self._timer.start(_PAUSE_MS)

    def use(self, folder: Path | None) -> None:
        """The engine is ended, so that it has no file open."""
        self._server.stop()
        self._folder, self._seen, self._asked = folder, None, None
        self.clear()

    def _look(self) -> None:
        if self._folder is None or not log_files(self._folder):
            return
        state = stamp_of(self._folder)
        if state != self._seen:
            self.setEnabled(False)
        elif state != self._asked:
            self._asked = state
            job = PlanJob(str(self._folder), out=self._scratch.filePath("edits.json"))
            self._server.ask(job, self._show)
        self._seen = state

    def _show(self, ending: Finished | Failed) -> None:
        """What fails here is said when the map is written."""
        text = ""
        if isinstance(ending, Finished):
            figures = ending.figures
            parts = [
                f"{counted(count, noun)}, {describe_area(figures[f'{noun}s_m2'])}"
                for noun in ("change", "correction")
                if (count := figures[f"{noun}s"])
            ]
            text = f"Accepted: {'; '.join(parts)}" * bool(parts)
            if kept_out_m2 := ending.figures["under_map_mmu_m2"]:
                text += f" (and {describe_area(kept_out_m2)} under the map's MMU)"
        self.setText(text)
        self.setEnabled(self._seen == self._asked and not self._server.busy)
