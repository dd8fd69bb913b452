"""Apply other thresholds to a finished run, and see beforehand how many changes that leaves."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QHideEvent
from qgis.PyQt.QtWidgets import QWidget

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.events import Failed, Finished
from ...core.contract.jobs.folders import CountJob, RefineJob
from ...core.contract.jobs.land_cover import DetectJob
from ...core.contract.legend import Legend
from ..engine.server import EngineServer
from ..forms import fields
from ..forms.thresholds import ThresholdsGroup
from ..layers.groups import shown_results
from ..layers.inputs import JobInputs
from .editors import edit_profile
from .job import JobDialog

_NO_PROFILE = "none"
_BARE = "Choose the folder of a finished detection."


class RefineDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Refine a Result", "refine", "Refine")
        self._server = EngineServer(self)
        self._legend: Legend | None = None
        # The result's figures, and the form's options that gave them.
        self._stored: dict[str, Any] = {}
        self._applied: object = None
        self.folder = fields.path_box(QgsFileWidget.StorageMode.GetDirectory, "Choose a Result")
        self.thresholds = ThresholdsGroup(DetectJob)
        profile = self.thresholds.profile
        profile.failed.connect(self.report_mistake)
        profile.edit_button.clicked.connect(lambda: edit_profile(profile, self._legend))
        self.count = fields.plain_label(_BARE)
        font = self.count.font()
        font.setPointSizeF(1.3 * font.pointSizeF())
        self.count.setFont(font)
        self.comparison = fields.plain_label(quiet=True)
        top = QWidget()
        fields.add_row(fields.form_in(top), "Result folder", self.folder)
        for part in (top, self.thresholds, self.count, self.comparison):
            self.page.add(part)
        # Several fields change at once when a result or a profile is chosen.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._ask)
        self.thresholds.changed.connect(lambda: self._soon.start(0))
        self.ended.connect(lambda _ending: self._soon.start(0))
        self.folder.fileChanged.connect(self._load)

    def present_for(self, folder: Path) -> None:
        self.present()
        if not self.running:
            self.folder.setFilePath(str(folder))
            self._load()

    def refresh(self) -> None:
        shown = shown_results(QgsProject.instance())
        if shown and Path(self.folder.filePath()) not in shown:
            self.folder.setFilePath(str(shown[0]))
        self._load()

    def job(self, inputs: JobInputs) -> RefineJob:
        options = self.thresholds.options()
        options["profile"] = options["profile"] or _NO_PROFILE
        folder = fields.required_path(self.folder, "result folder")
        return RefineJob(folder, **options)

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        return {"Review…": lambda: self.follow_up.emit("review", Path(finished.output))}

    def job_started(self) -> None:
        # Windows could not replace a file that a count is reading.
        if self._server.busy:
            self._server.stop()

    def job_finished(self, finished: Finished) -> None:
        self._stored, self._applied = finished.figures, self.thresholds.options()

    def hideEvent(self, event: QHideEvent) -> None:  # noqa: N802
        """The engine holds the result's regions in memory."""
        self._server.stop()
        super().hideEvent(event)

    def _load(self) -> None:
        try:
            folder = Path(fields.required_path(self.folder, "result folder"))
            run = results.read_run(folder)
        except UserError as error:
            self._legend = None
            self._show(str(error) if self.folder.filePath() else _BARE)
        else:
            self._legend = run.legend
            self._stored = run.figures
            self.thresholds.show_stored(folder, run)
            self._applied = self.thresholds.options()
            has_polygons = (folder / results.MAP_COPY).exists()
            self.thresholds.levels.boxes["polygon"].setVisible(has_polygons)
            fields.show_row(self.thresholds.form, self.thresholds.share, has_polygons)
            fields.show_row(self.thresholds.form, self.thresholds.fixed, run.method.has_map)
            self._show("Counting…")
            self._soon.start(0)
        for part in (self.thresholds, self.run_button):
            part.setEnabled(self._legend is not None)

    def _ask(self) -> None:
        if self._legend is None or not self.isVisible():
            return
        try:
            job = CountJob(**vars(self.job(JobInputs())))
        except UserError as error:
            self._show(str(error))
        else:
            self.count.setEnabled(False)
            self._server.ask(job, self._hear_count)

    def _hear_count(self, ending: Finished | Failed) -> None:
        if self._legend is None:
            return
        if isinstance(ending, Failed):
            self._show("", ending.message)
        else:
            counts = "objects" if "objects" in ending.figures else "polygons"
            stored = self._stored.get(counts)
            same = stored in (None, ending.figures[counts])
            text = "The result has {:,} until you press Refine."
            if self._applied == self.thresholds.options():
                text = "That is by pixels. As outlines, the result has {:,}."
            self._show(ending.summary, "" if same else text.format(stored))
        # Greyed while a newer count is on its way.
        self.count.setEnabled(not self._server.busy)

    def _show(self, count: str, comparison: str = "") -> None:
        self.count.setText(count)
        self.comparison.setText(comparison)
        self.page.fit_window()
