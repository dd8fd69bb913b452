"""The dock's line on a project's sheet: who has it, and the way to the next."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QMessageBox, QPushButton, QWidget

from ...core.contract import checks, claims
from ...core.contract.claims import Claim, TakenError
from ...core.contract.errors import UserError
from ...core.contract.project import SHEETS, read_project, sheet_folder
from ...core.contract.sheet_state import note_open, sheet_state
from ...core.contract.verdicts import Ledger
from ...core.contract.verdicts_log import read_logs
from ..forms.fields import fill_row, plain_label
from ..layers.groups import remove_groups
from .checking import CheckPage, percent_to_check
from .panels.keys import Bindings
from .panels.parts import wait_cursor
from .state.session import ReviewSession
from .state.wording import local_time

_POLL_MS = 1500
_STYLE = "background: {}; color: black; border-radius: 3px; padding: 3px 6px"


def next_sheet(home: Path, after: Path | None, wanted: Callable[[Path], bool]) -> Path | None:
    """In the order of the index, and round again."""
    folders = [sheet_folder(home, sheet) for sheet in read_project(home).sheets]
    at = folders.index(after) if after in folders else -1
    with wait_cursor():
        return next(filter(wanted, folders[at + 1 :] + folders[: max(at, 0)]), None)


def awaits_review(folder: Path, reviewer: str) -> bool:
    return sheet_state(folder).open > 0 and not claims.last_claim(folder).bars(reviewer)


def awaits_check(folder: Path, checker: str) -> bool:
    cases = checks.cases_for(checker, Ledger(read_logs(folder).entries).in_force.values())
    return bool(checks.still_to_check(cases, checks.read_checks(folder), percent_to_check()))


class SheetLine(QWidget):
    """Opening a sheet's queue takes it. It stays taken only if it is left half done.

    `opened` carries the folder of the next sheet, and `said` a kind of message and its text.
    """

    opened = pyqtSignal(object)
    said = pyqtSignal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self._session: ReviewSession | None = None
        self._name, self._claim = "", Claim()
        self._checking: CheckPage | None = None
        self._tried = False
        self.text = plain_label()
        self.take_button = self._button("Take It Over…", self._take_over)
        self.give_button = self._button("Give Back", self._give_back)
        self.give_button.setToolTip("<p>Let someone else go on with this sheet.</p>")
        self.next_button = self._button("Next Sheet", self._go_on)
        buttons = self.take_button, self.give_button, self.next_button
        fill_row(self, self.text, *buttons, grow=self.text)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self.hide()

    def use(self, session: ReviewSession, blind: QWidget | None) -> None:
        """A `blind` page, of the check or the sample, does not need the sheet to be taken."""
        if session.home is None:
            return
        if session is not self._session:
            self._session, self._name, self._tried = session, session.folder.name, False
            remove_groups(QgsProject.instance(), session.home / SHEETS, but=session.folder)
            with suppress(UserError):
                self._name = read_project(session.home).named([self._name])[0].name
        self._checking = blind if isinstance(blind, CheckPage) else None
        self._timer.start(_POLL_MS)
        self.show()
        try:
            if blind is None and not self._tried and session.open_count:
                self._tried = True
                with suppress(TakenError):
                    claims.take(session.folder, session.reviewer)
        finally:
            self.refresh()

    def let_go(self) -> None:
        session, self._session = self._session, None
        self._timer.stop()
        self.hide()
        if session is not None and not (session.open_count and session.last_step()):
            with suppress(UserError):
                claims.give_back(session.folder, session.reviewer)

    def recount(self) -> None:
        """After a verdict, for everyone's index."""
        if self._session is not None:
            note_open(self._session.folder, self._session.open_count)
            self.refresh()

    def bindings(self) -> Bindings:
        go_on = self.next_button.click
        return dict.fromkeys(("Return", "Enter"), go_on) if self._finished else {}

    @property
    def _finished(self) -> bool:
        if self._session is None:
            return False
        return not self._session.open_count if self._checking is None else not self._checking.case

    def _button(self, title: str, react: Callable[[], None]) -> QPushButton:
        def attempt() -> None:
            try:
                react()
            except UserError as error:
                self.said.emit("failed", str(error))
            self.refresh()

        button = QPushButton(title)
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.clicked.connect(lambda: attempt())
        return button

    def refresh(self) -> None:
        if (session := self._session) is None:
            return
        claim = self._claim = claims.last_claim(session.folder)
        barred, name = claim.bars(session.reviewer) and self._checking is None, self._name
        if barred:
            text, colour = f"{_who(claim, session.reviewer)} has sheet {name}.", "#ffd24d"
        elif self._finished:
            done = "reviewed" if self._checking is None else "checked"
            text, colour = f"Sheet {name} is {done}. Enter opens the next.", "#bfe6cc"
        elif self._checking is not None:
            text, colour = f"Checking sheet {name}.", ""
        else:
            text, colour = f"Sheet {name} is {'yours' if claim.reviewer else 'free'}.", ""
        if text != self.text.text():
            self.text.setText(text)
            self.text.setStyleSheet(_STYLE.format(colour) if colour else "")
        self.take_button.setVisible(barred)
        self.give_button.setVisible(claim.is_of(session.reviewer) and session.open_count > 0)

    def _take_over(self) -> None:
        session, claim = self._session, self._claim
        assert session is not None
        times = [s.time for s in session.ledger.steps.values() if s.reviewer == claim.reviewer]
        since = f" since {local_time(claim.time)}" if claim.time else ""
        last = f"Their last verdict in it was on {local_time(max(times))}." if times else ""
        box = QMessageBox(self)
        box.setWindowTitle("Cartodiff — Take Over a Sheet")
        box.setIcon(QMessageBox.Icon.Question)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(
            f"{_who(claim, session.reviewer)} has had sheet {self._name}{since}. "
            f"{last or 'They have given no verdict in it.'}\n\n"
            "If you take it over, their verdicts stay, and their dock tells them."
        )
        take = box.addButton("Take It Over", QMessageBox.ButtonRole.AcceptRole)
        box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
        box.exec()
        box.deleteLater()
        if box.clickedButton() is take:
            claims.take(session.folder, session.reviewer, over=claim)
            self.said.emit("note", "")

    def _give_back(self) -> None:
        assert self._session is not None
        claims.give_back(self._session.folder, self._session.reviewer)

    def _go_on(self) -> None:
        session, awaits = self._session, awaits_review if self._checking is None else awaits_check
        assert session is not None and session.home is not None
        found = next_sheet(session.home, session.folder, lambda at: awaits(at, session.reviewer))
        if found is not None:
            self.opened.emit(found)
        elif self._checking is not None:
            self.said.emit("note", "No other sheet has verdicts left to check.")
        else:
            self.said.emit("note", "No other sheet is detected, open and free.")


def _who(claim: Claim, reviewer: str) -> str:
    return f"{claim.reviewer} on {claim.computer}" if claim.reviewer == reviewer else claim.reviewer
