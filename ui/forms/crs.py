"""A field for a CRS that may be left open."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem
from qgis.gui import QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import pyqtSignal

from ..layers.files import crs_text


class CrsPicker(QgsProjectionSelectionWidget):
    valueChanged = pyqtSignal()  # noqa: N815

    def __init__(self, empty: str) -> None:
        super().__init__()
        self.setOptionVisible(QgsProjectionSelectionWidget.CrsOption.CrsNotSet, True)
        self.setNotSetText(empty)
        self.setValue("")
        self.crsChanged.connect(lambda _crs: self.valueChanged.emit())

    def value(self) -> str:
        return crs_text(self.crs())

    def setValue(self, text: str) -> None:  # noqa: N802
        self.setCrs(QgsCoordinateReferenceSystem(text))
