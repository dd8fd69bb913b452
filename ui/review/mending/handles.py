"""What can be taken hold of in the pictures, and how that is shown."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen

from ...geometry.dragging import (
    CORNER,
    CORNER_REACH_PX,
    INSIDE,
    KNOB,
    SIDE,
    Grip,
    grip_at,
    is_curve,
)
from ...geometry.rings import Polygons, line_of, point_of, points_of, polygons_of, shape_of
from ..pictures.panes import mark, paint_mark, to_screen
from ..pictures.rendering import PaneFrame
from ..state.wording import DRAWN_COLOUR

_KNOB_PX = 22
_MOST_SHOWN = 120


class Handles:
    """Of the parts of an outline, in the scene's CRS. The keys act on the `active` one."""

    def __init__(
        self, shapes: Sequence[QgsGeometry] = (), labels: Sequence[str] = (), active: int = 0
    ) -> None:
        self._shapes, self._labels, self._active = shapes, labels, active
        self._polygons: dict[int, Polygons] = {}

    def same_as(self, other: Handles) -> bool:
        pairs = zip(self._shapes, other._shapes)
        return len(self._shapes) == len(other._shapes) and all(a.equals(b) for a, b in pairs)

    def polygons(self, part: int) -> Polygons:
        if part not in self._polygons:
            self._polygons[part] = polygons_of(shape_of(polygons_of(self._shapes[part])))
        return self._polygons[part]

    def find(self, at: complex, frame: PaneFrame) -> tuple[int, Grip] | None:
        """The inside of what does not fit the view is left for panning."""
        px, point = frame.metres_per_px, point_of(at)
        order = sorted(range(len(self._shapes)), key=lambda part: part != self._active)
        for part in order:
            edge = QgsGeometry(self._shapes[part].constGet().boundary())
            near = edge.distance(point) <= CORNER_REACH_PX * px
            if near and (grip := grip_at(self.polygons(part), at, px)):
                return part, grip
        if (knob := self._knob(frame)) is not None and abs(knob - at) <= CORNER_REACH_PX * px:
            return self._active, Grip(KNOB, at)
        for part in order:
            held = part != self._active or self._fits(part, frame)
            if held and self._shapes[part].contains(point):
                return part, Grip(INSIDE, at)
        return None

    def paint(self, painter: QPainter, frame: PaneFrame, held: tuple[int, Grip] | None) -> None:
        part, grip = held or (self._active, None)
        if not self._shapes:
            return
        if grip is not None and grip.kind == SIDE:
            ring = self.polygons(part)[grip.polygon][grip.ring]
            side = line_of([ring[grip.index], ring[(grip.index + 1) % len(ring)]])
            paint_mark(painter, frame, mark(side, "white", 3))
        painter.setPen(QPen(QColor("black"), 1))
        painter.setBrush(QColor("white"))
        if self._shapes[part].constGet().nCoordinates() <= _MOST_SHOWN:
            for ring in (ring for rings in self.polygons(part) for ring in rings):
                for corner in () if is_curve(ring, frame.metres_per_px) else ring:
                    painter.drawRect(_spot(frame, corner, 2.5))
        if grip is not None and grip.kind == CORNER:
            corner = self.polygons(part)[grip.polygon][grip.ring][grip.index]
            painter.drawRect(_spot(frame, corner, 4.5))
        if (knob := self._knob(frame)) is not None:
            spot = _spot(frame, knob, 7)
            painter.drawEllipse(spot)
            painter.setPen(QPen(QColor("black"), 1.4))
            painter.drawArc(spot.adjusted(3, 3, -3, -3), 90 * 16, 290 * 16)
            tip = spot.center() - QPointF(0, 4)
            painter.drawPolygon(tip + QPointF(2, 0), tip - QPointF(0, 1.5), tip + QPointF(0, 1.5))

    def paint_labels(self, painter: QPainter, frame: PaneFrame) -> None:
        metrics, taken = painter.fontMetrics(), list[QRectF]()
        for part, (shape, label) in enumerate(zip(self._shapes, self._labels)):
            inside = shape.poleOfInaccessibility(2 * frame.metres_per_px)[0]
            text = metrics.elidedText(label, Qt.TextElideMode.ElideRight, frame.width // 3)
            box = QRectF(0, 0, metrics.horizontalAdvance(text) + 8, metrics.height())
            box.moveCenter(_spot(frame, next(points_of(inside)), 0).center())
            while any(box.intersects(other) for other in taken):
                box.translate(0, box.height() / 2)
            taken.append(box)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(DRAWN_COLOUR) if part == self._active else QColor(0, 0, 0, 170))
            painter.drawRoundedRect(box, 3, 3)
            painter.setPen(QColor("black" if part == self._active else "white"))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _fits(self, part: int, frame: PaneFrame) -> bool:
        return bool(frame.extent().contains(self._shapes[part].boundingBox()))

    def _knob(self, frame: PaneFrame) -> complex | None:
        if not self._shapes or not self._fits(self._active, frame):
            return None
        box = self._shapes[self._active].boundingBox()
        return complex(box.center().x(), box.yMaximum() + _KNOB_PX * frame.metres_per_px)


def _spot(frame: PaneFrame, at: complex, radius_px: float) -> QRectF:
    centre = to_screen(frame).map(QgsPointXY(at.real, at.imag).toQPointF())
    return QRectF(centre.x() - radius_px, centre.y() - radius_px, 2 * radius_px, 2 * radius_px)
