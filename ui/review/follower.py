"""The main canvas follows the review."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsGeometry, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtGui import QColor

from .matching import moved
from .wording import DRAWN_COLOUR, OUTLINE_COLOUR

# A project can take seconds to draw, so it waits for a pause between key presses.
_PAUSE_MS = 250
_SURROUNDINGS = 3.0


class Follower(QObject):
    """It shows more of the surroundings than the panes do."""

    def __init__(self, parent: QObject, canvas: QgsMapCanvas) -> None:
        super().__init__(parent)
        self.enabled = True
        self._canvas = canvas
        self._bands: dict[str, QgsRubberBand] = {}
        self._target: tuple[QgsRectangle, QgsCoordinateReferenceSystem] | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(lambda: self.move(_SURROUNDINGS))

    def show(
        self, shape: QgsGeometry, box: QgsRectangle, crs: QgsCoordinateReferenceSystem, colour: str
    ) -> None:
        self._band(OUTLINE_COLOUR).setStrokeColor(QColor(colour))
        self._band(OUTLINE_COLOUR).setToGeometry(shape, crs)
        if self._target != (box, crs):
            self._target = box, crs
            if self.enabled:
                self._timer.start(_PAUSE_MS)

    def show_drawn(self, shapes: Sequence[QgsGeometry], crs: QgsCoordinateReferenceSystem) -> None:
        """No layer has the changes that were drawn, and none should be drawn twice."""
        self._band(DRAWN_COLOUR).setToGeometry(QgsGeometry.collectGeometry(shapes), crs)

    def show_graded(
        self, by_colour: Mapping[str, Sequence[QgsGeometry]], crs: QgsCoordinateReferenceSystem
    ) -> None:
        """The result's layer has the model's levels, so people's are painted over it."""
        for colour, shapes in by_colour.items():
            band = self._band(colour)
            band.setFillColor(QColor(colour).lighter(110))
            band.setToGeometry(QgsGeometry.collectGeometry(shapes), crs)
            band.setZValue(self._band(OUTLINE_COLOUR).zValue() - 1)

    def move(self, surroundings: float) -> None:
        """Go to the place now."""
        self._timer.stop()
        if self._target is not None:
            box, crs = self._target
            shown = self._canvas.mapSettings().destinationCrs()
            if not shown.isValid():
                shown = crs
            area = moved(QgsGeometry.fromRect(box.scaled(surroundings)), crs, shown)
            if not area.isEmpty():
                self._canvas.setExtent(area.boundingBox())
                self._canvas.refresh()

    def stay(self) -> None:
        """Do not go to the last place shown: the user is working on the canvas."""
        self._timer.stop()

    def clear(self) -> None:
        """Make way for drawing."""
        self._timer.stop()
        self._band(OUTLINE_COLOUR).reset(Qgis.GeometryType.Polygon)

    def forget(self) -> None:
        """Leave nothing on the canvas."""
        self._timer.stop()
        for band in self._bands.values():
            self._canvas.scene().removeItem(band)
        self._bands, self._target = {}, None

    def _band(self, colour: str) -> QgsRubberBand:
        if colour not in self._bands:
            band = self._bands[colour] = QgsRubberBand(self._canvas, Qgis.GeometryType.Polygon)
            band.setFillColor(QColor(0, 0, 0, 0))
            band.setStrokeColor(QColor(colour))
            band.setSecondaryStrokeColor(QColor(0, 0, 0, 140))
            band.setWidth(2)
        return self._bands[colour]
