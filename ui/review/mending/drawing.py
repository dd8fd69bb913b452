"""Editing an outline with QGIS's own tools, in passing layers on the main canvas."""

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
    QgsSnappingConfig,
    QgsVectorLayer,
)
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtXml import QDomDocument, QDomElement

from ..state.details import Outline
from ..state.items import geometry_of
from ..state.matching import valid_area
from ..state.wording import DRAWN_COLOUR

_GROUP = "Cartodiff: drawing"
_SNAP_PX = 10
# Shapes that share less of the smaller only adjoin.
_OVERLAP = 1e-6


class Sketch(QObject):
    """Outlines that are being drawn, which start from the `seeds`. Snapping is on meanwhile.

    It takes over the layers `beneath`, which cover whatever the project shows. No layer of it is
    saved with the project. Unless it may be `in_parts`, all shapes make one outline.
    """

    changed = pyqtSignal()
    lost = pyqtSignal()

    def __init__(
        self,
        iface: QgisInterface,
        crs: QgsCoordinateReferenceSystem,
        seeds: Sequence[Outline],
        beneath: Sequence[QgsMapLayer],
        *,
        in_parts: bool,
    ) -> None:
        super().__init__()
        self._iface, self._in_parts = iface, in_parts
        active = iface.activeLayer()
        self._active_id = active.id() if active is not None else ""
        self.layer = _outline_layer(crs, seeds)
        project = QgsProject.instance()
        self._snapping = QgsSnappingConfig(project.snappingConfig())
        group = project.layerTreeRoot().insertGroup(0, _GROUP)
        for layer in (self.layer, *beneath):
            # Layers are saved in the order of their ids, and QGIS reads all that follows the first.
            layer.setId(f"!{layer.id()}")
        self._ids = [layer.id() for layer in (self.layer, *beneath)]
        for layer in (self.layer, *beneath):
            project.addMapLayer(layer, False)
            group.addLayer(layer).setExpanded(False)
        self._seeds = self.outlines()
        project.setSnappingConfig(_with_snapping(project.snappingConfig()))
        project.writeProject.connect(self._leave_out)
        project.writeMapLayer.connect(self._leave_out_layer)
        self.layer.startEditing()
        self.layer.layerModified.connect(self.changed)
        self.layer.undoStack().indexChanged.connect(self.changed)
        self.layer.willBeDeleted.connect(self._lose)
        iface.setActiveLayer(self.layer)
        (iface.actionVertexTool() if seeds else iface.actionAddFeature()).trigger()

    def outlines(self) -> list[Outline]:
        """Shapes of one class that overlap are one. Between classes, the smaller lies on top."""
        if self._ids[0] not in QgsProject.instance().mapLayers():
            return []
        features = self.layer.getFeatures()
        drawn = [(valid_area(QgsGeometry(each.geometry())), each[0] or "") for each in features]
        kept: list[tuple[QgsGeometry, str]] = []
        for shape, to_class in sorted(drawn, key=lambda each: -each[0].area()):
            apart = []
            for other, theirs in kept:
                if self._in_parts and shape.intersection(other).area() <= _OVERLAP * shape.area():
                    apart.append((other, theirs))
                elif theirs == to_class:
                    shape = shape.combine(other)
                else:
                    apart.append((valid_area(other.difference(shape)), theirs))
            kept = [each for each in (*apart, (shape, to_class)) if not each[0].isEmpty()]
        return [Outline(bytes(shape.asWkb()), to_class) for shape, to_class in kept]

    def is_altered(self) -> bool:
        return self.outlines() != self._seeds

    def give_class(self, value: str) -> bool:
        """To the selected parts. If none is, no part keeps a class of its own, and it is False."""
        selected = self.layer.selectedFeatureIds()
        self.layer.beginEditCommand("Class")
        for fid in selected or self.layer.allFeatureIds():
            self.layer.changeAttributeValue(fid, 0, value if selected else "")
        self.layer.endEditCommand()
        return bool(selected)

    def close(self) -> None:
        self.blockSignals(True)
        project = QgsProject.instance()
        project.writeProject.disconnect(self._leave_out)
        project.writeMapLayer.disconnect(self._leave_out_layer)
        if project.mapLayer(self._ids[0]) is not None:
            self.layer.rollBack()
            project.setSnappingConfig(_as_before(project.snappingConfig(), self._snapping))
        project.removeMapLayers([id_ for id_ in self._ids if project.mapLayer(id_) is not None])
        group = project.layerTreeRoot().findGroup(_GROUP)
        if group is not None and not group.children():
            group.parent().removeChildNode(group)
        if project.mapLayer(self._active_id) is not None:
            self._iface.setActiveLayer(project.mapLayer(self._active_id))
        self._iface.actionPan().trigger()

    def _lose(self) -> None:
        self.lost.emit()

    def _leave_out(self, document: QDomDocument) -> None:
        """QGIS has no layers that are not saved, so they are taken out of what it has written."""
        _remove(document.documentElement(), self._ids)
        root = document.documentElement()
        root.removeChild(root.firstChildElement("snapping-settings"))
        _as_before(QgsProject.instance().snappingConfig(), self._snapping).writeProject(document)
        _remove(root.firstChildElement("snapping-settings"), self._ids)

    def _leave_out_layer(self, layer: QgsMapLayer, element: QDomElement, _: QDomDocument) -> None:
        """The element is added after this, so it is made one that no reader takes for a layer."""
        if layer.id() in self._ids:
            element.setTagName("unsaved")
            while element.hasChildNodes():
                element.removeChild(element.firstChild())


