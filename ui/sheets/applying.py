"""Writing several sheets into the user's layer, each planned from the rows that the last left."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qgis.core import QgsProject, QgsVectorLayer
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QPushButton

from ...core.contract.errors import UserError
from ...core.contract.events import Failed, Finished, Progress
from ...core.contract.jobs.update import PlanJob
from ...core.contract.results import read_run
from ...core.contract.units import counted
from ..apply.fields import FieldsPage
from ..apply.planning import Planner
from ..apply.preview import ApplyDialog, map_chooser
from ..apply.saving import apply_edits, describe_edits, limits_of
from ..apply.tables import PlainTable
from ..forms.fields import fill_column, plain_label, side_by_side
from ..forms.status import StatusPanel
from ..layers.groups import hide_group
from ..layers.origins import Origin
from ..layers.sheet_index import SheetRow
from ..runner import Ending, Runner

_NOTE = (
    "The sheets are written and saved one after the other. One that is in conflict with someone "
    "else's edit is left out. A sheet's preview shows its edits, sets the rules for fields, and "
    "undoes it."
)


class ApplySheetsDialog(QDialog):
    """Closing it stops before the next sheet is written."""

    def __init__(self, iface: QgisInterface, rows: Sequence[SheetRow]) -> None:
        self.layers = map_chooser(rows[0].folder)
        super().__init__(iface.mainWindow())
        self._iface, self._rows = iface, rows
        self._notes: list[str] = []
        self._at = self._written = self._left_out = 0
        self.setWindowTitle("Cartodiff — Apply Sheets")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.place, self.status = plain_label(quiet=True), StatusPanel()
        self._runner = Runner(self.status)
        self._runner.switched.connect(self._show_buttons)
        self._runner.reported.connect(lambda _event: self._show_progress())
        self.table = PlainTable("Sheet", "Outcome", stretch=1)
        self.table.fill([(row.sheet.name, _waiting(row)) for row in rows])
        self.table.selectRow(0)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        action = QDialogButtonBox.ButtonRole.ActionRole
        self.preview_button = buttons.addButton("Preview This Sheet…", action)
        self.apply_button = buttons.addButton(
            f"Apply and Save {counted(len(rows), 'Sheet')}", action
        )
        for button in buttons.findChildren(QPushButton):
            button.setAutoDefault(False)
        head = side_by_side(plain_label("Layer", wrap=False), self.layers)
        parts = head, self.place, self.table, plain_label(_NOTE), self.status, buttons
        fill_column(self, *parts, grow=self.table)
        letter = self.fontMetrics()
        self.resize(80 * letter.horizontalAdvance("n"), 28 * letter.height())
        buttons.rejected.connect(self.reject)
        self.finished.connect(lambda _result: self._runner.stop())
        self.layers.layerChanged.connect(lambda _layer: self._runner.stop())
        self.layers.layerChanged.connect(lambda _layer: self._show_buttons())
        self.preview_button.clicked.connect(lambda: self._preview())
        self.apply_button.clicked.connect(lambda: self._start())
        self._show_buttons()

    @property
    def running(self) -> bool:
        return self._runner.running

    def _start(self) -> None:
        self._notes, self._written, self._left_out = [], 0, 0
        self._plan(0)

    def _plan(self, at: int) -> None:
        if at == len(self._rows):
            text = f"Saved {counted(self._written, 'sheet')}."
            text += f" Left out for conflicts: {self._left_out:,}." * bool(self._left_out)
            text += " There are warnings: see the details." * bool(self._notes)
            self._end("warning" if self._left_out or self._notes else "done", text)
            return
        row, layer = self._rows[at], self.layers.currentLayer()
        try:
            rules = FieldsPage(row.folder, read_run(row.folder).inputs.class_field)
            rules.use(layer)
            planner = Planner(PlanJob(str(row.folder), fields=rules.option()), layer)
        except UserError as error:
            self._fail(at, error)
            return
        self._at, write = at, partial(self._write, at, planner, layer)
        self._runner.start("Cartodiff — Apply Sheets", planner.work, write)
        self._show_progress()

    def _show_progress(self) -> None:
        """Of all sheets, in place of this one's."""
        stage = f"Sheet {self._rows[self._at].sheet.name}"
        self.status.show_progress(Progress(stage, 0.0, self._at / len(self._rows)))

    def _write(self, at: int, planner: Planner, layer: QgsVectorLayer, ending: Ending) -> None:
        edits = planner.edits
        self._notes += [f"{self._rows[at].sheet.name}: {text}" for text in self._runner.warnings]
        if not isinstance(ending, Finished):
            failure = ending or Failed("It was cancelled.")
            self._fail(at, UserError(failure.message, "", failure.details))
            return
        if planner.outdated:
            self._plan(at)
            return
        text = (
            "⚠ Nothing to write. See its preview." if self._runner.warnings else "Nothing to write."
        )
        if edits.conflicts:
            self._left_out += 1
            text = f"⚠ Left out: {counted(len(edits.conflicts), 'conflict')}. See its preview."
        elif edits.edits:
            try:
                _save(planner, layer, self._notes)
            except UserError as error:
                self._fail(at, error)
                return
            self._written += 1
            text = f"Saved: {describe_edits(edits)}."
            hide_group(QgsProject.instance(), planner.folder)
        if edits.unwritten and not edits.conflicts:
            text += f" Not written: {counted(len(edits.unwritten), 'change')}."
        self._tell(at, text)
        self._plan(at + 1)

    def _tell(self, at: int, text: str) -> None:
        self.table.item(at, 1).setText(text)
        self.table.scrollToItem(self.table.item(at, 1))

    def _fail(self, at: int, error: UserError) -> None:
        self._tell(at, "⚠ It stopped here.")
        self._notes += filter(None, [error.details])
        self._end("failed", f"Sheet {self._rows[at].sheet.name}: {error}".strip())

    def _end(self, kind: str, text: str) -> None:
        self.status.say(kind, text, "\n\n".join(self._notes))

    def _show_buttons(self) -> None:
        layer = self.layers.currentLayer()
        usable = layer is not None and layer.isValid()
        place = Origin.of(layer).source.replace("|layername=", ": ") if usable else ""
        self.place.setText(f"{place}\n{limits_of(layer)}".strip() if usable else "")
        self.apply_button.setEnabled(usable and not self.running)
        for part in (self.layers, self.preview_button):
            part.setEnabled(not self.running)

    def _preview(self) -> None:
        try:
            dialog = ApplyDialog(self._iface, self._rows[max(self.table.currentRow(), 0)].folder)
        except UserError as error:
            self.status.fail(error)
            return
        dialog.layers.setLayer(self.layers.currentLayer())
        self.finished.connect(dialog.reject)
        dialog.show()


def _waiting(row: SheetRow) -> str:
    return f"⚠ {counted(row.state.open, 'candidate')} still open" if row.state.open else ""


def _save(planner: Planner, layer: QgsVectorLayer, notes: list[str]) -> None:
    """The buffer held nothing else, so a Save that fails is discarded."""
    heard: list[tuple[str, str, str]] = []
    pending = apply_edits(layer, planner.folder, planner.edits, lambda *told: heard.append(told))
    if not pending.save():
        _, cause, details = heard[-1] if heard else ("", "QGIS did not save the layer.", "")
        layer.rollBack()
        raise UserError(cause, "", details)
    notes += [text for kind, text, _ in heard if kind == "warning"]
