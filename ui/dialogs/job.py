"""What all dialogs share: a form, a job in the background, Cancel, and word of how it ended."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from qgis.core import Qgis, QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QPushButton

from ...core.contract.errors import UserError
from ...core.contract.events import Event, Failed, Finished, Learning, Notice
from ...core.contract.options import Job
from ..engine.location import EngineMissingError
from ..engine.task import Work
from ..forms.curve import LearningCurve
from ..forms.fields import Page, fill_column
from ..forms.folded import FoldedGroup
from ..forms.status import StatusPanel, clear_messages, push_message
from ..icons import icon
from ..launch import Launch
from ..layers.inputs import JobInputs
from ..runner import Ending, Runner

_LEVELS = {
    "done": Qgis.MessageLevel.Success,
    "warning": Qgis.MessageLevel.Warning,
    "failed": Qgis.MessageLevel.Critical,
}


class JobDialog(QDialog):
    """A subclass fills `page` and gives `job`. Closing the dialog leaves its job running."""

    engine_missing = pyqtSignal()
    ended = pyqtSignal(object)
    # The name of what the user wants to open next, and the result folder for it.
    follow_up = pyqtSignal(str, object)

    def __init__(self, iface: QgisInterface, title: str, icon_name: str, verb: str) -> None:
        super().__init__(iface.mainWindow())
        self.iface = iface
        self._make_job: Callable[[JobInputs], Job] = self.job
        self.setWindowTitle(f"Cartodiff — {title}")
        self.setWindowIcon(icon(icon_name))
        self.page = Page()
        self.curve = LearningCurve()
        self.status = StatusPanel()
        self._runner = Runner(self.status)
        self._runner.switched.connect(self.follow_running)
        self._runner.reported.connect(self._show_event)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.buttons.rejected.connect(self.reject)
        self.run_button = self.add_button(verb, self.start)
        self.cancel_button = self.add_button("Cancel", self.cancel)
        self.buttons.button(QDialogButtonBox.StandardButton.Close).setAutoDefault(False)
        self.run_button.setDefault(True)
        fill_column(self, self.page, self.curve, self.status, self.buttons, grow=self.page)
        self.curve.hide()
        QgsProject.instance().cleared.connect(self._forget_news)

    @property
    def running(self) -> bool:
        return self._runner.running

    def job(self, inputs: JobInputs) -> Job:
        """The job that the form describes. Raises UserError if it describes none."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Bring the form up to date with the project, before the dialog is shown."""

    def job_started(self) -> None:
        """The form was valid, and is worth remembering."""

    def job_finished(self, finished: Finished) -> None:
        """The job succeeded, and its layers are loaded."""

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        """The next steps, as buttons beside the good news."""
        return {}

    def remedies(self, failed: Failed) -> dict[str, Callable[[], None]]:
        """Ways to put a failure right, as buttons beside the bad news."""
        return {}

    def result_offers(self, folder: Path) -> dict[str, Callable[[], None]]:
        return {
            "Review…": lambda: self.follow_up.emit("review", folder),
            "Refine…": lambda: self.follow_up.emit("refine", folder),
        }

    def add_button(self, text: str, react: Callable[[], None]) -> QPushButton:
        button = self.buttons.addButton(text, QDialogButtonBox.ButtonRole.ActionRole)
        button.setAutoDefault(False)
        button.clicked.connect(lambda: react())
        return button

    def present(self) -> None:
        if not self.running and not self.isVisible():
            self.curve.hide()
            self.refresh()
        self.show()
        # Only now, because the button box shows all its buttons whenever it gets another.
        self._show_buttons()
        self.page.fit_window()
        self.raise_()
        self.activateWindow()

    def start(self) -> None:
        self.launch(self.job)

    def resume(self) -> None:
        """Start what was asked for while there was no engine."""
        self.launch(self._make_job)

    def launch(self, make_job: Callable[[JobInputs], Job]) -> None:
        if self.running:
            return
        self._make_job, inputs = make_job, JobInputs()
        try:
            job = make_job(inputs)
            launch = Launch(job, inputs, QgsProject.instance())
        except EngineMissingError:
            self.status.say("note", "This starts as soon as the engine is set up.")
            self.engine_missing.emit()
        except UserError as error:
            self.report_mistake(error)
        else:
            self.curve.restart(inputs.map_legend)
            self.job_started()
            self.run_in_background(launch)

    def run_in_background(self, work: Work | Launch) -> None:
        clear_messages(self.iface.messageBar())
        self.curve.hide()
        self._runner.start(self.windowTitle(), work, self._end)

    def follow_running(self) -> None:
        running = self.running
        self.page.show()
        self.page.widget().setEnabled(not running)
        self.cancel_button.setEnabled(running)
        self._show_buttons()
        close = self.buttons.button(QDialogButtonBox.StandardButton.Close)
        close.setText("Hide" if running else "Close")
        close.setToolTip("The job goes on, and shows in the status bar." if running else "")
        self.page.fit_window()

    def cancel(self) -> None:
        self.cancel_button.setEnabled(False)
        self._runner.cancel()

    def shut_down(self) -> None:
        """Stop the job and go away, as the plugin is being unloaded."""
        self._runner.stop()
        QgsProject.instance().cleared.disconnect(self._forget_news)
        # Its buttons would lead back to this dialog.
        clear_messages(self.iface.messageBar())
        self.close()
        self.deleteLater()

    def report_mistake(self, error: UserError) -> None:
        self._report("failed", str(error), error.details)

    def report_success(self, finished: Finished) -> None:
        warnings = self._runner.warnings
        notes = [f"Warning: {n.text}" if n.warning else n.text for n in self._runner.notices]
        headline, _, rest = finished.summary.partition("\n")
        details = "\n\n".join(filter(None, [rest, *notes]))
        if warnings:
            count = "is a warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
            headline = f"{headline} There {count}: see the details."
        self._report("warning" if warnings else "done", headline, details, self.offers(finished))

    def _forget_news(self) -> None:
        """What the last job said, and offered to do next, was about the project that is closing."""
        if not self.running:
            self.status.say("note", "")
            self.curve.hide()
            clear_messages(self.iface.messageBar())

    def _show_buttons(self) -> None:
        for button in self.buttons.buttons():
            if self.buttons.buttonRole(button) == QDialogButtonBox.ButtonRole.ActionRole:
                button.setVisible(self.running == (button is self.cancel_button))

    def _show_event(self, event: Event) -> None:
        if isinstance(event, Learning):
            self.curve.add(event)
            if self.curve.isHidden():
                self.curve.show()
                # For the minutes that follow, a long form that cannot be edited is in the way.
                self.page.setVisible(self.page.sizeHint().height() < self.curve.height())
                self.page.fit_window()
        elif isinstance(event, Notice) and event.warning:
            self.status.say("warning", event.text)
            self.page.fit_window()

    def _end(self, ending: Ending) -> None:
        if not isinstance(ending, Finished):
            self.curve.hide()
        if isinstance(ending, Finished):
            self.report_success(ending)
            self.job_finished(ending)
        elif isinstance(ending, Failed):
            self._report("failed", ending.message, ending.details, self.remedies(ending))
        else:
            self.status.say("note", "Cancelled.")
        self.ended.emit(ending)

    def _report(
        self,
        kind: str,
        text: str,
        details: str,
        offers: dict[str, Callable[[], None]] | None = None,
    ) -> None:
        """In both places, as the dialog may be closed, or may cover the message bar."""
        self.status.say(kind, text, details, offers if kind == "failed" else None)
        for group in self.page.findChildren(FoldedGroup) if kind == "failed" and not offers else ():
            if group.isVisibleTo(self):
                group.unfold_for(text)
        self.page.fit_window()
        push_message(self.iface.messageBar(), _LEVELS[kind], text, details, offers)
