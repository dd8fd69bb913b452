"""A dock's jobs: one at a time and in the background, with word of each in a status panel."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.contract.errors import UserError
from ..core.contract.events import Event, Failed, Finished, Notice, Progress
from ..core.contract.options import Job
from .engine.task import EngineTask
from .forms.status import StatusPanel
from .launch import Launch
from .layers.inputs import JobInputs

_SHUT_DOWN_MS = 5000


class Runner(QObject):
    """`switched` follows each start and end. `ended` carries the job, however it ended.

    Before that, `succeeded` carries the job, its last event and its warnings.
    """

    switched = pyqtSignal()
    succeeded = pyqtSignal(object, object, list)
    ended = pyqtSignal(object)

    def __init__(self, status: StatusPanel) -> None:
        super().__init__(status)
        self.status = status
        self._task: EngineTask | None = None
        self._launch: Launch | None = None
        self._warnings: list[str] = []

    @property
    def running(self) -> bool:
        return self._task is not None

    def run(self, job: Job, inputs: JobInputs | None = None) -> None:
        if self.running:
            return
        try:
            self._launch = Launch(job, inputs or JobInputs(), QgsProject.instance())
        except UserError as error:
            self.status.say("failed", str(error), error.details)
            return
        self._warnings = []
        self._task = EngineTask(f"Cartodiff — {job.command.capitalize()}", self._launch.work)
        self._task.reported.connect(self._hear)
        self._task.ended.connect(self._end)
        self.status.set_running(True)
        self.switched.emit()
        QgsApplication.taskManager().addTask(self._task)

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def shut_down(self) -> None:
        if self._task is not None and self._launch is not None:
            self._task.reported.disconnect(self._hear)
            self._task.ended.disconnect(self._end)
            self._task.stop(_SHUT_DOWN_MS)
            self._launch.reopen()
        self._task = self._launch = None

    def _hear(self, event: Event) -> None:
        if isinstance(event, Progress):
            self.status.show_progress(event)
        elif isinstance(event, Notice) and event.warning:
            self._warnings.append(event.text)

    def _end(self, ending: Finished | Failed | None) -> None:
        launch, self._task, self._launch = self._launch, None, None
        assert launch is not None
        self.status.set_running(False)
        self.switched.emit()
        try:
            launch.reopen()
            launch.show()
        except UserError as error:
            ending = Failed(str(error), error.details)
        if isinstance(ending, Failed):
            self.status.say("failed", ending.message, ending.details)
        elif isinstance(ending, Finished):
            headline, _, rest = ending.summary.partition("\n")
            text = " ".join([headline, *self._warnings[:1]])
            details = "\n\n".join(filter(None, [rest, *self._warnings[1:]]))
            self.status.say("warning" if self._warnings else "done", text, details)
            self.succeeded.emit(launch.job, ending, self._warnings)
        self.ended.emit(launch.job)
