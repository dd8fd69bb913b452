"""One job's way from the project to the engine and back, for dialogs and Processing alike."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProject

from ..core.contract.events import Failed, Finished, Listener, Progress
from ..core.contract.jobs import ClassifyJob, DemoJob, DetectJob, EvaluateJob, Job, RefineJob
from ..core.contract.results import ResultLayer
from .engine.child import IsCancelled
from .engine.location import engine_python
from .engine.run import run_job
from .layers.groups import ReleasedLayers, result_files, show_group, show_result
from .layers.inputs import JobInputs

_DEMO_INPUTS = ("map.gpkg", "after.tif", "before.tif")


class Launch:
    """Only `work` belongs on a worker thread. Whatever it comes to, `reopen` must follow it."""

    def __init__(self, job: Job, inputs: JobInputs, project: QgsProject | None) -> None:
        self.job = job
        self._inputs = inputs
        self._project = project
        self._python = engine_python()
        self._released = None if project is None else ReleasedLayers(project, _replaced_by(job))

    def work(self, listener: Listener, is_cancelled: IsCancelled) -> Finished | Failed:
        listener(Progress("Starting", 0.0, 0.0))
        with self._inputs.written(is_cancelled):
            return run_job(self._python, self.job, listener, is_cancelled)

    def reopen(self) -> None:
        if self._released is not None:
            self._released.reopen()

    def show(self) -> None:
        """Add what the job wrote to the project."""
        job, project = self.job, self._project
        if project is None:
            return
        if isinstance(job, DetectJob):
            show_result(project, Path(job.out))
        elif isinstance(job, (RefineJob, EvaluateJob)):
            show_result(project, Path(job.folder), evaluation=isinstance(job, EvaluateJob))
        elif isinstance(job, ClassifyJob):
            out = Path(job.out)
            layer = ResultLayer(out.stem, out, visible=True)
            show_group(project, "Cartodiff: classification", out, [layer])
        elif isinstance(job, DemoJob):
            _show_demo(project, Path(job.out))


def _replaced_by(job: Job) -> list[Path]:
    if isinstance(job, DetectJob):
        return result_files(Path(job.out))
    if isinstance(job, (RefineJob, EvaluateJob)):
        return result_files(Path(job.folder))
    if isinstance(job, ClassifyJob):
        return [Path(job.out)]
    if isinstance(job, DemoJob):
        return [
            *(Path(job.out, name) for name in _DEMO_INPUTS),
            *result_files(Path(job.out, "result")),
        ]
    return []


def _show_demo(project: QgsProject, folder: Path) -> None:
    """Added to the open project, since opening the demo's own would close the user's."""
    old_map, after, before = (folder / name for name in _DEMO_INPUTS)
    scene = [
        ResultLayer("Old map", old_map),
        ResultLayer("Later image", after, visible=True),
        ResultLayer("Earlier image", before, visible=True),
    ]
    show_group(project, "Cartodiff demo: scene", folder, scene)
    show_result(project, folder / "result", title="Cartodiff demo: result")
