"""The algorithm `apply`. Unlike the command, it writes through QGIS, and so into any layer."""

# ruff: noqa: N802 - QGIS names the methods

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
)

from ...core.contract.edits import DELETE, INSERT, UPDATE
from ...core.contract.errors import UserError
from ...core.contract.jobs.update import ApplyJob, EditsJob, PlanJob
from .algorithm import Entry, MainThreadAlgorithm, follow

_COUNTS = {"ADDED": INSERT, "CHANGED": UPDATE, "DELETED": DELETE}


class ApplyAlgorithm(MainThreadAlgorithm):
    """An edit buffer belongs to the main thread."""

    def __init__(self) -> None:
        super().__init__(Entry(ApplyJob, []))

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        save = QgsProcessingParameterBoolean("SAVE", "Save the layer's edits", False)
        save.setHelp("Without a project that stays open, they are always saved.")
        self.addParameter(save)
        self.addOutput(QgsProcessingOutputVectorLayer("OUTPUT", "The layer"))
        for name in _COUNTS:
            self.addOutput(QgsProcessingOutputNumber(name, f"Features {name.lower()}"))
        self.addOutput(QgsProcessingOutputNumber("CONFLICTS", "Features in conflict"))

    def work(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        from ..apply.planning import Planner
        from ..apply.saving import apply_edits, describe_edits, limits_of
        from ..layers.origins import map_layer
        from .values import Values

        values = Values(self, parameters, context)
        given = values.job(EditsJob)
        job = PlanJob(**{each.name: getattr(given, each.name) for each in fields(given)})
        layer = values.layer("TO")
        if layer is None:
            layer = map_layer(Path(job.folder), context.project())
        if layer is None:
            raise UserError(
                "The run's map is not in the project, or cannot be told from a copy.",
                "Give it as “Layer” (TO).",
            )
        planner = Planner(job, layer)
        follow(planner.work, feedback)
        edits, preview = planner.edits.without_conflicts(), values.switch("DRY_RUN")
        if edits.conflicts and not (preview or values.switch("SKIP_CONFLICTS")):
            keys = ", ".join(str(each.key) for each in edits.conflicts[:100])
            raise UserError(
                f"Nothing was written, as these features are in conflict: {keys}.",
                "Look at them, and detect again; or leave them out with “Skip conflicts”.",
            )
        if edits.edits and not preview:
            if limits := limits_of(layer):
                feedback.pushWarning(limits)
            heard: list[tuple[str, str, str]] = []
            pending = apply_edits(layer, planner.folder, edits, lambda *told: heard.append(told))
            stays_open = layer.project() is not None and QgsApplication.platform() != "qgis_process"
            if stays_open and not values.switch("SAVE"):
                pending.tell = _log
                feedback.pushInfo(f"Not yet saved in “{layer.name()}”: {describe_edits(edits)}.")
            elif pending.save():
                feedback.pushInfo(heard[-1][1])
            else:
                _, cause, details = heard[-1] if heard else ("", "QGIS did not save the layer.", "")
                pending.tell = _log
                if not stays_open:
                    layer.rollBack()
                raise UserError(cause, "", details)
        counts = {name: edits.count(action) for name, action in _COUNTS.items()}
        output = layer.id() if layer.project() is not None else layer.publicSource()
        return {"OUTPUT": output, "CONFLICTS": len(edits.conflicts), **counts}


def _log(kind: str, text: str, details: str) -> None:
    """By the time of the user's Save, the algorithm's own log is gone."""
    level = Qgis.MessageLevel.Info if kind == "done" else Qgis.MessageLevel.Critical
    QgsApplication.messageLog().logMessage(f"{text}\n{details}".strip(), "Cartodiff", level)
