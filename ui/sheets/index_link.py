"""The index layer on the main canvas: kept fresh, and a click on it opens a sheet."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from qgis.core import QgsFeatureRequest, QgsGeometry, QgsProject, QgsVectorLayer
from qgis.gui import QgisInterface, QgsMapMouseEvent, QgsMapToolPan
from qgis.PyQt.QtCore import Qt, pyqtSignal

from ..layers.sheet_index import SheetRow, feature_ids, index_layer, show_index, update_index


class IndexLink(QgsMapToolPan):
    """As a map tool, it pans like QGIS's own. Its signals carry positions of sheets."""

    clicked = pyqtSignal(int)
    selected = pyqtSignal(list)

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface.mapCanvas())
        self._iface = iface
        self._home: Path | None = None

    @property
    def layer(self) -> QgsVectorLayer | None:
        """The user may have removed it."""
        return index_layer(QgsProject.instance(), self._home) if self._home else None

    def use(self, home: Path | None) -> None:
        self._home = home
        self.put_down()
        if home is not None:
            layer = show_index(QgsProject.instance(), home)
            layer.selectionChanged.connect(self._tell_selection)

    def update_rows(self, changed: Mapping[int, SheetRow]) -> None:
        if changed and (layer := self.layer) is not None:
            update_index(layer, changed)

    def show_all(self) -> None:
        """Zoom to the sheets, and wait for a click on one."""
        if self.layer is None:
            self.use(self._home)
        if (layer := self.layer) is None:
            return
        project, canvas = QgsProject.instance(), self.canvas()
        if not project.crs().isValid():
            project.setCrs(layer.crs())
        if (node := project.layerTreeRoot().findLayer(layer)) is not None:
            node.setItemVisibilityCheckedParentRecursive(True)
        extent = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
        canvas.setExtent(extent.scaled(1.05))
        canvas.refresh()
        canvas.setMapTool(self)
        canvas.setCursor(Qt.CursorShape.PointingHandCursor)

    def put_down(self) -> None:
        """During a review, a stray click must not open the neighbouring sheet."""
        if self.canvas().mapTool() is self:
            self.canvas().unsetMapTool(self)
            self._iface.actionPan().trigger()

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:  # noqa: N802
        layer = self.layer
        if layer is None or self.isDragging() or event.button() != Qt.MouseButton.LeftButton:
            super().canvasReleaseEvent(event)
            return
        point = QgsGeometry.fromPointXY(self.toLayerCoordinates(layer, event.mapPoint()))
        for feature in layer.getFeatures(QgsFeatureRequest(point.boundingBox())):
            if feature.geometry().intersects(point):
                self.clicked.emit(feature_ids(layer).index(feature.id()))
                return

    def _tell_selection(self) -> None:
        if (layer := self.layer) is not None:
            chosen = set(layer.selectedFeatureIds())
            self.selected.emit([at for at, fid in enumerate(feature_ids(layer)) if fid in chosen])
