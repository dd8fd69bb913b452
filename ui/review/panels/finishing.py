"""The foot of the dock: the user's layer, the updated map, the report, and how a job goes."""

from __future__ import annotations

from pathlib import Path

from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFileDialog, QMenu, QPushButton, QWidget

from ....core.contract.errors import UserError
from ....core.contract.jobs.review import LearnJob
from ....core.contract.jobs.update import UpdateJob
from ....core.contract.options import Job
from ....core.contract.results import MAP_COPY
from ....core.contract.units import counted
from ....core.contract.verdicts_log import adopt, set_aside
from ...apply.fields import rules_for_copy
from ...apply.preview import ApplyDialog
from ...forms.fields import fill_column, side_by_side
from ...forms.status import StatusPanel
from ...layers.inputs import JobInputs
from ...runner import DockRunner
from ..state.confirmed import ConfirmedLine
from ..state.session import ReviewSession
from ..state.wording import product
from .handover import Handover
from .parts import Line, row_of

_HEADINGS = "Title and Dates…"


class Finishing(QWidget):
    """One job runs at a time, and the review goes on meanwhile. `ended` carries the job.

    `adopted` says that verdicts on other inputs count from now on. `beside` starts the last row.
    """

    ended = pyqtSignal(object)
    adopted = pyqtSignal()
    layout_wanted = pyqtSignal(object)

    def __init__(self, beside: QWidget) -> None:
        super().__init__()
        self.folder: Path | None = None
        self._outputs: dict[Path, str] = {}
        self.status, self.news = StatusPanel(), Line()
        self._runner, self.confirmed = DockRunner(self.status), ConfirmedLine()
        self.preview: ApplyDialog | None = None
        self.apply_button = QPushButton("Apply to My Layer…")
        self.update_button = QPushButton()
        self.cancel_button, self.report_button = QPushButton("Cancel"), QPushButton("Report")
        self.update_button.clicked.connect(lambda: self._update())
        self.handover = Handover(self, self.status, self.run, self.layout_wanted.emit)
        self.report_button.clicked.connect(lambda: self.handover.write_report())
        more, menu = QPushButton("More"), QMenu(self)
        more.setMenu(menu)
        menu.setToolTipsVisible(True)
        self.learn_action = menu.addAction("Learn from Verdicts", self._learn)
        self.learn_action.setToolTip(f"<p>{LearnJob.explanation}</p>")
        self.atlas_action = menu.addAction("Print an Atlas", self.handover.list_accepted)
        self.atlas_action.setToolTip("<p>A layout and a PDF, with a page for each change.</p>")
        self.headings_action = menu.addAction(_HEADINGS, self.handover.ask_for_headings)
        self.cancel_button.clicked.connect(lambda: self._runner.cancel())
        self._runner.switched.connect(lambda: self.use(self.folder))
        self._runner.succeeded.connect(self.handover.take)
        self._runner.ended.connect(self.ended)
        self._jobs = self.report_button, more, self.update_button, self.apply_button
        buttons = self.cancel_button, *self._jobs
        for button in buttons:
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        news = side_by_side(self.news, self.confirmed, stretch=0)
        fill_column(self, self.status, news, row_of(beside, None, *buttons, spacing=-1), spacing=2)
        self._name_product(product(None))
        self.use(None)

    @property
    def running(self) -> bool:
        return self._runner.running

    def use(self, folder: Path | None) -> None:
        self.folder = folder
        for button in self._jobs:
            button.setEnabled(folder is not None and not self.running)
        self.cancel_button.setVisible(self.running)

    def open(self, session: ReviewSession | None) -> None:
        self.use(session.folder if session else None)
        self.handover.use(session)
        self.confirmed.use(session.folder if session and not session.grading else None)
        if session is None:
            return
        self._name_product(product(session))
        self.learn_action.setVisible(session.has_map)
        self.atlas_action.setVisible(not session.grading)
        self.headings_action.setText("Event and Districts…" if session.grading else _HEADINGS)
        self.apply_button.setVisible(session.has_map and MAP_COPY in session.run.files)
        if session.has_other_verdicts and (count := len(set_aside(session.folder))):
            text = f"{counted(count, 'verdict')} on another map or other images"
            offers = {"They Still Hold: Adopt Them": self._adopt}
            self.status.say("note", f"This folder has {text}, which do not count.", offers=offers)

    def open_preview(self, iface: QgisInterface) -> None:
        self._close_preview()
        if self.folder is None:
            return
        try:
            self.preview = ApplyDialog(iface, self.folder)
        except UserError as error:
            self.status.fail(error)
            return
        self.preview.finished.connect(lambda _result: setattr(self, "preview", None))
        self.preview.show()

    def run(self, job: Job, inputs: JobInputs | None = None) -> None:
        self._runner.run(job, inputs)

    def shut_down(self) -> None:
        self._close_preview()
        self._runner.stop()

    def _learn(self) -> None:
        self.run(LearnJob(str(self.folder)))

    def _name_product(self, name: str) -> None:
        self._update_title = f"Write {name}"
        self.update_button.setText(f"{self._update_title}…")

    def _close_preview(self) -> None:
        if self.preview is not None:
            self.preview.reject()

    def _adopt(self) -> None:
        try:
            count = adopt(self.folder) if self.folder else 0
        except UserError as error:
            self.status.fail(error)
            return
        self.adopted.emit()
        self.status.say("done", f"Adopted {counted(count, 'verdict')}.")

    def _update(self) -> None:
        folder = self.folder
        if folder is None:
            return
        usual = self._outputs.get(folder, str(folder.parent / f"{folder.name}-updated.gpkg"))
        try:
            if name := ask_for_new_map(self, self._update_title, usual):
                self._outputs[folder] = name
                self.run(UpdateJob(str(folder), name, fields=rules_for_copy(folder)))
        except UserError as error:
            self.status.fail(error)


def ask_for_new_map(parent: QWidget, title: str, usual: str) -> str:
    """Empty if the user cancels."""
    name, _ = QFileDialog.getSaveFileName(parent, title, usual, "GeoPackage (*.gpkg)")
    if name and not name.lower().endswith(".gpkg"):
        name += ".gpkg"
        if Path(name).exists():  # The dialog has asked about another name.
            raise UserError(f"{name} exists.", "To replace it, choose it in the list.")
    return str(name)
