"""What the dock says of a polygon: its key and fields, what the model sees in it, its changes."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import QRectF, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, qGray
from qgis.PyQt.QtWidgets import (
    QListView,
    QListWidget,
    QListWidgetItem,
    QMenu,
    QToolButton,
    QWidget,
)

from ....core.contract.units import describe_area
from ....core.contract.verdicts import PolygonPart, unpack
from ...forms.fields import fill_column, literal, plain_label, side_by_side
from ..state.items import Item, geometry_of
from ..state.session import ReviewSession
from ..state.wording import describe_share, key_cap
from .parts import Line, tool_button

# They switch the four largest changes of a polygon.
PART_KEYS = "6789"

_PARTS_TIP = (
    "<p>Accepting the polygon accepts the ticked changes. Click one or press its key to switch "
    "it off, and right-click it to give it another class.</p>"
)


class PolygonPanel(QWidget):
    """`chosen` follows a choice of fields. The other signals carry a change's number, or -1."""

    pointed = pyqtSignal(int)
    switched = pyqtSignal(int)
    reclassed = pyqtSignal(int)
    chosen = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._session: ReviewSession | None = None
        self.key, self.fields, self.classes = plain_label(wrap=False), Line(), _ClassBar()
        self.key.setStyleSheet("font-weight: bold")
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._list_fields)
        self._button = tool_button("", "Fields ", "Choose the key and the fields to show.")
        self._button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._button.setMenu(self.menu)
        self.parts = QListWidget()
        self.parts.setFlow(QListView.Flow.LeftToRight)
        self.parts.setWrapping(True)
        self.parts.setResizeMode(QListView.ResizeMode.Adjust)
        self.parts.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.parts.setFixedHeight(self.fontMetrics().height() + 12)
        self.parts.setIconSize(QSize(*[self.fontMetrics().height() + 6] * 2))
        self.parts.setAccessibleName("The changes in this polygon")
        self.parts.setToolTip(_PARTS_TIP)
        self.parts.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.parts.clicked.connect(lambda index: self.switched.emit(index.row()))
        self.parts.setMouseTracking(True)
        self.parts.entered.connect(lambda index: self.pointed.emit(index.row()))
        self.parts.customContextMenuRequested.connect(self._reclass)
        head = side_by_side(self.key, self.fields, self._button, stretch=1)
        fill_column(self, head, self.classes, self.parts, spacing=2)

    def show_polygon(self, session: ReviewSession, item: Item) -> None:
        self._session, polygons, details = session, session.polygons, session.details(item)
        values, figures = polygons.values(item), polygons.figures(item)
        key = session.preferences.key(list(values))
        self.key.setText(f"{key} {_brief(values[key])}" if key else "")
        shown = (name for name in session.preferences.fields(list(values)) if name != key)
        self.fields.setText(" · ".join(f"{name}: {_brief(values[name])}" for name in shown))
        self._button.setVisible(bool(values))
        seen = figures.classes if figures and session.has_map else {}
        self.classes.show_shares([(session.name(v), session.colour(v), seen[v]) for v in seen])
        self.parts.setVisible(not session.fixed)
        self._list_parts(session, details.parts if details.by_parts else ())

    def _list_parts(self, session: ReviewSession, parts: Sequence[PolygonPart]) -> None:
        """Rows are kept, so that the list stays where it was scrolled to."""
        while self.parts.count() > len(parts):
            self.parts.takeItem(len(parts))
        for number, part in enumerate(parts):
            row = self.parts.item(number) or QListWidgetItem(self.parts)
            area = describe_area(session.matcher.area_m2(geometry_of(unpack(part.shape))))
            row.setText(f"{session.name(part.to_class or 'unknown')} {area}  ")
            row.setIcon(key_cap(PART_KEYS[number : number + 1], session.colour(part.to_class)))
            row.setFlags(Qt.ItemFlag.ItemIsEnabled)
            row.setCheckState(Qt.CheckState.Checked if part.on else Qt.CheckState.Unchecked)

    def leaveEvent(self, event: Any) -> None:  # noqa: N802
        self.pointed.emit(-1)

    def _reclass(self, at: Any) -> None:
        if (index := self.parts.indexAt(at)).isValid():
            self.reclassed.emit(index.row())

    def _list_fields(self) -> None:
        if self._session is None:
            return
        preferences, names = self._session.preferences, self._session.polygons.field_names
        shown, key = preferences.fields(names), preferences.key(names)
        self.menu.clear()
        keys = self.menu.addMenu("Key")
        self.menu.addSeparator()
        for name in names:
            fields = sorted({*shown} ^ {name})
            self._offer(keys, name, name == key, partial(preferences.choose, key=name))
            self._offer(self.menu, name, name in shown, partial(preferences.choose, fields=fields))

    def _offer(self, menu: QMenu, name: str, checked: bool, choose: Callable[[], None]) -> None:
        action = menu.addAction(literal(name))
        action.setCheckable(True)
        action.setChecked(checked)
        action.triggered.connect(lambda: choose())
        action.triggered.connect(lambda: self.chosen.emit())


def _brief(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 40 else text[:39] + "…"


class _ClassBar(QWidget):
    """The shares of the classes, side by side. What does not fit is in the tip."""

    def __init__(self) -> None:
        super().__init__()
        self._shares: Sequence[tuple[str, str, float]] = ()
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def show_shares(self, shares: Sequence[tuple[str, str, float]]) -> None:
        """Each is a name, a colour and a share."""
        self._shares = shares
        text = ", ".join(f"{name}: {describe_share(share)}" for name, _, share in shares)
        self.setAccessibleName(text)
        self.setToolTip(f"<p>The model sees: {html.escape(text)}</p>")
        self.update()

    def paintEvent(self, event: Any) -> None:  # noqa: N802
        painter, metrics = QPainter(self), self.fontMetrics()
        if not self._shares:
            return
        middle = Qt.AlignmentFlag.AlignCenter
        left = metrics.horizontalAdvance("The model sees  ")
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, "The model sees")
        length = self.width() - left
        for name, colour, share in self._shares:
            box, fill = QRectF(left, 0, share * length, self.height()), QColor(colour)
            painter.fillRect(box, fill)
            painter.setPen(QColor("black" if qGray(fill.rgb()) > 140 else "white"))
            texts = f"{name}: {describe_share(share)}", describe_share(share), ""
            fits = next(t for t in texts if not t or metrics.horizontalAdvance(t) < box.width())
            painter.drawText(box, middle, fits)
            left += box.width()
