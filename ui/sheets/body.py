"""The panel's parts, from top to bottom, and what they say of a project as it stands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from qgis.PyQt.QtWidgets import QMenu, QPushButton, QVBoxLayout, QWidget

from ...core.contract import sheet_state as states
from ...core.contract.units import counted
from ..forms.fields import literal, plain_label, side_by_side
from ..forms.status import StatusPanel
from ..layers.sheet_index import SheetRow
from ..review.panels.header import menu_button
from ..review.panels.parts import row_of
from .listing import SheetList, StateBar

_NO_PROJECT = (
    "A project divides a large area into sheets, with one model for all. A team reviews them on a "
    "shared drive, while others are still being detected."
)
_LONGEST_NAME = 24


class PanelBody(QWidget):
    """`progress` is of the jobs that score sheets, and `status` of all else."""

    def __init__(self) -> None:
        super().__init__()
        self.list, self.bar, self.summary = SheetList(), StateBar(), plain_label()
        self.status, self.progress = StatusPanel(), StatusPanel()
        self.chooser = menu_button("/mActionFileOpen.svg")
        self.new_button, self.open_button = QPushButton("New Project…"), QPushButton("Open…")
        self.all_button = _button("All Sheets", "Zoom out. A click on a sheet then opens it.")
        self.detect_button = _button("", "Finished sheets can be reviewed meanwhile.")
        self.review_button = _button("Review", "Go on with your own sheet, or take a free one.")
        self.apply_button = _button("Apply…", "Write the reviewed sheets into your map.")
        self.report_button = _button("Report", "One report on all sheets.")
        more = _button("More", "")
        self.menu = QMenu(more)
        more.setMenu(self.menu)
        self.check_action = self.menu.addAction("Check Others' Verdicts")
        self.learn_action = self.menu.addAction("Learn from Verdicts")
        self.update_action = self.menu.addAction("Write Updated Map…")
        self.next_action = self.menu.addAction("Start the Next Cycle…")
        self._start = side_by_side(self.new_button, self.open_button, QWidget())
        self._head = side_by_side(self.chooser, QWidget(), self.all_button, stretch=1)
        self._foot = row_of(self.review_button, self.apply_button, self.report_button, more)
        self._space = QWidget()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 2, 6, 4)
        layout.setSpacing(4)
        above = self._head, self.summary, self._start, self.bar, self.list, self.progress
        for part in (*above, self.detect_button, self.status, self._foot, self._space):
            layout.addWidget(part, int(part in (self.list, self._space)))

    def show_project(
        self, home: Path | None, rows: Sequence[SheetRow], *, scoring: bool, writing: bool
    ) -> None:
        for part in (self._head, self.bar, self.list, self._foot):
            part.setVisible(home is not None)
        for part in (self._start, self._space):
            part.setVisible(home is None)
        counts, left = Counter(row.state.state for row in rows), sum(r.state.open for r in rows)
        applied, to_do = counts[states.APPLIED], counts[states.TO_DO] + counts[states.FAILED]
        done = sum(row.state.has_result and not row.state.open for row in rows)
        text = f"{done:,} of {counted(len(rows), 'sheet')} reviewed"
        text += f", {applied:,} applied" * bool(applied) + f" · {left:,}\N{NBSP}open" * bool(left)
        text += f" · {counts[states.FAILED]:,}\N{NBSP}failed" * bool(counts[states.FAILED])
        self.summary.setText(text if home else _NO_PROJECT)
        self.bar.show_counts(counts)
        self.chooser.setText(literal(home.name[:_LONGEST_NAME]) + " " if home else "")
        self.detect_button.setText("Stop" if scoring else f"Detect {counted(to_do, 'Sheet')}")
        self.detect_button.setVisible(scoring or to_do > 0)
        self.review_button.setEnabled(left > 0)
        for part in (self.apply_button, self.report_button, self.learn_action, self.update_action):
            part.setEnabled(to_do < len(rows) and not writing)


def _button(title: str, tip: str) -> QPushButton:
    """Four of them must fit a narrow dock."""
    button = QPushButton(title)
    button.setToolTip(tip)
    button.setMinimumWidth(3 * button.fontMetrics().height())
    return button
