"""The second person's check of a random share of the verdicts.

It shows neither a verdict, nor a new class, nor an outline that was mended.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qgis.core import QgsGeometry, QgsSettings
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QGridLayout, QSpinBox, QWidget

from ...core.contract import checks
from ...core.contract import verdicts as words
from ...core.contract.checks import Agreement, Case, Check, Opinion
from ...core.contract.units import counted, describe_area
from ..forms.fields import fill_column, plain_label, side_by_side
from .panels.card import ask_for_class
from .panels.keys import Bindings
from .panels.parts import Remaining, answer_button, heading, row_of, tool_button
from .pictures.panes import Panes, mark
from .pictures.stage import view_of
from .state.choices import Choice
from .state.items import geometry_of
from .state.session import ReviewSession
from .state.wording import outline_colour

_PERCENT = "cartodiff/review/checked percent"
_PURPOSE = (
    "You judge a random share of what others have judged, without seeing their verdicts. Your "
    "answers alter nothing in the map. The report gives how often you agree."
)
_BUTTONS_IN_A_ROW = 4


def percent_to_check() -> int:
    return int(QgsSettings().value(_PERCENT, checks.DEFAULT_PERCENT, type=int))


class CheckPage(QWidget):
    """None can be skipped. `differing` carries the items on which the two have disagreed."""

    differing = pyqtSignal(list)
    moved = pyqtSignal()

    def __init__(self, panes: Panes, press: Callable[[str], object]) -> None:
        super().__init__()
        self._panes, self._press = panes, press
        self._session: ReviewSession | None = None
        self._cases: list[Case] = []
        self._checks: list[Check] = []
        self.case: Case | None = None
        self.title, self.area = heading(), plain_label(wrap=False)
        self.left = Remaining()
        self.percent = QSpinBox()
        self.percent.setRange(1, 100)
        self.percent.setPrefix("Check ")
        self.percent.setSuffix(" %")
        self.percent.setKeyboardTracking(False)
        self.percent.setAccessibleName("The share to check")
        self.percent.setValue(percent_to_check())
        self.percent.valueChanged.connect(self._set_percent)
        self.percent.editingFinished.connect(panes.setFocus)
        undo = tool_button("Z", "Undo", "Take back your last answer.", partial(press, "Z"))
        tip = "Open them in the queue, where a new verdict can be given."
        self.differences = tool_button("", "", tip, self._show_differences)
        self._buttons = QWidget()
        self._grid = QGridLayout(self._buttons)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        head = side_by_side(self.title, self.area, self.differences, stretch=0)
        progress = row_of(self.left, self.percent, undo, spacing=8)
        fill_column(self, head, self._buttons, progress, plain_label(_PURPOSE, quiet=True), None)

    def bindings(self) -> Bindings:
        choices = self._session.choices if self._session else ()
        keys = {choice.key: partial(self._answer, choice) for choice in choices}
        return {**keys, **dict.fromkeys(("Z", "Ctrl+Z"), self._undo)}

    def open(self, session: ReviewSession) -> None:
        self._session = session
        self._cases = checks.cases_for(session.reviewer, session.ledger.in_force.values())
        while (old := self._grid.takeAt(0)) is not None:
            old.widget().deleteLater()
        for position, choice in enumerate(session.choices):
            react = partial(self._press, choice.key)
            button = answer_button(choice.key, choice.title, choice.colour, react)
            self._grid.addWidget(button, *divmod(position, _BUTTONS_IN_A_ROW))
        self._show()

    def let_go(self) -> None:
        self._session, self._cases, self.case = None, [], None

    def _set_percent(self, percent: int) -> None:
        QgsSettings().setValue(_PERCENT, percent)
        if self._session is not None:
            self._show()

    def _answer(self, choice: Choice) -> None:
        session, case = self._session, self.case
        if session is None or case is None:
            return
        classes = session.legend.classes if session.has_map else session.kinds
        new: str | None = ""
        if choice.verdict in words.ACCEPTING and not session.grading and len(classes) > 1:
            new = ask_for_class(self.title, classes, not_value=case.signed.verdict.from_class)
        if new is not None:
            answer = Opinion(session.reviewer, choice.name, (new,) if new else ())
            self._log(session, Check(case.place, case.first, answer, session.run.subject))

    def _undo(self) -> None:
        if (session := self._session) is not None:
            own = [c for c in self._checks if c.second and c.second.reviewer == session.reviewer]
            if own:
                self._log(session, replace(own[-1], second=None, time=words.now()))

    def _log(self, session: ReviewSession, check: Check) -> None:
        checks.log_check(session.folder, session.reviewer, check)
        self._show()

    def _show(self) -> None:
        session = self._session
        assert session is not None
        self._checks = checks.read_checks(session.folder, session.run.subject)
        left = checks.still_to_check(self._cases, self._checks, self.percent.value())
        self.case, done = next(iter(left), None), len(self._checks)
        self.left.show_count(len(left), done + len(left))
        self._buttons.setEnabled(bool(left))
        # Not before the end, or the checker would learn the other's ways.
        found = Agreement.of(() if left else self._checks)
        self.differences.setText(f"Show {counted(found.checked - found.agreed, 'Difference')}")
        self.differences.setVisible(found.agreed < found.checked)
        self.area.clear()
        if self.case is not None:
            self._show_case(session, self.case)
        else:
            agreed = f"Agreed on {found.agreed:,} of {found.checked:,}."
            self.title.setText(agreed if found.checked else "Nothing is left to check.")
            self._panes.show_nothing("This share is checked." if done else "")
        self.moved.emit()

    def _show_case(self, session: ReviewSession, case: Case) -> None:
        scene, verdict = self._panes.scene, case.signed.verdict
        assert scene is not None
        question = "How badly is it damaged?" if session.grading else "Has this changed?"
        has_class = session.has_map and verdict.from_class
        old = f"The old map has {session.name(verdict.from_class)} here."
        self.title.setText(old if has_class else question)
        reviewed = session.matcher.shape_of(case.signed)
        self.area.setText(describe_area(session.matcher.area_m2(reviewed)))
        items = session.matcher.items_of(case.signed.id)
        packed = (part.shape for item in items for part in session.polygons.parts(item))
        parts: list[QgsGeometry] = [scene.on_ground(geometry_of(words.unpack(p))) for p in packed]
        shape = scene.on_ground(reviewed)
        self._panes.show_place(view_of(scene, shape, parts))
        marks = [mark(part, "white", 1, dashed=True) for part in parts]
        self._panes.set_marks([*marks, mark(shape, outline_colour(session))])

    def _show_differences(self) -> None:
        if (session := self._session) is not None:
            places = {check.place for check in self._checks if check.agrees is False}
            ids = (case.signed.id for case in self._cases if case.place in places)
            self.differing.emit([item for id_ in ids for item in session.matcher.items_of(id_)])
