"""The mouse in the pictures: it drags outlines, draws them and cuts them. The rest pans."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsGeometry
from qgis.PyQt.QtCore import QEvent, QObject, Qt, pyqtSignal
from qgis.PyQt.QtGui import QPainter

from ...geometry.dragging import CORNER, CURVE, INSIDE, KNOB, SIDE, Grip, dragged, without_corner
from ...geometry.rings import line_of
from ...geometry.strokes import enclosed, sketched
from ..pictures.panes import MARKS, Panes, mark, paint_mark
from ..pictures.rendering import PaneFrame
from ..state.wording import DRAWN_COLOUR
from .handles import Handles

# What the next click or stroke does, once a key has asked for it.
CUT, DRAW, POINT = "cut", "draw", "point"

_HINTS = {
    CORNER: "Drag the corner; with Shift, without its walls. A double-click removes it.",
    SIDE: "Drag the side; with Shift, a new corner.",
    CURVE: "Pull the line; with Shift, a new point.",
    INSIDE: "Drag to move it.",
    KNOB: "Drag to turn it.",
    CUT: "Drag across the outline to split it. Esc cancels.",
    DRAW: "Drag from corner to corner, along two walls, or all round. Or click each corner.",
    POINT: "Click a missed change, here or on the map, or drag a box over it. Esc cancels.",
}
_CLOSING = "Click the next corner. A right-click closes the outline."
_CURSORS = {
    "": Qt.CursorShape.OpenHandCursor,
    INSIDE: Qt.CursorShape.SizeAllCursor,
    KNOB: Qt.CursorShape.PointingHandCursor,
}
_CLICK_PX, _CLOSE_PX = 3, 8


@dataclass
class _Drag:
    """`left_px` is where the pane in which it began starts. Without a `grip` it is a stroke."""

    left_px: int
    stroke: list[complex]
    part: int = 0
    grip: Grip | None = None
    moved: bool = False
    shape: QgsGeometry | None = None


class Gestures(QObject):
    """Signals carry the number of a part, and shapes and points in the scene's CRS."""

    reshaped = pyqtSignal(int, object)
    picked = pyqtSignal(int)
    stroked = pyqtSignal(object)
    drawn = pyqtSignal(object)
    pointed = pyqtSignal(object)
    given_up = pyqtSignal()

    def __init__(self, parent: QObject, panes: Panes) -> None:
        super().__init__(parent)
        self._panes = panes
        self.handles = Handles()
        self.mode = self._note = ""
        self.corners: list[complex] = []
        self.pointer: complex | None = None
        self._axis, self._square = 0.0, False
        self._drag: _Drag | None = None
        self._held: tuple[int, Grip] | None = None

    @property
    def px(self) -> float:
        return self._panes.frame.metres_per_px if self._panes.frame else 1.0

    @property
    def active(self) -> bool:
        return self._panes.paint_over == self._paint

    def offer(self, handles: Handles) -> None:
        """A drag goes on if the shapes are the same."""
        if not handles.same_as(self.handles):
            self._drag = self._held = None
        self.handles = handles
        self._panes.installEventFilter(self)
        self._panes.paint_over = self._paint
        self._show()

    def leave(self) -> None:
        self.arm("")
        self._panes.removeEventFilter(self)
        self._panes.paint_over = None

    def arm(self, mode: str, axis: float = 0.0, *, square: bool = False) -> None:
        """A new rectangle lies along `axis`, and a traced outline is made `square`."""
        self.mode, self._axis, self._square = mode, axis, square
        self.corners, self._drag, self._held = [], None, None
        self.say("")

    def say(self, note: str) -> None:
        """It takes the place of the hints until the next gesture."""
        self._note = note
        self._show()

    def take_back_corner(self) -> None:
        self.corners.pop()
        self._show()

    def close_corners(self) -> bool:
        """Make an outline of the corners that were clicked, if they make one."""
        shape = enclosed(self.corners) if self.corners[2:] else None
        if shape is not None:
            self.drawn.emit(shape)
        return shape is not None

    def eventFilter(self, watched: QObject, event: Any) -> bool:  # noqa: N802
        kind, types = event.type(), QEvent.Type
        if kind == types.Leave:
            self.pointer = self._held = None
            self._show()
        elif self._panes.frame is None:
            return False
        elif kind == types.ContextMenu and self.mode:
            if not self.close_corners():
                self.given_up.emit()
            return True
        elif kind == types.MouseMove:
            return self._move(event)
        elif kind in (types.MouseButtonPress, types.MouseButtonDblClick, types.MouseButtonRelease):
            if event.button() != Qt.MouseButton.LeftButton:
                return False
            if kind == types.MouseButtonRelease:
                return self._release()
            return self._press(event, twice=kind == types.MouseButtonDblClick)
        return False

    def _press(self, event: Any, *, twice: bool) -> bool:
        left_px = self._panes.left_of(event.pos())
        at = self.pointer = self._panes.ground_at(event.pos(), left_px)
        held = self._held = self._find(at)
        self.say("")
        if twice and self.mode == DRAW and self.close_corners():
            return True
        if self.mode:
            self._drag = _Drag(left_px, [at])
        elif held is None:
            if twice:
                self.pointed.emit(at)
            return twice
        elif twice and held[1].kind == CORNER:
            if (shape := without_corner(self.handles.polygons(held[0]), held[1])) is not None:
                self.reshaped.emit(held[0], shape)
        else:
            self._drag = _Drag(left_px, [at], *held)
        return True

    def _move(self, event: Any) -> bool:
        drag = self._drag
        left_px = drag.left_px if drag else self._panes.left_of(event.pos())
        at = self.pointer = self._panes.ground_at(event.pos(), left_px)
        if drag is None:
            if event.buttons() == Qt.MouseButton.NoButton:
                self._held = self._find(at)
                self._show()
            return False
        drag.stroke.append(at)
        drag.moved |= abs(at - drag.stroke[0]) > _CLICK_PX * self.px
        if drag.moved and drag.grip is not None:
            alone = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            shape = dragged(self.handles.polygons(drag.part), drag.grip, at, self.px, alone=alone)
            drag.shape = drag.shape if shape is None else shape
        elif drag.moved and self.mode != CUT and not self.corners:
            drag.shape = sketched(drag.stroke, self._axis, self.px, square=self._square)
        self._show()
        return True

    def _release(self) -> bool:
        drag, self._drag = self._drag, None
        if drag is None:
            return False
        at = drag.stroke[-1]
        self._show()
        if drag.grip is not None and drag.shape is not None:
            self.reshaped.emit(drag.part, drag.shape)
        elif drag.grip is not None:
            self.picked.emit(drag.part)
        elif drag.shape is not None:
            self.drawn.emit(drag.shape)
        elif self.mode == CUT and drag.moved:
            self.stroked.emit(drag.stroke)
        elif self.mode == POINT and not drag.moved:
            self.pointed.emit(at)
        elif self.mode == DRAW and (self.corners or not drag.moved):
            closes = bool(self.corners) and abs(at - self.corners[0]) < _CLOSE_PX * self.px
            if not (closes and self.close_corners()):
                self.corners.append(at)
                self._show()
        return True

    def _find(self, at: complex) -> tuple[int, Grip] | None:
        frame = self._panes.frame
        if self.mode or frame is None or MARKS not in self._panes.overlays:
            return None
        return self.handles.find(at, frame)

    def _show(self) -> None:
        doing = self.mode or (self._held[1].kind if self._held else "")
        self._panes.faded = self.mode == DRAW or bool(self._drag and self._drag.shape)
        self._panes.setCursor(_CURSORS.get(doing, Qt.CursorShape.CrossCursor))
        self._panes.say(self._note or (_CLOSING if self.corners else _HINTS.get(doing, "")))

    def _paint(self, painter: QPainter, frame: PaneFrame) -> None:
        drag = self._drag
        if MARKS in self._panes.overlays:
            self.handles.paint_labels(painter, frame)
            if self.pointer is not None and not self.mode and not (drag and drag.moved):
                self.handles.paint(painter, frame, self._held)
        if drag is not None and drag.shape is not None:
            paint_mark(painter, frame, mark(drag.shape, DRAWN_COLOUR))
        line: Sequence[complex] = drag.stroke if drag and not drag.grip else ()
        if self.corners:
            line = [*self.corners, self.corners[-1] if self.pointer is None else self.pointer]
        if line[1:]:
            paint_mark(painter, frame, mark(line_of(line), "white", 1.5))
