"""What the dock hands over: the report and the atlas, with the user's title, dates and key."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsFeedback, QgsPrintLayout, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QProgressDialog,
    QWidget,
)

from ....core.contract.errors import Cancelled, UserError
from ....core.contract.events import Finished
from ....core.contract.jobs.report import AcceptedJob, ReportJob
from ....core.contract.options import Job
from ....core.contract.units import counted
from ...forms.fields import add_row, form_in
from ...forms.pickers import POLYGONS, AttributePicker, LayerPicker
from ...forms.remembered import read_value, write_value
from ...forms.status import StatusPanel
from ...layers.inputs import JobInputs
from ..pictures.atlas import LIST, PDF, atlas_of, export
from ..state.session import ReviewSession

_TEXTS = ("title", "before_date", "after_date")
_OF_DISASTERS = ("event", "event_date", "districts", "district_field", "grid")


class Handover:
    """It starts a job with `run`, whose end comes back through `take`."""

    def __init__(
        self,
        parent: QWidget,
        status: StatusPanel,
        run: Callable[..., None],
        edit_layout: Callable[[QgsPrintLayout], None],
    ) -> None:
        self._parent, self._status, self._run, self._edit_layout = parent, status, run, edit_layout
        self._session: ReviewSession | None = None

    def use(self, session: ReviewSession | None) -> None:
        self._session = session

    def take(self, job: Job, finished: Finished, warnings: Sequence[str]) -> None:
        session = self._session
        if isinstance(job, ReportJob):
            QDesktopServices.openUrl(QUrl.fromLocalFile(finished.output))
        elif isinstance(job, AcceptedJob) and session and session.folder == Path(job.folder):
            try:
                self._print(session, finished, warnings)
            except UserError as error:
                self._status.fail(error)
            except Cancelled:
                self._status.say(
                    "note", "The atlas is among the project's layouts, but not printed."
                )

    def write_report(self) -> None:
        if (session := self._session) is not None:
            given, inputs = session.preferences.headings, JobInputs()
            names = (*_TEXTS, "all_changes", *_OF_DISASTERS)
            options = {name: given[name] for name in names if given.get(name)}
            layer = QgsProject.instance().mapLayer(options.pop("districts", ""))
            try:
                options["districts"] = inputs.optional_source(layer)
            except UserError as error:
                self._status.fail(error)
                return
            self._run(ReportJob(str(session.folder), key=session.key_field, **options), inputs)

    def list_accepted(self) -> None:
        if (session := self._session) is not None:
            folder = session.folder
            self._run(AcceptedJob(str(folder), str(folder / LIST), session.key_field))

    def ask_for_headings(self) -> None:
        if self._session is not None:
            own, grading = self._session.preferences, self._session.grading
            HeadingsDialog(self._parent, own.headings, own.set_headings, disaster=grading).open()

    def _print(self, session: ReviewSession, listed: Finished, warnings: Sequence[str]) -> None:
        """QGIS draws layouts on the main thread."""
        layout = atlas_of(QgsProject.instance(), session, listed, session.preferences.headings)
        progress = QProgressDialog("Printing the atlas…", "Cancel", 0, 100, self._parent)
        progress.setWindowModality(Qt.WindowModality.ApplicationModal)
        progress.setMinimumDuration(500)
        feedback, out = QgsFeedback(), session.folder / PDF
        progress.canceled.connect(feedback.cancel)
        feedback.progressChanged.connect(lambda percent: progress.setValue(int(percent)))
        try:
            export(layout, out, feedback)
        finally:
            progress.reset()
            progress.deleteLater()
        text = f"Wrote {PDF} with {counted(listed.figures['changes'], 'page')}."
        offers = {"Edit the Layout": lambda: sip.isdeleted(layout) or self._edit_layout(layout)}
        self._status.conclude(text, warnings, offers)
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(out)))


class HeadingsDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        given: dict[str, Any],
        keep: Callable[[dict[str, Any]], None],
        *,
        disaster: bool = False,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Cartodiff — Report" + " and Atlas" * (not disaster))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.fields = {**{name: QLineEdit() for name in _TEXTS}, "all_changes": QCheckBox()}
        form, declared, kinds = form_in(self), ReportJob.options(), QDialogButtonBox.StandardButton
        if disaster:
            districts = LayerPicker("districts", POLYGONS, "None: count in a grid")
            names, grid = AttributePicker(declared["district_field"], districts), QLineEdit()
            grid.setPlaceholderText("Automatic, or such as 500 m")
            self.fields = {"event": QLineEdit(), "event_date": QLineEdit(), **self.fields}
            self.fields |= {"districts": districts, "district_field": names, "grid": grid}
        for name, field in self.fields.items():
            add_row(form, declared[name].label, field, declared[name].help)
            if given.get(name):
                write_value(field, given[name])
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)
        self.setMinimumWidth(36 * self.fontMetrics().height())
        self.accepted.connect(lambda: keep({n: read_value(f) for n, f in self.fields.items()}))
