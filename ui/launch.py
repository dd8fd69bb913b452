"""One job's way from the project to the engine and back, for dialogs and Processing alike."""

from __future__ import annotations

import shutil
import time
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsProcessingUtils, QgsProject

from ..core.contract import results
from ..core.contract.events import Failed, Finished, Listener, Notice, Progress
from ..core.contract.jobs.base import ResultJob
from ..core.contract.jobs.folders import EvaluateJob, RefineJob
from ..core.contract.jobs.land_cover import CheckJob, ClassifyJob
from ..core.contract.jobs.projects import NextJob, ProjectCreateJob, ProjectJob, ProjectRunJob
from ..core.contract.jobs.report import AcceptedJob
from ..core.contract.jobs.review import LearnJob
from ..core.contract.jobs.tools import DemoJob
from ..core.contract.jobs.update import REVISED, UPDATED, UpdateJob, update_layers
from ..core.contract.options import Job
from ..core.contract.project import is_project, read_project, sheet_folder
from ..core.contract.results import ResultLayer
from ..core.contract.sources import split_source
from .engine.child import IsCancelled
from .engine.location import data_folder, engine_python
from .engine.run import run_job
from .layers.copies import CopyStore, digest_of, remove_unused
from .layers.files import with_consent
from .layers.groups import ReleasedLayers, hide_group, result_files, show_group, show_result
from .layers.inputs import JobInputs
from .layers.sheet_index import show_index

INPUTS = "inputs"
DEMO_RESULT = "result"

_DEMO_INPUTS = ("map.gpkg", "after.tif", "before.tif")
_ABANDONED_S = 7 * 24 * 3600


class Launch:
    """Only `work` belongs on a worker thread. Whatever it comes to, `reopen` must follow it."""

    def __init__(self, job: Job, inputs: JobInputs, project: QgsProject | None) -> None:
        self.job = with_consent(job, project)
        self._inputs = inputs
        self._project = project
        self._python = engine_python(cluster=on_cluster(job))
        self._temporary = Path(QgsProcessingUtils.tempFolder()) if on_cluster(job) else None
        self._finished: Finished | None = None
        self._released = None if project is None else ReleasedLayers(project, _replaced_by(job))

    def work(self, listener: Listener, is_cancelled: IsCancelled) -> Finished | Failed:
        lasting = self._lasting_folder()
        store = CopyStore(lasting or _passing_folder(self.job), listener, is_cancelled)
        job = self._inputs.write(self.job, store)
        named = [Path(split_source(str(value))[0]) for value in vars(job).values()]
        for path in named:
            if self._temporary is not None and path.is_relative_to(self._temporary):
                text = f"{path} is a temporary file of QGIS, which other computers cannot see."
                listener(Notice(f"{text} Save it on the cluster's storage.", warning=True))
        listener(Progress("Starting", 0.0, 0.0))
        ending = run_job(self._python, job, listener, is_cancelled)
        if isinstance(ending, Finished):
            self._finished = ending
            if lasting is None:
                shutil.rmtree(store.folder, ignore_errors=True)
            elif not isinstance(job, CheckJob):
                remove_unused(lasting, named)
                if origin := self._inputs.origins.get(getattr(self.job, "map", "")):
                    origin.record_in(lasting.parent)
        return ending

    def reopen(self) -> None:
        if self._released is not None:
            self._released.reopen()

    def show(self) -> None:
        """Add what the job wrote to the project."""
        job, project, finished = self.job, self._project, self._finished
        if project is None or finished is None or isinstance(job, CheckJob):
            return
        out = Path(finished.output)
        if isinstance(job, (ProjectCreateJob, ProjectJob, NextJob)):
            folder = Path(job.folder if isinstance(job, ProjectJob) else job.out)
            if is_project(folder):
                show_index(project, folder)
            else:
                show_result(project, folder)
        elif isinstance(job, (ResultJob, RefineJob)):
            show_result(project, _folder_of(job))
        elif isinstance(job, LearnJob) and str(out) in finished.figures["rescored"]:
            show_result(project, out)
        elif isinstance(job, EvaluateJob):
            show_result(project, _folder_of(job), evaluation=True)
        elif isinstance(job, ClassifyJob):
            layer = ResultLayer(out.stem, out, visible=True)
            show_group(project, "Cartodiff: classification", out, [layer])
        elif isinstance(job, UpdateJob):
            layers = update_layers(finished.output, finished.figures)
            show_group(project, f"Cartodiff: {out.stem}", out, layers)
            # Rejected candidates would show through, in the colours of the accepted ones.
            hide_group(project, Path(job.folder))
        elif isinstance(job, DemoJob):
            _show_demo(project, out)

    def _lasting_folder(self) -> Path | None:
        """The review and the report read a result's imagery later, so its copies stay with it."""
        job = self.job
        if not isinstance(job, (ResultJob, NextJob)) or not job.out:
            return None
        # What a check has fetched is kept for the detection that follows.
        wanted = self._inputs.downloads or not isinstance(job, CheckJob)
        return Path(job.out, INPUTS) if wanted else None


def on_cluster(job: Job) -> bool:
    return bool(getattr(job, "scheduler", None)) and not isinstance(job, CheckJob)


def _passing_folder(job: Job) -> Path:
    """The same for each attempt at a job, which may resume. One that nobody resumes is removed."""
    root, name = data_folder() / "copies", digest_of(repr(job).encode())[:16]
    if isinstance(job, ClassifyJob) and on_cluster(job):
        # The workers see the storage of the output, and not this computer's own folders.
        return Path(job.out).with_name(f"cartodiff-copies-{name}")
    own = root / name
    for other in root.glob("*"):
        with suppress(OSError):
            if other != own and time.time() - other.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(other)
    return own


def _folder_of(job: ResultJob | RefineJob | EvaluateJob) -> Path:
    return Path(job.out if isinstance(job, ResultJob) else job.folder)


def _replaced_by(job: Job) -> list[Path]:
    if isinstance(job, CheckJob):
        return []
    if isinstance(job, ResultJob):
        return result_files(_folder_of(job))
    if isinstance(job, ProjectRunJob) and job.again:
        home = Path(job.folder)
        sheets = read_project(home).named(job.sheet)
        return [file for sheet in sheets for file in result_files(sheet_folder(home, sheet))]
    if isinstance(job, RefineJob):
        return [_folder_of(job) / name for name in results.THRESHOLDED_FILES]
    if isinstance(job, LearnJob):
        scores = results.SCORE, results.CANDIDATES
        return [Path(job.folder, name) for name in (*scores, *results.THRESHOLDED_FILES)]
    if isinstance(job, EvaluateJob):
        return [_folder_of(job) / name for name in (results.ERRORS, results.ERROR_RASTER)]
    if isinstance(job, (ClassifyJob, AcceptedJob)):
        return [Path(job.out)]
    if isinstance(job, UpdateJob):
        out = Path(job.out)
        return [out, *(out.parent / f"{out.stem}_{name}.tif" for name in (UPDATED, REVISED))]
    if isinstance(job, DemoJob):
        scene = (Path(job.out, name) for name in _DEMO_INPUTS)
        return [*scene, *result_files(Path(job.out, DEMO_RESULT))]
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
    show_result(project, folder / DEMO_RESULT, title="Cartodiff demo: result")
