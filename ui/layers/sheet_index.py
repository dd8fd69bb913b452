"""A project's sheets as a layer, in the colours of their states.

It is in memory, as the sheets' folders are the only record of how far they are.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsCoordinateReferenceSystem,
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGeometry,
    QgsMapLayer,
    QgsPalLayerSettings,
    QgsProject,
    QgsProperty,
    QgsRendererCategory,
    QgsSimpleFillSymbolLayer,
    QgsSimpleLineSymbolLayer,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...core.contract import sheet_state as states
from ...core.contract.claims import holder
from ...core.contract.project import Project, Sheet, read_project, sheet_folder
from ...core.contract.sheet_state import SheetState, sheet_state
from ...core.contract.verdicts import unpack

# On the layer: the project's folder. plugin.py looks for it, too.
HOME = "cartodiff/project"
# As in the report.
COLOURS = {
    states.TO_DO: "#b0b8c2",
    states.FAILED: "#cc543e",
    states.DETECTED: "#6eaad6",
    states.IN_REVIEW: "#e0a020",
    states.REVIEWED: "#8c68be",
    states.APPLIED: "#18865c",
}

_IDS_ONLY = QgsFeatureRequest().setNoAttributes().setFlags(Qgis.FeatureRequestFlag.NoGeometry)
_FIELDS = "name:string", "state:string", "candidates:integer", "open:integer", "holder:string"
_LABEL = """concat("name", if("open" > 0, '\\n' || "open" || ' open', ''), '\\n' || "holder")"""
_SHEETS_IN_VIEW = 3
# A sheet that is narrower on the screen has no room for its label.
_LABELLED_FROM_M = 0.018


@dataclass(frozen=True)
class SheetRow:
    sheet: Sheet
    folder: Path
    state: SheetState
    holder: str


def read_rows(home: Path, project: Project) -> list[SheetRow]:
    """It may be called on any thread."""
    folders = ((sheet, sheet_folder(home, sheet)) for sheet in project.sheets)
    return [SheetRow(sheet, at, sheet_state(at), holder(at)) for sheet, at in folders]


def home_of(layer: QgsMapLayer) -> Path | None:
    return Path(name) if (name := layer.customProperty(HOME)) else None


def shown_projects(project: QgsProject) -> list[Path]:
    return list(filter(None, map(home_of, project.mapLayers().values())))


def index_layer(project: QgsProject, home: Path) -> QgsVectorLayer | None:
    return next((own for own in project.mapLayers().values() if home_of(own) == home), None)


def show_index(project: QgsProject, home: Path) -> QgsVectorLayer:
    """Add the layer, or fill it anew. A saved QGIS project has kept its style, but no feature."""
    home = home.resolve()
    stored, layer = read_project(home), index_layer(project, home)
    shapes = [QgsGeometry() for _ in stored.sheets]
    for shape, sheet in zip(shapes, stored.sheets):
        shape.fromWkb(unpack(sheet.outline))
        shape.convertToMultiType()
    crs = QgsCoordinateReferenceSystem.fromWkt(stored.crs)
    if layer is None:
        layer = _new_layer(home, crs, [shape.area() for shape in shapes])
    layer.setCrs(crs)
    features = [QgsFeature(layer.dataProvider().fields()) for _ in shapes]
    for feature, shape, row in zip(features, shapes, read_rows(home, stored)):
        feature.setGeometry(shape)
        feature.setAttributes(_values(row))
    layer.dataProvider().truncate()
    layer.dataProvider().addFeatures(features)
    layer.updateExtents()
    layer.triggerRepaint()
    if layer.project() is None:
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer).setExpanded(False)
    return layer


def feature_ids(layer: QgsVectorLayer) -> list[int]:
    """In the order of the project's sheets."""
    return sorted(feature.id() for feature in layer.dataProvider().getFeatures(_IDS_ONLY))


def update_index(layer: QgsVectorLayer, changed: Mapping[int, SheetRow]) -> None:
    """`changed` is by the sheets' positions."""
    ids = feature_ids(layer)
    values = {ids[at]: dict(enumerate(_values(row))) for at, row in changed.items() if ids[at:]}
    layer.dataProvider().changeAttributeValues(values)
    layer.triggerRepaint()


def _values(row: SheetRow) -> list[object]:
    state = row.state
    counts = (state.candidates, state.open) if state.has_result else (None, None)
    return [row.sheet.name, state.state, *counts, row.holder or None]


def _overview(crs: QgsCoordinateReferenceSystem, areas_m2: list[float]) -> str:
    """An expression for a view of several sheets. In a closer one, only their outlines show."""
    own = QgsExpression.quotedString(f"PROJ:{crs.toProj()}")
    view = f"area(transform(@map_extent, 'PROJ:' || @map_crs_definition, {own}))"
    return (
        f"coalesce({view} > {min(_SHEETS_IN_VIEW * median(areas_m2), sum(areas_m2) / 2):.0f}, true)"
    )


def _new_layer(
    home: Path, crs: QgsCoordinateReferenceSystem, areas_m2: list[float]
) -> QgsVectorLayer:
    fields = "&".join(f"field={field}" for field in _FIELDS)
    options = QgsVectorLayer.LayerOptions()
    options.skipCrsValidation = True
    source = f"MultiPolygon?{fields}&index=yes"
    layer = QgsVectorLayer(source, f"Sheets: {home.name}", "memory", options)
    layer.setCustomProperty(HOME, str(home))
    # Or QGIS would warn on closing that its features are lost.
    layer.setCustomProperty("skipMemoryLayersCheck", 1)
    layer.setReadOnly(True)
    layer.setDisplayExpression('"name"')
    overview = _overview(crs, areas_m2)
    categories = [
        QgsRendererCategory(state, _symbol(colour, overview), state.capitalize())
        for state, colour in COLOURS.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("state", categories))
    layer.setLabeling(QgsVectorLayerSimpleLabeling(_labels(overview, median(areas_m2) ** 0.5)))
    layer.setLabelsEnabled(True)
    return layer


def _symbol(colour: str, overview: str) -> QgsFillSymbol:
    tint = QColor(colour)
    tint.setAlpha(150)
    fill = QgsSimpleFillSymbolLayer(tint, strokeStyle=Qt.PenStyle.NoPen)
    # The legend has no feature.
    shown = QgsProperty.fromExpression(f'"name" IS NULL OR {overview}')
    fill.setDataDefinedProperty(QgsSymbolLayer.Property.LayerEnabled, shown)
    casing = QgsSimpleLineSymbolLayer(QColor(255, 255, 255, 200), 0.7)
    return QgsFillSymbol([fill, casing, QgsSimpleLineSymbolLayer(QColor("#22262b"), 0.25)])


def _labels(overview: str, side_m: float) -> QgsPalLayerSettings:
    text, labels = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(10)
    text.setForcedBold(True)
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.8)
    labels.setFormat(text)
    labels.fieldName, labels.isExpression = _LABEL, True
    labels.placement = Qgis.LabelPlacement.OverPoint
    labels.multilineAlign = Qgis.LabelMultiLineAlignment.Center
    labels.centroidInside = labels.scaleVisibility = True
    labels.minimumScale = side_m / _LABELLED_FROM_M
    shown = QgsProperty.fromExpression(overview)
    labels.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.Show, shown)
    return labels
