"""cartodiff:update."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputVectorLayer, QgsProcessingParameterFileDestination

from ...core.contract import update_job
from ...core.contract.update_job import UpdateJob
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_LAYERS = {
    update_job.UPDATED: "Updated map",
    update_job.REVISED: "Revised old map",
    update_job.CHANGES: "Applied changes",
}
_SNAP = "New outlines join existing edges this near. 0 turns it off. Empty suits the pixel size."
_SIMPLIFY = "How far a new outline may be straightened. 0 turns it off. Empty suits the pixel size."
_MMU = "Smaller leftovers join a neighbour. Empty takes the detection's minimum mapping unit."
_DISSOLVE = "new: new pieces of one class become one. all: they also join old features."
_BUILDINGS = (
    f"The classes whose new outlines are squared, with commas between them, or "
    f"“{update_job.NO_BUILDINGS}”. Empty leaves it to the profile or the classes' names."
)


class Update(JobAlgorithm):
    command = UpdateJob.command
    title = "Update the map"
    explanation = (
        "Applies the accepted changes to a copy of the map, and writes it as a new GeoPackage. "
        "Your own map is never touched."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.result_folder(),
            *parameters.advanced(
                parameters.amount("SNAP", "Snapping in metres", _SNAP, least=0.0),
                parameters.amount("SIMPLIFY", "Simplifying in metres", _SIMPLIFY, least=0.0),
                parameters.text("MMU", "Smallest leftover", _MMU),
                parameters.text("BUILDINGS", "Classes to square", _BUILDINGS),
                parameters.option("DISSOLVE", "Dissolve", update_job.DISSOLVE, _DISSOLVE),
            ),
            parameters.load(),
            QgsProcessingParameterFileDestination("OUTPUT", "New map", "GeoPackage (*.gpkg)"),
        ):
            self.addParameter(parameter)
        for table, title in _LAYERS.items():
            self.addOutput(QgsProcessingOutputVectorLayer(table.upper(), title))

    def job(self, values: Values) -> UpdateJob:
        return UpdateJob(
            values.path("FOLDER") or "",
            out=values.destination("OUTPUT"),
            snap=values.metres("SNAP"),
            simplify=values.metres("SIMPLIFY"),
            mmu=values.text("MMU"),
            buildings=values.text("BUILDINGS"),
            dissolve=values.option("DISSOLVE", update_job.DISSOLVE),
        )

    def outputs(self, job: UpdateJob, finished: Finished) -> dict[str, Any]:
        layers = update_job.update_layers(finished.output, finished.figures)
        sources = {layer.table: layer.source for layer in layers}
        return {"OUTPUT": finished.output, **{name.upper(): sources.get(name) for name in _LAYERS}}
