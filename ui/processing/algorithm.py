"""A job as an algorithm: parameters become the job, and its events become feedback."""

# ruff: noqa: N802 - QGIS names the methods

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qgis.core import (
    Qgis,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QIcon

from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import (
    Event,
    Failed,
    Finished,
    Learning,
    Notice,
    Progress,
    describe_duration,
)
from ...core.contract.methods import METHODS
from ...core.contract.options import Job
from ...core.contract.planted import has_not_learnt
from ..icons import icon
from .outputs import Output
from .parameters import parameters_of

if TYPE_CHECKING:
    from ..engine.task import Work
    from ..launch import Launch

# By a word of the command.
_GROUPS = {
    "Find changes": ("detect", "refine", "evaluate"),
    "Models": ("train", "classify", "export", "learn"),
    "Projects": ("project", "next"),
    "Review and update": ("review", "apply", "update", "report", "atlas"),
}
_WITH_ICON = ("train", "refine", "review", "export", "next")


@dataclass(frozen=True)
class Entry:
    """A job's `out` is the output OUTPUT. With `loads`, its layers can be added to the project."""

    job: type[Job]
    outputs: list[Output]
    loads: bool = False


class JobAlgorithm(QgsProcessingAlgorithm):
    """QGIS builds every algorithm as it starts, so what only a run needs is imported in the run."""

    def __init__(self, entry: Entry) -> None:
        super().__init__()
        self._entry, self._job = entry, entry.job

    def name(self) -> str:
        return self._job.command.replace(" ", "")

    def displayName(self) -> str:
        return self._job.heading

    def group(self) -> str:
        words = self._job.command.split()
        return next(title for title, own in _GROUPS.items() if set(own).intersection(words))

    def groupId(self) -> str:
        return self.group().lower().replace(" ", "")

    def shortHelpString(self) -> str:
        return self._job.explanation

    def tags(self) -> list[str]:
        own = [METHODS[self._job.method].purpose] if self._job.method else []
        return ["change detection", "land cover", "map update", "deep learning", *own]

    def icon(self) -> QIcon:
        if self._job.command.startswith("project"):
            return icon("sheets")
        verb = self._job.command.split()[-1]
        return icon(verb if verb in _WITH_ICON else "detect")

    def createInstance(self) -> JobAlgorithm:
        return JobAlgorithm(self._entry)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in parameters_of(self._job, loads=self._entry.loads):
            self.addParameter(parameter)
        for output in self._entry.outputs:
            self.addOutput(output.kind(output.name, output.title))

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        from ..launch import Launch
        from .values import Values

        project = context.project()
        # A script may run the whole algorithm on a worker thread, where the project is taboo.
        if project is not None and project.thread() != QThread.currentThread():
            project = None
        values = Values(self, parameters, context)
        try:
            self._launch = Launch(values.job(self._job), values.inputs, project)
        except UserError as error:
            raise QgsProcessingException(str(error)) from error
        for warning in values.warnings:
            feedback.pushWarning(warning)
        self._load = self._entry.loads and values.switch("LOAD")
        self._reopener = _Reopener(self._launch, project)
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        try:
            with _failing_plainly(feedback):
                finished = follow(self._launch.work, feedback)
        finally:
            self._reopener.wanted.emit()
        job: Any = self._launch.job
        out = {"OUTPUT": job.out} if "out" in job.options() else {}
        return out | {output.name: output.value(job, finished) for output in self._entry.outputs}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        self._launch.reopen()
        try:
            if self._load:
                self._launch.show()
        except UserError as error:
            raise QgsProcessingException(str(error)) from error
        return {}


class MainThreadAlgorithm(JobAlgorithm):
    """One whose own work needs the main thread. A subclass takes no arguments, and gives `work`."""

    def work(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        raise NotImplementedError

    def createInstance(self) -> JobAlgorithm:
        kind: Any = type(self)
        made: JobAlgorithm = kind()
        return made

    def flags(self) -> Qgis.ProcessingAlgorithmFlags:
        return super().flags() | Qgis.ProcessingAlgorithmFlag.NoThreading

    def prepareAlgorithm(self, *_: Any) -> bool:
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        with _failing_plainly(feedback):
            return self.work(parameters, context, feedback)

    def postProcessAlgorithm(self, *_: Any) -> dict[str, Any]:
        return {}


@contextmanager
def _failing_plainly(feedback: QgsProcessingFeedback) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        if error.details:
            feedback.pushInfo(error.details)
        raise QgsProcessingException(str(error).strip()) from None
    except Cancelled:
        raise QgsProcessingException("Cancelled.") from None


class _Reopener(QObject):
    """The way back to the main thread after a failure, when QGIS skips post-processing."""

    wanted = pyqtSignal()

    def __init__(self, launch: Launch, owner: QObject | None) -> None:
        super().__init__(owner)
        self._launch = launch
        self.wanted.connect(self._reopen)

    @pyqtSlot()
    def _reopen(self) -> None:
        self._launch.reopen()
        self.deleteLater()


def follow(work: Work, feedback: QgsProcessingFeedback) -> Finished:
    """Do the work. Raises UserError if it fails, and Cancelled."""
    stages: set[str] = set()

    def hear(event: Event) -> None:
        if isinstance(event, Progress):
            feedback.setProgress(100 * event.fraction)
            # Every text is also a line in the log, so a stage is named only once.
            if event.stage not in stages:
                stages.add(event.stage)
                # A stage may name a layer, and QGIS's label would take <b> for markup.
                text = event.stage.replace("<", "‹")
                feedback.setProgressText(text + _time_left(event.seconds_left))
        elif isinstance(event, Notice):
            (feedback.pushWarning if event.warning else feedback.pushInfo)(event.text)
        elif isinstance(event, Learning) and event.agreement is not None:
            feedback.pushInfo(
                f"Step {event.step}: {event.agreement:.0%} agreement on held-out blocks"
            )

    ending = work(hear, feedback.isCanceled)
    if isinstance(ending, Failed):
        raise UserError(ending.message, "", ending.details)
    (feedback.pushWarning if has_not_learnt(ending.figures) else feedback.pushInfo)(ending.summary)
    return ending


def _time_left(seconds: float | None) -> str:
    return "" if seconds is None else f" (about {describe_duration(seconds)} left in all)"
