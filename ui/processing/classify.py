"""cartodiff:classify."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputRasterLayer, QgsProcessingParameterFileDestination

from . import parameters
from .algorithm import SheetAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from ...core.contract.jobs import ClassifyJob


class Classify(SheetAlgorithm):
    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        main, advanced = parameters.of_sheet(self.sheet)
        for parameter in (
            *main,
            *parameters.area(),
            *advanced,
            parameters.load(),
            # Not a raster destination, which would offer formats that the engine does not write.
            QgsProcessingParameterFileDestination("OUTPUT", "Classification", "GeoTIFF (*.tif)"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputRasterLayer("CLASSIFICATION", "Classification layer"))

    def outputs(self, job: ClassifyJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out, "CLASSIFICATION": job.out}
