"""Puts an item of the queue in the panes and on the main canvas."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsGeometry, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtGui import QColor

from ....core.contract import verdicts as words
from ....core.contract.verdicts import PolygonPart, unpack
from ...geometry.rings import pieces_of, point_of
from ..state.details import Outline
from ..state.items import Item, geometry_of
from ..state.matching import moved
from ..state.session import ReviewSession
from ..state.wording import DRAWN_COLOUR, OUTLINE_COLOUR, bright, outline_colour, standing
from .panes import Mark, Panes, mark
from .scene import SceneLayers

# A project can take seconds to draw, so it waits for a pause between key presses.
_PAUSE_MS = 250
_SURROUNDINGS = 3.0

# A view is this many times as wide as its candidate, and at least so many pixels of the run.
_VIEW_TIMES, _POLYGON_TIMES = 1.9, 1.15
_VIEW_PX = 110
_CLOSER_FROM = 4
_MOST_NEIGHBOURS = 150
_MOST_PARTS = 200


class Follower(QObject):
    """It shows more of the surroundings than the panes do."""

    def __init__(self, parent: QObject, canvas: QgsMapCanvas) -> None:
        super().__init__(parent)
        self.enabled = True
        self._canvas = canvas
        self._bands: dict[str, QgsRubberBand] = {}
        self._target: tuple[QgsRectangle, QgsCoordinateReferenceSystem] | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._follow)

    def show(
        self, shape: QgsGeometry, box: QgsRectangle, crs: QgsCoordinateReferenceSystem, colour: str
    ) -> None:
        self._band(OUTLINE_COLOUR).setStrokeColor(QColor(colour))
        self._band(OUTLINE_COLOUR).setToGeometry(shape, crs)
        if self._target != (box, crs):
            self._target = box, crs
            if self.enabled:
                self._timer.start(_PAUSE_MS)

    def show_drawn(self, shapes: Sequence[QgsGeometry], crs: QgsCoordinateReferenceSystem) -> None:
        """No layer has the changes that were drawn, and none should be drawn twice."""
        self._band(DRAWN_COLOUR).setToGeometry(QgsGeometry.collectGeometry(shapes), crs)

    def go_to(self, box: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> None:
        self._timer.stop()
        shown = self._canvas.mapSettings().destinationCrs()
        area = moved(QgsGeometry.fromRect(box), crs, shown if shown.isValid() else crs)
        if not area.isEmpty():
            self._canvas.setExtent(area.boundingBox())
            self._canvas.refresh()

    def stay(self) -> None:
        """Do not go to the last place shown: the user is working on the canvas."""
        self._timer.stop()

    def clear(self) -> None:
        """Make way for drawing."""
        self._timer.stop()
        self._band(OUTLINE_COLOUR).reset(Qgis.GeometryType.Polygon)

    def forget(self) -> None:
        """Leave nothing on the canvas."""
        self._timer.stop()
        for band in self._bands.values():
            self._canvas.scene().removeItem(band)
        self._bands, self._target = {}, None

    def _follow(self) -> None:
        if self._target is not None:
            box, crs = self._target
            self.go_to(box.scaled(_SURROUNDINGS), crs)

    def _band(self, colour: str) -> QgsRubberBand:
        if colour not in self._bands:
            band = self._bands[colour] = QgsRubberBand(self._canvas, Qgis.GeometryType.Polygon)
            band.setFillColor(QColor(0, 0, 0, 0))
            band.setStrokeColor(QColor(colour))
            band.setSecondaryStrokeColor(QColor(0, 0, 0, 140))
            band.setWidth(2)
        return self._bands[colour]


class Stage:
    """The item is yellow, and an outline that will be used in its stead is pink.

    What changed in a polygon has the colour of its new class. Candidates nearby are thin, in
    their verdict's colour.
    """

    def __init__(
        self, session: ReviewSession, scene: SceneLayers, panes: Panes, follower: Follower
    ) -> None:
        self.scene = scene
        self._session, self._panes, self._follower = session, panes, follower
        self._colour = outline_colour(session)
        # A point in the building that is shown, if it waits for its grade.
        self.waiting_at: QgsGeometry | None = None

    def show(self, item: Item, pointed_part: int = -1) -> None:
        with self._session.reading():
            waits = self._session.grading and item.waits
            self.waiting_at = self._session.shape(item).pointOnSurface() if waits else None
            shape = self._ground_shape(item)
            parts = self._changed_parts(item)
            box = self._view(shape, parts)
            self._panes.show_place(box)
            marks = self._neighbours(item)
        marks += [*(self._part_mark(*part) for part in parts), mark(shape, self._colour)]
        if used := [self.scene.on_ground(each) for each in self._used_instead(item)]:
            marks[-1] = mark(shape, self._colour, 1, dashed=True)
            marks += [mark(each, DRAWN_COLOUR) for each in used]
            shape = QgsGeometry.collectGeometry([p for each in used for p in pieces_of(each)])
        if 0 <= pointed_part < len(parts):
            marks.append(mark(parts[pointed_part][0], "white", 4))
        self._panes.set_marks(marks)
        self._follower.show(shape, box, self.scene.crs, self._colour)
        if self._session.outlining:
            self._follower.stay()
        if not self._session.grading:  # Drawn buildings are in the layer of the levels.
            drawn = [shape for each in self._session.drawn for shape in self._outlines(each)]
            self._follower.show_drawn(drawn, self._session.crs)

    def prepare(self, items: Sequence[Item]) -> None:
        with self._session.reading():
            views = [self._view(self._ground_shape(i), self._changed_parts(i)) for i in items]
        self._panes.prepare(views)

    def show_drawing(self, outlines: Sequence[Outline], *, follow: bool) -> None:
        """To `follow` is to go there, unless it is all in view."""
        shapes = [self.scene.on_ground(geometry_of(each.wkb)) for each in outlines]
        if follow and shapes:
            self._bring_into_view(QgsGeometry.collectGeometry(shapes))
        with self._session.reading():
            marks = self._neighbours(None)
        self._panes.set_marks([*marks, *(mark(shape, DRAWN_COLOUR) for shape in shapes)])

    def show_point(self, at: complex) -> None:
        self._bring_into_view(point_of(at))

    def make_way(self, *, go_there: bool) -> None:
        """For drawing on the main canvas, which may first go to what the pictures show."""
        if go_there and self._panes.frame is not None:
            self._follower.go_to(self._panes.frame.extent(), self.scene.crs)
        self._follower.clear()

    def _bring_into_view(self, shape: QgsGeometry) -> None:
        frame = self._panes.frame
        if frame is None or not frame.extent().contains(shape.boundingBox()):
            self._panes.show_place(_box(self.scene, shape))
            self._panes.refit()

    def _ground_shape(self, item: Item) -> QgsGeometry:
        """With those of the items that it is joined with."""
        shapes = [
            self._session.shape(each) for each in self._session.details(item).joined or [item]
        ]
        return self.scene.on_ground(
            QgsGeometry.collectGeometry(shapes) if shapes[1:] else shapes[0]
        )

    def _outlines(self, item: Item) -> list[QgsGeometry]:
        mended = self._session.details(item).outlines
        return [geometry_of(each.wkb) for each in mended] or [self._session.shape(item)]

    def _changed_parts(self, item: Item) -> list[tuple[QgsGeometry, PolygonPart]]:
        if item.level != words.POLYGON:
            return []
        parts = self._session.details(item).parts or self._session.polygons.parts(item)
        return [
            (self.scene.on_ground(geometry_of(unpack(p.shape))), p) for p in parts[:_MOST_PARTS]
        ]

    def _part_mark(self, shape: QgsGeometry, part: PolygonPart) -> Mark:
        if part.on:
            return mark(shape, bright(self._session.colour(part.to_class)))
        return mark(shape, "white", 1, dashed=True)

    def _view(
        self, shape: QgsGeometry, parts: Sequence[tuple[QgsGeometry, PolygonPart]]
    ) -> QgsRectangle:
        return view_of(self.scene, shape, [own for own, _ in parts])

    def _used_instead(self, item: Item) -> list[QgsGeometry]:
        signed = item.signed
        if self._session.details(item).outlines:
            return self._outlines(item)
        if signed is None or signed.verdict.verdict not in words.ACCEPTING:
            return []
        reviewed = self._session.matcher.shape_of(signed)
        return [] if reviewed.equals(self._session.shape(item)) else [reviewed]

    def _neighbours(self, item: Item | None) -> list[Mark]:
        if self._panes.frame is None:
            return []
        session, box = self._session, self._panes.frame.extent()
        around = moved(QgsGeometry.fromRect(box.scaled(1.5)), self.scene.crs, session.crs)
        marks, own = [], (item, *(session.details(item).joined if item else ()))
        for other in session.near(around.boundingBox(), _MOST_NEIGHBOURS):
            verdict = standing(other)
            for shape in map(self.scene.on_ground, () if other in own else self._outlines(other)):
                marks.append(mark(shape, verdict[1] if verdict else "white", 1, dashed=not verdict))
        return marks


def view_of(scene: SceneLayers, shape: QgsGeometry, parts: Sequence[QgsGeometry]) -> QgsRectangle:
    """A polygon can span the scene. Then it is what changed in it that has to be seen."""
    whole = _box(scene, shape, _POLYGON_TIMES if parts else _VIEW_TIMES)
    close = _box(scene, QgsGeometry.collectGeometry(parts)) if parts else whole
    return close if whole.area() > _CLOSER_FROM * close.area() else whole


def _box(scene: SceneLayers, shape: QgsGeometry, times: float = _VIEW_TIMES) -> QgsRectangle:
    box, least_m = shape.boundingBox(), _VIEW_PX * scene.resolution_m
    sides = (max(side * times, least_m) for side in (box.width(), box.height()))
    return QgsRectangle.fromCenterAndSize(box.center(), *sides)
