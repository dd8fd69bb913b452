"""The two dates side by side. They share one view, so they cannot drift apart.

They are no map canvases: a canvas cannot draw the next place ahead of time, and shows the last
place's pixels while it draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qgis.core import QgsGeometry, QgsRectangle
from qgis.PyQt.QtCore import QPoint, QPointF, QRectF, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QTextOption, QTransform
from qgis.PyQt.QtWidgets import QMenu, QSizePolicy, QWidget

from ...forms.fields import literal
from .rendering import PaneFrame, Pictures
from .scene import (
    AFTER,
    BEFORE,
    FILLED_MAP,
    OLD_MAP,
    SceneLayers,
    project_images,
)

_SHADE = QColor(0, 0, 0, 205)
_MARGIN = 6

# What can lie over the images, named by the keys that switch it.
EDGES, FILL, MARKS = "M", "F", "O"

_FILL_OPACITY, _FADED = 0.45, 0.3
_GAP_PX = 4
_TITLES = {BEFORE: "Earlier", AFTER: "Later", FILLED_MAP: "Old map"}
_ZOOM_RANGE = (1 / 64, 1024)


@dataclass(frozen=True)
class Mark:
    """An outline in the scene's CRS."""

    path: QPainterPath
    colour: str
    width_px: float = 2.0
    dashed: bool = False


def mark(shape: QgsGeometry, colour: str, width_px: float = 2.0, *, dashed: bool = False) -> Mark:
    path = QPainterPath() if shape.isEmpty() else shape.constGet().asQPainterPath()
    return Mark(path, colour, width_px, dashed)


def to_screen(frame: PaneFrame) -> QTransform:
    scale = 1 / frame.metres_per_px
    left, top = frame.width / 2 - frame.x * scale, frame.height / 2 + frame.y * scale
    return QTransform(scale, 0, 0, -scale, left, top)


def paint_picture(painter: QPainter, frame: PaneFrame, picture: QImage, taken: PaneFrame) -> None:
    """`taken` differs from `frame` while the user pans or zooms."""
    painter.drawImage(to_screen(frame).mapRect(taken.extent().toRectF()), picture)


def paint_mark(painter: QPainter, frame: PaneFrame, outline: Mark) -> None:
    """A dark line beneath keeps it in view on sand and snow."""
    path = to_screen(frame).map(outline.path)
    pen = QPen(QColor(outline.colour), outline.width_px)
    pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
    if outline.width_px > 1:
        halo = QPen(pen)
        halo.setColor(QColor(0, 0, 0, 120))
        halo.setWidthF(outline.width_px + 1.5)
        painter.strokePath(path, halo)
    if outline.dashed:
        pen.setStyle(Qt.PenStyle.DashLine)
    painter.strokePath(path, pen)


def paint_label(painter: QPainter, frame: PaneFrame, text: str) -> None:
    metrics = painter.fontMetrics()
    text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, frame.width - 4 * _MARGIN)
    size = metrics.horizontalAdvance(text) + 2 * _MARGIN, metrics.height() + 4
    box = QRectF(_MARGIN, _MARGIN, *size)
    _shade(painter, box)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def paint_scale(painter: QPainter, frame: PaneFrame) -> None:
    most_m = frame.width * frame.metres_per_px / 4
    unit = 10 ** math.floor(math.log10(most_m))
    metres = max(step * unit for step in (1, 2, 5) if step * unit <= most_m * 1.001)
    text = f"{metres:g} m" if metres < 1000 else f"{metres / 1000:g} km"
    metrics, length = painter.fontMetrics(), metres / frame.metres_per_px
    height, width = metrics.height() + 2, length + metrics.horizontalAdvance(text) + 3 * _MARGIN
    box = QRectF(_MARGIN, frame.height - _MARGIN - height, width, height)
    _shade(painter, box)
    start = QPointF(box.left() + _MARGIN, box.center().y())
    painter.fillRect(QRectF(start.x(), start.y() - 1, length, 3), QColor("white"))
    painter.drawText(box.adjusted(length + _MARGIN, 0, 0, 0), Qt.AlignmentFlag.AlignCenter, text)


def paint_hint(painter: QPainter, area: QRectF, text: str) -> None:
    """It lies above the scale bars."""
    room = area.adjusted(
        3 * _MARGIN, 0, -3 * _MARGIN, -painter.fontMetrics().height() - 3 * _MARGIN
    )
    options = QTextOption(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom)
    _shade(painter, painter.boundingRect(room, text, options).adjusted(-_MARGIN, -2, _MARGIN, 2))
    painter.drawText(room, text, options)


