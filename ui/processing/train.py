"""cartodiff:train, and the trainings of the other methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterFileDestination

from .. import wording
from . import parameters
from .algorithm import SheetAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from ...core.contract.jobs import NetworkJob


class Train(SheetAlgorithm):
    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        main, advanced = parameters.of_sheet(self.sheet, "start_from", "minutes")
        out = QgsProcessingParameterFileDestination("OUTPUT", "Model", wording.MODEL_FILES)
        for parameter in (*main, *advanced, out):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputNumber("AGREEMENT", "Agreement on held-out blocks"))

    def outputs(self, job: NetworkJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out, "AGREEMENT": finished.figures.get("agreement")}
