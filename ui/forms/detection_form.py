"""The form of a detection: the user's layers, where the model comes from, what to report."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProject
from qgis.gui import QgsFileWidget, QgsMapCanvas
from qgis.PyQt.QtCore import QFileInfo
from qgis.PyQt.QtWidgets import QRadioButton, QToolButton

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.jobs.base import ResultJob
from ...core.contract.options import Job, Topic
from ...core.contract.results import read_run
from ...core.contract.verdicts import MIN_GRADES
from ...core.contract.verdicts_log import count_grades
from ..layers.coverage import pixel_area_m2
from ..layers.guesses import Guess, guess_model, has_heights
from ..layers.inputs import JobInputs
from ..model_files import read_facts
from . import fields
from .fields import add_row, plain_label, show_row, side_by_side
from .folded import FoldedGroup
from .form import JobForm
from .pickers import NO_BANDS, AreaPicker
from .remembered import Field, on_change, read_value, write_value
from .result_folder import folder_for
from .thresholds import ThresholdsGroup

_OF_FILE = {"model", "class_table"}
# With footprints, and without.
_STEPS = {
    True: (
        "Set out the buildings.",
        "Grade them in the review dock, with the keys 1 to 4.",
        f"After {MIN_GRADES} grades, a model grades the rest. It learns from each further one.",
    ),
    False: (
        "Start. Without footprints, this only prepares the images.",
        "Click about 30 buildings on the map, and grade each with the keys 1 to 4.",
        "Press Find the Others in the review dock. Footprints give far better results.",
    ),
}
# Of the options for training, those that learning from grades has a use for.
_FOR_GRADES = {"weights", "from_scratch", "seed"}


class DetectionForm(JobForm):
    verb = "Detect Changes"
    replacing = (
        "This folder holds a result. A run on the same layers and area replaces it, and keeps the "
        "verdicts. Any other gets a new folder beside it."
    )

    def __init__(
        self, job: type[ResultJob], canvas: QgsMapCanvas, out_name: str = "changes"
    ) -> None:
        out = fields.path_box(QgsFileWidget.StorageMode.GetDirectory, "Choose the Output Folder")
        super().__init__(job, out, out_name)
        self._without_model, self._instead_of_model = job.without_model, job.instead_of_model
        self.area = AreaPicker(canvas)
        self._add_data()
        self._add_model()
        elsewhere = self.add_more()
        # No rule alters a building's grade.
        self.rules = self.experts if self.method.grades else FoldedGroup("Mapping rules")
        self.thresholds = ThresholdsGroup(job, self.rules)
        self.taken = fields.plain_label(quiet=True)
        add_row(self.thresholds.form, "Output folder", out)
        self.thresholds.form.addRow(self.taken)
        self.add_part(self.thresholds)
        if self.rules is not self.experts:
            self.add_folded(self.rules)
        self.add_experts(*self.thresholds.remembered(), *elsewhere)
        self.changed.connect(self.follow)

    def add_more(self) -> tuple[str, ...]:
        """A subclass's own parts. Returns the options that are to have no field."""
        return ()

    def job(self, inputs: JobInputs) -> Job:
        options = {**self.options(inputs, self.area.box()), **self.thresholds.options()}
        options["area"] = self.area.source(inputs)
        options["out"] = fields.required_path(self.out, "output folder")
        job = self.job_type(**options)
        assert isinstance(job, ResultJob)
        layers: dict[str, QgsMapLayer | None] = {
            name: self.layer(name)
            for name in ("map", "register", "before", "after")
            if name in self.fields
        }
        # Grades are there to be learnt from, wherever the model is then applied.
        area = None if self.trains_on_grades() else self.area.box()
        if (folder := folder_for(job, layers, area)) != Path(job.out):
            self.out.setFilePath(str(folder))
            job = replace(job, out=str(folder))
        return job

    def trains_on_grades(self) -> bool:
        return False

    def trains(self) -> bool:
        return bool(self.learn.isChecked())

    def holds_result(self) -> bool:
        # Not pathlib, which raises on a half-typed path that leads into a forbidden folder.
        return bool(QFileInfo(f"{self.out.filePath()}/{results.RUN}").isFile())

    def unused(self) -> set[str]:
        without_file = _OF_FILE if self.learn.isChecked() else set()
        training = (
            name for name, option in self.declared.items() if option.topic is Topic.TRAINING
        )
        return without_file | (set() if self.trains() else {*training, "minutes", "updated_map"})

    def requires(self, name: str) -> bool:
        needed = self._instead_of_model if self.learn.isChecked() else ("model",)
        return name in needed or super().requires(name)

    def settings(self) -> dict[str, Field]:
        return {**super().settings(), **self.thresholds.remembered()}

    def data(self) -> dict[str, Field]:
        chosen = {"learn": self.learn, "use_file": self.use_file}
        return {**super().data(), **chosen, "area_kind": self.area.kind, "area": self.area.picker}

    def refresh(self) -> None:
        super().refresh()
        if self.learn.isChecked():
            # Offered and not chosen, since the next run may be for another map.
            file = self.fields["model"]
            file.setFilePath(
                guess_model(QgsProject.instance(), self.method.name) or file.filePath()
            )

    def guess(self, guess: Guess) -> None:
        model = self.fields["model"].filePath()
        super().guess(guess)
        self.fields["model"].setFilePath(model)
        self.area.kind.setCurrentIndex(0)
        self.learn.setChecked(True)

    def swap_dates(self) -> None:
        """Exchange the two images, with their bands and surface models."""
        held = {name: read_value(field) for name, field in self.fields.items()}
        # Without bands of its own, the earlier image takes the later one's if it has as many.
        images = filter(None, map(self.layer, ("before", "after")))
        if held["before_bands"] in NO_BANDS and len({image.bandCount() for image in images}) < 2:
            held["before_bands"] = held["bands"]
        pairs = ("before", "after"), ("before_dsm", "after_dsm"), ("before_bands", "bands")
        for earlier, later in pairs:
            write_value(self.fields[earlier], held[later])
            write_value(self.fields[later], held[earlier])

    def follow(self) -> None:
        """Show what applies to the choices made."""
        unused = self.unused()
        for name in self.fields.keys() & (_OF_FILE | {"minutes"}):
            self.fields[name].setEnabled(name not in unused)
        if self.method.has_map:
            show_row(self.model_form, self._table_row, self.use_file.isChecked())
            # Most projects have no heights, and their users are spared the two rows.
            chosen = self.layer("before_dsm") or self.layer("after_dsm")
            self.surfaces.setVisible(chosen is not None or has_heights(QgsProject.instance()))
        if "register" in self.fields:
            has_register = self.layer("register") is not None
            show_row(self._surface_rows, self.fields["id_field"], has_register)
        self.thresholds.set_pixel_area(self._pixel_area_m2())
        self.thresholds.show_automatic(None)
        self.taken.setText(self.replacing)
        self.taken.setVisible(self.holds_result())

    def _pixel_area_m2(self) -> float | None:
        resolution_m = self.fields["resolution"].value()
        if not resolution_m and self.use_file.isChecked():
            facts = read_facts(Path(self.fields["model"].filePath().strip()))
            return facts.resolution_m**2 if facts and facts.resolution_m else None
        images = filter(None, map(self.layer, ("before", "after")))
        return resolution_m**2 or max(filter(None, map(pixel_area_m2, images)), default=None)

    def _add_data(self) -> None:
        form, names = self.add_group("Your data"), self.main_inputs()
        with_heights = {"before_dsm", "after_dsm", "register", "id_field"}
        self.add_rows(form, (name for name in names if name not in with_heights))
        if "before_dsm" in names:
            self.surfaces, self._surface_rows = fields.rows_within(form)
            self.add_rows(self._surface_rows, names)
        add_row(form, self.declared["area"].label, self.area, self.declared["area"].tip)

    def _add_model(self) -> None:
        form = self.model_form = self.add_group("Model")
        self.learn = QRadioButton(self._without_model)
        self.use_file = QRadioButton("Use a model file")
        if "minutes" in self.declared:
            option = self.declared["minutes"]
            time = fields.plain_label(option.label, wrap=False, quiet=True)
            self.time_row = side_by_side(time, self.new_field("minutes"))
            add_row(form, self.learn, self.time_row, option.tip)
        else:
            add_row(form, self.learn, fields.plain_label("Nothing is trained.", quiet=True))
        add_row(form, self.use_file, self.new_field("model"), self.declared["model"].tip)
        self.add_model_note(form, "model")
        if self.method.has_map:
            option, self.match_button = self.declared["class_table"], QToolButton()
            self.match_button.setText("Edit…")
            table = self.new_field("class_table")
            self._table_row = side_by_side(table, self.match_button, stretch=0)
            add_row(form, option.label, self._table_row, option.tip)
        self.learn.setChecked(True)
        on_change(self.learn, self.announce)


