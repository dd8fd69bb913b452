"""A print layout with a page for each accepted change, and its export as PDF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsExpressionContextUtils,
    QgsFeedback,
    QgsFillSymbol,
    QgsGeometryGeneratorSymbolLayer,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutObject,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsPrintLayout,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextFormat,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor

from ....core.contract import results
from ....core.contract.errors import Cancelled, UserError
from ....core.contract.events import Finished
from ....core.contract.jobs.report import ACCEPTED
from ..state.session import ReviewSession
from ..state.wording import OUTLINE_COLOUR
from .scene import AFTER, BEFORE, SceneLayers

LIST, PDF = "accepted.gpkg", "atlas.pdf"

# Marks the layout, with the path of the list that it shows.
_OF = "cartodiff/atlas"
_DPI = 150
# On A4 landscape, in millimetres.
_LEFT, _RIGHT, _TOP, _WIDTH, _HEIGHT, _FOOT = 12, 151, 30, 134, 112, 154
_GREY = "#5c6670"
# A picture is this many times as wide as its change, and at least so many pixels of the run.
_VIEW_TIMES, _VIEW_PX = 1.5, 140
_FACTS = {
    "Area": '[% "area" %]',
    "Verdict": '[% "verdict" %]',
    "Reviewer": '[% "reviewer" %]',
    "Date": '[% left("time", 10) %]',
    "Note": """[% coalesce(nullif(left("note", 300), ''), '–') %]""",
}


def atlas_of(
    project: QgsProject, session: ReviewSession, listing: Finished, headings: Mapping[str, Any]
) -> QgsPrintLayout:
    """The project's layout for what `accepted` has listed. One that is there keeps its design."""
    if not listing.figures["changes"]:
        raise UserError("No change has been accepted, so the atlas has no page.", "Review some.")
    listed = Path(listing.output)
    manager, scene = project.layoutManager(), SceneLayers(session)
    ours = (each for each in manager.printLayouts() if each.customProperty(_OF) == str(listed))
    layout = next((each for each in ours if each.atlas().coverageLayer() is not None), None)
    if layout is None:
        layout = _new_layout(project, session, scene, listed)
        name = f"Cartodiff atlas: {session.folder.name}"
        layout.setName(manager.generateUniqueTitle() if manager.layoutByName(name) else name)
        manager.addLayout(layout)
    earlier = "Earlier image" if scene.first_role == BEFORE else "Old map"
    texts = {
        "title": headings.get("title") or "Accepted changes",
        "before": ", ".join(filter(None, [earlier, headings.get("before_date")])),
        "after": ", ".join(filter(None, ["Later image", headings.get("after_date")])),
        "key_field": listing.figures["key_field"] or "",
    }
    for name, text in texts.items():
        QgsExpressionContextUtils.setLayoutVariable(layout, f"cartodiff_{name}", text)
    return layout


def export(layout: QgsPrintLayout, out: Path, feedback: QgsFeedback) -> None:
    """An earlier file stays unless the new one is whole. Raises Cancelled."""
    settings, partial = (
        QgsLayoutExporter.PdfExportSettings(),
        out.with_name(f".{out.name}.part.pdf"),
    )
    settings.dpi, settings.appendGeoreference, settings.exportMetadata = _DPI, False, False
    settings.textRenderFormat = Qgis.TextRenderFormat.AlwaysText
    try:
        ending, said = QgsLayoutExporter.exportToPdf(
            layout.atlas(), str(partial), settings, feedback
        )
        if ending == QgsLayoutExporter.ExportResult.Canceled:
            raise Cancelled
        if ending != QgsLayoutExporter.ExportResult.Success:
            raise OSError(said)
        partial.replace(out)
    except OSError as error:
        remedy = "Close it in other programs, and check that its folder can be written to."
        raise UserError(f"{out} cannot be written.", remedy, str(error)) from error
    finally:
        partial.unlink(missing_ok=True)


def _new_layout(
    project: QgsProject, session: ReviewSession, scene: SceneLayers, listed: Path
) -> QgsPrintLayout:
    group = project.layerTreeRoot().addGroup(f"Cartodiff: atlas of {session.folder.name}")
    group.setItemVisibilityChecked(False)
    group.setExpanded(False)

    def kept(layer: QgsMapLayer) -> QgsMapLayer:
        project.addMapLayer(layer, False)
        group.addLayer(layer)
        return layer

    def changes(title: str, symbol: QgsSymbol, shape: str) -> QgsMapLayer:
        return kept(_changes(listed, title, symbol, shape))

    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.setCustomProperty(_OF, str(listed))
    layout.renderContext().setDpi(_DPI)
    coverage = changes("Accepted changes", _outline(), "$geometry")
    layout.atlas().setCoverageLayer(coverage)
    layout.atlas().setPageNameExpression('"key"')
    layout.atlas().setEnabled(True)
    own, pictures = "if($id = @atlas_featureid, {}, NULL)", {}
    for left, date, role in ((_LEFT, BEFORE, scene.first_role), (_RIGHT, AFTER, AFTER)):
        # The run moved each image onto the map. Here the outline moves onto the image.
        east_m, north_m = scene.shifts_m.get(role, (0.0, 0.0))
        shape = own.format(f"translate($geometry, {east_m:f}, {north_m:f})")
        outline = changes(f"This page's change, {date}", _outline(), shape)
        pictures[date] = [kept(scene.layers[role].clone())] if role in scene.layers else []
        _label(layout, f"[% @cartodiff_{date} %]", (left, _TOP - 6, _WIDTH, 6), 10, _GREY)
        picture = _map(layout, scene, [outline, *pictures[date]], (left, _TOP, _WIDTH, _HEIGHT))
        _follow_atlas(picture, scene.resolution_m)
    _scale_bar(layout, picture)
    dot = QgsMarkerSymbol.createSimple({"color": "#e5251d", "outline_color": "white", "size": "3"})
    place = changes("This page's place", dot, own.format("point_on_surface($geometry)"))
    locator = _map(layout, scene, [place, *pictures[AFTER]], (219, _FOOT, 66, 44))
    locator.setId("locator")
    locator.zoomToExtent(QgsRasterLayer(str(session.folder / results.SCORE)).extent())
    _texts(layout)
    return layout


