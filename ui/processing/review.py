"""cartodiff:review."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputFolder

from ...core.contract.review_jobs import ReviewJob
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_ACCEPT = "Objects with a higher score are accepted, unless they are flagged or judged already."
_MERGE = "Another copy of the result folder, whose verdicts are taken in."


class Review(JobAlgorithm):
    command = ReviewJob.command
    title = "Accept the surest changes"
    explanation = (
        "Accepts changed objects by their score, for updating a map unattended, and says how far "
        "the review is. To judge changes one by one, use Raster ▸ Cartodiff ▸ Review Changes."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.result_folder(),
            parameters.share("ACCEPT_ABOVE", "Accept above this score", _ACCEPT, None),
            parameters.folder("MERGE", "Merge verdicts from", _MERGE, optional=True),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputFolder("OUTPUT", "Result folder"))

    def job(self, values: Values) -> ReviewJob:
        return ReviewJob(
            values.path("FOLDER") or "",
            accept_above=values.number("ACCEPT_ABOVE"),
            merge=values.path("MERGE"),
        )

    def outputs(self, job: ReviewJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.folder}
