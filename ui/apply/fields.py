"""The preview's page of fields: what each gets in new and changed features, in plain words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QFileDialog, QPushButton, QVBoxLayout, QWidget

from ...core.contract import field_rules as rule
from ...core.contract import results
from ...core.contract.edits import INSERT, Edit, EditList, Field
from ...core.contract.errors import UserError
from ...core.contract.field_rules import FieldRule, parse_field_rules
from ...core.contract.files import move
from ...core.contract.profile import Profile, read_profile, write_profile
from ...core.contract.project import run_of
from ..forms.field_rules import RulePicker
from ..forms.fields import plain_label, side_by_side
from ..forms.profiles import PROFILE_FILES
from ..layers.files import open_stored
from ..layers.origins import map_layer
from .rows import LayerRows
from .tables import PlainTable

# The project keeps the rules with their layer.
_KEPT = "cartodiff/field_rules"
_ROLES = {
    rule.KEY: "a new key",
    rule.CLASS: "follows the class",
    rule.CLEAR: "empty in another class",
    rule.AREA: "the new area",
    rule.PERIMETER: "the new perimeter",
}
_FIELD, _RULE, _EXAMPLE = range(3)


class FieldsPage(QWidget):
    """`changed` follows each edit of a rule. `told` carries a kind of message and its text."""

    changed = pyqtSignal()
    told = pyqtSignal(str, str)

    def __init__(self, folder: Path, class_field: str | None) -> None:
        super().__init__()
        self._folder, self._class_field = folder, (class_field or "").casefold()
        self._layer_id, self._defaults = "", set[str]()
        self._fields: tuple[Field, ...] = ()
        self.pickers: dict[str, RulePicker] = {}
        self.table = PlainTable("Field", "In new and changed features", "Example", stretch=_RULE)
        self.load_button = QPushButton("Take from a Profile…")
        self.save_button = QPushButton("Keep in a Profile…")
        for button, saving in ((self.load_button, False), (self.save_button, True)):
            button.setAutoDefault(False)
            button.clicked.connect(lambda _on, saving=saving: self._browse(saving=saving))
        note = plain_label("The project keeps these rules with the layer.", quiet=True)
        layout = QVBoxLayout(self)
        layout.addWidget(self.table)
        layout.addWidget(side_by_side(note, self.load_button, self.save_button, stretch=0))

    def use(self, layer: QgsVectorLayer) -> None:
        every = LayerRows.of(layer).table.fields
        if (layer.id(), every) == (self._layer_id, self._fields):
            return
        self._layer_id, self._fields, self.pickers = layer.id(), every, {}
        own = [f for f in every if f.name.casefold() != self._class_field]
        self._defaults = {f.name for f in own if f.has_default}
        self.table.fill([(f.name, "", "") for f in own])
        for row, field in enumerate(own):
            picker = self.pickers[field.name] = RulePicker(automatic=True)
            picker.edited.connect(self._keep)
            self.table.setCellWidget(row, _RULE, picker)
        self.table.resizeRowsToContents()
        kept = layer.customProperty(_KEPT)
        self._show(self._stored().fields if kept is None else parse_field_rules(kept))

    def rules(self) -> list[FieldRule]:
        given = (picker.rule(name) for name, picker in self.pickers.items())
        return [each for each in given if each.rule != rule.AUTO]

    def option(self) -> str | None:
        """For the job. What the page shows is what applies, whatever the run's profile says."""
        set_aside = (FieldRule(each.field, rule.AUTO) for each in self._stored().fields)
        return "\n".join(map(str, [*set_aside, *self.rules()])) or None

    def lacking(self) -> list[str]:
        """The fields for which the run's profile has a rule, but which the layer does not have."""
        return [each.field for each in self._stored().fields if self._picker(each.field) is None]

    def show_plan(self, roles: Mapping[str, str], edits: EditList) -> None:
        """The examples are of the new feature that inherits least, or else of a changed one."""
        written = (edit for edit in edits.edits if edit.after and edit.changed_values)
        first = min(written, key=_inheritance, default=None)
        for row, (name, picker) in enumerate(self.pickers.items()):
            plain = "its default in another class" if name in self._defaults else "copied"
            picker.name_automatic(_ROLES.get(roles.get(name, ""), plain))
            value = first.after.values.get(name, "(default)") if first and first.after else ""
            text = f"{value:.10g}" if isinstance(value, float) else str(value)
            self.table.item(row, _EXAMPLE).setText("NULL" if value is None else text[:40])

    def load(self, path: Path) -> None:
        self._show(read_profile(str(path)).fields)
        self._keep()

    def save(self, path: Path) -> None:
        """A profile that exists keeps its other rules. A new one starts from the run's."""
        profile = read_profile(str(path)) if path.is_file() else self._stored()
        others = [each for each in profile.fields if self._picker(each.field) is None]
        profile = replace(profile, name=profile.name or path.stem, fields=(*others, *self.rules()))
        draft = path.with_name(f".{path.name}.draft")
        try:
            write_profile(profile, draft)
            move(draft, path)
        except OSError as error:
            cause = f"{path} cannot be written ({error.strerror})."
            raise UserError(cause, "Save it somewhere else.") from error
        self.told.emit("done", f"{path.name} has the rules. Choose it in your next detection.")

    def _picker(self, name: str) -> RulePicker | None:
        alike = (p for own, p in self.pickers.items() if own.casefold() == name.casefold())
        return self.pickers.get(name) or next(alike, None)

    def _show(self, rules: Sequence[FieldRule]) -> None:
        for name, picker in self.pickers.items():
            picker.show_rule(FieldRule(name, rule.AUTO))
        for each in rules:
            if (own := self._picker(each.field)) is not None:
                own.show_rule(each)

    def _keep(self) -> None:
        if (layer := QgsProject.instance().mapLayer(self._layer_id)) is not None:
            layer.setCustomProperty(_KEPT, "\n".join(map(str, self.rules())))
        self.changed.emit()

    def _stored(self) -> Profile:
        path = self._folder / results.PROFILE
        return read_profile(str(path)) if path.is_file() else Profile()

    def _browse(self, *, saving: bool) -> None:
        title = "Keep the Rules in a Profile" if saving else "Take the Rules of a Profile"
        dialog = QFileDialog(self, title, QgsProject.instance().homePath(), PROFILE_FILES)
        modes = QFileDialog.AcceptMode
        dialog.setAcceptMode(modes.AcceptSave if saving else modes.AcceptOpen)
        dialog.setDefaultSuffix("ini")
        try:
            if dialog.exec():
                (self.save if saving else self.load)(Path(dialog.selectedFiles()[0]))
        except UserError as error:
            self.told.emit("failed", str(error))


def rules_for_copy(folder: Path) -> str | None:
    """For `update`: the rules that the project keeps with a result's map, as Apply uses them.

    Fields that were added since the run are not in the copy.
    """
    layer = map_layer(folder, QgsProject.instance())
    if layer is None or layer.customProperty(_KEPT) is None:
        return None
    page = FieldsPage(folder, run_of(folder).inputs.class_field)
    page.use(layer)
    copy = open_stored(f"{folder / results.MAP_COPY}|layername={results.MAP_LAYER}", "")
    lacking = [each.field for each in page.rules() if copy.fields().lookupField(each.field) < 0]
    unset = (FieldRule(name, rule.AUTO) for name in lacking)
    return "\n".join([page.option() or "", *map(str, unset)]).strip() or None


def _inheritance(edit: Edit) -> tuple[bool, int]:
    return edit.action != INSERT, sum(value is not None for value in edit.changed_values.values())
