"""Name one class or several, by picking them or by typing."""

from __future__ import annotations

import csv
from collections.abc import Sequence

from qgis.PyQt.QtGui import QColor, QIcon, QPixmap
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QMenu, QToolButton, QWidget

from ...core.contract.legend import LandClass, class_key
from .fields import fill_row, literal

_SWATCH_PX = 14


def swatch(colour: str) -> QIcon:
    if not colour:
        return QIcon()
    square = QPixmap(_SWATCH_PX, _SWATCH_PX)
    square.fill(QColor(colour))
    return QIcon(square)


def class_title(land_class: LandClass) -> str:
    same = class_key(land_class.name) == class_key(land_class.value)
    return land_class.name if same else f"{land_class.name} ({land_class.value})"


class ClassBox(QComboBox):
    """Shows names but gives values, since only values are the same in every style of a map."""

    def __init__(self, classes: Sequence[LandClass], word: str) -> None:
        super().__init__()
        self.setEditable(True)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.addItem("Any class", "*")
        for land_class in classes:
            self.addItem(swatch(land_class.colour), class_title(land_class), land_class.value)
        self.setCurrentIndex(self.findData(word))
        if self.currentIndex() < 0:
            self.setEditText(word)

    def word(self) -> str:
        index = self.findText(self.currentText())
        return str(self.itemData(index) if index >= 0 else self.currentText().strip())


class ClassList(QWidget):
    """Classes with commas between them, and a menu in which to tick them."""

    def __init__(self, classes: Sequence[LandClass], words: Sequence[str], hint: str = "") -> None:
        super().__init__()
        self._classes = classes
        self.text = QLineEdit()
        self.text.setPlaceholderText(hint)
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        button = QToolButton()
        button.setText("Pick")
        button.setMenu(self.menu)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        button.setEnabled(bool(classes))
        fill_row(self, self.text, button, grow=self.text)
        self._show(words)

    def words(self) -> tuple[str, ...]:
        values = {class_title(land_class): land_class.value for land_class in self._classes}
        cells = next(csv.reader([self.text.text()], skipinitialspace=True), [])
        return tuple(values.get(cell, cell) for cell in map(str.strip, cells) if cell)

    def toggle(self, value: str) -> None:
        others = [word for word in self.words() if class_key(word) != class_key(value)]
        self._show(others if len(others) < len(self.words()) else [*others, value])

    def _show(self, words: Sequence[str]) -> None:
        titles = {land_class.value: class_title(land_class) for land_class in self._classes}
        self.text.setText(", ".join(_quoted(titles.get(word, word)) for word in words))
        self.text.setCursorPosition(0)

    def _fill_menu(self) -> None:
        self.menu.clear()
        chosen = set(map(class_key, self.words()))
        for land_class in self._classes:
            action = self.menu.addAction(literal(class_title(land_class)))
            action.setCheckable(True)
            action.setChecked(class_key(land_class.value) in chosen)
            action.triggered.connect(lambda _on, value=land_class.value: self.toggle(value))


def _quoted(word: str) -> str:
    return '"' + word.replace('"', '""') + '"' if set(word) & set(',"') else word
