"""The main dialog: from imagery, and a map or surface models, to layers of changes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgisInterface

from ...core.contract.errors import SwappedDatesError, UserError
from ...core.contract.events import Failed, Finished
from ...core.contract.jobs.base import ResultJob
from ...core.contract.jobs.commands import DETECTIONS
from ...core.contract.jobs.land_cover import CheckJob
from ...core.contract.methods import METHODS
from ...core.contract.options import Job
from ..forms import fields
from ..forms.detection_form import DetectionForm, GradingForm, awaits_grades
from ..layers.coverage import Coverage
from ..layers.guesses import guess_output
from ..layers.inputs import JobInputs
from .editors import MatchingEditor, edit_profile
from .findings import FindingsDialog
from .methods import MethodDialog
from .openstreetmap import FootprintsDialog


class DetectDialog(MethodDialog):
    def __init__(
        self,
        iface: QgisInterface,
        title: str = "Detect Changes",
        name: str = "detect",
        jobs: Mapping[str, type[Job]] = DETECTIONS,
    ) -> None:
        super().__init__(iface, title, name, jobs)
        self._after_check: Callable[[dict[str, Any]], None] | None = None
        self.check_button = self.add_button("Check", lambda: self._check(self._show_findings))
        self.check_button.setToolTip(
            "<p>Show what Cartodiff makes of these layers, and how long it will take.</p>"
        )

    def make_form(self, job: type[ResultJob]) -> DetectionForm:
        kind = GradingForm if METHODS[job.method].grades else DetectionForm
        return self.connected(kind(job, self.iface.mapCanvas()))

    def connected(self, form: DetectionForm) -> DetectionForm:
        method, profile = form.method, form.thresholds.profile
        profile.failed.connect(self.report_mistake)
        profile.edit_button.clicked.connect(
            lambda: edit_profile(profile, form.map.classes() if method.has_map else None)
        )
        if method.has_map:
            form.match_button.clicked.connect(lambda: self._check(self._edit_matching))
        if isinstance(form, GradingForm):
            form.osm_button.clicked.connect(lambda: self._load_footprints(form))
        return form

    def present(self) -> None:
        super().present()
        self.follow_form()

    def follow_form(self) -> None:
        super().follow_form()
        self.check_button.setVisible(self.form.method.has_map and not self.running)

    def job(self, inputs: JobInputs) -> Job:
        self._after_check = None
        return super().job(inputs)

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        folder = Path(finished.output)
        offers = {} if awaits_grades(folder) else self.result_offers(folder)
        if self.form.method.grades:
            offers.pop("Refine…", None)
        return offers

    def remedies(self, failed: Failed) -> dict[str, Callable[[], None]]:
        if failed.code != SwappedDatesError.code:
            return {}
        form = self.form

        def run_after(change: Callable[[], None]) -> None:
            if self.form is form and not self.running:
                change()
                self.start()

        return {
            "Swap the Images and Run": lambda: run_after(form.swap_dates),
            "Run as It Is": lambda: run_after(lambda: form.fields["keep_dates"].setChecked(True)),
        }

    def report_success(self, finished: Finished) -> None:
        if self._after_check is None:
            super().report_success(finished)

    def job_finished(self, finished: Finished) -> None:
        if self._after_check is not None:
            self._after_check(finished.figures)
            return
        # Out of the way of the changes. The message bar offers the next steps.
        self.hide()
        self.go_on(Path(finished.output))

    def go_on(self, folder: Path) -> None:
        if awaits_grades(folder):
            self.follow_up.emit("review", folder)

    def _load_footprints(self, form: GradingForm) -> None:
        try:
            images = [form.fields[date].required_layer() for date in ("before", "after")]
            coverage = Coverage.shared_by(images, area=form.area.box())
            folder = Path(fields.required_path(form.out, "output folder")).parent
            dialog = FootprintsDialog(self, coverage, folder)
        except UserError as error:
            self.report_mistake(error)
            return
        dialog.added.connect(form.fields["buildings"].combo.setLayer)
        dialog.open()

    def _check(self, then: Callable[[dict[str, Any]], None]) -> None:
        def check_job(inputs: JobInputs) -> CheckJob:
            given = self.job(inputs)
            job = CheckJob(**{name: getattr(given, name) for name in CheckJob.options()})
            self._after_check = then
            return job

        self.launch(check_job)

    def _show_findings(self, figures: dict[str, Any]) -> None:
        if figures["grid"]["mmu_automatic"]:
            self.form.thresholds.show_automatic(figures["grid"]["mmu_m2"])
        findings = FindingsDialog(self, figures, self.form.layer("map"))
        findings.accepted.connect(self.start)
        findings.open()

    def _edit_matching(self, figures: dict[str, Any]) -> None:
        box = self.form.fields["class_table"]
        table = fields.optional_path(box)
        suggested = guess_output(QgsProject.instance(), self.form.layer("map"), "classes.csv")
        editor = MatchingEditor(self, figures, Path(table) if table else None, suggested)
        editor.saved.connect(box.setFilePath)
        editor.open()