class GradingForm(DetectionForm):
    """For a method that grades buildings. It leads a user without a model through three steps."""

    def __init__(self, job: type[ResultJob], canvas: QgsMapCanvas) -> None:
        super().__init__(job, canvas, job.method)
        self._grades = 0
        self.steps, self.osm_button = plain_label(), QToolButton()
        self.model_form.addRow(self.steps)
        self.osm_button.setText("OSM…")
        self.osm_button.setToolTip("<p>Load the buildings on the images from OpenStreetMap.</p>")
        self.fields["buildings"].layout().addWidget(self.osm_button)
        self.time_row.hide()
        for name in self.unused() & self.experts.fields.keys():
            self.experts.hide_row(name)

    def trains(self) -> bool:
        return False

    def unused(self) -> set[str]:
        return super().unused() - _FOR_GRADES

    def trains_on_grades(self) -> bool:
        return self._grades > 0

    def follow(self) -> None:
        own, has_footprints = self.learn.isChecked(), self.layer("buildings") is not None
        self._grades = self._count_grades()
        self.verb = "Set Out Buildings" if has_footprints else "Start"
        self.verb = self.verb if own else "Assess Damage"
        self.replacing = DetectionForm.replacing
        if self._grades >= MIN_GRADES:
            self.verb = "Learn and Apply" if has_footprints or not own else "Find the Others"
            self.replacing = f"The model learns from the grades in this folder: {self._grades:,}."
        steps = enumerate(_STEPS[has_footprints], 1)
        self.steps.setText("\n".join(f"{number}. {step}" for number, step in steps))
        self.steps.setVisible(own)
        super().follow()

    def _count_grades(self) -> int:
        try:
            return count_grades(Path(self.out.filePath())) if self.holds_result() else 0
        except (UserError, OSError):
            return 0


def awaits_grades(folder: Path) -> bool:
    """Whether a result's buildings are only set out."""
    run = read_run(folder)
    return run.method.grades and not (run.model or run.findings.get("learnt_from"))
