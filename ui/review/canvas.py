"""Keeps the main canvas and the queue in agreement: its layers, its selection, its clicks."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapLayer,
    QgsPointXY,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas, QgsMapToolEmitPoint
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ...core.contract import results
from ...core.contract import verdicts as words
from ..layers.files import layer_file
from ..layers.groups import show_result, shown_results
from .panels.polygon_filters import VIEW
from .pictures.scene import AFTER, OLD_MAP, SceneLayers, project_images
from .state.items import Item
from .state.matching import moved, valid_area
from .state.session import ReviewSession

# A larger selection is for some other purpose, and would take long to match.
_MOST_SELECTED = 2000
_WITH_CANDIDATES = results.CHANGES, results.LEVELS_IN_FORCE


class CanvasLink(QObject):
    """`pointed` carries the items that the user has selected or clicked, and `told` some news.

    `selected` carries any layer whose selection changes. The canvas tells only of those it shows.
    """

    selected = pyqtSignal(object)
    pointed = pyqtSignal(list)
    told = pyqtSignal(str)

    def __init__(self, parent: QObject, canvas: QgsMapCanvas) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self._session: ReviewSession | None = None
        self._followed: tuple[str, Item] | None = None
        self._level, self._lacked_levels = "", False
        self._earlier_tool: Any = None
        self.tool = QgsMapToolEmitPoint(canvas)
        self.tool.canvasClicked.connect(lambda point, _button: self._pick(point))
        QgsProject.instance().layersAdded.connect(self._watch)
        self._watch(list(QgsProject.instance().mapLayers().values()))

    def _watch(self, layers: Sequence[QgsMapLayer]) -> None:
        """Qt ends these connections when the dock goes."""
        for layer in filter(_has_polygons, layers):
            layer.selectionChanged.connect(self._tell_selection)

    @pyqtSlot()
    def _tell_selection(self) -> None:
        self.selected.emit(self.sender())

    @property
    def picking(self) -> bool:
        return self._canvas.mapTool() is self.tool

    def use(self, session: ReviewSession | None) -> None:
        self._session, self._followed, self._level = session, None, ""
        self._lacked_levels = bool(
            session and not (session.folder / results.LEVELS_IN_FORCE).exists()
        )
        if self.picking:
            self.toggle_picking()

    def add_layers(self, session: ReviewSession, scene: SceneLayers) -> None:
        """Unless the project shows the result. One without imagery gets the later image too."""
        project = QgsProject.instance()
        if session.folder in (folder.resolve() for folder in shown_results(project)):
            return
        roles = [OLD_MAP] * (not project.count()) + [AFTER] * (not project_images())
        for layer in (scene.layers[role].clone() for role in roles if role in scene.layers):
            project.addMapLayer(layer, False)
            project.layerTreeRoot().addLayer(layer).setExpanded(False)
        show_result(project, session.folder)

    def repaint_levels(self, folder: Path) -> None:
        """After the engine has written them. A result of release 0.1.0 has just got their layer."""
        project, path = QgsProject.instance(), folder / results.LEVELS_IN_FORCE
        layers = [own for own in project.mapLayers().values() if _has_polygons(own)]
        showing = [own for own in layers if (file := layer_file(own)) and file.resolve() == path]
        for layer in (own for own in showing if not own.isEditable()):
            layer.reload()
            layer.triggerRepaint()
        if not showing and self._lacked_levels and path.exists():
            self._lacked_levels = False
            show_result(project, folder)

    def follow_queue(self, current: Item | None, selected: Sequence[Item]) -> None:
        """Show the layer of what is reviewed, and deselect what the queue has left."""
        if self._followed is not None and self._followed[1] not in selected:
            layer, self._followed = QgsProject.instance().mapLayer(self._followed[0]), None
            if layer is not None and layer.selectedFeatureCount() == 1:
                layer.removeSelection()
        if current is None or current.level in (self._level, words.DRAWN):
            return
        earlier, self._level = self._level, current.level
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            level = self._level_in(node.layer())
            # Objects are the changes inside the polygons, too.
            kept = (level, current.level) == (words.OBJECT, words.POLYGON)
            if level == current.level or (level == earlier != "" and not kept):
                node.setItemVisibilityChecked(level == current.level)

    def follow_selection(self, layer: QgsMapLayer) -> None:
        """Candidates count in their own layer, and the map's polygons in any, by their shapes."""
        session = self._session
        if session is None or not _has_polygons(layer):
            return
        found: list[Item | None] = []
        if level := self._level_in(layer):
            found += map(session.file.items.get(level, {}).get, layer.selectedFeatureIds())
        elif session.polygons.can_pick and layer.selectedFeatureCount() <= _MOST_SELECTED:
            found += map(session.polygons.same_as, self._selected(layer))
            session.polygons.picked = list(filter(None, found)) or session.polygons.picked
        if items := list(filter(None, found)):
            self._followed = layer.id(), items[0]
            self.pointed.emit(items)

    def toggle_picking(self) -> None:
        if not self.picking:
            self._earlier_tool = self._canvas.mapTool()
            self._canvas.setMapTool(self.tool)
            self.told.emit("Click any polygon on the main canvas.")
        elif self._earlier_tool is None or sip.isdeleted(self._earlier_tool):
            self._canvas.unsetMapTool(self.tool)
        else:
            self._canvas.setMapTool(self._earlier_tool)

    def area(self, kind: str) -> QgsGeometry:
        """What the canvas shows, or the selected polygons of the current layer or else of any."""
        if kind == VIEW:
            view = QgsGeometry.fromQPolygonF(self._canvas.mapSettings().visiblePolygon())
            return self._from_canvas(view.convexHull().densifyByCount(8))
        layers = [self._canvas.currentLayer(), *QgsProject.instance().mapLayers().values()]
        chosen = (own for own in layers if _has_polygons(own) and own.selectedFeatureCount())
        shapes = self._selected(layer) if (layer := next(chosen, None)) is not None else []
        return QgsGeometry.unaryUnion([valid_area(shape) for shape in shapes])

    def _pick(self, point: QgsPointXY) -> None:
        if self._session is None:
            return
        item = self._session.polygons.at(self._from_canvas(QgsGeometry.fromPointXY(point)))
        self.told.emit("" if item else "The map has no polygon there.")
        if item is not None:
            self._session.polygons.picked = [item]
            self.pointed.emit([item])

    def _from_canvas(self, shape: QgsGeometry) -> QgsGeometry:
        assert self._session is not None
        return moved(shape, self._canvas.mapSettings().destinationCrs(), self._session.crs)

    def _selected(self, layer: QgsVectorLayer) -> list[QgsGeometry]:
        assert self._session is not None
        features = layer.getSelectedFeatures(QgsFeatureRequest().setNoAttributes())
        return [moved(each.geometry(), layer.crs(), self._session.crs) for each in features]

    def _level_in(self, layer: QgsMapLayer | None) -> str:
        """The level whose candidates a layer shows, if they are this result's."""
        path = None if layer is None else layer_file(layer)
        if layer is None or path is None or self._session is None:
            return ""
        if path.resolve() not in (self._session.folder / name for name in _WITH_CANDIDATES):
            return ""
        table = QgsProviderRegistry.instance().decodeUri("ogr", layer.source()).get("layerName")
        return next((level for level, name in results.LAYER_OF.items() if name == table), "")


def _has_polygons(layer: QgsMapLayer | None) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == Qgis.GeometryType.Polygon
