"""Choosing what a field of the map gets, without knowing how a rule is written."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QWidget

from ...core.contract import field_rules as rule
from ...core.contract.field_rules import FieldRule

_NEW = "In new features, and in those that change class."
_ALL = "In all features that are new, cut or recoded."
# A title, the rule, its text if that is fixed, and where it applies.
_CHOICES = (
    ("Automatic", rule.AUTO, "", "Told from the values in the map."),
    ("Copy from the old feature", rule.COPY, "", _NEW),
    ("Leave empty", rule.CLEAR, "", _NEW),
    ("The layer's default", rule.DEFAULT, "", _NEW),
    ("Follow the class", rule.CLASS, "", "The value that the other features of the class have."),
    ("A new unique key", rule.KEY, "", "In new features, in the form of the other keys."),
    ("Date of the edit", rule.DATE, "", _ALL),
    ("Reviewer's name", rule.EDITOR, "", _ALL),
    ("Source", rule.SOURCE, None, _ALL),
    ("Area in m²", rule.EXPRESSION, "round($area, 2)", _ALL),
    ("Area in hectares", rule.EXPRESSION, "round($area / 10000, 4)", _ALL),
    ("Perimeter in metres", rule.EXPRESSION, "round($perimeter, 2)", _ALL),
    ("Expression", rule.EXPRESSION, None, f"{_ALL} It is SQL, with the feature's fields."),
)
_HINTS = {rule.SOURCE: "The image's name", rule.EXPRESSION: "such as upper(class)"}


class RulePicker(QWidget):
    """`edited` follows what the user has chosen, or has finished typing."""

    edited = pyqtSignal()

    def __init__(self, *, automatic: bool = False) -> None:
        super().__init__()
        self._choices = _CHOICES if automatic else _CHOICES[1:]
        self.choice, self.text = QComboBox(), QLineEdit()
        for position, (title, *_, tip) in enumerate(self._choices):
            self.choice.addItem(title)
            self.choice.setItemData(position, tip, Qt.ItemDataRole.ToolTipRole)
        # Scrolling past it must not change it.
        self.choice.wheelEvent = lambda event: event.ignore()
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.choice, 1)
        layout.addWidget(self.text, 1)
        self.choice.currentIndexChanged.connect(self._follow)
        self.choice.activated.connect(lambda _index: self.edited.emit())
        self.text.editingFinished.connect(self._finish_typing)
        self._follow()

    @property
    def incomplete(self) -> bool:
        _, word, fixed, _ = self._choices[self.choice.currentIndex()]
        return word == rule.EXPRESSION and not (fixed or self.text.text().strip())

    def rule(self, field: str) -> FieldRule:
        _, word, fixed, _ = self._choices[self.choice.currentIndex()]
        text = self.text.text().strip() if fixed is None else fixed
        return FieldRule(field, rule.AUTO if self.incomplete else word, text)

    def show_rule(self, given: FieldRule) -> None:
        fitting = (
            position
            for position, (_, word, fixed, _) in enumerate(self._choices)
            if word == given.rule and fixed in (given.text, None)
        )
        self.choice.setCurrentIndex(next(fitting, 0))
        self.text.setText("" if self.text.isHidden() else given.text)

    def name_automatic(self, outcome: str) -> None:
        self.choice.setItemText(0, f"Automatic: {outcome}")

    def _follow(self, _index: int = 0) -> None:
        _, word, fixed, _ = self._choices[self.choice.currentIndex()]
        self.text.setHidden(fixed is not None)
        self.text.setPlaceholderText(_HINTS.get(word, ""))

    def _finish_typing(self) -> None:
        if self.text.isModified():
            self.text.setModified(False)
            self.edited.emit()
