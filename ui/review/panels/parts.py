"""The dock's small widgets. No button takes the focus, so the keys work after a click, too."""

from __future__ import annotations

import html
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from qgis.PyQt.QtCore import QEvent, QSize, Qt
from qgis.PyQt.QtGui import QPainter
from qgis.PyQt.QtWidgets import (
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QWidget,
)
from qgis.utils import OverrideCursor

from ...forms.fields import fill_row, literal, make_plain, plain_label
from ..state.wording import key_cap

_PLAIN_CAP = "#d5d9de"


def answer_button(key: str, title: str, colour: str, react: Callable[[], object]) -> QPushButton:
    button = QPushButton(key_cap(key, colour), literal(title))
    side = round(1.25 * button.fontMetrics().height())
    button.setIconSize(QSize(side, side))
    button.setMinimumHeight(side + 14)
    button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    button.clicked.connect(lambda: react())
    return button


def tool_button(
    key: str, title: str, tip: str, react: Callable[[], object] = lambda: None
) -> QToolButton:
    button = QToolButton()
    button.setText(title)
    if key:
        button.setIcon(key_cap(key, _PLAIN_CAP))
    side = button.fontMetrics().height()
    button.setIconSize(QSize(side, side))
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setAutoRaise(True)
    button.setToolTip(f"<p>{tip}</p>")
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    button.clicked.connect(lambda: react())
    return button


class Line(QLabel):
    """However long its text, it neither widens the dock nor resizes the panes."""

    def __init__(self) -> None:
        super().__init__()
        make_plain(self)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def paintEvent(self, event: Any) -> None:  # noqa: N802
        """What does not fit ends in an ellipsis, and is whole in the tooltip."""
        elided, end = self.fontMetrics().elidedText, Qt.TextElideMode.ElideRight
        shown = "\n".join(elided(line, end, self.width()) for line in self.text().split("\n"))
        self.setToolTip("" if shown == self.text() else f"<p>{html.escape(self.text())}</p>")
        QPainter(self).drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, shown)


class Remaining(QWidget):
    """How many are left, in words and as a bar."""

    def __init__(self) -> None:
        super().__init__()
        self._label, self._bar = plain_label(wrap=False), QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(8)
        fill_row(self, self._label, self._bar)

    def text(self) -> str:
        return str(self._label.text())

    def show_count(self, left: int, total: int) -> None:
        self._label.setText(f"{left:,} of {total:,} left")
        self._bar.setRange(0, max(total, 1))
        self._bar.setValue(total - left)


def heading() -> QLabel:
    label = Line()
    font = label.font()
    font.setBold(True)
    font.setPointSizeF(font.pointSizeF() * 1.2)
    label.setFont(font)
    return label


def row_of(*widgets: QWidget | None, spacing: int = 4) -> QWidget:
    """None stands for a stretch."""
    row = QWidget()
    fill_row(row, *widgets, spacing=spacing)
    return row


def wait_cursor(needed: bool = True) -> AbstractContextManager[object]:
    return OverrideCursor(Qt.CursorShape.WaitCursor) if needed else nullcontext()


class Scrolling(QScrollArea):
    """Up and down only. Without it, a dock can push QGIS's window off a small screen."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(content)

    def viewportEvent(self, event: QEvent) -> bool:  # noqa: N802
        if event.type() == QEvent.Type.LayoutRequest and self.widget() is not None:
            bar_px = self.verticalScrollBar().sizeHint().width()
            self.setMinimumWidth(self.widget().minimumSizeHint().width() + bar_px)
        return bool(super().viewportEvent(event))
