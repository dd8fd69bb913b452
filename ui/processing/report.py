"""cartodiff:report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputHtml

from ...core.contract.report_jobs import DEFAULT_PICTURES, ReportJob
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_PICTURES = f"How many changes to show before and after. Empty shows {DEFAULT_PICTURES}."


class Report(JobAlgorithm):
    command = ReportJob.command
    title = "Write a report"
    explanation = (
        "Writes one self-contained web page about a detection and its review into the result "
        "folder, and its tables as CSV."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.result_folder(),
            parameters.text("TITLE", "Title", "The page's heading."),
            parameters.amount("PICTURES", "Pictures", _PICTURES, least=0),
            parameters.switch("DECIMAL_COMMA", "Write the tables with decimal commas"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputHtml("OUTPUT", "Report"))

    def job(self, values: Values) -> ReportJob:
        pictures = values.whole("PICTURES")
        return ReportJob(
            values.path("FOLDER") or "",
            title=values.text("TITLE"),
            pictures=DEFAULT_PICTURES if pictures is None else pictures,
            decimal_comma=values.flag("DECIMAL_COMMA"),
        )

    def outputs(self, job: ReportJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": finished.output}
