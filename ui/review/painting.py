"""What is painted in a pane: pictures, outlines, a label and a scale bar."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qgis.core import QgsGeometry
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QTransform

from .pictures import Frame

_SHADE = QColor(0, 0, 0, 205)
_MARGIN = 6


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


def to_screen(frame: Frame) -> QTransform:
    scale = 1 / frame.metres_per_px
    left, top = frame.width / 2 - frame.x * scale, frame.height / 2 + frame.y * scale
    return QTransform(scale, 0, 0, -scale, left, top)


def paint_picture(painter: QPainter, frame: Frame, picture: QImage, taken: Frame) -> None:
    """`taken` differs from `frame` while the user pans or zooms."""
    painter.drawImage(to_screen(frame).mapRect(taken.extent().toRectF()), picture)


def paint_mark(painter: QPainter, frame: Frame, outline: Mark) -> None:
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


def paint_label(painter: QPainter, frame: Frame, text: str) -> None:
    metrics = painter.fontMetrics()
    text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, frame.width - 4 * _MARGIN)
    size = metrics.horizontalAdvance(text) + 2 * _MARGIN, metrics.height() + 4
    box = QRectF(_MARGIN, _MARGIN, *size)
    _shade(painter, box)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def paint_scale(painter: QPainter, frame: Frame) -> None:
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


def _shade(painter: QPainter, box: QRectF) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(_SHADE)
    painter.drawRoundedRect(box, 3, 3)
    painter.setPen(QColor("white"))
