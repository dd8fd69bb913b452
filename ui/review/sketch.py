"""Drawing on the main canvas with QGIS's own tools, in layers that last only as long as that."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFillSymbol,
    QgsGeometry,
    QgsMapLayer,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QObject, pyqtSignal

from .matching import valid_area
from .wording import DRAWN_COLOUR

_GROUP = "Cartodiff: drawing"


class Sketch(QObject):
    """An outline that is being drawn. It starts from `seed`, if there is one.

    It takes over the layers `beneath`, which cover whatever the project shows.
    """

    changed = pyqtSignal()
    lost = pyqtSignal()

    def __init__(
        self,
        iface: QgisInterface,
        crs: QgsCoordinateReferenceSystem,
        seed: QgsGeometry | None,
        beneath: Sequence[QgsMapLayer],
    ) -> None:
        super().__init__()
        self._iface, self._seed = iface, seed
        active = iface.activeLayer()
        self._active_id = active.id() if active is not None else ""
        self.layer = _outline_layer(crs, seed)
        project = QgsProject.instance()
        group = project.layerTreeRoot().insertGroup(0, _GROUP)
        self._ids = [layer.id() for layer in (self.layer, *beneath)]
        for layer in (self.layer, *beneath):
            project.addMapLayer(layer, False)
            group.addLayer(layer).setExpanded(False)
        self.layer.startEditing()
        self.layer.layerModified.connect(self.changed)
        self.layer.undoStack().indexChanged.connect(self.changed)
        self.layer.willBeDeleted.connect(self._lose)
        iface.setActiveLayer(self.layer)
        (iface.actionAddFeature() if seed is None else iface.actionVertexTool()).trigger()

    def shape(self) -> QgsGeometry:
        """All that has been drawn, as one valid shape. It is empty if that has no area."""
        if self._ids[0] not in QgsProject.instance().mapLayers():
            return QgsGeometry()
        drawn = [QgsGeometry(feature.geometry()) for feature in self.layer.getFeatures()]
        parts = [part for part in map(valid_area, drawn) if not part.isEmpty()]
        return QgsGeometry.unaryUnion(parts) if parts else QgsGeometry()

    def is_altered(self) -> bool:
        return self._seed is None or not self.shape().isGeosEqual(self._seed)

    def close(self) -> None:
        self.blockSignals(True)
        project = QgsProject.instance()
        if project.mapLayer(self._ids[0]) is not None:
            self.layer.rollBack()
        project.removeMapLayers([id_ for id_ in self._ids if project.mapLayer(id_) is not None])
        group = project.layerTreeRoot().findGroup(_GROUP)
        if group is not None and not group.children():
            group.parent().removeChildNode(group)
        if project.mapLayer(self._active_id) is not None:
            self._iface.setActiveLayer(project.mapLayer(self._active_id))
        self._iface.actionPan().trigger()

    def _lose(self) -> None:
        self.lost.emit()


def _outline_layer(crs: QgsCoordinateReferenceSystem, seed: QgsGeometry | None) -> QgsVectorLayer:
    layer = QgsVectorLayer("MultiPolygon", "Outline", "memory")
    layer.setCrs(crs)
    layer.setCustomProperty("skipMemoryLayersCheck", 1)
    form = layer.editFormConfig()
    form.setSuppress(Qgis.AttributeFormSuppression.On)
    layer.setEditFormConfig(form)
    look = {"color": "255,255,255,30", "outline_color": DRAWN_COLOUR, "outline_width": "0.5"}
    layer.renderer().setSymbol(QgsFillSymbol.createSimple(look))
    if seed is not None:
        feature, shape = QgsFeature(), QgsGeometry(seed)
        shape.convertToMultiType()
        feature.setGeometry(shape)
        layer.dataProvider().addFeature(feature)
    return layer
