"""Write a model in the form that the Deepness plugin takes."""

from __future__ import annotations

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtWidgets import QWidget

from ...core.contract.jobs import ExportJob
from .. import wording
from ..layers.ground import Ground
from ..layers.guesses import guess_layers, guess_model, guess_output
from ..layers.inputs import JobInputs
from ..widgets import fields
from ..widgets.bands import ImagePicker
from ..widgets.fields import add_row
from .job import JobDialog


class ExportDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Export a Model for Deepness", "export", "Export")
        self.model = fields.model_box()
        self.out = fields.path_box(QgsFileWidget.StorageMode.SaveFile, "Save the Model As")
        self.out.setFilter(wording.MODEL_FILES)
        part = QWidget()
        form = fields.form_in(part)
        add_row(form, "Model", self.model, wording.MODEL)
        self.image = ImagePicker(form, "Image", wording.EXPORT_IMAGE)
        add_row(form, "Save as", self.out)
        self.page.add(fields.plain_label(wording.EXPORT))
        self.page.add(part)

    def refresh(self) -> None:
        project = QgsProject.instance()
        self.model.setFilePath(self.model.filePath() or guess_model(project))
        self.image.picker.combo.setLayer(guess_layers(project).after)
        self.out.setFilePath(str(guess_output(project, self.image.layer(), "deepness.onnx")))

    def job(self, inputs: JobInputs) -> ExportJob:
        return ExportJob(
            model=fields.required_path(self.model, "model file"),
            image=inputs.image(self.image.picker.required_layer(), Ground()),
            bands=self.image.bands(),
            out=fields.required_path(self.out, "output file"),
        )
