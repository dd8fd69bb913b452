"""Puts an item of the queue in the panes and on the main canvas."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from qgis.core import QgsGeometry, QgsRectangle

from ...core.contract import verdicts as words
from .choices import GRADES
from .follower import Follower
from .items import Item, geometry_of
from .matching import moved, valid_area
from .painting import Mark, mark
from .panes import Panes
from .scene import Scene
from .session import Session
from .wording import DRAWN_COLOUR, outline_colour, standing

# A view is this many times as wide as its candidate, and at least so many pixels of the run.
_VIEW_TIMES = 1.9
_VIEW_PX = 110
_CLOSER_FROM = 4
_MOST_NEIGHBOURS = 60
_MOST_PARTS = 200
# More than these on the main canvas would slow each key press.
_MOST_GRADES = 1000


class Stage:
    """The item is yellow, and an outline that will be used in its stead is pink.

    What changed in a polygon is white. Candidates nearby are thin, in their verdict's colour.
    """

    def __init__(self, session: Session, scene: Scene, panes: Panes, follower: Follower) -> None:
        self.scene = scene
        self._session, self._panes, self._follower = session, panes, follower
        self._colour = outline_colour(session)
        self._graded_shapes: dict[Item, QgsGeometry] = {}

    def show(self, item: Item) -> None:
        with self._session.reading():
            shape = self._ground_shape(item)
            parts = self._changed_parts(item)
            box = self._view(shape, parts)
            marks = self._neighbours(item, box)
        marks += [*(mark(part, "white") for part in parts), mark(shape, self._colour)]
        if (used := self._used_instead(item)) is not None:
            marks[-1] = mark(shape, self._colour, 1, dashed=True)
            marks.append(mark(self.scene.on_ground(used), DRAWN_COLOUR))
        self._panes.show_place(box)
        self._panes.set_marks(marks)
        self._follower.show(shape, box, self.scene.crs, self._colour)
        drawn = [geometry_of(each.wkb) for each in self._session.drawn]
        self._follower.show_drawn(drawn, self._session.crs)
        if self._session.grading:
            self._show_grades()

    def prepare(self, items: Sequence[Item]) -> None:
        with self._session.reading():
            views = [self._view(self._ground_shape(i), self._changed_parts(i)) for i in items]
        self._panes.prepare(views)

    def show_sketch(self, drawn: QgsGeometry, *, follow: bool) -> None:
        shape = self.scene.on_ground(drawn)
        self._panes.set_marks([mark(shape, DRAWN_COLOUR)])
        if follow and not shape.isEmpty():
            self._panes.show_place(self._box(shape))

    def seed(self, item: Item) -> QgsGeometry:
        """What reshaping starts from. Nobody wants to move a node at every pixel's corner."""
        outline = self._session.details(item).outline
        if outline:
            return geometry_of(outline)
        if item.level in (words.POLYGON, words.DRAWN):
            return self._session.shape(item)
        shape = self._ground_shape(item).simplify(1.5 * self.scene.resolution_m)
        return moved(shape, self.scene.crs, self._session.crs)

    def _show_grades(self) -> None:
        session, known = self._session, self._graded_shapes
        newest = dict(islice(reversed(session.grades.differing.items()), _MOST_GRADES))
        new = [item for item in newest if item not in known]
        known.update(zip(new, map(geometry_of, session.file.shapes(new))))
        by_colour = {
            choice.colour: [known[i] for i, level in newest.items() if level == choice.to_class]
            for choice in GRADES
            if choice.to_class
        }
        self._follower.show_graded(by_colour, session.crs)

    def _ground_shape(self, item: Item) -> QgsGeometry:
        return self.scene.on_ground(self._session.shape(item))

    def _changed_parts(self, item: Item) -> list[QgsGeometry]:
        """The objects in a polygon."""
        if item.level != words.POLYGON:
            return []
        session, polygon = self._session, valid_area(self._session.shape(item))
        near = session.file.near(words.OBJECT, polygon.boundingBox(), _MOST_PARTS)
        shapes = (session.shape(each) for each in near if each.from_class == item.from_class)
        parts = ((shape, valid_area(polygon.intersection(shape))) for shape in shapes)
        # A neighbour's pixels reach a little over the edge.
        inside = (part for shape, part in parts if part.area() > shape.area() / 20)
        return [self.scene.on_ground(part) for part in inside]

    def _view(self, shape: QgsGeometry, parts: Sequence[QgsGeometry]) -> QgsRectangle:
        """A polygon can span the scene. Then it is what changed in it that has to be seen."""
        whole = self._box(shape)
        close = self._box(QgsGeometry.collectGeometry(parts)) if parts else whole
        return close if whole.area() > _CLOSER_FROM * close.area() else whole

    def _box(self, shape: QgsGeometry) -> QgsRectangle:
        box, least_m = shape.boundingBox(), _VIEW_PX * self.scene.resolution_m
        sides = (max(side * _VIEW_TIMES, least_m) for side in (box.width(), box.height()))
        return QgsRectangle.fromCenterAndSize(box.center(), *sides)

    def _used_instead(self, item: Item) -> QgsGeometry | None:
        outline, signed = self._session.details(item).outline, item.signed
        if outline:
            return geometry_of(outline)
        if signed is None or signed.verdict.verdict not in words.ACCEPTING:
            return None
        judged = self._session.matcher.shape_of(signed)
        return None if judged.equals(self._session.shape(item)) else judged

    def _neighbours(self, item: Item, box: QgsRectangle) -> list[Mark]:
        session = self._session
        around = moved(QgsGeometry.fromRect(box.scaled(1.5)), self.scene.crs, session.crs)
        marks = []
        for other in session.near(around.boundingBox(), _MOST_NEIGHBOURS):
            if other is not item:
                outline = session.details(other).outline
                shape = self.scene.on_ground(
                    geometry_of(outline) if outline else session.shape(other)
                )
                verdict = standing(other)
                marks.append(mark(shape, verdict[1] if verdict else "white", 1, dashed=not verdict))
        return marks
