"""The panel's list of sheets, and the bar that sums it up."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from qgis.PyQt.QtCore import QItemSelection, QItemSelectionModel, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QStandardItem, QStandardItemModel
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTreeView, QWidget

from ...core.contract.sheet_state import STATES
from ..layers.sheet_index import COLOURS, SheetRow
from ..review.state.wording import key_cap

_NAME, _STATE, _OPEN, _WHO = range(4)
_ORDER = Qt.ItemDataRole.UserRole


class SheetList(QTreeView):
    """A sheet is known by its position in the project, however the list is sorted."""

    def __init__(self) -> None:
        super().__init__()
        self._model = QStandardItemModel(self)
        self._model.setHorizontalHeaderLabels(["Sheet", "State", "Open", "Who"])
        self._model.setSortRole(_ORDER)
        self._cells: list[list[QStandardItem]] = []
        self.setModel(self._model)
        self.setAccessibleName("Sheets")
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.setSortingEnabled(True)
        # Its room in every heading would be taken from the names.
        self.header().setSortIndicatorShown(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(_WHO, QHeaderView.ResizeMode.Stretch)
        self.header().setStretchLastSection(False)
        self.header().setMaximumSectionSize(10 * self.fontMetrics().height())

    def sizeHint(self) -> QSize:  # noqa: N802
        """Small, so that the list gives way before the panel has to scroll."""
        return QSize(super().sizeHint().width(), self.minimumSizeHint().height())

    def fill(self, rows: Sequence[SheetRow]) -> None:
        self._model.setRowCount(0)
        self._cells = [[QStandardItem() for _ in range(4)] for _ in rows]
        self.update_rows(dict(enumerate(rows)))
        for cells in self._cells:
            cells[_OPEN].setTextAlignment(
                Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            )
            self._model.appendRow(cells)
        self.sortByColumn(_NAME, Qt.SortOrder.AscendingOrder)

    def update_rows(self, rows: Mapping[int, SheetRow]) -> None:
        for at, row in rows.items():
            state, cells = row.state, self._cells[at]
            left = f"{state.open:,}" if state.has_result else ""
            title = state.state.capitalize() + " ⚠" * bool(state.failure and state.has_result)
            texts = row.sheet.name, title, left, row.holder
            orders = at, STATES.index(state.state), state.open, row.holder.casefold()
            of_all = f"{state.open:,} of {state.candidates:,} open. {row.holder}" * state.has_result
            tip = state.failure[:500] or of_all
            for cell, text, order in zip(cells, texts, orders):
                cell.setText(text)
                cell.setData(order, _ORDER)
                cell.setToolTip(f"<p>{html.escape(tip)}</p>" if tip else "")
            cells[_STATE].setIcon(key_cap("", COLOURS[state.state]))

    def selected(self) -> list[int]:
        return sorted(index.data(_ORDER) for index in self.selectionModel().selectedRows(_NAME))

    def select(self, positions: Collection[int]) -> None:
        selection, flags = QItemSelection(), QItemSelectionModel.SelectionFlag
        for index in (self._cells[at][_NAME].index() for at in positions):
            selection.select(index, index)
            self.scrollTo(index)
        self.selectionModel().select(selection, flags.ClearAndSelect | flags.Rows)

    def mark_open(self, position: int | None) -> None:
        """The sheet that the review dock shows is bold."""
        for at, cells in enumerate(self._cells):
            if cells[_NAME].font().bold() != (at == position):
                font = self.font()
                font.setBold(at == position)
                for cell in cells:
                    cell.setFont(font)


class StateBar(QWidget):
    """The share of the sheets in each state, the furthest first."""

    def __init__(self) -> None:
        super().__init__()
        self._counts: Counter[str] = Counter()
        self.setFixedHeight(10)

    def show_counts(self, counts: Counter[str]) -> None:
        self._counts = counts
        self.setToolTip(", ".join(f"{counts[s]:,} {s}" for s in reversed(STATES) if counts[s]))
        self.update()

    def paintEvent(self, event: Any) -> None:  # noqa: N802
        painter, left, total = QPainter(self), 0.0, sum(self._counts.values())
        for state in filter(self._counts.get, reversed(STATES)):
            width = self.width() * self._counts[state] / total
            painter.fillRect(QRectF(left, 0, width, self.height()), QColor(COLOURS[state]))
            left += width
        painter.end()
