"""A layer's features as the rows that the engine plans with, and its values back for QGIS."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFieldConstraints,
    QgsGeometry,
    QgsRectangle,
    QgsVariantUtils,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QMetaType, Qt, QTime

from ...core.contract.edits import Box, Field, Row, Table, Value
from ..layers.origins import Origin, id_field

_Type = QMetaType.Type
_TYPES = {
    **dict.fromkeys((_Type.Int, _Type.UInt, _Type.LongLong, _Type.ULongLong), "INTEGER"),
    _Type.Double: "REAL",
    _Type.Bool: "BOOLEAN",
    _Type.QDate: "DATE",
    _Type.QDateTime: "DATETIME",
    _Type.QByteArray: "BLOB",
}
_TIMES: dict[Any, Any] = {_Type.QDate: QDate, _Type.QDateTime: QDateTime, _Type.QTime: QTime}
_NESTED = (_Type.QVariantList, _Type.QStringList, _Type.QVariantMap)
_SHAPES = ("POLYGON", "MULTIPOLYGON", "CURVEPOLYGON", "MULTISURFACE")
_ISO = Qt.DateFormat.ISODateWithMs


@dataclass(frozen=True)
class LayerRows:
    """Made on the main thread, and then read on any. `table` has no rows.

    `columns` are the fields that can be written, by position: no joined, virtual or generated ones.
    """

    table: Table
    columns: dict[int, QgsField]
    features: Any

    @classmethod
    def of(cls, layer: QgsVectorLayer, *, stored: bool = False) -> LayerRows:
        """With `stored`, it reads past the edit buffer, and only on the main thread."""
        provider, origin = layer.dataProvider(), Origin.of(layer)
        own = enumerate(provider.fields())
        columns = {at: f for at, f in own if at != id_field(layer) and not f.isReadOnly()}
        shape = QgsWkbTypes.displayString(QgsWkbTypes.flatType(layer.wkbType())).upper()
        table = Table(
            origin.source,
            tuple(_declared(layer, at, field) for at, field in columns.items()),
            (),
            origin.key,
            shape if shape in _SHAPES else "GEOMETRY",
            layer.geometryOptions().geometryPrecision(),
        )
        return cls(table, columns, provider if stored else QgsVectorLayerFeatureSource(layer))

    @classmethod
    def of_whole_table(cls, layer: QgsVectorLayer) -> LayerRows:
        """Past the layer's filter, and its edit mode, in which QGIS limits before it sorts."""
        if layer.isEditable() or layer.subsetString():
            layer = layer.clone()
            layer.setSubsetString("")
        return cls.of(layer)

    def position(self, name: str) -> int | None:
        return next((at for at, field in self.columns.items() if field.name() == name), None)

    def by_id(self, fids: Collection[int | None]) -> dict[int | None, Row]:
        request = QgsFeatureRequest().setFilterFids(list(fids))
        return {f.id(): self._row(f) for f in self.features.getFeatures(request)} if fids else {}

    def within(self, boxes: Iterable[Box]) -> list[Row]:
        """The ids come first, as one large polygon may meet thousands of boxes."""
        fids: set[int | None] = set()
        for box in boxes:
            request = QgsFeatureRequest(QgsRectangle(*box)).setNoAttributes()
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
            fids.update(feature.id() for feature in self.features.getFeatures(request))
        return sorted(self.by_id(fids).values(), key=lambda row: row.fid or 0)

    def highest(self, name: str) -> Value:
        """For rows that are `of_whole_table`. Of texts, LC-10 comes after LC-9."""
        at = self.position(name)
        if at is None or self.columns[at].typeName().lower() == "uuid":
            return None
        column = QgsExpression.quotedColumnRef(name)
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setLimit(1)
        for order in [f"length({column})"] * (not self.columns[at].isNumeric()) + [column]:
            request.addOrderBy(order, False, False)
        found = [self._row(feature) for feature in self.features.getFeatures(request)]
        return found[0].values[name] if found else None

    def attributes(self, values: dict[str, Value]) -> dict[int, Any]:
        """By position, and in QGIS's types."""
        given = ((at, f) for at, f in self.columns.items() if f.name() in values)
        return {at: _for_qgis(values[field.name()], field) for at, field in given}

    def _row(self, feature: QgsFeature) -> Row:
        held = feature.attributes()
        values = {field.name(): _plain(held[at], field) for at, field in self.columns.items()}
        return Row(feature.id(), bytes(feature.geometry().asWkb()) or None, values)


def geometry_in(row: Row) -> QgsGeometry:
    geometry = QgsGeometry()
    if row.shape:
        geometry.fromWkb(row.shape)
    return geometry


def _declared(layer: QgsVectorLayer, at: int, field: QgsField) -> Field:
    rules, provider = QgsFieldConstraints.Constraint, layer.dataProvider()
    in_layer = layer.fields().indexOf(field.name())
    constraints = (
        layer.fields().at(in_layer).constraints() if in_layer >= 0 else field.constraints()
    )
    hard = QgsFieldConstraints.ConstraintStrength.ConstraintStrengthHard
    not_null, unique = (
        bool(constraints.constraints() & rule) and constraints.constraintStrength(rule) == hard
        for rule in (rules.ConstraintNotNull, rules.ConstraintUnique)
    )
    limited = field.type() == _Type.QString and field.length() > 0
    return Field(
        field.name(),
        _TYPES.get(field.type(), f"TEXT({field.length()})" if limited else "TEXT"),
        not_null,
        # Of several fields that are the key together, the last is the one that counts up.
        unique or [at] == layer.primaryKeyAttributes()[-1:],
        layer.defaultValueDefinition(in_layer).isValid() or bool(provider.defaultValueClause(at)),
    )


def _plain(value: Any, field: QgsField) -> Value:
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(_ISO).removesuffix(".000") if value.isValid() else None
    if not isinstance(value, (str, list, dict)) and QgsVariantUtils.isNull(value):
        return None
    if field.type() in _NESTED:
        return json.dumps(value, ensure_ascii=False, default=_in_json)
    if isinstance(value, (QByteArray, bytes)):
        return bytes(value)
    if isinstance(value, (int, float)):
        return None if value != value else int(value) if isinstance(value, bool) else value
    return str(value)


def _in_json(value: Any) -> str | None:
    return str(value.toString(_ISO)) if isinstance(value, (QDate, QDateTime, QTime)) else None


def _for_qgis(value: Value, field: QgsField) -> Any:
    if isinstance(value, bytes):
        return QByteArray(value)
    if isinstance(value, str) and field.type() in _TIMES:
        return _TIMES[field.type()].fromString(value, Qt.DateFormat.ISODate)
    if isinstance(value, str) and field.type() in _NESTED:
        try:
            return json.loads(value)
        except ValueError:
            return value
    return bool(value) if field.type() == _Type.Bool and value is not None else value
