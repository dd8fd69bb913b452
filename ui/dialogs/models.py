"""The dialogs that train a model to keep, and export one for the Deepness plugin."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtWidgets import QWidget

from ...core.contract.jobs.base import NetworkJob
from ...core.contract.jobs.commands import TRAININGS
from ...core.contract.jobs.tools import ExportJob
from ..forms import fields
from ..forms.form import JobForm
from ..forms.training_form import TrainingForm
from ..layers.guesses import guess_layers, guess_model
from ..layers.inputs import JobInputs
from .job import JobDialog
from .methods import MethodDialog


class TrainDialog(MethodDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Train a Model", "train", TRAININGS)

    def make_form(self, job: type[NetworkJob]) -> TrainingForm:
        return TrainingForm(job)


class ExportDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Export a Model for Deepness", "export", "Export")
        self.form = JobForm(ExportJob, fields.model_destination(), "deepness.onnx")
        self.form.changed.connect(self.page.fit_window)
        rows = fields.form_in(self.form.add_part(QWidget()))
        self.form.add_rows(rows, self.form.main_inputs())
        fields.add_row(rows, "Save as", self.form.out)
        self.page.add(fields.plain_label(ExportJob.explanation))
        self.page.add(self.form)

    def refresh(self) -> None:
        project, model = QgsProject.instance(), self.form.fields["model"]
        path = model.filePath() or guess_model(project, ExportJob.method)
        # Deepness is to run on the later image, not on the one that the model has learned from.
        self.form.guess(replace(guess_layers(project), before=None))
        model.setFilePath(path)

    def job(self, inputs: JobInputs) -> ExportJob:
        options = self.form.options(inputs)
        return ExportJob(out=fields.required_path(self.form.out, "output file"), **options)
