"""What the planted changes say of a run: a button for their table, and a warning if need be."""

from __future__ import annotations

import html
from operator import attrgetter

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
)

from ....core.contract.blind_spots import CEILING, blind_spots, class_rows, sizes_m2, untested
from ....core.contract.errors import UserError
from ....core.contract.legend import Legend
from ....core.contract.planted import NOT_LEARNT, PlantedCheck, read_check
from ....core.contract.units import counted, describe_area
from ...forms.fields import fill_column, plain_label
from ...forms.status import StatusPanel
from ..state.session import ReviewSession
from .parts import tool_button

_MOST_SPOTS = 8
_LONGEST_NAME = 40
_LEAD = "As a test, ground of one class was pasted into another. The run found {} such changes."


class PlantedChanges(StatusPanel):
    """It shows only to warn of a model that is of no use. `button` goes into the dock's foot."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: tuple[PlantedCheck, Legend] | None = None
        self._lines: list[str] = []
        self.button = tool_button("", "", "", self._open_table)

    def use(self, session: ReviewSession | None) -> None:
        self._shown = None
        self.say("note", "")
        try:
            if session and (check := read_check(session.folder)):
                self._show(check, session.legend)
        except UserError as error:
            self.say("warning", str(error), error.details)
        self.setVisible(bool(self.message.text()))
        self.button.setVisible(self._shown is not None)

    def _show(self, check: PlantedCheck, legend: Legend) -> None:
        self._shown = (check, legend) if check.total.planted else None
        if check.not_learnt:
            self.say("warning", NOT_LEARNT, check.not_learnt)
        spots = [f"This run {spot}." for spot in blind_spots(check, legend)] if self._shown else []
        title = f"⚠ {counted(len(spots), 'blind spot')}" if spots else "Planted Changes"
        self.button.setText(title)
        spots[_MOST_SPOTS:] = ["The report lists more."] if spots[_MOST_SPOTS:] else []
        self._lines = [_LEAD.format(check.total), *spots]
        self.button.setToolTip("".join(f"<p>{html.escape(line)}</p>" for line in self._lines))

    def _open_table(self) -> None:
        assert self._shown is not None
        check, legend = self._shown
        above = plain_label("\n".join(self._lines))
        below = plain_label(f"{CEILING} {untested(check, legend)}", quiet=True)
        dialog = QDialog(self)
        dialog.setWindowTitle("Cartodiff — Planted Changes")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(dialog.close)
        fill_column(dialog, above, _table(check, legend), below, buttons)
        dialog.resize(40 * self.fontMetrics().height(), 30 * self.fontMetrics().height())
        dialog.show()


def _table(check: PlantedCheck, legend: Legend) -> QTableWidget:
    sizes, by_size = sizes_m2(check), check.by(attrgetter("area_m2"))
    rows = [("All classes", [*(by_size[size] for size in sizes), check.total])]
    for row in class_rows(check, legend):
        title = f"{row.direction.capitalize()} {row.land_class.name[:_LONGEST_NAME]}"
        rows.append((title, [*row.cells, row.total]))
    table = QTableWidget(len(rows), len(sizes) + 1)
    table.setAccessibleName("Planted changes that were found")
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    table.setHorizontalHeaderLabels([*map(describe_area, sizes), "All sizes"])
    table.setVerticalHeaderLabels([title for title, _ in rows])
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    for number, (_, tallies) in enumerate(rows):
        for column, tally in enumerate(tallies):
            item = QTableWidgetItem(str(tally) if tally.planted else "·")
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            if tally.planted:
                item.setBackground(QColor(224, 160, 32, round(128 * (1 - tally.share))))
            table.setItem(number, column, item)
    table.resizeRowsToContents()
    return table
