"""cartodiff:train."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterFileDestination

from ...core.contract.jobs import TrainJob
from .. import wording
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values


class Train(JobAlgorithm):
    command = TrainJob.command
    title = "Train a model"
    explanation = (
        "Learns a map's classes from the image that the map shows, and saves the model as one "
        "file, for use on other imagery of the same kind.\n"
        "Its agreement with the map is measured on blocks that it does not learn from."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.map_layer("MAP", "Map", wording.TRAINING_MAP),
            parameters.class_field("MAP"),
            parameters.image("IMAGE", "Image", wording.TRAINING_IMAGE),
            parameters.model("START_FROM", "Start from", wording.START_FROM, optional=True),
            *parameters.learning(),
            QgsProcessingParameterFileDestination("OUTPUT", "Model", wording.MODEL_FILES),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputNumber("AGREEMENT", "Agreement with the map"))

    def job(self, values: Values) -> TrainJob:
        return TrainJob(
            image=values.image("IMAGE") or "",
            start_from=values.path("START_FROM"),
            out=values.destination("OUTPUT"),
            **values.learning_options(),
        )

    def outputs(self, job: TrainJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out, "AGREEMENT": finished.figures.get("agreement")}