def _texts(layout: QgsPrintLayout) -> None:
    _label(layout, "[% @cartodiff_title %]", (_LEFT, 10, 225, 10), 17, bold=True)
    page = "[% @atlas_featurenumber %] of [% @atlas_totalfeatures %]"
    _label(layout, page, (240, 12, 45, 7), 10, _GREY).setHAlign(Qt.AlignmentFlag.AlignRight)
    key = """[% coalesce(@cartodiff_key_field || ' ' || "key", '') %]"""
    _label(layout, key, (_LEFT, _FOOT - 6, 125, 8), 14, bold=True)
    _label(layout, '[% "classes" %]', (_LEFT, _FOOT + 3, 95, 42), 12)
    for row, (name, text) in enumerate(_FACTS.items()):
        top = _FOOT + 3 + 5.5 * row
        _label(layout, name, (110, top, 22, 5.5), 10, _GREY)
        _label(layout, text, (132, top, 82, 20 if name == "Note" else 5.5), 10)


def _changes(listed: Path, title: str, symbol: QgsSymbol, shape: str) -> QgsVectorLayer:
    """The list as a layer, which draws `shape`, an expression, for each change."""
    layer = QgsVectorLayer(f"{listed}|layername={ACCEPTED}", title, "ogr")
    drawn = QgsGeometryGeneratorSymbolLayer.create({"geometryModifier": shape})
    drawn.setSymbolType(symbol.type())
    drawn.setSubSymbol(symbol)
    layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol([drawn])))
    return layer


def _outline() -> QgsFillSymbol:
    """On a dark casing, so that it shows on sand and snow."""
    casing, line = (
        QgsFillSymbol.createSimple(
            {"style": "no", "outline_color": colour, "outline_width": width, "joinstyle": "round"}
        )
        for colour, width in (("0,0,0,170", "0.9"), (OUTLINE_COLOUR, "0.45"))
    )
    casing.appendSymbolLayer(line.symbolLayer(0).clone())
    return casing


def _map(
    layout: QgsPrintLayout, scene: SceneLayers, layers: Sequence[QgsMapLayer], box: Sequence[float]
) -> QgsLayoutItemMap:
    item = QgsLayoutItemMap(layout)
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(QRectF(*box))
    item.setCrs(scene.crs)
    item.setLayers(list(layers))
    item.setKeepLayerSet(True)
    item.setFrameEnabled(True)
    item.setBackgroundColor(QColor("#ececec"))
    item.zoomToExtent(layers[0].extent())
    return item


def _follow_atlas(picture: QgsLayoutItemMap, resolution_m: float) -> None:
    sides = (
        f"bounds_{side}(@atlas_geometry) * {1000 * _VIEW_TIMES / length:f}"
        for side, length in (("width", _WIDTH), ("height", _HEIGHT))
    )
    scale = f"max({', '.join(sides)}, {1000 * _VIEW_PX * resolution_m / _HEIGHT:f})"
    picture.setAtlasDriven(True)
    picture.setAtlasScalingMode(QgsLayoutItemMap.AtlasScalingMode.Fixed)
    picture.dataDefinedProperties().setProperty(
        QgsLayoutObject.DataDefinedProperty.MapScale, QgsProperty.fromExpression(scale)
    )


def _scale_bar(layout: QgsPrintLayout, picture: QgsLayoutItemMap) -> None:
    bar = QgsLayoutItemScaleBar(layout)
    layout.addLayoutItem(bar)
    bar.setLinkedMap(picture)
    bar.setStyle("Line Ticks Up")
    bar.setUnits(Qgis.DistanceUnit.Meters)
    bar.setUnitLabel("m")
    bar.setNumberOfSegments(1)
    bar.setNumberOfSegmentsLeft(0)
    bar.setSegmentSizeMode(Qgis.ScaleBarSegmentSizeMode.FitWidth)
    bar.setMinimumBarWidth(18)
    bar.setMaximumBarWidth(48)
    bar.setHeight(1.2)
    bar.setLabelBarSpace(1)
    bar.setTextFormat(_font(8, _GREY))
    bar.attemptSetSceneRect(QRectF(_RIGHT - 1, _TOP + _HEIGHT + 0.5, 60, 8))


def _label(
    layout: QgsPrintLayout,
    text: str,
    box: Sequence[float],
    points: float,
    colour: str = "black",
    *,
    bold: bool = False,
) -> QgsLayoutItemLabel:
    """People's words come in through fields and variables, so none is taken for an expression."""
    label = QgsLayoutItemLabel(layout)
    layout.addLayoutItem(label)
    label.setText(text)
    label.setTextFormat(_font(points, colour, bold=bold))
    label.attemptSetSceneRect(QRectF(*box))
    return label


def _font(points: float, colour: str, *, bold: bool = False) -> QgsTextFormat:
    font = QgsTextFormat()
    font.setSize(points)
    font.setColor(QColor(colour))
    font.setForcedBold(bold)
    return font
