"""The lower part of the dock: what is left, what needs attention, the filters and the queue."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QApplication,
    QMenu,
    QMessageBox,
    QToolButton,
    QWidget,
)

from ....core.contract.estimates import read_estimates
from ....core.contract.jobs.review import read_ranking
from ....core.contract.units import counted
from ...forms.fields import fill_column
from ..state.choices import Choice
from ..state.items import Item
from ..state.queue import IN_CONFLICT, LEARNT, UNMATCHED, Filter, Queue
from ..state.session import ReviewSession
from ..state.wording import ALL_POLYGONS, key_cap
from .filters import Filters
from .grading import Grading
from .parts import Remaining, row_of, tool_button, wait_cursor
from .table import QueueTable


class Overview(QWidget):
    """It knows which item is current. `moved` follows every change of that or of the selection."""

    moved = pyqtSignal()
    decide_all = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self._session: ReviewSession | None = None
        self.queue, self.grading = Queue(), Grading()
        self.filters, self.table = Filters(), QueueTable(self.queue)
        self.filters.changed.connect(self.refill)
        self.table.moved.connect(self.moved)
        self.left = Remaining()
        self.conflicts = tool_button(
            "",
            "",
            "Reviewers disagree here. No verdict in conflict is applied.",
            lambda: self.show_only(None, IN_CONFLICT),
        )
        self.unmatched = tool_button(
            "",
            "",
            "These verdicts are still in force, but no candidate matches them any more.",
            lambda: self.show_only(None, UNMATCHED),
        )
        self.rest = tool_button("", "Decide All Left ", "For all that the filters let through.")
        self.rest.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.rest.setMenu(QMenu(self.rest))
        self.folding = tool_button("", "Filters", "Show or hide the filters.")
        self.folding.setCheckable(True)
        self.folding.setChecked(True)
        self.folding.toggled.connect(self.filters.setVisible)
        alerts = self.conflicts, self.unmatched
        head = row_of(self.left, *alerts, self.folding, self.rest, spacing=6)
        fill_column(self, self.grading, head, self.filters, self.table, grow=self.table, spacing=4)
        self.recount()

    @property
    def current(self) -> Item | None:
        row = self.table.row
        return self.queue.rows[row] if 0 <= row < len(self.queue.rows) else None

    def selected(self) -> list[Item]:
        current = self.current
        return self.table.selected() or ([current] if current else [])

    def use(self, session: ReviewSession | None, *, afresh: bool) -> None:
        self._session = session
        self.grading.use(session)
        self.regrade()
        if session is not None:
            self.filters.offer(session)
            self.rest.menu().clear()
            for choice in session.choices:
                action = self.rest.menu().addAction(key_cap("", choice.colour), f"{choice.title}…")
                action.triggered.connect(lambda _=False, choice=choice: self._confirm(choice))
            if afresh:
                self.filters.reset(session.main_level)
        self.refill()

    def show_only(self, level: str | None, state: str) -> None:
        self.filters.reset(level, state)
        self.folding.setChecked(True)
        self.refill()

    def refill(self) -> None:
        self._fill()
        self.go_to(self.queue.following(-1, 1) or self.queue.rows[:1])

    def _fill(self) -> None:
        session, wanted = self._session, self.filters.value()
        with wait_cursor(wanted.level == ALL_POLYGONS):
            self.queue.fill(session, wanted)
        polygons = session is not None and wanted.of_polygons(session)
        keyed = polygons and session is not None and session.polygons.has_fields
        self.table.show_polygon_columns(key=keyed, share=polygons)
        self.reorder(everything=True)
        self.recount()

    def reorder(self, *, everything: bool = False) -> None:
        if self._session is not None:
            ranking = read_ranking(self._session.folder, self._session.edition)
            # Rows must not change under a selection that is about to be decided.
            if everything or not self.table.has_several():
                self.queue.reorder(ranking, after_row=None if everything else self.table.row)

    def regrade(self) -> bool:
        """Take in the levels that the engine has learnt, if it has any for this result."""
        session = self._session
        estimates = session and session.grading and read_estimates(session.folder, session.edition)
        if not (session and estimates):
            return False
        session.grades.take(estimates)
        if not QApplication.activePopupWidget():
            self.filters.follow_level()
        self.grading.recount()
        self.queue.altered.emit()
        return True

    def refresh(self, changed: Sequence[Item]) -> None:
        """Take note of changed verdicts, and stay on the current item."""
        current, row = self.current, max(self.table.row, 0)
        self.queue.refresh(changed, at_row=row)
        if self.table.row < 0 and self.queue.rows:
            kept = self.queue.row_of(current)
            self.table.go_to([min(row, len(self.queue.rows) - 1) if kept is None else kept])
        self.recount()

    def go_to(self, items: Sequence[Item]) -> None:
        """If the filters hide all of the items, they are opened."""
        if any(not item.candidate and self.queue.row_of(item) is None for item in items):
            self._fill()
        if items and all(self.queue.row_of(item) is None for item in items):
            self.filters.reset(items[0].level)
            self._fill()
        rows = [row for row in map(self.queue.row_of, items) if row is not None]
        if rows:
            self.table.go_to(sorted(rows))
        self.moved.emit()

    def step(self, rows: int) -> None:
        if self.queue.rows:
            row = min(max(self.table.row + rows, 0), len(self.queue.rows) - 1)
            self.go_to([self.queue.rows[row]])

    def ahead(self, count: int) -> list[Item]:
        """Where verdicts will lead: to what waits or, among reviewed items, down the list."""
        row = self.table.row
        return self.queue.following(row, count) or self.queue.rows[row + 1 : row + 1 + count]

    def recount(self) -> None:
        total, left, session = len(self.queue.rows), len(self.queue.waiting), self._session
        self.left.show_count(left, total)
        narrowed = session and replace(self.queue.filter, order=LEARNT, sort_by="") != Filter(
            session.main_level
        )
        self.folding.setText("Filters •" if narrowed else "Filters")
        self.rest.setEnabled(left > 0)
        conflicts, strays = (len(session.conflicts), len(session.unmatched)) if session else (0, 0)
        self.conflicts.setText(f"⚠ {counted(conflicts, 'conflict')}")
        self.conflicts.setVisible(conflicts > 0)
        self.unmatched.setText(f"⚠ {strays:,} no longer matching")
        self.unmatched.setVisible(strays > 0)
        self.grading.recount()

    def _confirm(self, choice: Choice) -> None:
        waiting = self.queue.waiting
        flagged = sum(bool(item.flag) for item in waiting)
        text = f"Mark {counted(len(waiting), 'candidate')} as “{choice.title}”?"
        if flagged:
            text += f" Flagged among them: {flagged:,}."
        if disputed := sum(item.in_conflict for item in waiting):
            text += f" In conflict among them: {disputed:,}."
        buttons = QMessageBox.StandardButton
        box = QMessageBox(
            QMessageBox.Icon.Question, "Cartodiff", text, buttons.Yes | buttons.Cancel, self
        )
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setInformativeText("One undo takes it all back.")
        if box.exec() == buttons.Yes:
            self.decide_all.emit(choice)
        box.deleteLater()
