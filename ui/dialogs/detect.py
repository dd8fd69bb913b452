"""The main dialog: from an outdated map and new imagery to layers of changes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtCore import QFileInfo
from qgis.PyQt.QtWidgets import QGroupBox, QRadioButton, QWidget

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.events import Finished
from ...core.contract.jobs import COMPARISONS, DetectJob, RefineJob
from .. import wording
from ..layers.guesses import guess_layers, guess_output, pixel_area_m2
from ..layers.inputs import JobInputs
from ..widgets import fields
from ..widgets.area import AreaPicker
from ..widgets.cut import CutGroup
from ..widgets.experts import ExpertGroup
from ..widgets.fields import add_row, form_in
from ..widgets.pickers import IMAGES, MAPS, LayerPicker, MapPicker
from ..widgets.remembered import on_change, recall, remember
from .job import JobDialog


class DetectDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Detect Changes", "detect", "Detect Changes")
        self.cut = CutGroup()
        self.area = AreaPicker(iface.mapCanvas())
        add_row(self.cut.form, "Area of interest", self.area, wording.AREA)
        for group in (self._data(), self._model(), self.cut, self._output(), self._experts()):
            self.page.add(group)
        self.refine_button = self.add_button("Refine", self.refine)
        self.refine_button.setToolTip(
            "<p>Apply these levels, this minimum mapping unit and this threshold to the result "
            "in the output folder. It takes seconds, as the network does not run again.</p>"
        )
        for field in (self.before, self.after, self.learn, self.experts.fields["resolution"]):
            on_change(field, self._follow_form)
        on_change(self.out, self._follow_output)
        recall("detect/settings", self._settings())

    def refresh(self) -> None:
        if not recall("detect/data", self._project_data()):
            project = QgsProject.instance()
            guess = guess_layers(project)
            self.map.picker.combo.setLayer(guess.map)
            self.after.combo.setLayer(guess.after)
            self.before.combo.setLayer(guess.before)
            self.updated_map.combo.setLayer(None)
            self.area.kind.setCurrentIndex(0)
            self.learn.setChecked(True)
            self.out.setFilePath(str(guess_output(project, guess.map, "changes")))
        self._follow_form()
        self._follow_output()

    def job(self, inputs: JobInputs) -> DetectJob:
        old_map, class_field = self.map.picker.required_layer(), self.map.class_field()
        before, after = self.before.layer(), self.after.required_layer()
        if after is old_map or before is old_map:
            raise UserError(
                f"“{old_map.name()}” is chosen both as the map and as an image.",
                "The map holds classes and the images show the ground: choose a layer for each.",
            )
        if self.learn.isChecked():
            model = self.experts.learning_options(self.minutes.value())
            model["updated_map"] = inputs.optional_source(self.updated_map.layer())
        else:
            model = {"model": fields.required_path(self.model, "model file")}
        return DetectJob(
            map=inputs.source(old_map),
            class_field=class_field,
            legend=inputs.legend(old_map, class_field),
            before=inputs.optional_source(before),
            after=inputs.source(after),
            area=self.area.source(inputs),
            out=fields.required_path(self.out, "output folder"),
            compare=self.experts.fields["compare"].currentText(),
            device=self.experts.fields["device"].currentText(),
            **model,
            **self._cut_options(),
        )

    def refine(self) -> None:
        self.launch(
            lambda inputs: RefineJob(
                fields.required_path(self.out, "output folder"), **self._cut_options()
            )
        )

    def job_started(self) -> None:
        remember("detect/settings", self._settings())
        remember("detect/data", self._project_data())

    def job_finished(self, finished: Finished) -> None:
        learned = Path(finished.output, results.MODEL)
        if self.learn.isChecked() and learned.exists():
            # Offered and not chosen, since the next run may be for another map.
            self.model.setFilePath(str(learned))
            self.job_started()

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self._follow_output()

    def _cut_options(self) -> dict[str, Any]:
        return {
            "level": self.cut.levels(),
            "mmu": str(self.cut.mmu()),
            "threshold": self.cut.threshold.value(),
            "polygon_share": self.experts.fields["polygon_share"].value() / 100,
        }

    def _data(self) -> QGroupBox:
        group = QGroupBox("Your data")
        form = form_in(group)
        self.map = MapPicker(form, "Outdated map", wording.MAP)
        self.before = LayerPicker("earlier image", IMAGES, none="None (optional)")
        self.after = LayerPicker("later image", IMAGES)
        add_row(form, "Earlier image", self.before, wording.BEFORE)
        add_row(form, "Later image", self.after, wording.AFTER)
        return group

    def _model(self) -> QGroupBox:
        group = QGroupBox("Model")
        form = form_in(group)
        self.learn = QRadioButton("Learn from my map")
        self.use_file = QRadioButton("Use a model file")
        self.minutes = fields.minutes_box()
        self.model = fields.model_box()
        time = fields.plain_label("Training time", wrap=False, quiet=True)
        add_row(form, self.learn, fields.side_by_side(time, self.minutes), wording.MINUTES)
        add_row(form, self.use_file, self.model, wording.MODEL)
        self.learn.setChecked(True)
        return group

    def _output(self) -> QGroupBox:
        group = QGroupBox("Result")
        form = form_in(group)
        self.out = fields.path_box(
            QgsFileWidget.StorageMode.GetDirectory, "Choose the Output Folder"
        )
        self.taken = fields.plain_label(
            "This folder holds a result. Detect Changes replaces it; "
            "Refine only cuts it again with the settings above.",
            quiet=True,
        )
        add_row(form, "Output folder", self.out)
        form.addRow(self.taken)
        return group

    def _experts(self) -> ExpertGroup:
        self.experts = ExpertGroup()
        self.updated_map = LayerPicker("updated sheets", MAPS, none="None")
        share = fields.number_box(100, suffix=" %")
        self.experts.add("compare", "Comparison", fields.choice(COMPARISONS), wording.COMPARE)
        self.experts.add("polygon_share", "Share of a polygon", share, wording.POLYGON_SHARE)
        self.experts.add("updated_map", "Updated sheets", self.updated_map, wording.UPDATED_MAP)
        self.experts.finish()
        self.experts.collapsedStateChanged.connect(self.page.fit_window)
        return self.experts

    def _settings(self) -> dict[str, QWidget]:
        """What carries over to other projects."""
        experts = {n: f for n, f in self.experts.fields.items() if f is not self.updated_map}
        return {"minutes": self.minutes, **self.cut.remembered(), **experts}

    def _project_data(self) -> dict[str, QWidget]:
        """What makes sense only with these layers."""
        return {
            "map": self.map.picker,
            "class_field": self.map.field,
            "before": self.before,
            "after": self.after,
            "updated_map": self.updated_map,
            "learn": self.learn,
            "use_file": self.use_file,
            "model": self.model,
            "area_kind": self.area.kind,
            "area": self.area.picker,
            "out": self.out,
        }

    def _follow_form(self) -> None:
        learning = self.learn.isChecked()
        self.minutes.setEnabled(learning)
        self.model.setEnabled(not learning)
        images = [image for image in (self.before.layer(), self.after.layer()) if image is not None]
        areas = [pixel_area_m2(QgsProject.instance(), image) for image in images]
        chosen_m2 = self.experts.fields["resolution"].value() ** 2
        coarser_m2 = max(filter(None, areas), default=None)
        # A model file brings its own resolution, which only the engine can read.
        self.cut.set_pixel_area(chosen_m2 or coarser_m2 if learning else None)

    def _follow_output(self) -> None:
        # Not pathlib, which raises on a half-typed path that leads into a forbidden folder.
        taken = QFileInfo(f"{self.out.filePath()}/{results.RUN}").isFile()
        self.taken.setVisible(taken)
        self.refine_button.setVisible(taken and not self.running)
        self.page.fit_window()