def _remove(parent: QDomElement, ids: Sequence[str]) -> None:
    element = parent.firstChildElement()
    while not element.isNull():
        following, tag = element.nextSiblingElement(), element.tagName()
        group = tag in ("layer-tree-group", "legendgroup") and element.attribute("name") == _GROUP
        if group or (element.text() if tag == "item" else element.attribute("id")) in ids:
            parent.removeChild(element)
        else:
            _remove(element, ids)
        element = following


def _with_snapping(config: QgsSnappingConfig) -> QgsSnappingConfig:
    """Snapping that the user has set up stays as it is."""
    if not config.enabled():
        config.setEnabled(True)
        config.setMode(Qgis.SnappingMode.AllLayers)
        config.setTypeFlag(Qgis.SnappingTypes(Qgis.SnappingType.Vertex | Qgis.SnappingType.Segment))
        config.setTolerance(_SNAP_PX)
        config.setUnits(Qgis.MapToolUnit.Pixels)
    return config


def _as_before(config: QgsSnappingConfig, before: QgsSnappingConfig) -> QgsSnappingConfig:
    """`before` itself may name layers that have been removed since."""
    if not before.enabled():
        config.setEnabled(False)
        config.setMode(before.mode())
        config.setTypeFlag(before.typeFlag())
        config.setTolerance(before.tolerance())
        config.setUnits(before.units())
    return config


def _outline_layer(crs: QgsCoordinateReferenceSystem, seeds: Sequence[Outline]) -> QgsVectorLayer:
    layer = QgsVectorLayer("MultiPolygon?field=class:string(0)", "Outline", "memory")
    layer.setCrs(crs)
    layer.setCustomProperty("skipMemoryLayersCheck", 1)
    form = layer.editFormConfig()
    form.setSuppress(Qgis.AttributeFormSuppression.On)
    layer.setEditFormConfig(form)
    look = {"color": "255,255,255,30", "outline_color": DRAWN_COLOUR, "outline_width": "0.5"}
    layer.renderer().setSymbol(QgsFillSymbol.createSimple(look))
    for wkb, to_class in seeds:
        feature, shape = QgsFeature(layer.fields()), geometry_of(wkb)
        shape.convertToMultiType()
        feature.setGeometry(shape)
        feature[0] = to_class
        layer.dataProvider().addFeature(feature)
    return layer