def _shade(painter: QPainter, box: QRectF) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(_SHADE)
    painter.drawRoundedRect(box, 3, 3)
    painter.setPen(QColor("white"))


class Panes(QWidget):
    """Drag to pan and turn the wheel to zoom. Boxes and marks are in the scene's CRS.

    `paint_over` adds to each pane, and the marks are `faded` while a new outline is drawn there.
    """

    switched = pyqtSignal()
    looked_around = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.pictures = Pictures(self)
        self.pictures.arrived.connect(self.update)
        self.scene: SceneLayers | None = None
        self.frame: PaneFrame | None = None
        self.marks: Sequence[Mark] = ()
        self.overlays = {EDGES, MARKS}
        self.swapped = False
        self._box: QgsRectangle | None = None
        self._ahead: Sequence[QgsRectangle] = ()
        self._shown: dict[str, tuple[QImage, PaneFrame]] = {}
        self.empty_text = ""
        self.paint_over: Callable[[QPainter, PaneFrame], None] | None = None
        self.hint, self.faded = "", False
        self._grip: QPoint | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(320, 150)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.setAccessibleName("The earlier and the later image")

    @property
    def roles(self) -> tuple[str, str]:
        """Of the left pane and the right one."""
        first = self.scene.first_role if self.scene else BEFORE
        return (AFTER, first) if self.swapped else (first, AFTER)

    @property
    def complete(self) -> bool:
        """Whether all pictures of the current place are there."""
        frame = self.frame
        return frame is not None and all(self.pictures.get(r, frame) for r in self._needed())

    def use(self, scene: SceneLayers | None) -> None:
        self.pictures.use(scene)
        self.scene = scene
        self.show_nothing("")

    def show_nothing(self, text: str) -> None:
        self._box, self.frame, self._shown, self.empty_text = None, None, {}, text
        self.update()

    def show_place(self, box: QgsRectangle) -> None:
        if self._box is None or box != self._box:
            self._box, self._shown, self.frame = box, {}, self._fit(box)
        self._refresh()

    def prepare(self, boxes: Sequence[QgsRectangle]) -> None:
        """Draw the places that are likely to follow."""
        self._ahead = boxes
        self._refresh()

    def set_marks(self, marks: Sequence[Mark]) -> None:
        self.marks = marks
        self.update()

    def say(self, hint: str) -> None:
        """Over the pictures' lower edge."""
        self.hint = hint
        self.update()

    def left_of(self, position: QPoint) -> int:
        """Where the pane under a position starts."""
        return self._pane_width() + _GAP_PX if position.x() > self._pane_width() else 0

    def ground_at(self, position: QPoint, left_px: int) -> complex:
        assert self.frame is not None
        at = to_screen(self.frame).inverted()[0].map(QPointF(position.x() - left_px, position.y()))
        return complex(at.x(), at.y())

    def blink(self, swapped: bool) -> None:
        self.swapped = swapped
        self.update()

    def toggle(self, overlay: str) -> None:
        self.overlays ^= {overlay}
        self._refresh()
        self.switched.emit()

    def recolour(self) -> None:
        """To the next false colour, if the images have the bands for any."""
        if self.scene is not None and self.scene.colours.offered:
            self.pictures.use(self.scene)
            self.scene.colours.advance()
            self._refresh()
            self.switched.emit()

    def zoom(self, factor: float, about: complex | None = None) -> None:
        if self.frame is not None and self.scene is not None:
            finest, coarsest = (limit * self.scene.resolution_m for limit in _ZOOM_RANGE)
            scale = min(max(self.frame.metres_per_px / factor, finest), coarsest)
            centre = complex(self.frame.x, self.frame.y)
            if about is not None:
                centre = about + (centre - about) * scale / self.frame.metres_per_px
            self.frame = replace(self.frame, x=centre.real, y=centre.imag, metres_per_px=scale)
            self._refresh()
            self.looked_around.emit()

    def refit(self) -> None:
        if self._box is not None:
            self.frame = self._fit(self._box)
            self._refresh()

    def _pane_width(self) -> int:
        return max(int(self.width() - _GAP_PX) // 2, 1)

    def _fit(self, box: QgsRectangle) -> PaneFrame:
        width, height = self._pane_width(), max(self.height(), 1)
        scale = max(box.width() / width, box.height() / height)
        centre = box.center()
        return PaneFrame(centre.x(), centre.y(), scale, width, height, self.devicePixelRatioF())

    def _over(self) -> list[str]:
        return [
            role for key, role in ((FILL, FILLED_MAP), (EDGES, OLD_MAP)) if key in self.overlays
        ]

    def _needed(self) -> list[str]:
        roles = dict.fromkeys([*self.roles, *self._over()])
        return [role for role in roles if self.scene and role in self.scene.layers]

    def _refresh(self) -> None:
        if self.frame is not None:
            frames = [self.frame, *map(self._fit, self._ahead)]
            self.pictures.request([(role, frame) for frame in frames for role in self._needed()])
        self.update()

    def _paint_pane(
        self, painter: QPainter, scene: SceneLayers, frame: PaneFrame, role: str
    ) -> None:
        for layer in (role,) if role == FILLED_MAP else (role, *self._over()):
            if (picture := self.pictures.get(layer, frame)) is not None:
                self._shown[layer] = picture, frame
            if layer in self._shown:
                painter.setOpacity(_FILL_OPACITY if FILLED_MAP == layer != role else 1)
                paint_picture(painter, frame, *self._shown[layer])
                painter.setOpacity(1)
        painter.setOpacity(_FADED if self.faded else 1)
        for outline in self.marks if MARKS in self.overlays else ():
            paint_mark(painter, frame, outline)
        painter.setOpacity(1)
        if self.paint_over is not None:
            self.paint_over(painter, frame)
        label = _TITLES[role]
        if role not in scene.layers:
            problem = "was not found" if scene.sources.get(role) else "is not known"
            self._paint_text(
                painter, frame.width, f"The image {problem}.\nRight-click to choose a layer."
            )
        elif role != FILLED_MAP:
            label += f" · {scene.layers[role].name()}"
        paint_label(painter, frame, label)
        if role == next((r for r in self.roles if r in scene.layers and r != FILLED_MAP), None):
            scene.colours.paint_key(painter, 2 * _MARGIN + self.fontMetrics().height(), frame.width)
        paint_scale(painter, frame)

    def _paint_text(self, painter: QPainter, width: int, text: str) -> None:
        painter.setPen(QColor("white"))
        wrapped = QTextOption(Qt.AlignmentFlag.AlignCenter)
        painter.drawText(QRectF(12, 0, width - 24, self.height()), text, wrapped)

    def sizeHint(self) -> QSize:  # noqa: N802
        return QSize(720, 380)

    def paintEvent(self, event: Any) -> None:  # noqa: N802
        painter, ground = QPainter(self), QColor("#30343a")
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self.scene is None or self.frame is None:
            painter.fillRect(self.rect(), ground)
            self._paint_text(painter, self.width(), self.empty_text)
            return
        for role in self.roles:
            painter.setClipRect(0, 0, self.frame.width, self.frame.height)
            painter.fillRect(self.rect(), ground)
            self._paint_pane(painter, self.scene, self.frame, role)
            painter.translate(self.frame.width + _GAP_PX, 0)
        if self.hint:
            painter.resetTransform()
            painter.setClipping(False)
            paint_hint(painter, QRectF(self.rect()), self.hint)

    def resizeEvent(self, event: Any) -> None:  # noqa: N802
        self.refit()

    def wheelEvent(self, event: Any) -> None:  # noqa: N802
        if self.frame is not None:
            at = event.position().toPoint()
            self.zoom(1.4 ** (event.angleDelta().y() / 120), self.ground_at(at, self.left_of(at)))

    def mousePressEvent(self, event: Any) -> None:  # noqa: N802
        self._grip = event.pos()

    def mouseReleaseEvent(self, event: Any) -> None:  # noqa: N802
        if self._grip is not None:
            self._grip = None
            self.looked_around.emit()

    def mouseDoubleClickEvent(self, event: Any) -> None:  # noqa: N802
        self.refit()

    def mouseMoveEvent(self, event: Any) -> None:  # noqa: N802
        pressed = event.buttons() != Qt.MouseButton.NoButton
        if self.frame is not None and self._grip is not None and pressed:
            step, scale, self._grip = (
                event.pos() - self._grip,
                self.frame.metres_per_px,
                event.pos(),
            )
            x, y = self.frame.x - step.x() * scale, self.frame.y + step.y() * scale
            self.frame = replace(self.frame, x=x, y=y)
            self._refresh()

    def contextMenuEvent(self, event: Any) -> None:  # noqa: N802
        date = AFTER if event.pos().x() > self._pane_width() else BEFORE
        menu = QMenu(self)
        menu.addAction(f"Show as the {_TITLES[date].lower()} image:").setEnabled(False)
        layers = {menu.addAction(literal(layer.name())): layer for layer in project_images()}
        chosen = menu.exec(event.globalPos())
        if chosen in layers and self.scene is not None:
            self.pictures.use(self.scene)
            self.scene.show_instead(date, layers[chosen])
            self._shown = {}
            self._refresh()
            self.switched.emit()
        menu.deleteLater()
