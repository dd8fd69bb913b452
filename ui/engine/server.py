"""One engine that stays alive, so that quick jobs cost no start of Python and its libraries."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Union

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, QProcess, QProcessEnvironment

from ...core.contract.errors import UserError
from ...core.contract.events import Failed, Finished
from ...core.contract.options import Job
from ..layers.files import with_consent
from .child import PYTHON_OPTIONS, Exit, cannot_start
from .environment import child_environment
from .location import ENGINE_SCRIPT, engine_python
from .run import explain_silence, read_event

Answer = Callable[[Union[Finished, Failed]], None]

_KEPT_BYTES = 20_000
_KILL_MS = 2000


@dataclass(frozen=True)
class _Question:
    job: Job
    answer: Answer


class EngineServer(QObject):
    """Lives on the main thread, and never blocks it. The child starts with the first question.

    It may be killed at any moment, so jobs that take long or replace a result belong in a task.
    """

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._process: QProcess | None = None
        self._asked: _Question | None = None
        self._waiting: dict[str, _Question] = {}
        self._stderr = b""

    @property
    def busy(self) -> bool:
        return self._asked is not None

    def ask(self, job: Job, answer: Answer) -> None:
        """`answer` gets the job's last event.

        A job that is still waiting gives way to a newer one of the same command, and is never
        answered. So a slider may ask at every step.
        """
        self._waiting[job.command] = _Question(with_consent(job, QgsProject.instance()), answer)
        self._send_next()

    def stop(self) -> None:
        """End the child and forget all questions. The next question starts a new one."""
        process, self._process, self._asked, self._waiting = self._process, None, None, {}
        if process is not None:
            process.blockSignals(True)
            process.closeWriteChannel()
            process.kill()
            process.waitForFinished(_KILL_MS)
            process.deleteLater()

    def _send_next(self) -> None:
        if self._asked is not None or not self._waiting:
            return
        question = self._asked = self._waiting.pop(next(iter(self._waiting)))
        try:
            process = self._process = self._process or self._start(engine_python())
        except UserError as error:
            self._answer(Failed(str(error), error.details))
        else:
            process.write(json.dumps(question.job.arguments()).encode() + b"\n")

    def _start(self, python: Path) -> QProcess:
        process, environment = QProcess(self), QProcessEnvironment()
        for name, value in child_environment(python).items():
            environment.insert(name, value)
        process.setProcessEnvironment(environment)
        process.start(str(python), [*PYTHON_OPTIONS, str(ENGINE_SCRIPT), "serve"])
        if not process.waitForStarted():
            process.deleteLater()
            raise cannot_start(python, process.errorString())
        self._stderr = b""
        process.readyReadStandardOutput.connect(self._read_events)
        process.readyReadStandardError.connect(self._read_stderr)
        process.finished.connect(self._report_exit)
        return process

    def _read_events(self) -> None:
        while self._process is not None and self._process.canReadLine():
            line = bytes(self._process.readLine()).decode("utf-8", "replace")
            event = self._asked and read_event(line, self._asked.job)
            if isinstance(event, (Finished, Failed)):
                self._answer(event)

    def _read_stderr(self) -> None:
        if self._process is not None:
            self._stderr += bytes(self._process.readAllStandardError())
            self._stderr = self._stderr[-_KEPT_BYTES:]

    def _report_exit(self, status: int, _how: QProcess.ExitStatus) -> None:
        self._read_stderr()
        process, self._process = self._process, None
        if process is not None:
            process.deleteLater()
            ended = Exit(status, "", self._stderr.decode("utf-8", "replace"))
            self._answer(Failed(explain_silence(Path(process.program()), ended), ended.stderr))

    def _answer(self, ending: Finished | Failed) -> None:
        question, self._asked = self._asked, None
        # First, so that the answer can tell from `busy` whether a newer one is on its way.
        self._send_next()
        if question is not None:
            question.answer(ending)
