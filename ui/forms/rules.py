"""The rules of a profile, one to a row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qgis.core import QgsApplication
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QLabel, QLineEdit, QToolButton, QWidget

from ...core.contract.errors import UserError
from ...core.contract.field_rules import AUTO, COPY, FieldRule
from ...core.contract.legend import LandClass
from ...core.contract.profile import Profile, Rule
from ...core.contract.units import Mmu, parse_metres
from .classes import ClassBox, ClassList
from .field_rules import RulePicker
from .fields import box_width, fill_row, optional_path, path_box

# By the field of Profile that holds them: a title, and what the rule does.
KINDS = {
    "ignore": ("Ignore", "This transition is not a change, everywhere or only inside a mask."),
    "flag": ("Flag as improbable", "This transition is reported, with a flag for the reviewer."),
    "mmus": ("Own minimum area", "A minimum mapping unit for a transition. The first fit counts."),
    "min_widths": ("Own minimum width", "A minimum width for a transition. The first fit counts."),
    "map_mmus": (
        "Smallest in the map",
        "The map's own minimum mapping unit for these classes. The first fit counts.",
    ),
    "groups": ("Look alike", "Imagery cannot tell these classes apart: no change between them."),
    "protected": (
        "Protected",
        "A change out of these classes is reported and flagged, and never accepted unattended.",
    ),
    "buildings": ("Buildings", "New outlines of these classes are squared in the updated map."),
    "fields": ("Field", "What a field of the map gets in features that are new or changed."),
    "sets": ("Named set", "A name for several classes, which other rules can then use."),
}
_OF_TRANSITIONS = ("ignore", "flag", "mmus", "min_widths")
# The rules that give a size, each with an example. Only among these does the order matter.
_SIZES = {"mmus": "0.1 ha", "min_widths": "6 m", "map_mmus": "25 ha"}


class RuleRow(QWidget):
    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind
        title, tip = KINDS[kind]
        self.setToolTip(f"<p>{tip}</p>")
        label = QLabel(title)
        label.setFixedWidth(
            max(label.fontMetrics().horizontalAdvance(f"{each}  ") for each, _ in KINDS.values())
        )
        self.up, self.remove = QToolButton(), QToolButton()
        self.up.setIcon(QgsApplication.getThemeIcon("/mActionArrowUp.svg"))
        self.up.setToolTip("Move up")
        self.remove.setIcon(QgsApplication.getThemeIcon("/symbologyRemove.svg"))
        self.remove.setToolTip("Remove this rule")
        self._layout = fill_row(self, label, self.up, self.remove)
        self.up.setVisible(kind in _SIZES)

    def added_to(self, profile: Profile) -> Profile:
        return replace(profile, **{self.kind: getattr(profile, self.kind) + self._entries()})

    def _entries(self) -> tuple[object, ...]:
        raise NotImplementedError

    def _insert(self, part: QWidget, stretch: int = 1) -> None:
        if not stretch and not isinstance(part, QLabel):
            part.setFixedWidth(round(1.6 * box_width(part)))
        self._layout.insertWidget(self._layout.count() - 2, part, stretch)

    def _insert_size(self, text: str) -> None:
        self.size_text = QLineEdit(text)
        self.size_text.setPlaceholderText(f"such as {_SIZES[self.kind]}")
        self._insert(self.size_text)

    def _size(self) -> str:
        if not self.size_text.text().strip():
            raise self._incomplete("its size", self.size_text)
        return str(self.size_text.text())

    def _incomplete(self, what: str, field: QWidget) -> UserError:
        field.setFocus()
        title = KINDS[self.kind][0]
        return UserError(f"A rule “{title}” lacks {what}.", "Fill it in, or remove the rule.")


class TransitionRow(RuleRow):
    def __init__(self, kind: str, classes: Sequence[LandClass], rule: Rule) -> None:
        super().__init__(kind)
        self.earlier, self.later = ClassBox(classes, rule.earlier), ClassBox(classes, rule.later)
        for part in (self.earlier, QLabel("→"), self.later):
            self._insert(part, 0)
        if kind == "flag":
            self._insert(QWidget())
        if kind == "ignore":
            self.mask_file = path_box(
                QgsFileWidget.StorageMode.GetFile, "Choose a Mask", "Everywhere"
            )
            self.mask_file.setFilePath(rule.mask or "")
            self._insert(self.mask_file)
        if kind in _SIZES:
            width = "" if rule.min_width_m is None else f"{rule.min_width_m:g} m"
            self._insert_size(str(rule.mmu or width))

    def _entries(self) -> tuple[Rule]:
        for box in (self.earlier, self.later):
            if not box.word():
                raise self._incomplete("a class", box)
        mask = optional_path(self.mask_file) if self.kind == "ignore" else None
        mmu = Mmu.parse(self._size()) if self.kind == "mmus" else None
        width_m = parse_metres(self._size()) if self.kind == "min_widths" else None
        return (Rule(self.earlier.word(), self.later.word(), mask, mmu, width_m),)


class ClassesRow(RuleRow):
    def __init__(
        self, kind: str, classes: Sequence[LandClass], words: Sequence[str], name: str = ""
    ) -> None:
        super().__init__(kind)
        self.name = QLineEdit(name)
        if kind == "sets":
            self.name.setPlaceholderText("Name")
            self._insert(self.name, 0)
        self.classes = ClassList(classes, words, "Classes, with commas between them")
        self._insert(self.classes, 3)

    def set_name(self) -> str:
        """Empty unless this is a named set."""
        return str(self.name.text().strip())

    def _entries(self) -> tuple[object, ...]:
        words = self.classes.words()
        if not words:
            raise self._incomplete("its classes", self.classes.text)
        if self.kind != "sets":
            return (words,) if self.kind == "groups" else words
        if not self.set_name():
            raise self._incomplete("a name", self.name)
        return ((self.set_name(), words),)


class MapMmuRow(RuleRow):
    def __init__(self, classes: Sequence[LandClass], word: str = "*", size: str = "") -> None:
        super().__init__("map_mmus")
        self.land_class = ClassBox(classes, word)
        self._insert(self.land_class, 0)
        self._insert_size(size)

    def _entries(self) -> tuple[tuple[str, Mmu]]:
        if not self.land_class.word():
            raise self._incomplete("a class", self.land_class)
        return ((self.land_class.word(), Mmu.parse(self._size())),)


class FieldRow(RuleRow):
    def __init__(self, rule: FieldRule) -> None:
        super().__init__("fields")
        self.field, self.picker = QLineEdit(rule.field), RulePicker()
        self.field.setPlaceholderText("Name")
        self.picker.show_rule(rule)
        self._insert(self.field, 0)
        self._insert(self.picker)

    def _entries(self) -> tuple[FieldRule]:
        if not self.field.text().strip():
            raise self._incomplete("a name", self.field)
        if self.picker.incomplete:
            raise self._incomplete("its expression", self.picker.text)
        return (self.picker.rule(self.field.text().strip()),)


def new_row(kind: str, classes: Sequence[LandClass]) -> RuleRow:
    if kind == "fields":
        return FieldRow(FieldRule("", COPY))
    if kind == "map_mmus":
        return MapMmuRow(classes)
    if kind in _OF_TRANSITIONS:
        return TransitionRow(kind, classes, Rule("", ""))
    return ClassesRow(kind, classes, ())


def rows_of(profile: Profile, classes: Sequence[LandClass]) -> list[RuleRow]:
    rows: list[RuleRow] = [ClassesRow("sets", classes, w, name) for name, w in profile.sets]
    for kind in _OF_TRANSITIONS:
        rows += (TransitionRow(kind, classes, rule) for rule in getattr(profile, kind))
    rows += (MapMmuRow(classes, word, str(mmu)) for word, mmu in profile.map_mmus)
    rows += (ClassesRow("groups", classes, words) for words in profile.groups)
    for kind in ("protected", "buildings"):
        if words := getattr(profile, kind):
            rows.append(ClassesRow(kind, classes, words))
    return [*rows, *(FieldRow(rule) for rule in profile.fields if rule.rule != AUTO)]
