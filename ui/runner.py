"""The jobs of a dialog or dock: one at a time, in the background, with their progress shown."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Union

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.contract.errors import UserError
from ..core.contract.events import Event, Failed, Finished, Notice, Progress
from ..core.contract.options import Job
from .engine.task import EngineTask, Work
from .forms.status import StatusPanel
from .launch import Launch
from .layers.inputs import JobInputs

# None if it was cancelled.
Ending = Union[Finished, Failed, None]


class Runner(QObject):
    """`switched` follows each start and end, and `reported` carries each event in between."""

    switched = pyqtSignal()
    reported = pyqtSignal(object)

    def __init__(self, status: StatusPanel) -> None:
        super().__init__(status)
        self.status = status
        self.notices: list[Notice] = []
        self._task: EngineTask | None = None
        self._launch: Launch | None = None

    @property
    def running(self) -> bool:
        return self._task is not None

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.notices if notice.warning]

    def start(self, title: str, work: Work | Launch, then: Callable[[Ending], None]) -> None:
        """The layers of a Launch are in the project by the time of `then`."""
        self.notices, self._launch = [], work if isinstance(work, Launch) else None
        self._task = EngineTask(title, work.work if isinstance(work, Launch) else work)
        self._task.reported.connect(self._take_event)
        self._task.ended.connect(partial(self._end, then))
        self._switch()
        QgsApplication.taskManager().addTask(self._task)

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def stop(self, *, wait: bool = True) -> None:
        """Cancel, and drop what was to follow. To `wait` is until the engine is gone."""
        if self._task is not None:
            self._task.reported.disconnect()
            self._task.ended.disconnect()
            (self._task.stop if wait else self._task.cancel)()
            self._end(lambda _ending: None, None)

    def _switch(self) -> None:
        self.status.set_running(self.running)
        self.switched.emit()

    def _take_event(self, event: Event) -> None:
        if isinstance(event, Progress):
            self.status.show_progress(event)
        elif isinstance(event, Notice):
            self.notices.append(event)
        self.reported.emit(event)

    def _end(self, then: Callable[[Ending], None], ending: Ending) -> None:
        launch, self._task, self._launch = self._launch, None, None
        try:
            if launch is not None:
                launch.reopen()
            if launch is not None and isinstance(ending, Finished):
                launch.show()
        except UserError as error:
            ending = Failed(str(error), error.details)
        self._switch()
        then(ending)


class DockRunner(Runner):
    """It also says how a job has ended. `ended` carries the job, however it ended.

    Before that, `succeeded` carries the job, its last event and its warnings.
    """

    succeeded = pyqtSignal(object, object, list)
    ended = pyqtSignal(object)

    def run(self, job: Job, inputs: JobInputs | None = None) -> None:
        if self.running:
            return
        try:
            launch = Launch(job, inputs or JobInputs(), QgsProject.instance())
        except UserError as error:
            self.status.fail(error)
        else:
            title = f"Cartodiff — {job.command.capitalize()}"
            self.start(title, launch, partial(self._report, launch.job))

    def _report(self, job: Job, ending: Ending) -> None:
        if isinstance(ending, Failed):
            self.status.say("failed", ending.message, ending.details)
        elif isinstance(ending, Finished):
            self.status.conclude(ending.summary, self.warnings)
            self.succeeded.emit(job, ending, self.warnings)
        self.ended.emit(job)
