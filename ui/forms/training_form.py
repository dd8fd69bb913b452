"""The form of a training: what to learn from, for how long, and where the model goes."""

from __future__ import annotations

from qgis.PyQt.QtCore import QFileInfo
from qgis.PyQt.QtWidgets import QWidget

from ...core.contract.jobs.base import NetworkJob
from ...core.contract.methods import METHODS
from ...core.contract.options import Job
from ..layers.guesses import Guess
from ..layers.inputs import JobInputs
from . import fields
from .form import JobForm
from .remembered import Field, on_change


class TrainingForm(JobForm):
    verb = "Train"

    def __init__(self, job: type[NetworkJob]) -> None:
        name = "model" if METHODS[job.method].has_map else job.method
        super().__init__(job, fields.model_destination(), f"{name}.onnx")
        form = self.add_group("Learn from")
        self._sources = job.label_sources
        self._of_labels = {name for names in self._sources.values() for name in names}
        self.add_rows(form, (name for name in self.main_inputs() if name not in self._of_labels))
        self.source = fields.choice(list(self._sources))
        self._parts: dict[str, QWidget] = {}
        if self._sources:
            fields.add_row(form, "Labels", self.source, "What tells the model the right answers.")
        for title, names in self._sources.items():
            self._parts[title], rows = fields.rows_within(form)
            self.add_rows(rows, names)
        form = self.add_group("Model")
        self.add_rows(form, ("minutes", "start_from"))
        self.taken = fields.plain_label("This file exists. Training replaces it.", quiet=True)
        fields.add_row(form, "Save as", self.out)
        form.addRow(self.taken)
        self.add_experts()
        on_change(self.source, self.announce)
        self.changed.connect(self._follow)

    def job(self, inputs: JobInputs) -> Job:
        options, out = self.options(inputs), fields.required_path(self.out, "model file")
        options["out"] = out if out.lower().endswith(".onnx") else f"{out}.onnx"
        return self.job_type(**options)

    def unused(self) -> set[str]:
        names = self._of_labels - set(self._chosen())
        return names | {self.bands_of[name] for name in names & self.bands_of.keys()}

    def requires(self, name: str) -> bool:
        return name in self._chosen() or super().requires(name)

    def data(self) -> dict[str, Field]:
        return {**super().data(), "source": self.source}

    def guess(self, guess: Guess) -> None:
        super().guess(guess)
        sources = self._sources.items()
        found = (title for title, names in sources if names and getattr(guess, names[-1], None))
        self.source.setCurrentText(next(found, self.source.itemText(0)))

    def _chosen(self) -> tuple[str, ...]:
        return self._sources.get(self.source.currentText(), ())

    def _follow(self) -> None:
        for title, part in self._parts.items():
            part.setVisible(title == self.source.currentText())
        name = self.out.filePath()
        self.taken.setVisible(QFileInfo(name).isFile() or QFileInfo(f"{name}.onnx").isFile())
