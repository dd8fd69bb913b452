"""The main dialog: from an outdated map and new imagery to layers of changes."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtCore import QFileInfo
from qgis.PyQt.QtWidgets import QGroupBox, QWidget

from ...core.contract import results
from ...core.contract.events import Finished
from ...core.contract.jobs import COMPARISONS, CheckJob, DetectJob
from .. import wording
from ..layers.ground import Ground, pixel_area_m2
from ..layers.guesses import guess_model, guess_output
from ..layers.inputs import JobInputs
from ..widgets import fields
from ..widgets.area import AreaPicker
from ..widgets.cut import CutGroup
from ..widgets.experts import ExpertGroup
from ..widgets.fields import add_row, form_in
from ..widgets.pickers import MAPS, LayerPicker
from ..widgets.remembered import on_change, recall, remember
from ..widgets.sources import DataGroup, ModelGroup
from .findings import FindingsDialog
from .job import JobDialog
from .matching import MatchingEditor


class DetectDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Detect Changes", "detect", "Detect Changes")
        self._after_check: Callable[[dict[str, Any]], None] | None = None
        self.data, self.model = DataGroup(), ModelGroup()
        self.cut = CutGroup(self.data.map.classes)
        self.cut.profile.failed.connect(self.report_mistake)
        self.area = AreaPicker(iface.mapCanvas())
        add_row(self.cut.form, "Area of interest", self.area, wording.AREA)
        for group in (self.data, self.model, self.cut, self._output(), self._experts()):
            self.page.add(group)
        self.check_button = self.add_button("Check", lambda: self._check(self._show_findings))
        self.check_button.setToolTip(
            "<p>Show what Cartodiff makes of these layers, and how long it will take.</p>"
        )
        self.model.match_button.clicked.connect(lambda: self._check(self._edit_matching))
        images = (self.data.before.picker, self.data.after.picker)
        for field in (*images, self.model.learn, self.experts.fields["resolution"]):
            on_change(field, self._follow_form)
        on_change(self.out, self._follow_output)
        recall("detect/settings", self._settings())
        self.data.map.picker.setFocus()

    def refresh(self) -> None:
        project = QgsProject.instance()
        if not recall("detect/data", self._project_data()):
            self.data.guess()
            for picker in (self.updated_map, self.cloud_mask):
                picker.combo.setLayer(None)
            self.area.kind.setCurrentIndex(0)
            self.model.learn.setChecked(True)
            self.model.table.setFilePath("")
            old_map = self.data.map.picker.layer()
            self.out.setFilePath(str(guess_output(project, old_map, "changes")))
        if self.model.learn.isChecked():
            # Offered and not chosen, since the next run may be for another map.
            self.model.file.setFilePath(guess_model(project) or self.model.file.filePath())
        self._follow_form()
        self._follow_output()

    def job(self, inputs: JobInputs) -> DetectJob:
        self._after_check = None
        data, experts = self.data, self.experts.fields
        data.check()
        if self.model.learn.isChecked():
            model = self.experts.learning_options(self.model.minutes.value())
            model["updated_map"] = inputs.optional_source(self.updated_map.layer())
        else:
            model = {**self.model.file_options(), "resolution": self._resolution_m()}
        area = self.area.source(inputs)
        layers = (data.map.picker.layer(), *data.images())
        ground = Ground.shared_by(layers, area=self.area.box(), resolution_m=self._resolution_m())
        before = data.before.layer()
        return DetectJob(
            **data.map.options(inputs),
            before=None if before is None else inputs.image(before, ground),
            before_bands=data.before.bands(),
            after=inputs.image(data.after.layer(), ground),
            bands=data.after.bands(),
            area=area,
            cloud_mask=inputs.optional_source(self.cloud_mask.layer()),
            out=fields.required_path(self.out, "output folder"),
            compare=experts["compare"].currentText(),
            device=experts["device"].currentText(),
            polygon_share=experts["polygon_share"].value() / 100,
            **model,
            **self.cut.options(),
        )

    def job_started(self) -> None:
        remember("detect/settings", self._settings())
        remember("detect/data", self._project_data())

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        return self.result_offers(Path(finished.output))

    def report_success(self, finished: Finished) -> None:
        if self._after_check is None:
            super().report_success(finished)

    def job_finished(self, finished: Finished) -> None:
        if self._after_check is not None:
            self._after_check(finished.figures)
        else:
            # Out of the way of the changes. The message bar offers the next steps.
            self.hide()

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self._follow_output()

    def _check(self, then: Callable[[dict[str, Any]], None]) -> None:
        def check_job(inputs: JobInputs) -> CheckJob:
            job = CheckJob(**vars(self.job(inputs)))
            self._after_check = then
            return job

        self.launch(check_job)

    def _show_findings(self, figures: dict[str, Any]) -> None:
        findings = FindingsDialog(self, figures, self.data.map.picker.layer())
        findings.accepted.connect(self.start)
        findings.open()

    def _edit_matching(self, figures: dict[str, Any]) -> None:
        table, old_map = fields.optional_path(self.model.table), self.data.map.picker.layer()
        suggested = guess_output(QgsProject.instance(), old_map, "classes.csv")
        editor = MatchingEditor(self, figures, Path(table) if table else None, suggested)
        editor.saved.connect(self.model.table.setFilePath)
        editor.open()

    def _output(self) -> QGroupBox:
        group = QGroupBox("Result")
        form = form_in(group)
        self.out = fields.path_box(
            QgsFileWidget.StorageMode.GetDirectory, "Choose the Output Folder"
        )
        self.taken = fields.plain_label(
            "This folder holds a result. A new run replaces it, and keeps the verdicts.", quiet=True
        )
        add_row(form, "Output folder", self.out)
        form.addRow(self.taken)
        return group

    def _experts(self) -> ExpertGroup:
        self.experts = experts = ExpertGroup()
        self.cloud_mask = LayerPicker("cloud mask", MAPS, none="None")
        self.updated_map = LayerPicker("updated sheets", MAPS, none="None")
        experts.add("cloud_mask", "Cloud mask", self.cloud_mask, wording.CLOUD_MASK)
        experts.add("updated_map", "Updated sheets", self.updated_map, wording.UPDATED_MAP)
        experts.add("compare", "Comparison", fields.choice(COMPARISONS), wording.COMPARE)
        experts.add(
            "polygon_share", "Share of a polygon", fields.share_box(), wording.POLYGON_SHARE
        )
        experts.finish()
        experts.collapsedStateChanged.connect(self.page.fit_window)
        return experts

    def _settings(self) -> dict[str, QWidget]:
        """What carries over to other projects."""
        experts = {n: f for n, f in self.experts.fields.items() if not isinstance(f, LayerPicker)}
        return {"minutes": self.model.minutes, **self.cut.remembered(), **experts}

    def _project_data(self) -> dict[str, QWidget]:
        """What makes sense only with these layers."""
        return {
            **self.data.remembered(),
            **self.model.remembered(),
            "updated_map": self.updated_map,
            "cloud_mask": self.cloud_mask,
            "area_kind": self.area.kind,
            "area": self.area.picker,
            "out": self.out,
        }

    def _resolution_m(self) -> float | None:
        return self.experts.fields["resolution"].value() or None

    def _follow_form(self) -> None:
        coarser_m2 = max(filter(None, map(pixel_area_m2, self.data.images())), default=None)
        # A model file brings its own resolution, which only the engine can read.
        usual_m2 = coarser_m2 if self.model.learn.isChecked() else None
        self.cut.set_pixel_area((self._resolution_m() or 0) ** 2 or usual_m2)
        self.page.fit_window()

    def _follow_output(self) -> None:
        # Not pathlib, which raises on a half-typed path that leads into a forbidden folder.
        self.taken.setVisible(QFileInfo(f"{self.out.filePath()}/{results.RUN}").isFile())
        self.page.fit_window()
