"""cartodiff:export."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination

from .. import wording
from . import parameters
from .algorithm import SheetAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from ...core.contract.jobs import ExportJob


class Export(SheetAlgorithm):
    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        main, _ = parameters.of_sheet(self.sheet, "bands", "tile_size")
        out = QgsProcessingParameterFileDestination("OUTPUT", "Exported model", wording.MODEL_FILES)
        for parameter in (*main, out):
            self.addParameter(parameter)

    def outputs(self, job: ExportJob, finished: Finished) -> dict[str, Any]:
        return {"OUTPUT": job.out}
