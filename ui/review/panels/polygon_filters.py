"""The filters that only polygons have: their changed share, an area, and QGIS expressions."""

from __future__ import annotations

from collections.abc import Callable

from qgis.core import QgsApplication, QgsGeometry
from qgis.gui import QgsExpressionBuilderDialog
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit

from ....core.contract.errors import UserError
from ..state.polygons import PolygonLayer

VIEW, SELECTION = "view", "selection"


class ExpressionEdit(QLineEdit):
    """`value` is the last text that could be read. `failed` carries a UserError."""

    changed = pyqtSignal()
    failed = pyqtSignal(object)

    def __init__(self, purpose: str) -> None:
        super().__init__()
        self.value = ""
        self.polygons: PolygonLayer | None = None
        self.setPlaceholderText(purpose)
        self.setAccessibleName(purpose)
        icon = QgsApplication.getThemeIcon("/mIconExpression.svg")
        builder = self.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
        builder.triggered.connect(lambda: self._build())
        self.editingFinished.connect(self._take)

    def reset(self) -> None:
        self.value = ""
        self.clear()
        self.setStyleSheet("")

    def _build(self) -> None:
        if self.polygons is not None:
            dialog = QgsExpressionBuilderDialog(self.polygons.layer, self.text(), self)
            if dialog.exec():
                self.setText(dialog.expressionText())
                self._take()
            dialog.deleteLater()

    def _take(self) -> None:
        text = self.text().strip()
        try:
            if text and self.polygons is not None:
                self.polygons.check(text)
        except UserError as error:
            self.setStyleSheet("color: #d6453d")
            self.failed.emit(error)
            return
        self.setStyleSheet("")
        if text != self.value:
            self.value = text
            self.changed.emit()


class AreaChoice(QComboBox):
    """`area` is WKB in the result's CRS. It stays as it was when chosen, as the canvas moves on."""

    changed = pyqtSignal()
    failed = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.area = b""
        self.source: Callable[[str], QgsGeometry] = lambda kind: QgsGeometry()
        self.addItem("Anywhere", "")
        self.addItem("In the canvas's view", VIEW)
        self.addItem("In the selected features", SELECTION)
        self.setAccessibleName("Area")
        self.activated.connect(lambda _: self._take())

    def reset(self) -> None:
        self.area = b""
        self.setCurrentIndex(0)

    def _take(self) -> None:
        kind = self.currentData()
        self.area = bytes(self.source(kind).asWkb()) if kind else b""
        if kind and not self.area:
            self.reset()
            self.failed.emit(UserError("No area is selected.", "Select polygons in any layer."))
        self.changed.emit()
