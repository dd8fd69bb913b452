"""cartodiff:detect."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFolderDestination, QgsProcessingUtils

from ...core.contract.jobs import COMPARISONS, DetectJob
from .. import wording
from . import parameters
from .algorithm import JobAlgorithm
from .changes import change_outputs, change_values

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_TEMPORARY = (
    "The output folder is temporary. QGIS deletes it on closing, with the model and any verdicts."
)


class Detect(JobAlgorithm):
    command = DetectJob.command
    title = "Detect changes"
    explanation = (
        "Finds where a land-cover map differs from a later image, and reports the changes as "
        "objects, map polygons and pixels.\n"
        "Without a model file, a model is first learned from the map itself, which takes minutes. "
        "It is saved in the output folder as model.onnx."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.map_layer("MAP", "Outdated map", wording.MAP),
            parameters.class_field("MAP"),
            parameters.image("BEFORE", "Earlier image", wording.BEFORE, optional=True),
            parameters.image("AFTER", "Later image", wording.AFTER),
            parameters.model("MODEL", "Model file", wording.MODEL, optional=True),
            *parameters.cut(defaults=True),
            *parameters.area(),
            *parameters.advanced(
                parameters.option("COMPARE", "Comparison", COMPARISONS, wording.COMPARE),
                parameters.map_layer(
                    "UPDATED_MAP", "Updated sheets", wording.UPDATED_MAP, optional=True
                ),
                parameters.map_layer("CLOUD_MASK", "Cloud mask", wording.CLOUD_MASK, optional=True),
                parameters.file(
                    "CLASS_TABLE",
                    "Class table",
                    wording.CLASS_TABLE,
                    wording.TABLE_FILES,
                    optional=True,
                ),
                parameters.bands("BEFORE_BANDS", "Bands of the earlier image"),
            ),
            *parameters.learning(),
            parameters.load(),
            QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"),
        ):
            self.addParameter(parameter)
        for output in change_outputs():
            self.addOutput(output)

    def job(self, values: Values) -> DetectJob:
        out = values.destination("OUTPUT")
        if Path(out).is_relative_to(QgsProcessingUtils.tempFolder()):
            values.warnings.append(_TEMPORARY)
        return DetectJob(
            before=values.image("BEFORE"),
            before_bands=values.bands("BEFORE_BANDS"),
            after=values.image("AFTER") or "",
            model=values.path("MODEL"),
            updated_map=values.source("UPDATED_MAP"),
            cloud_mask=values.source("CLOUD_MASK"),
            class_table=values.path("CLASS_TABLE"),
            area=values.area(),
            compare=values.option("COMPARE", COMPARISONS),
            out=out,
            **values.learning_options(),
            **values.cut_options(),
        )

    def outputs(self, job: DetectJob, finished: Finished) -> dict[str, Any]:
        return change_values(Path(job.out), finished.figures)
