"""Train a model to keep, and watch it learn."""

from __future__ import annotations

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtCore import QFileInfo
from qgis.PyQt.QtWidgets import QGroupBox, QWidget

from ...core.contract.jobs import TrainJob
from .. import wording
from ..layers.ground import Ground
from ..layers.guesses import guess_layers, guess_output
from ..layers.inputs import JobInputs
from ..widgets import fields
from ..widgets.bands import ImagePicker
from ..widgets.experts import ExpertGroup
from ..widgets.fields import add_row, form_in
from ..widgets.pickers import MapPicker
from ..widgets.remembered import on_change, recall, remember
from .job import JobDialog


class TrainDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Train a Model", "train", "Train")
        self.experts = ExpertGroup()
        self.experts.finish()
        self.experts.collapsedStateChanged.connect(self.page.fit_window)
        for group in (self._data(), self._model(), self.experts):
            self.page.add(group)
        on_change(self.out, self._follow_output)
        recall("train/settings", self._settings())

    def refresh(self) -> None:
        if not recall("train/data", self._project_data()):
            project = QgsProject.instance()
            guess = guess_layers(project)
            self.map.picker.combo.setLayer(guess.map)
            self.image.picker.combo.setLayer(guess.before or guess.after)
            self.start_from.setFilePath("")
            self.out.setFilePath(str(guess_output(project, guess.map, "model.onnx")))
        self._follow_output()

    def job(self, inputs: JobInputs) -> TrainJob:
        layers = self.map.picker.required_layer(), self.image.picker.required_layer()
        options = self.experts.learning_options(self.minutes.value())
        ground = Ground.shared_by(layers, resolution_m=options["resolution"])
        out = fields.required_path(self.out, "model file")
        return TrainJob(
            **self.map.options(inputs),
            image=inputs.image(layers[1], ground),
            bands=self.image.bands(),
            start_from=fields.optional_path(self.start_from),
            out=out if out.lower().endswith(".onnx") else f"{out}.onnx",
            device=self.experts.fields["device"].currentText(),
            **options,
        )

    def job_started(self) -> None:
        remember("train/settings", self._settings())
        remember("train/data", self._project_data())

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self._follow_output()

    def _data(self) -> QGroupBox:
        group = QGroupBox("Learn from")
        form = form_in(group)
        self.map = MapPicker(form, "Map", wording.TRAINING_MAP)
        self.image = ImagePicker(form, "Image", wording.TRAINING_IMAGE)
        return group

    def _model(self) -> QGroupBox:
        group = QGroupBox("Model")
        form = form_in(group)
        self.minutes = fields.minutes_box()
        self.start_from = fields.model_box("A new model")
        self.out = fields.path_box(QgsFileWidget.StorageMode.SaveFile, "Save the Model As")
        self.out.setFilter(wording.MODEL_FILES)
        self.taken = fields.plain_label("This file exists. Training replaces it.", quiet=True)
        add_row(form, "Training time", self.minutes, wording.MINUTES)
        add_row(form, "Start from", self.start_from, wording.START_FROM)
        add_row(form, "Save as", self.out)
        form.addRow(self.taken)
        return group

    def _settings(self) -> dict[str, QWidget]:
        return {"minutes": self.minutes, **self.experts.fields}

    def _project_data(self) -> dict[str, QWidget]:
        return {
            **self.map.remembered(),
            "image": self.image.picker,
            "bands": self.image.band_box,
            "start_from": self.start_from,
            "out": self.out,
        }

    def _follow_output(self) -> None:
        name = self.out.filePath()
        self.taken.setVisible(QFileInfo(name).isFile() or QFileInfo(f"{name}.onnx").isFile())
        self.page.fit_window()
