"""Cartodiff's entry in the Processing toolbox, and the table of its algorithms."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import (
    QgsProcessingOutputBoolean,
    QgsProcessingOutputFolder,
    QgsProcessingOutputHtml,
    QgsProcessingOutputRasterLayer,
    QgsProcessingProvider,
)
from qgis.PyQt.QtGui import QIcon

from ...core.contract import VERSION
from ...core.contract.jobs.commands import DETECTIONS, TRAININGS
from ...core.contract.jobs.folders import EvaluateJob, RefineJob
from ...core.contract.jobs.land_cover import ClassifyJob
from ...core.contract.jobs.projects import (
    NextJob,
    ProjectCreateJob,
    ProjectRunJob,
    ProjectStatusJob,
)
from ...core.contract.jobs.report import ReportJob
from ...core.contract.jobs.review import LearnJob, ReviewJob
from ...core.contract.jobs.tools import ExportJob
from ...core.contract.jobs.update import UpdateJob
from ..icons import icon
from .algorithm import Entry, JobAlgorithm
from .applying import ApplyAlgorithm
from .atlas import AtlasAlgorithm
from .outputs import Output, figure, of_evaluation, of_result, of_status, of_update

_AGREEMENT = figure("AGREEMENT", "Agreement on held-out blocks", "agreement")
_FOLDER = Output("OUTPUT", QgsProcessingOutputFolder, "Result folder", lambda job, _: job.folder)
_PROJECT = replace(_FOLDER, title="Project folder")
_KEPT = Output(
    "KEPT", QgsProcessingOutputBoolean, "A new model was kept", lambda _, end: end.figures["kept"]
)
_PAGE = Output("OUTPUT", QgsProcessingOutputHtml, "Report", lambda _, finished: finished.output)
_CLASSES = Output(
    "CLASSIFICATION", QgsProcessingOutputRasterLayer, "Classification layer", lambda job, _: job.out
)

_TABLE = (
    *(Entry(job, of_result(method), loads=True) for method, job in DETECTIONS.items()),
    *(Entry(job, [_AGREEMENT]) for job in TRAININGS.values()),
    Entry(ClassifyJob, [_CLASSES], loads=True),
    Entry(ExportJob, []),
    Entry(RefineJob, [_FOLDER, *of_result()], loads=True),
    Entry(EvaluateJob, of_evaluation(), loads=True),
    Entry(ReviewJob, [_FOLDER]),
    Entry(LearnJob, [_FOLDER, _KEPT], loads=True),
    Entry(UpdateJob, of_update(), loads=True),
    Entry(ReportJob, [_PAGE]),
    Entry(ProjectCreateJob, [], loads=True),
    Entry(ProjectRunJob, [_PROJECT], loads=True),
    Entry(ProjectStatusJob, [_PROJECT, *of_status()], loads=True),
    Entry(NextJob, [], loads=True),
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "cartodiff"

    def name(self) -> str:
        return "Cartodiff"

    def icon(self) -> QIcon:
        return icon("detect")

    def versionInfo(self) -> str:  # noqa: N802
        return VERSION

    def loadAlgorithms(self) -> None:  # noqa: N802
        for entry in _TABLE:
            self.addAlgorithm(JobAlgorithm(entry))
        self.addAlgorithm(ApplyAlgorithm())
        self.addAlgorithm(AtlasAlgorithm())
