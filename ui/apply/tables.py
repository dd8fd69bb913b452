"""The preview's tables: the ground that changes, and places to look at."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...core.contract import verdicts
from ...core.contract.edits import Box, Outcome, by_transition
from ...core.contract.legend import Legend
from ..forms.fields import plain_label

_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class PlainTable(QTableWidget):
    """A cell that is a float is an area in square metres, and is shown in hectares."""

    def __init__(self, *titles: str, stretch: int = 0) -> None:
        super().__init__(0, len(titles))
        self.setHorizontalHeaderLabels(titles)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(round(1.5 * self.fontMetrics().height()))
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(stretch, QHeaderView.ResizeMode.Stretch)

    def fill(self, rows: Sequence[Sequence[str | float]]) -> None:
        self.setRowCount(0)
        self.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                item = QTableWidgetItem(cell if isinstance(cell, str) else f"{cell / 1e4:,.4f}")
                if not isinstance(cell, str):
                    item.setTextAlignment(_RIGHT)
                self.setItem(row, column, item)


class PlacesPage(QWidget):
    """`chosen` carries the box of the row that is picked."""

    chosen = pyqtSignal(object)

    def __init__(self, note: str, *titles: str, stretch: int) -> None:
        super().__init__()
        self._boxes: Sequence[Box] = ()
        self.table = PlainTable(*titles, stretch=stretch)
        self.table.itemSelectionChanged.connect(self._choose)
        self.table.cellDoubleClicked.connect(lambda *_: self._choose())
        layout = QVBoxLayout(self)
        layout.addWidget(self.table)
        layout.addWidget(plain_label(f"{note} Click a row to zoom to it.", quiet=True))

    def fill(self, rows: Sequence[Sequence[str | float]], boxes: Sequence[Box]) -> None:
        self.table.fill(rows)
        self._boxes = boxes

    def _choose(self) -> None:
        for index in self.table.selectionModel().selectedRows():
            self.chosen.emit(self._boxes[index.row()])


def class_name(legend: Legend, value: str) -> str:
    return next((each.name for each in legend.classes if each.value == value), value or "unmapped")


def transition_rows(outcomes: Sequence[Outcome], legend: Legend) -> list[list[str | float]]:
    """The transition, its real changes and its corrections; and a last row with the sums."""
    kinds = [
        {(each.from_class, each.to_class): each.area_m2 for each in by_transition(outcomes, kind)}
        for kind in (verdicts.REAL_CHANGE, verdicts.MAP_WAS_WRONG)
    ]
    pairs = [(each.from_class, each.to_class) for each in by_transition(outcomes)]
    rows: list[list[str | float]] = [
        [" → ".join(class_name(legend, v) for v in pair), *(kind.get(pair, "") for kind in kinds)]
        for pair in pairs
    ]
    return [*rows, ["All", *(sum(kind.values()) or "" for kind in kinds)]] if rows else []
