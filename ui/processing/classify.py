"""cartodiff:classify."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputRasterLayer, QgsProcessingParameterFileDestination

from ...core.contract.jobs import DEVICES, ClassifyJob
from .. import wording
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values


class Classify(JobAlgorithm):
    command = ClassifyJob.command
    title = "Classify an image"
    explanation = "Gives each pixel of an image one of a model's classes."

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.model("MODEL", "Model file", wording.MODEL),
            parameters.image("IMAGE", "Image", "Imagery with the bands that the model knows."),
            *parameters.area(),
            *parameters.advanced(parameters.bands(), parameters.device()),
            parameters.load(),
            # Not a raster destination, which would offer formats that the engine does not write.
            QgsProcessingParameterFileDestination("OUTPUT", "Classification", "GeoTIFF (*.tif)"),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputRasterLayer("CLASSIFICATION", "Classification layer"))

    def job(self, values: Values) -> ClassifyJob:
        return ClassifyJob(
            model=values.path("MODEL") or "",
            image=values.image("IMAGE") or "",
            bands=values.bands("BANDS"),
            out=values.destination("OUTPUT"),
            area=values.area(),
            device=values.option("DEVICE", DEVICES),
        )

    def outputs(self, job: ClassifyJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out, "CLASSIFICATION": job.out}
