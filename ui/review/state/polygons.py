"""The map's polygons, changed or not: their fields, their figures and the changes in them."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsVariantUtils,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ....core.contract import results
from ....core.contract.errors import UserError
from ....core.contract.legend import class_text
from ....core.contract.run_record import RunRecord
from ....core.contract.verdicts import MAP_ERROR, POLYGON, PolygonPart, is_most, pack
from .items import CandidateFile, Item, geometry_of, wkb_of
from .matching import Matcher, valid_area

# Two shapes are of one polygon if they share this much of each.
_SAME = 0.95


@dataclass(frozen=True)
class Figures:
    """`classes` are the shares of those that the model sees in a polygon, the largest first."""

    area_m2: float
    changed_m2: float
    share: float
    classes: dict[str, float] = field(default_factory=dict)


class PolygonLayer:
    """It reads the result's copy of the map, which stays open until `close`.

    Each polygon has one item. That of a polygon which is no candidate is made when it is asked
    for, and is in `others`. `picked` are those that the user has last pointed at.
    """

    def __init__(self, folder: Path, run: RunRecord, file: CandidateFile, matcher: Matcher) -> None:
        self._path, self._run = folder / results.MAP_COPY, run
        self._file, self._area_m2 = file, matcher.area_m2
        matcher.same_polygon = self.same_as
        self._layer: QgsVectorLayer | None = None
        self._values: dict[int, dict[str, str]] = {}
        self.has_fields = POLYGON in run.review_levels and self._path.exists()
        self.can_pick = self.has_fields and run.method.has_map
        self.others: dict[int, Item] = {}
        self.picked: list[Item] = []

    @property
    def layer(self) -> QgsVectorLayer:
        if self._layer is None:
            options = QgsVectorLayer.LayerOptions(False)
            source = f"{self._path}|layername={results.MAP_LAYER}"
            self._layer = QgsVectorLayer(source, "Old map", "ogr", options)
        return self._layer

    @cached_property
    def field_names(self) -> list[str]:
        return list(self.layer.fields().names()) if self.has_fields else []

    @property
    def seen(self) -> int:
        """How many `everything` gives."""
        return len(self._figures) if "polygon_parts" in self._run.figures else 0

    def close(self) -> None:
        self._layer = None

    def includes(self, item: Item) -> bool:
        """With fixed boundaries, the errors in the map are whole polygons too."""
        whole = item.level == POLYGON or (item.level == MAP_ERROR and self._run.settings.fixed)
        return whole and item.fid is not None

    def values(self, item: Item) -> dict[str, str]:
        """Its fields, as text."""
        if not (self.has_fields and self.includes(item)) or item.fid is None:
            return {}
        if item.fid not in self._values:
            feature = self.layer.getFeature(item.fid)
            pairs = zip(feature.fields().names(), feature.attributes())
            self._values[item.fid] = {name: _text(value) for name, value in pairs}
        return self._values[item.fid]

    def figures(self, item: Item) -> Figures | None:
        """None for one that the run did not see."""
        return self._figures.get(item.fid) if self.includes(item) else None

    def parts(self, item: Item) -> tuple[PolygonPart, ...]:
        """The changes in it, the largest first. Results of release 0.1.0 list none."""
        rows = self._parts.get(item.fid, ()) if item.level == POLYGON else ()
        if not rows:
            return ()
        with self._file.opened() as database:
            query = "SELECT geom, to_class FROM polygon_parts WHERE rowid = ?"
            found = [database.execute(query, [row]).fetchone() for row in rows]
        return tuple(PolygonPart(pack(wkb_of(blob)), to_class or "") for blob, to_class in found)

    def everything(self) -> list[Item]:
        """All that the run saw. Each one's `confidence` is how much of it looks like its class."""
        if missing := [fid for fid in self._figures if self._known(fid) is None]:
            for feature in self.layer.getFeatures(QgsFeatureRequest().setFilterFids(missing)):
                self._item(feature)
        items = {item: own for fid, own in self._figures.items() if (item := self._known(fid))}
        for item, figures in items.items():
            item.confidence = figures.classes.get(item.from_class, 0.0)
        return list(items)

    def at(self, point: QgsGeometry) -> Item | None:
        """Of polygons that overlap, the smallest."""
        under = [each for each in self._near(point) if each.geometry().intersects(point)]
        return self._item(min(under, key=lambda each: each.geometry().area())) if under else None

    def same_as(self, shape: QgsGeometry, fid: int | None = None) -> Item | None:
        """The polygon that has this shape. Of several, the one with this id."""
        shape = valid_area(shape) if self.can_pick else QgsGeometry()
        near = [] if shape.isEmpty() else self._near(shape.pointOnSurface())
        for feature in sorted(near, key=lambda each: each.id() != fid):
            own = valid_area(feature.geometry())
            smaller, larger = sorted([own.area(), shape.area()])
            if smaller > _SAME * larger and own.intersection(shape).area() > _SAME * larger:
                return self._item(feature)
        return None

    def check(self, text: str) -> None:
        """Raises UserError unless this is an expression on the map's fields."""
        expression, fields = QgsExpression(text), self.layer.fields()
        named = expression.referencedColumns() - {QgsFeatureRequest.ALL_ATTRIBUTES}
        if expression.hasParserError():
            raise UserError("QGIS cannot read that expression.", "", expression.parserErrorString())
        if unknown := sorted(name for name in named if fields.lookupField(name) < 0):
            raise UserError(f"The map has no field “{unknown[0]}”.", "Put text in 'single quotes'.")

    def passing(self, expression: str, area: bytes) -> set[int]:
        """The ids of those that fulfil an expression and lie in an area. Either may be empty."""
        request, within = self._request(), geometry_of(area)
        if expression:
            request.setFilterExpression(expression)
        if not area:
            return {feature.id() for feature in self.layer.getFeatures(request)}
        engine, middle = (
            QgsGeometry.createGeometryEngine(within.constGet()),
            within.pointOnSurface(),
        )
        engine.prepareGeometry()
        # By a point inside, since a neighbour of the area touches it too.
        return {
            feature.id()
            for feature in self.layer.getFeatures(request.setFilterRect(within.boundingBox()))
            for inside in [feature.geometry().pointOnSurface()]
            if (not inside.isEmpty() and engine.intersects(inside.constGet()))
            or feature.geometry().intersects(middle)
        }

    def ranks(self, expression: str) -> dict[int, int]:
        """By id, the place of each in the rising order of an expression."""
        features = self.layer.getFeatures(self._request().addOrderBy(expression))
        return {feature.id(): place for place, feature in enumerate(features)}

    def _request(self) -> QgsFeatureRequest:
        scopes = QgsExpressionContextUtils.globalProjectLayerScopes(self.layer)
        return QgsFeatureRequest().setExpressionContext(QgsExpressionContext(scopes))

    def _near(self, point: QgsGeometry) -> Iterable[QgsFeature]:
        box = point.boundingBox().buffered(1e-9)
        return list(self.layer.getFeatures(QgsFeatureRequest().setFilterRect(box)))

    def _known(self, fid: int | None) -> Item | None:
        levels = (POLYGON, MAP_ERROR) if self._run.settings.fixed else (POLYGON,)
        groups = (*(self._file.items.get(level, {}) for level in levels), self.others)
        return next((items[fid] for items in groups if fid in items), None)

    def _item(self, feature: QgsFeature) -> Item:
        """It proposes the class that the model sees in most of it, if that is another."""
        if (known := self._known(feature.id())) is not None:
            return known
        shape, figures = QgsGeometry(feature.geometry()), self._figures.get(feature.id())
        shape.convertToStraightSegment()
        shape.get().dropZValue()
        shape.get().dropMValue()
        mapped, seen = self._class_of(feature), figures.classes if figures else {}
        new = next((value for value in seen if value != mapped and is_most(seen[value])), "")
        area_m2 = figures.area_m2 if figures else self._area_m2(shape)
        item = self.others[feature.id()] = Item(POLYGON, feature.id(), mapped, new, area_m2, None)
        item.wkb, item.candidate = bytes(shape.asWkb()), False
        return item

    def _class_of(self, feature: QgsFeature) -> str:
        legend = self._run.legend
        column = feature.fields().lookupField(self._run.inputs.class_field or "")
        if column >= 0:
            position = legend.find(_text(feature[column]))
        else:  # A layer of footprints needs no class field.
            position = None if legend.background is None else 1 - legend.background
        return "" if position is None else legend.classes[position].value

    @cached_property
    def _figures(self) -> dict[int | None, Figures]:
        if "polygon_parts" not in self._run.figures:
            rows = self._rows("SELECT rowid, area_m2, changed_m2, changed_share FROM polygons")
            return {fid: Figures(*sizes) for fid, *sizes in rows}
        rows = self._rows("SELECT * FROM polygon_figures")
        return {fid: Figures(a, b, c, json.loads(classes)) for fid, a, b, c, classes in rows}

    @cached_property
    def _parts(self) -> dict[int | None, list[int]]:
        found = defaultdict(list)
        if "polygon_parts" in self._run.figures:
            query = "SELECT polygon, rowid FROM polygon_parts ORDER BY area_m2 DESC"
            for polygon, row in self._rows(query):
                found[polygon].append(row)
        return dict(found)

    def _rows(self, query: str) -> Iterator[Any]:
        if POLYGON in self._file.items:
            with self._file.opened() as database:
                yield from database.execute(query).fetchall()


def _text(value: Any) -> str:
    if QgsVariantUtils.isNull(value):
        return ""
    if isinstance(value, (QDate, QDateTime, QTime)):
        return str(value.toString(Qt.DateFormat.ISODate))
    return value if isinstance(value, str) else class_text(value)
