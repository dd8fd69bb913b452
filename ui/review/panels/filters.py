"""The fields that filter and order the queue."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QGridLayout,
    QWidget,
)

from ....core.contract import verdicts as words
from ...forms.fields import DecimalBox
from ..state import queue as states
from ..state.queue import Filter
from ..state.session import ReviewSession
from ..state.wording import ALL_POLYGONS, LEVEL_TITLES
from .polygon_filters import AreaChoice, ExpressionEdit

_FIRST_STATES = {states.ANY: "Any verdict", states.LEFT: "Left to review"}
_LAST_STATES = {
    states.FLAGGED: "Flagged",
    states.AUTOMATIC: "Accepted automatically",
    states.IN_CONFLICT: "In conflict",
    states.UNMATCHED: "No longer matching",
}
_ORDERS = {
    states.LEARNT: "Likeliest first",
    states.SUREST: "By score",
    states.LARGEST: "By area",
}
_GRADING_ORDERS = {
    **_ORDERS,
    states.LEARNT: "Most to learn first",
    states.SUREST: "Likeliest damage first",
    states.DOUBTFUL: "Least sure first",
}
_OF_POLYGONS = {states.MOST_CHANGED: "By changed share", states.BY_EXPRESSION: "By an expression"}
_FULL_CHECK_ORDERS = {states.DOUBTFUL: "Least sure first", states.LARGEST: "By area"}


class Filters(QWidget):
    """`changed` follows what the user does, and `done` says that the keys are free again.

    `failed` carries a UserError.
    """

    changed = pyqtSignal()
    done = pyqtSignal()
    failed = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self._session: ReviewSession | None = None
        self._transitions: list[tuple[str, str] | None] = [None]
        self.level = self._combo("Kind of candidate", {})
        self.transition = self._combo("Transition", {})
        self.state = self._combo("Verdict", _FIRST_STATES)
        self.order = self._combo("Order of the queue", _ORDERS)
        self.min_score = self._number("Any score", "score ≥ ", "", 1, 2, 0.05)
        self.min_area = self._number("No minimum area", "≥ ", " m²", 1e10, 0, 50)
        self.max_area = self._number("No maximum area", "≤ ", " m²", 1e10, 0, 50)
        self.min_share = self._number("Any share", "changed ≥ ", " %", 100, 0, 10)
        self.area = AreaChoice()
        self.area.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.area.setSizeAdjustPolicy(self.level.sizeAdjustPolicy())
        self.expression = ExpressionEdit("Only where an expression holds")
        self.sort_by = ExpressionEdit("The expression to sort by")
        for field in (self.area, self.expression, self.sort_by):
            field.changed.connect(self.changed)
            field.changed.connect(self.done)
            field.failed.connect(self.failed)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for column, box in enumerate((self.level, self.transition, self.state)):
            grid.addWidget(box, 0, 4 * column, 1, 4)
        for column, box in enumerate((self.min_score, self.min_area, self.max_area, self.order)):
            grid.addWidget(box, 1, 3 * column, 1, 3)
        grid.addWidget(self.min_share, 2, 0, 1, 3)
        grid.addWidget(self.area, 2, 3, 1, 3)
        grid.addWidget(self.expression, 2, 6, 1, 6)
        grid.addWidget(self.sort_by, 3, 6, 1, 6)
        for column in range(12):
            grid.setColumnStretch(column, 1)
        self._show_fields()

    def value(self) -> Filter:
        return Filter(
            self.level.currentData() or words.OBJECT,
            self._transitions[max(self.transition.currentIndex(), 0)],
            self.state.currentData(),
            self.min_score.value(),
            self.min_area.value(),
            self.max_area.value() or math.inf,
            self.order.currentData(),
            self.min_share.value() / 100,
            self.area.area,
            self.expression.value,
            self.sort_by.value,
        )

    def offer(self, session: ReviewSession) -> None:
        """List what this result has, and keep what was chosen where it still applies."""
        self._session, chosen = session, self.value()
        present = {*session.file.items, *(item.level for item in session.unmatched), words.DRAWN}
        counts = {level: len(items) for level, items in session.file.items.items()}
        if session.polygons.can_pick:
            present.add(words.POLYGON)
            if session.polygons.seen:
                present.add(ALL_POLYGONS)
                counts[ALL_POLYGONS] = session.polygons.seen
        if session.fixed and not session.drawn:
            present.discard(words.DRAWN)
        self.expression.polygons = self.sort_by.polygons = session.polygons
        self.level.clear()
        for level, title in LEVEL_TITLES.items():
            if level in present:
                count = counts.get(level, 0)
                self.level.addItem(f"{title} ({count:,})" if level != words.DRAWN else title, level)
        self.level.setCurrentIndex(max(self.level.findData(chosen.level), 0))
        verdicts = {choice.name: choice.title for choice in session.choices}
        _fill(self.state, {**_FIRST_STATES, **verdicts, **_LAST_STATES})
        self.follow_level()

    def reset(self, level: str | None = None, state: str = states.ANY) -> None:
        """Let everything of a level and state through. This sends no signal."""
        if level is not None:
            self.level.setCurrentIndex(max(self.level.findData(level), 0))
        self.state.setCurrentIndex(self.state.findData(state))
        self.follow_level()
        self.transition.setCurrentIndex(0)
        for field in (self.area, self.expression):
            field.reset()
        for box in (self.min_score, self.min_area, self.max_area, self.min_share):
            box.blockSignals(True)
            box.setValue(0)
            box.blockSignals(False)

    def _show_fields(self) -> None:
        session, chosen = self._session, self.value()
        polygons = session is not None and chosen.of_polygons(session)
        with_fields = polygons and session is not None and session.polygons.has_fields
        self.min_share.setVisible(polygons)
        for field in (self.area, self.expression):
            field.setVisible(with_fields)
        self.sort_by.setVisible(with_fields and chosen.order == states.BY_EXPRESSION)

    def follow_level(self) -> None:
        if self._session is None:
            return
        chosen, name = self.value(), self._session.change_name
        orders = dict(_GRADING_ORDERS if self._session.grading else _ORDERS)
        if chosen.of_polygons(self._session):
            orders = (_FULL_CHECK_ORDERS if chosen.level == ALL_POLYGONS else orders) | _OF_POLYGONS
            if not self._session.polygons.has_fields:
                del orders[states.BY_EXPRESSION]
        _fill(self.order, orders)
        self._show_fields()
        items = self._session.file.items.get(chosen.level, {}).values()
        counts = Counter((item.from_class, item.to_class) for item in items).most_common()
        if self._session.grading and chosen.transition not in (None, *dict(counts)):
            counts.append((chosen.transition or ("", ""), 0))  # The model may give it again.
        self._transitions = [None, *(pair for pair, _ in counts)]
        self.transition.clear()
        self.transition.addItem(f"Any {'transition' if self._session.has_map else 'finding'}")
        self.transition.addItems([f"{name(a, b)} ({n:,})" for (a, b), n in counts])
        self.transition.view().setMinimumWidth(self.transition.view().sizeHintForColumn(0) + 24)
        if chosen.transition in self._transitions:
            self.transition.setCurrentIndex(self._transitions.index(chosen.transition))

    def _combo(self, name: str, entries: dict[str, str]) -> QComboBox:
        box = QComboBox()
        _fill(box, entries)
        box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setAccessibleName(name)
        box.setToolTip(name)
        box.activated.connect(lambda _: self._chosen(box))
        return box

    def _chosen(self, box: QComboBox) -> None:
        if box is self.level:
            self.follow_level()
        self._show_fields()
        self.changed.emit()
        self.done.emit()

    def _number(
        self, unset: str, prefix: str, suffix: str, most: float, decimals: int, step: float
    ) -> DecimalBox:
        box = _Bound()
        box.setSpecialValueText(unset)
        box.setAccessibleName(unset)
        box.setPrefix(prefix)
        box.setSuffix(suffix)
        box.setDecimals(decimals)
        box.setRange(0, most)
        box.setSingleStep(step)
        box.setKeyboardTracking(False)
        box.setMinimumWidth(60)
        box.valueChanged.connect(lambda _: self.changed.emit())
        box.entered.connect(self.done)
        return box


def _fill(box: QComboBox, entries: dict[str, str]) -> None:
    """What was chosen stays so, if it is among the new entries."""
    chosen = box.currentData()
    box.clear()
    for value, title in entries.items():
        box.addItem(title, value)
    box.setCurrentIndex(max(box.findData(chosen), 0))


class _Bound(DecimalBox):
    """A number that can be typed over the words that stand for none."""

    entered = pyqtSignal()

    def focusInEvent(self, event: Any) -> None:  # noqa: N802
        super().focusInEvent(event)
        QTimer.singleShot(0, self.selectAll)

    def keyPressEvent(self, event: Any) -> None:  # noqa: N802
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
            return
        if not self.cleanText():
            self.setValue(0)
        self.interpretText()
        self.entered.emit()
