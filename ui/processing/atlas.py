"""The algorithm `atlas`. The engine lists the accepted changes, and QGIS prints them."""

# ruff: noqa: N802 - QGIS names the methods

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingUtils,
    QgsProject,
)

from ...core.contract.errors import UserError
from ...core.contract.jobs.report import AcceptedJob, AtlasJob
from .algorithm import Entry, MainThreadAlgorithm, follow


class AtlasAlgorithm(MainThreadAlgorithm):
    """Its layout is made in a project of its own, so the user's stays as it is."""

    def __init__(self) -> None:
        super().__init__(Entry(AtlasJob, []))

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputNumber("PAGES", "Pages"))

    def work(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        from .values import Values

        job: Any = Values(self, parameters, context).job(AtlasJob)
        return {"OUTPUT": job.out, "PAGES": _print(job, feedback)}


def _print(job: AtlasJob, feedback: QgsProcessingFeedback) -> int:
    from ..launch import Launch
    from ..layers.inputs import JobInputs
    from ..review.pictures.atlas import LIST, atlas_of, export
    from ..review.state.session import ReviewSession

    if not job.out.lower().endswith(".pdf"):
        raise UserError(f"The output {job.out} is not a PDF file.", "Let its name end in .pdf.")
    # QGIS may hold the list open for a while, so it goes where QGIS cleans up itself.
    listing = Path(QgsProcessingUtils.generateTempFilename(LIST))
    launch = Launch(AcceptedJob(job.folder, str(listing), job.key), JobInputs(), None)
    listed, project = follow(launch.work, feedback), QgsProject()
    session = ReviewSession(Path(job.folder).resolve(), "")
    try:
        export(atlas_of(project, session, listed, vars(job)), Path(job.out), feedback)
    finally:
        project.clear()
        session.polygons.close()
    return int(listed.figures["changes"])
