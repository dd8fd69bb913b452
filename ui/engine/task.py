"""Blocking work as a QGIS background task, which shows in the status bar."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Union

from qgis.core import QgsTask
from qgis.PyQt.QtCore import pyqtSignal

from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import Event, Failed, Finished, Listener, Progress
from .child import IsCancelled

Work = Callable[[Listener, IsCancelled], Union[Finished, Failed]]


class EngineTask(QgsTask):
    """Runs `work`, which must touch no layer, project or widget.

    Both signals arrive on the main thread. `ended` carries Finished, Failed, or None if cancelled.
    """

    reported = pyqtSignal(object)
    ended = pyqtSignal(object)

    def __init__(self, title: str, work: Work) -> None:
        super().__init__(title, QgsTask.Flag.CanCancel | QgsTask.Flag.Silent)
        self._work = work
        self._ending: Finished | Failed | None = None

    def run(self) -> bool:
        try:
            self._ending = self._work(self._report, self.isCanceled)
        except Cancelled:
            self._ending = None
        except UserError as error:
            self._ending = Failed(str(error), error.details)
        except Exception as error:
            # QGIS would swallow it, and the dialog would wait for ever.
            self._ending = Failed(f"Cartodiff ran into a bug: {error}", traceback.format_exc())
        return isinstance(self._ending, Finished)

    def finished(self, succeeded: bool) -> None:
        self.ended.emit(self._ending)

    def stop(self, timeout_ms: int = 5000) -> None:
        """Cancel, and wait until the child is gone."""
        self.cancel()
        self.waitForFinished(timeout_ms)

    def _report(self, event: Event) -> None:
        if isinstance(event, Progress):
            self.setProgress(100 * event.fraction)
        self.reported.emit(event)
