"""Apply to My Layer: what would be written into the layer, and the button that writes it."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgisInterface, QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QPlainTextEdit,
    QPushButton,
    QRadioButton,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ...core.contract import results, verdicts
from ...core.contract.edits import Box, EditList, by_transition
from ...core.contract.errors import UserError
from ...core.contract.events import Failed, Finished
from ...core.contract.jobs.update import PlanJob
from ...core.contract.units import counted, describe_area
from ..forms.fields import plain_label, side_by_side
from ..forms.status import StatusPanel, push_message
from ..layers.groups import hide_group, is_result
from ..layers.origins import Origin, map_layer
from ..layers.sheet_index import home_of
from ..runner import Ending, Runner
from .fields import FieldsPage
from .planning import Planner, UnsavedEditsError
from .saving import OutdatedEditsError, apply_edits, describe_edits, limits_of
from .tables import PlacesPage, PlainTable, class_name, transition_rows

_LEVELS = {
    "done": Qgis.MessageLevel.Success,
    "warning": Qgis.MessageLevel.Warning,
    "failed": Qgis.MessageLevel.Critical,
}
_GROUND, _CONFLICTS, _UNWRITTEN, _FIELDS, _NOTES = range(5)
_CHANGED = (
    "Something has changed since the last preview, so nothing was written. This is a new one."
)


class ApplyDialog(QDialog):
    """It is not modal, so that the map can be looked at. `planner` is that of the last preview."""

    def __init__(self, iface: QgisInterface, folder: Path) -> None:
        run = results.read_run(folder)
        super().__init__(iface.mainWindow())
        self._iface, self._folder, self._run = iface, folder, run
        self._notes: list[str] = []
        self.planner: Planner | None = None
        self.setWindowTitle("Cartodiff — Apply to My Layer")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.layers = map_chooser(folder)
        self._lay_out()
        self._runner = Runner(self.status)
        self.layers.layerChanged.connect(lambda _layer: self.preview())
        self.undoing.toggled.connect(lambda _on: self.preview())
        self.fields.changed.connect(self.preview)
        self.fields.told.connect(self.status.say)
        self.skipping.toggled.connect(lambda _on: self._show_edits())
        self.apply_button.clicked.connect(lambda: self.apply())
        self.finished.connect(lambda _result: self._runner.stop())
        for page in (self.conflicts, self.unwritten):
            page.chosen.connect(self._zoom)
        self.preview()

    @property
    def running(self) -> bool:
        return self._runner.running

    def preview(self, news: str = "") -> None:
        self._runner.stop()
        self.planner, self._notes, layer = None, [], self.layers.currentLayer()
        self._show_edits()
        if layer is None:
            self.status.say(
                "note", "Choose the layer of your map. Add it to the project if needed."
            )
            return
        try:
            self.fields.use(layer)
            undo, rules = self.undoing.isChecked(), self.fields.option()
            planner = Planner(PlanJob(str(self._folder), fields=rules, undo=undo), layer)
        except UserError as error:
            offers = {"Save Layer Edits": partial(self._save_first, layer)}
            offers = offers if isinstance(error, UnsavedEditsError) else {}
            self.status.say(
                "failed", str(error), error.details, offers | {"Try Again": self.preview}
            )
            return
        self._runner.start("Cartodiff — Preview", planner.work, partial(self._end, planner, news))

    def apply(self) -> None:
        layer, bar = self.layers.currentLayer(), self._iface.messageBar()
        if self.planner is None or self.planner.outdated:
            self.preview(_CHANGED)
            return

        def tell(kind: str, text: str, details: str) -> None:
            push_message(bar, _LEVELS[kind], text, details)

        edits = self.planner.edits.without_conflicts()
        try:
            pending = apply_edits(layer, self._folder, edits, tell)
        except (OutdatedEditsError, UnsavedEditsError):
            self.preview(_CHANGED)
            return
        except UserError as error:
            self.status.say("failed", str(error), error.details)
            return
        project = QgsProject.instance()
        # Rejected candidates would show through, in the colours of the accepted ones.
        hide_group(project, self._folder)
        if (node := project.layerTreeRoot().findLayer(layer)) is not None:
            node.setItemVisibilityCheckedParentRecursive(True)
        self._iface.setActiveLayer(layer)
        text = f"Not yet saved in “{layer.name()}”: {describe_edits(edits)}."
        offers = {"Save Layer Edits": pending.save}
        push_message(bar, Qgis.MessageLevel.Info, text, offers=offers)
        self.accept()
        # In the dock, the keys for undo would take back a verdict.
        self._iface.mainWindow().activateWindow()
        self._iface.mapCanvas().setFocus()

    def _lay_out(self) -> None:
        self.writing = QRadioButton("Write the accepted changes")
        self.undoing = QRadioButton("Undo the last apply")
        self.writing.setChecked(True)
        # A result that was copied still names the map that it was made of, wherever that is.
        self.place = plain_label(quiet=True)
        self.headline, self.limits = plain_label(), plain_label(quiet=True)
        font = self.headline.font()
        font.setBold(True)
        self.headline.setFont(font)
        self.ground = PlainTable("Transition", "Real change (ha)", "Old map was wrong (ha)")
        note = "Someone has saved these features since the detection. They are never overwritten."
        self.conflicts = PlacesPage(note, "Feature", "What happened", "Holds up", stretch=1)
        note = "These verdicts are accepted, but change nothing."
        self.unwritten = PlacesPage(note, "To", "Why not", "Area (ha)", stretch=1)
        self.fields = FieldsPage(self._folder, self._run.inputs.class_field)
        self.notes = QPlainTextEdit()
        self.notes.setReadOnly(True)
        self.tabs = QTabWidget()
        for page in (self.ground, self.conflicts, self.unwritten, self.fields, self.notes):
            self.tabs.addTab(page, "")
        self.skipping = QCheckBox("Leave out what is in conflict, and write the rest")
        self.status = StatusPanel()
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        self.apply_button = buttons.addButton("Apply", QDialogButtonBox.ButtonRole.ActionRole)
        # Enter, in a rule's text, must neither write nor close.
        for button in buttons.findChildren(QPushButton):
            button.setAutoDefault(False)
        layout = QVBoxLayout(self)
        layout.addWidget(side_by_side(plain_label("Layer", wrap=False), self.layers))
        layout.addWidget(self.place)
        layout.addWidget(side_by_side(self.writing, self.undoing, QWidget()))
        for part in (self.headline, self.tabs, self.skipping, self.limits, self.status, buttons):
            layout.addWidget(part, int(part is self.tabs))
        letter = self.fontMetrics()
        self.resize(88 * letter.horizontalAdvance("n"), 30 * letter.height())

    def _show_edits(self) -> None:
        planned = self.planner.edits if self.planner else EditList("", None)
        edits = planned.without_conflicts() if self.skipping.isChecked() else planned
        legend, conflicts, layer = self._run.legend, edits.conflicts, self.layers.currentLayer()
        self.headline.setText(_headline(edits) if self.planner else "")
        self.ground.fill(transition_rows(edits.outcomes, legend))
        rows = []
        for each in conflicts:
            held = sum(outcome.group in each.groups for outcome in planned.outcomes)
            key = f"{edits.key or 'id'} {each.key!s}"
            rows.append((key, f"It was {each.reason}.", counted(held, "change") if held else ""))
        self.conflicts.fill(rows, [each.box for each in conflicts])
        left = edits.unwritten
        self.unwritten.fill(
            [
                (class_name(legend, o.to_class), f"{o.reason.capitalize()}.", o.area_m2)
                for o in left
            ],
            [outcome.box for outcome in left],
        )
        self.notes.setPlainText("\n\n".join(self._notes))
        counts = {_CONFLICTS: len(conflicts), _UNWRITTEN: len(left), _NOTES: len(self._notes)}
        for at, title in enumerate(
            ("Transitions", "Conflicts", "Not Written", "Fields", "Warnings")
        ):
            self.tabs.setTabText(at, f"{title} ({counts[at]:,})" if counts.get(at) else title)
        self.tabs.setTabEnabled(_FIELDS, not self.undoing.isChecked())
        self.skipping.setVisible(bool(conflicts))
        usable = layer is not None and layer.isValid()
        self.place.setText(Origin.of(layer).source.replace("|layername=", ": ") if usable else "")
        self.limits.setText(limits_of(layer) if usable else "")
        self.limits.setVisible(bool(self.limits.text()))
        self.apply_button.setText("Undo" if self.undoing.isChecked() else "Apply")
        free = not conflicts or self.skipping.isChecked()
        self.apply_button.setEnabled(bool(edits.edits) and free)

    def _end(self, planner: Planner, news: str, ending: Ending) -> None:
        if not isinstance(ending, Finished):
            failure = ending or Failed("The preview was cancelled.")
            self.status.say("failed", failure.message, failure.details, {"Try Again": self.preview})
            return
        self.planner = planner
        self._notes = self._runner.warnings + [
            f"The layer has no field '{n}' for its rule." for n in self.fields.lacking()
        ]
        if not self.undoing.isChecked():
            self.fields.show_plan(planner.roles, planner.edits)
        self._show_edits()
        if self.tabs.currentIndex() != _FIELDS:
            self.tabs.setCurrentIndex(_CONFLICTS if planner.edits.conflicts else _GROUND)
        # With nothing to apply, the first warning says why, unless the list of conflicts does.
        listed = planner.edits.conflicts and not self.undoing.isChecked()
        why = [] if listed or self.apply_button.isEnabled() else self._runner.warnings[:1]
        self.status.say("warning", news or planner.advice or "".join(why))

    def _save_first(self, layer: QgsVectorLayer) -> None:
        if layer.commitChanges(False):
            self.preview()
        else:
            cause = f"“{layer.name()}” cannot save its edits. Put them right, or discard them."
            self.status.say(
                "failed", cause, "\n".join(layer.commitErrors()), {"Try Again": self.preview}
            )

    def _zoom(self, box: Box) -> None:
        canvas, place = self._iface.mapCanvas(), QgsRectangle(*box)
        settings, layer = canvas.mapSettings(), self.layers.currentLayer()
        canvas.setExtent(settings.layerExtentToOutputExtent(layer, place.scaled(1.5)))
        canvas.refresh()
        crs = QgsCoordinateReferenceSystem.fromWkt(self._run.vector_crs)
        canvas.flashGeometries([QgsGeometry.fromRect(place)], crs)


def map_chooser(folder: Path) -> QgsMapLayerComboBox:
    """It starts on the run's own map, which is added to the project if need be."""
    project, box = QgsProject.instance(), QgsMapLayerComboBox()
    own = map_layer(folder, project)
    if own is not None and own.project() is None:
        project.addMapLayer(own)
    box.setFilters(Qgis.LayerFilter.PolygonLayer)
    layers = project.mapLayers().values()
    box.setExceptedLayerList([each for each in layers if is_result(each) or home_of(each)])
    box.setAllowEmptyLayer(True, "Choose your map")
    box.setLayer(own)
    return box


def _headline(edits: EditList) -> str:
    if edits.undoes is not None:
        nothing = "All of it is in conflict." if edits.conflicts else "There is nothing to undo."
        return (
            f"Back to before the last apply: {describe_edits(edits)}." if edits.edits else nothing
        )
    parts = []
    for noun, kind in (("change", verdicts.REAL_CHANGE), ("correction", verdicts.MAP_WAS_WRONG)):
        if count := sum(each.kind == kind and not each.reason for each in edits.outcomes):
            area_m2 = sum(each.area_m2 for each in by_transition(edits.outcomes, kind))
            parts.append(f"{counted(count, noun)} ({describe_area(area_m2)})")
    text = (
        f"{' and '.join(parts)}: {describe_edits(edits)}." if edits.edits else "Nothing to write."
    )
    if edits.written_before:
        text += f" The layer has {counted(edits.written_before, 'accepted change')} already."
    return text
