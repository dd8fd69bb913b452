"""Asking the engine for the edits that a layer needs, as its rows are now."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsPointXY,
    QgsUnitTypes,
    QgsVectorLayer,
)

from ...core.contract import results
from ...core.contract.edits import SAME_POINT_M, EditList, read_edits, write_table
from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import Failed, Finished, Listener, Notice, Progress
from ...core.contract.field_rules import KEY
from ...core.contract.jobs.update import PlanJob
from ...core.contract.sheet_state import stamp_of
from ..engine.child import IsCancelled
from ..engine.location import engine_python
from ..engine.run import run_job
from ..launch import INPUTS
from ..layers.files import layer_file
from ..layers.groups import is_result
from ..layers.origins import id_field
from .rows import LayerRows

_Can = Qgis.VectorProviderCapability
_NEEDED = _Can.AddFeatures, _Can.DeleteFeatures, _Can.ChangeGeometries, _Can.ChangeAttributeValues


class UnsavedEditsError(UserError):
    """The layer's edit buffer is in use."""


class Planner:
    """Only `work` belongs on a worker thread. It sets `edits`, and `roles`: what the engine does
    with each field that has no rule."""

    def __init__(self, job: PlanJob, layer: QgsVectorLayer) -> None:
        self.folder, self.edits = Path(job.folder), EditList("", None)
        self.roles: dict[str, str] = {}
        check_layer(layer, self.folder)
        layer.reload()
        ids = id_field(layer)
        names_ids = ids is not None and layer.fields().lookupField(job.key or "") == ids
        self._job = replace(job, key=None) if names_ids else job
        self._python, self._stamp = engine_python(), stamp_of(self.folder)
        self._sources = [LayerRows.of(layer), LayerRows.of_whole_table(layer)]
        self._filtered = bool(layer.subsetString())

    @property
    def outdated(self) -> bool:
        """Whether the verdicts or the journal have changed since."""
        return self._stamp != stamp_of(self.folder)

    @property
    def advice(self) -> str:
        """On conflicts that may be nobody's edits."""
        text = "The layer has a filter. What that hides counts as deleted, so try without it."
        return text if self._filtered and self.edits.conflicts else ""

    def work(self, listener: Listener, is_cancelled: IsCancelled) -> Finished | Failed:
        # They hold the layer's file or connection open.
        (rows, whole), self._sources = self._sources, []
        listener(Progress("Reading the verdicts", 0.0, 0.0))
        needs = run_job(self._python, self._job, lambda event: None, is_cancelled)
        if isinstance(needs, Failed):
            return needs
        listener(Progress("Reading the layer", 0.0, 0.0))
        own = rows.table.fields
        # The layer may spell its fields in another case than the run's map does.
        roles = {name.casefold(): role for name, role in needs.figures["roles"].items()}
        roles[(self._job.key or "").casefold()] = KEY
        self.roles = {f.name: KEY if f.unique else roles.get(f.name.casefold(), "") for f in own}
        keys = {name for name, role in self.roles.items() if role == KEY}
        keys -= {f.name for f in own if f.unique and f.has_default}
        fields = tuple(
            replace(f, highest=whole.highest(f.name)) if f.name in keys else f for f in own
        )
        table = replace(rows.table, fields=fields, rows=tuple(rows.within(needs.figures["boxes"])))
        if is_cancelled():
            raise Cancelled
        with TemporaryDirectory(prefix="cartodiff-") as scratch:
            given, planned = Path(scratch, "rows.json"), Path(scratch, "edits.json")
            write_table(given, table)
            job = replace(self._job, rows=str(given), out=str(planned))
            ending = run_job(self._python, job, listener, is_cancelled)
            if isinstance(ending, Finished):
                self.edits = read_edits(planned)
        if self.advice:
            listener(Notice(self.advice, warning=True))
        return ending


def check_layer(layer: QgsVectorLayer, folder: Path) -> None:
    """Raises UserError if the result's changes cannot go into this layer now."""
    name, path = f"“{layer.name()}”", layer_file(layer)
    if not layer.isValid():
        remedy = "Right-click the layer and choose Repair Data Source."
        raise UserError(f"The data of the layer {name} cannot be found.", remedy)
    if is_result(layer) or (path and path.resolve().parent == folder.resolve() / INPUTS):
        raise UserError(f"{name} is a layer of the result.", "Choose the map itself.")
    can = layer.dataProvider().capabilities()
    if layer.readOnly() or not all(can & needed for needed in _NEEDED):
        raise UserError(
            f"You cannot add, change and delete the features of {name}.",
            "Ask for the right to edit it, or write an updated copy of the map.",
        )
    if layer.isModified():
        raise UnsavedEditsError(f"{name} has unsaved edits.", "Save or discard them first.")
    crs = QgsCoordinateReferenceSystem.fromWkt(results.read_run(folder).vector_crs)
    if layer.crs() != crs and not _has_the_same_coordinates(layer, crs):
        raise UserError(
            f"{name} is not in {crs.userFriendlyIdentifier()}, as the run's map was.",
            "Choose a copy of that map, or detect again with this one.",
        )


def tolerance_in(layer: QgsVectorLayer) -> float:
    """How far a point may move by being stored, in the layer's unit."""
    per_metre = QgsUnitTypes.fromUnitToUnitFactor(Qgis.DistanceUnit.Meters, layer.crs().mapUnits())
    return float(SAME_POINT_M * per_metre + layer.geometryOptions().geometryPrecision())


def _has_the_same_coordinates(layer: QgsVectorLayer, crs: QgsCoordinateReferenceSystem) -> bool:
    """Formats spell one CRS in several ways."""
    move = QgsCoordinateTransform(layer.crs(), crs, QgsCoordinateTransformContext())
    point = QgsPointXY(layer.extent().center())
    try:
        return bool(move.isValid() and move.transform(point).distance(point) <= tolerance_in(layer))
    except QgsCsException:
        return False
