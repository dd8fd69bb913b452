"""cartodiff:evaluate."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputFile, QgsProcessingOutputNumber

from ...core.contract.jobs import DEFAULT_OVERLAP, LEVELS, REFERENCE_KINDS, EvaluateJob
from ...core.contract.results import EVALUATION
from ..settings import SETTINGS, Kind, Setting
from . import parameters
from .algorithm import JobAlgorithm

if TYPE_CHECKING:
    from ...core.contract.events import Finished
    from .values import Values

_MEASURES = ("precision", "recall", "f1", "omission")
_XVIEW2 = ("overall", "localisation", "damage")
_REFERENCE = Setting(
    Kind.MAP,
    "Reference",
    "A newer map of the same classes, or a raster that is 1 where the ground has changed. For "
    "building damage: footprints with their levels, or a raster of levels.",
)
_CLASS_FIELD = replace(SETTINGS["class_field"], of="reference")
_KIND = "map: the reference shows the newer classes. mask: it shows only where the changes are."
_OVERLAP = "The share by which a found change and a true one must overlap to count as a hit."


class Evaluate(JobAlgorithm):
    command = EvaluateJob.command
    title = "Evaluate a result"
    explanation = (
        "Measures a finished detection against a newer map or a change mask: precision, recall, "
        "F1 and omission at each level, with layers of hits, false alarms and misses."
    )

    def initAlgorithm(self, configuration: Any = None) -> None:  # noqa: N802
        for parameter in (
            parameters.result_folder(),
            parameters.of_setting("REFERENCE", _REFERENCE, optional=False),
            parameters.of_setting("CLASS_FIELD", _CLASS_FIELD, optional=True),
            parameters.option("REFERENCE_KIND", "Kind of reference", REFERENCE_KINDS, _KIND),
            parameters.share("OVERLAP", "Overlap of a hit", _OVERLAP, DEFAULT_OVERLAP),
            parameters.load(),
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputFile("OUTPUT", "All figures"))
        for level in LEVELS:
            for measure in _MEASURES:
                name, title = f"{level}_{measure}".upper(), f"{measure.capitalize()} of {level}s"
                self.addOutput(QgsProcessingOutputNumber(name, title))
        for part in _XVIEW2:
            title = f"{part.capitalize()} F1 of a damage assessment, as in xView2"
            self.addOutput(QgsProcessingOutputNumber(f"{part}_f1".upper(), title))

    def job(self, values: Values) -> EvaluateJob:
        overlap = values.number("OVERLAP")
        return EvaluateJob(
            folder=values.path("FOLDER") or "",
            reference=values.source("REFERENCE") or "",
            class_field=values.text("CLASS_FIELD"),
            overlap=DEFAULT_OVERLAP if overlap is None else overlap,
            reference_kind=values.option("REFERENCE_KIND", REFERENCE_KINDS),
        )

    def outputs(self, job: EvaluateJob, finished: Finished) -> dict[str, Any]:
        figures = {
            f"{level}_{measure}".upper(): (finished.figures.get(level) or {}).get(measure)
            for level in LEVELS
            for measure in _MEASURES
        }
        xview2 = finished.figures.get("xview2", {})
        figures |= {f"{part}_f1".upper(): xview2.get(part) for part in _XVIEW2}
        return {"OUTPUT": str(Path(job.folder, EVALUATION)), **figures}
