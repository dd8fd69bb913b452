"""The dialogs that create a project, and start the next cycle from a project or a result."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from qgis.core import QgsProject
from qgis.gui import QgisInterface, QgsFileWidget, QgsMapCanvas
from qgis.PyQt.QtWidgets import QWidget

from ...core.contract.errors import UserError
from ...core.contract.events import Finished
from ...core.contract.jobs.base import ResultJob
from ...core.contract.jobs.projects import NextJob, ProjectCreateJob
from ...core.contract.project import is_project, read_project, run_of
from ...core.contract.run_record import MAP_ORIGIN
from ...core.contract.sheet_state import APPLIED
from ...core.contract.verdicts import ACCEPTING, Ledger
from ...core.contract.verdicts_log import read_logs
from ..forms import fields
from ..forms.detection_form import DetectionForm
from ..forms.form import JobForm
from ..layers.groups import shown_results
from ..layers.guesses import Guess, free_path
from ..layers.inputs import JobInputs
from ..layers.origins import map_layer
from ..layers.sheet_index import read_rows, shown_projects
from .detect import DetectDialog
from .job import JobDialog


class ProjectForm(DetectionForm):
    verb = "Create and Detect"

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(ProjectCreateJob, canvas, "project")

    def add_more(self) -> tuple[str, ...]:
        self._sheets = self.add_group("Sheets")
        self.add_rows(self._sheets, ("sheets", "sheet_size", "sheet_field"))
        self.fields["sheet_field"].setAllowEmptyFieldName(True)
        return ("scheduler",)

    def unused(self) -> set[str]:
        return super().unused() | {"sheet_size" if self.fields["sheets"].layer() else "sheet_field"}

    def follow(self) -> None:
        super().follow()
        for name in ("sheet_size", "sheet_field"):
            fields.show_row(self._sheets, self.fields[name], name not in self.unused())


class CreateDialog(DetectDialog):
    """Detect Changes, for land cover alone and with sheets."""

    def __init__(self, iface: QgisInterface) -> None:
        jobs = {ProjectCreateJob.method: ProjectCreateJob}
        super().__init__(iface, "Create a Project", "sheets", jobs)

    def make_form(self, job: type[ResultJob]) -> DetectionForm:
        return self.connected(ProjectForm(self.iface.mapCanvas()))

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        return {}

    def go_on(self, folder: Path) -> None:
        self.follow_up.emit("sheets", folder)


class NextDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Start the Next Cycle", "next", "Start")
        out = fields.path_box(QgsFileWidget.StorageMode.GetDirectory, "Choose the Output Folder")
        self.form = JobForm(NextJob, out, "next")
        self.form.changed.connect(self.page.fit_window)
        rows = fields.form_in(self.form.add_part(QWidget()))
        self.form.add_rows(rows, ("folder", "map", "after", "minutes"))
        fields.add_row(rows, "Output folder", out)
        self.form.add_experts()
        self.folder = self.form.fields["folder"]
        self.folder.fileChanged.connect(self._load)
        self.page.add(fields.plain_label(NextJob.explanation))
        self.page.add(self.form)

    def present_for(self, folder: Path) -> None:
        self.present()
        if not self.running:
            self.folder.setFilePath(str(folder))

    def refresh(self) -> None:
        project = QgsProject.instance()
        homes = shown_projects(project)
        self.form.guess(Guess())
        self.folder.setFilePath(str(next(iter([*homes, *shown_results(project)]), "")))

    def job(self, inputs: JobInputs) -> NextJob:
        out = fields.required_path(self.form.out, "output folder")
        return NextJob(out=out, **self.form.options(inputs))

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        out = Path(finished.output)
        return {} if is_project(out) else self.result_offers(out)

    def job_finished(self, finished: Finished) -> None:
        self.hide()
        if is_project(Path(finished.output)):
            self.follow_up.emit("sheets", Path(finished.output))

    def _load(self) -> None:
        """The engine cannot read a database, so a layer that has all changes is handed over."""
        project = QgsProject.instance()
        if not self.folder.filePath():
            return
        try:
            folder = Path(fields.optional_path(self.folder) or "")
            copied = MAP_ORIGIN in run_of(folder).inputs.others
            layer = map_layer(folder, project) if copied and _is_all_applied(folder) else None
        except UserError:
            return
        if layer is not None and layer.project() is None:
            project.addMapLayer(layer)
        self.form.fields["map"].combo.setLayer(layer)
        self.form.out.setFilePath(str(free_path(folder.with_name(f"{folder.name}-next"))))


def _is_all_applied(folder: Path) -> bool:
    """Only a project's sheets tell. Else the engine does, and names what it lacks."""
    rows = read_rows(folder, read_project(folder)) if is_project(folder) else []
    others = [row.folder for row in rows if row.state.state != APPLIED]
    given = (each for at in others for each in Ledger(read_logs(at).entries).in_force.values())
    return len(others) < len(rows) and not any(each.verdict.verdict in ACCEPTING for each in given)
