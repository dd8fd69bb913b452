"""The queue as a table."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.PyQt.QtCore import QItemSelection, QItemSelectionModel, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QTableView,
)

from ..state.items import Item
from ..state.queue import KEY_COLUMN, SHARE_COLUMN, Queue


class QueueTable(QTableView):
    """`moved` tells that the user has gone to another row or selected others."""

    moved = pyqtSignal()

    def __init__(self, queue: Queue) -> None:
        super().__init__()
        self._queue, self._steering = queue, False
        self.setModel(queue)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setAccessibleName("Queue")
        letter, line = self.fontMetrics().horizontalAdvance("0"), self.fontMetrics().height()
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(line)
        self.verticalHeader().setDefaultSectionSize(line + 5)
        self.setMinimumHeight(4 * (line + 5))
        # Qt's own header asks of every selected row whether its column is selected.
        self.horizontalHeader().setSelectionModel(QItemSelectionModel(queue, self))
        self.horizontalHeader().setSectionsClickable(False)
        self.horizontalHeader().setStretchLastSection(True)
        for column, letters in enumerate((18, 26, 11, 11, 4, 10, 9)):
            self.setColumnWidth(column, letters * letter)
        for column, place in ((KEY_COLUMN, 1), (SHARE_COLUMN, 4)):
            self.horizontalHeader().moveSection(self.horizontalHeader().visualIndex(column), place)
        queue.altered.connect(self.viewport().update)
        self.selectionModel().selectionChanged.connect(self._tell)

    @property
    def row(self) -> int:
        return int(self.currentIndex().row())

    def show_polygon_columns(self, *, key: bool, share: bool) -> None:
        self.setColumnWidth(1, (20 if key else 26) * self.fontMetrics().horizontalAdvance("0"))
        self.setColumnHidden(KEY_COLUMN, not key)
        self.setColumnHidden(SHARE_COLUMN, not share)

    def selected(self) -> list[Item]:
        return list(dict.fromkeys(self._queue.rows[row] for span in self._spans() for row in span))

    def has_several(self) -> bool:
        return sum(map(len, self._spans())) > 1

    def go_to(self, rows: Sequence[int]) -> None:
        """Select rows, with the first as the current one. This sends no signal."""
        selection, last_column = QItemSelection(), self._queue.columnCount() - 1
        wanted = set(rows)
        firsts = sorted(row for row in wanted if row - 1 not in wanted)
        for first, last in zip(firsts, sorted(row for row in wanted if row + 1 not in wanted)):
            selection.select(self._queue.index(first, 0), self._queue.index(last, last_column))
        flags, current = QItemSelectionModel.SelectionFlag, self._queue.index(rows[0], 0)
        self._steering = True
        self.selectionModel().setCurrentIndex(current, flags.NoUpdate)
        self.selectionModel().select(selection, flags.ClearAndSelect)
        self._steering = False
        self.scrollTo(current, QAbstractItemView.ScrollHint.PositionAtCenter)

    def keyboardSearch(self, text: str) -> None:  # noqa: N802
        """A stray letter must not jump to another candidate."""

    def _spans(self) -> list[range]:
        selection = self.selectionModel().selection()
        return [range(selection[i].top(), selection[i].bottom() + 1) for i in range(len(selection))]

    def _tell(self) -> None:
        if not self._steering:
            # A mouse press sets the current row only after the selection.
            QTimer.singleShot(0, self.moved)
