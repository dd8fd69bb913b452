"""Which lines of the queue a verdict belongs to. It goes by place, since ids do not last."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsSpatialIndex,
)

from ....core.contract.verdicts import (
    DRAWN,
    GRADED,
    POLYGON,
    PolygonPart,
    Signed,
    comparable,
    covers,
    fingerprint,
    is_part,
    pack,
    unpack,
)
from .items import CandidateFile, Item, geometry_of


def moved(
    geometry: QgsGeometry,
    source: QgsCoordinateReferenceSystem,
    target: QgsCoordinateReferenceSystem,
) -> QgsGeometry:
    """A copy in another CRS. It is empty where that CRS does not reach."""
    copy = QgsGeometry(geometry)
    if source != target and not copy.isEmpty():
        try:
            copy.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
        except QgsCsException:
            return QgsGeometry()
    return copy


def valid_area(geometry: QgsGeometry) -> QgsGeometry:
    """The valid polygons that a shape amounts to. It is empty if there are none."""
    if geometry.isEmpty():
        return QgsGeometry()
    valid = geometry if geometry.isGeosValid() else geometry.makeValid()
    if valid.type() != Qgis.GeometryType.Polygon:
        valid.convertGeometryCollectionToSubclass(Qgis.GeometryType.Polygon)
    return valid if valid.area() > 0 else QgsGeometry()


class Matcher:
    """Attaches verdicts to their candidates. One that has none gets an item of its own in `loose`.

    `same_polygon` finds the map's polygon of a shape and an id, be it a candidate or not.
    """

    def __init__(self, file: CandidateFile, crs_wkt: str) -> None:
        self._file, self._crs_wkt = file, crs_wkt
        self.crs = QgsCoordinateReferenceSystem.fromWkt(crs_wkt)
        self.loose: list[Item] = []
        self.same_polygon: Callable[[QgsGeometry, int | None], Item | None] = lambda *_: None
        self._loose_index = QgsSpatialIndex()
        self._places: dict[str, tuple[list[Item], list[Item]]] = {}
        self._ruler = QgsDistanceArea()
        self._ruler.setSourceCrs(self.crs, QgsProject.instance().transformContext())
        self._ruler.setEllipsoid("EPSG:7030")

    def shape_of(self, signed: Signed, *, outline: bool = False) -> QgsGeometry:
        """What was reviewed or, with `outline`, what the update will use."""
        verdict = signed.verdict
        geometry = geometry_of(unpack((outline and verdict.outline) or verdict.shape))
        if signed.step.crs == self._crs_wkt:
            return geometry
        return moved(geometry, QgsCoordinateReferenceSystem.fromWkt(signed.step.crs), self.crs)

    def parts_of(self, signed: Signed) -> tuple[PolygonPart, ...]:
        """A polygon's changes, in the result's CRS."""
        parts = signed.verdict.parts or ()
        if signed.step.crs == self._crs_wkt:
            return parts
        crs = QgsCoordinateReferenceSystem.fromWkt(signed.step.crs)
        shapes = (moved(geometry_of(unpack(part.shape)), crs, self.crs) for part in parts)
        return tuple(replace(p, shape=pack(bytes(s.asWkb()))) for p, s in zip(parts, shapes))

    def area_m2(self, geometry: QgsGeometry) -> float:
        return float(self._ruler.measureArea(geometry))

    def loose_near(self, box: QgsRectangle) -> list[Item]:
        return [self.loose[position] for position in sorted(self._loose_index.intersects(box))]

    def items_of(self, verdict_id: str) -> list[Item]:
        """Those that a verdict speaks for, or did."""
        return self._places.get(verdict_id, ([], []))[0]

    def attach(self, signed: Signed, *, in_force: bool) -> list[Item]:
        """Put a verdict on its items or take it off, and return them."""
        if signed.id not in self._places:
            if not in_force:
                return []
            self._places[signed.id] = self._find(signed)
        speaks_for, lies_within = self._places[signed.id]
        added = (signed,) if in_force else ()
        for item in speaks_for:
            item.verdicts = _without(item.verdicts, signed) + added
        for item in lies_within:
            item.within = _without(item.within, signed) + added
        return speaks_for + lies_within

    def _find(self, signed: Signed) -> tuple[list[Item], list[Item]]:
        level = signed.verdict.level
        same = self._file.by_fingerprint.get((level, fingerprint(unpack(signed.verdict.shape))))
        if same is not None:
            return [same], []
        shape = valid_area(self.shape_of(signed))
        if shape.isEmpty():
            return [], []
        if level == POLYGON and (same := self.same_polygon(shape, signed.verdict.map_fid)):
            return [same], []
        levels = [other for other in self._file.items if comparable(level, other)]
        near = [item for other in levels for item in self._file.near(other, shape.boundingBox())]
        speaks_for, lies_within = [], []
        for item, wkb in zip(near, self._file.shapes(near)):
            theirs = valid_area(geometry_of(wkb))
            shared = shape.intersection(theirs).area()
            part = is_part(signed.verdict, item.to_class, shared, theirs.area())
            if covers(shared, theirs.area()) and shared > 0 and not part:
                speaks_for.append(item)
            elif covers(shared, shape.area()):
                lies_within.append(item)
        # A drawn building that the result has by now is that building, and no second one.
        if not speaks_for or (level == DRAWN and signed.verdict.verdict != GRADED):
            own, around = self._loose_items(signed, shape)
            return [own, *speaks_for], lies_within + around
        return speaks_for, lies_within

    def _loose_items(self, signed: Signed, shape: QgsGeometry) -> tuple[Item, list[Item]]:
        """The item of the verdict's own place, and the others that share much ground with it."""
        verdict, own, around = signed.verdict, None, []
        for item in self.loose_near(shape.boundingBox()):
            theirs = geometry_of(item.wkb)
            if comparable(item.level, verdict.level) and (item.verdicts or theirs.equals(shape)):
                shared, areas = shape.intersection(theirs).area(), (shape.area(), theirs.area())
                same = covers(shared, max(areas)) and item.level == verdict.level
                if own is None and same and not is_part(verdict, item.to_class, shared, max(areas)):
                    own = item
                elif covers(shared, min(areas)):
                    around.append(item)
        if own is None:
            classes = verdict.from_class, verdict.to_class
            own = Item(verdict.level, None, *classes, self.area_m2(shape), verdict.score)
            own.wkb = bytes(shape.asWkb())
            self._loose_index.addFeature(len(self.loose), shape.boundingBox())
            self.loose.append(own)
        return own, around


def _without(verdicts: Iterable[Signed], signed: Signed) -> tuple[Signed, ...]:
    return tuple(each for each in verdicts if each.id != signed.id)
