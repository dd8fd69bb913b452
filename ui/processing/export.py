"""cartodiff:export."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination

from ...core.contract.jobs import ExportJob
from .. import wording
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_TILE = f"The side of the model's input, in pixels. Empty takes {ExportJob.tile_size}."


class Export(JobAlgorithm):
    command = ExportJob.command
    title = "Export a model for Deepness"
    explanation = wording.EXPORT

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.model("MODEL", "Model file", wording.MODEL),
            parameters.image("IMAGE", "Image", wording.EXPORT_IMAGE),
            parameters.bands(),
            parameters.amount("TILE_SIZE", "Tile size", _TILE, least=64),
            QgsProcessingParameterFileDestination("OUTPUT", "Exported model", wording.MODEL_FILES),
        ):
            self.addParameter(parameter)

    def job(self, values: Values) -> ExportJob:
        return ExportJob(
            model=values.path("MODEL") or "",
            image=values.image("IMAGE") or "",
            bands=values.bands("BANDS"),
            out=values.destination("OUTPUT"),
            tile_size=values.whole("TILE_SIZE") or ExportJob.tile_size,
        )

    def outputs(self, job: ExportJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out}
