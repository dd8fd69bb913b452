"""Read class names and colours from the way the user has styled a map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsExpression,
    QgsExpressionContext,
    QgsFeature,
    QgsMapLayer,
    QgsPalettedRasterRenderer,
    QgsSimpleFillSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
    QgsVariantUtils,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt

from ...core.contract.legend import LandClass, Legend, class_key, class_text

_MOST_CLASSES = 1000


@dataclass(frozen=True)
class _LegendItem:
    """A line of a vector layer's legend."""

    condition: QgsExpression
    label: str
    colour: str


def legend_of(layer: QgsMapLayer, class_field: str | None) -> Legend | None:
    """The classes that the style tells apart, or None if it says nothing about them."""
    if isinstance(layer, QgsVectorLayer):
        found = list(_vector_classes(layer, class_field or styled_field(layer) or ""))
    else:
        found = list(_raster_classes(layer))
    classes = list({class_key(c.value): c for c in found}.values())
    if len({c.colour for c in classes}) < min(2, len(classes)) or not classes:
        return None
    # Classes that share a legend line must not show up as a change from Forest to Forest.
    uses = Counter(c.name for c in classes)
    return Legend(
        tuple(
            c if uses[c.name] == 1 else LandClass(c.value, f"{c.name} ({c.value})", c.colour)
            for c in classes
        )
    )


def classes_of(layer: QgsMapLayer, class_field: str | None) -> Legend | None:
    """Every class of a map, also those that its style leaves out. None if QGIS cannot tell."""
    styled = legend_of(layer, class_field)
    if not isinstance(layer, QgsVectorLayer):
        return styled
    values = map(class_text, _values(layer, layer.fields().lookupField(class_field or "")))
    plain = Legend(tuple({class_key(v): LandClass(v, v, "") for v in values if v}.values()))
    return (plain.styled_as(styled) if styled else plain) or None


def styled_field(layer: QgsVectorLayer) -> str | None:
    """The field that decides the colours, if a single one does."""
    indexes = {
        layer.fields().lookupField(column)
        for entry in _entries(layer)
        for column in entry.condition.referencedColumns()
    }
    if len(indexes) != 1 or -1 in indexes:
        return None
    return str(layer.fields().at(indexes.pop()).name())


def _entries(layer: QgsVectorLayer) -> Iterator[_LegendItem]:
    """Categories, ranges and rules alike, each as the condition under which it is drawn."""
    renderer = layer.renderer()
    for item in renderer.legendSymbolItems() if renderer else ():
        text, known = renderer.legendKeyToExpression(item.ruleKey(), layer)
        if known and item.symbol() is not None:
            yield _LegendItem(QgsExpression(text), item.label().strip(), _colour(item.symbol()))


def _vector_classes(layer: QgsVectorLayer, class_field: str) -> Iterator[LandClass]:
    fields = layer.fields()
    index = fields.lookupField(class_field)
    entries = [
        entry
        for entry in _entries(layer)
        if {fields.lookupField(name) for name in entry.condition.referencedColumns()} == {index}
    ]
    if index < 0 or not entries:
        return
    context, feature = QgsExpressionContext(), QgsFeature(fields)
    context.setFields(fields)
    values = _values(layer, index)
    values += _unused_categories(layer, values)
    for entry in entries:
        for value in list(values):
            feature.setAttribute(index, value)
            context.setFeature(feature)
            if entry.condition.evaluate(context):
                values.remove(value)
                yield LandClass(class_text(value), entry.label or class_text(value), entry.colour)


def _unused_categories(layer: QgsVectorLayer, used: list[object]) -> list[object]:
    """A reviewer may give a class that no polygon has yet."""
    renderer, taken = layer.renderer(), {"", *(class_key(class_text(value)) for value in used)}
    categories = renderer.categories() if isinstance(renderer, QgsCategorizedSymbolRenderer) else ()
    given = (category.value() for category in categories)
    values = (value for own in given for value in (own if isinstance(own, list) else [own]))
    present = (value for value in values if not QgsVariantUtils.isNull(value))
    return [value for value in present if class_key(class_text(value)) not in taken]


def _values(layer: QgsVectorLayer, index: int) -> list[object]:
    found = layer.uniqueValues(index, _MOST_CLASSES) if index >= 0 else ()
    return sorted((value for value in found if not QgsVariantUtils.isNull(value)), key=class_text)


def _colour(symbol: QgsSymbol) -> str:
    """The fill's colour, or the outline's for a map that is drawn hollow over imagery."""
    bottom = symbol.symbolLayer(0)
    if isinstance(bottom, QgsSimpleFillSymbolLayer) and (
        bottom.brushStyle() == Qt.BrushStyle.NoBrush or bottom.color().alpha() == 0
    ):
        return str(bottom.strokeColor().name())
    return str(symbol.color().name())


def _raster_classes(layer: QgsMapLayer) -> Iterator[LandClass]:
    renderer, items = layer.renderer(), []
    if isinstance(renderer, QgsPalettedRasterRenderer):
        items = renderer.classes()
    elif isinstance(renderer, QgsSingleBandPseudoColorRenderer) and renderer.shader():
        ramp = renderer.shader().rasterShaderFunction()
        if ramp.colorRampType() == Qgis.ShaderInterpolationMethod.Exact:
            items = ramp.colorRampItemList()
    for item in items:
        value = class_text(item.value)
        yield LandClass(value, item.label.strip() or value, item.color.name())
