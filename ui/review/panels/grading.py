"""How many buildings have each level, how far the model can be trusted, and what to do next."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QGridLayout, QLabel, QPushButton, QSizePolicy, QWidget

from ....core.contract import kinds
from ....core.contract.verdicts import MIN_GRADES
from ...forms.fields import plain_label, side_by_side
from ..state.session import ReviewSession
from ..state.wording import key_cap
from .parts import row_of

# Each column's class and title, and the levels whose grades it is measured on.
_COLUMNS = (
    *zip(kinds.GRADES, ("None", "Minor", "Major", "Destroyed"), ((1,), (2,), (3,), (4,))),
    (kinds.ANY_DAMAGE, "Damaged", (2, 3, 4)),
    (kinds.NOT_GRADED, "Open", ()),
)
_RECOGNISED = (
    "<p>Cross-validated: how many of your grades the model gets right when it learns from the "
    "others. Under Damaged, any level of damage counts. The queue offers doubtful buildings first, "
    "so these are harder than the rest.</p>"
)
_LEARN_TIP = (
    "<p>Read every building's imagery once, so that the model learns more from each grade. You "
    "can go on grading meanwhile.</p>"
)
_FIND_TIP = (
    "<p>Search the earlier image for buildings like those graded so far, and unlike those marked "
    "as no building. You can go on meanwhile.</p>"
)


class Grading(QWidget):
    """The counts are of the levels in force: people's, and the model's for the rest."""

    learn = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._session: ReviewSession | None = None
        self.counts = {level.value: plain_label(wrap=False) for level, *_ in _COLUMNS}
        self.recognised = [plain_label(wrap=False) for _ in _COLUMNS]
        self._checked = plain_label("Model right", wrap=False, quiet=True)
        self.advice, self.button = plain_label(), QPushButton()
        # However long the advice, the queue below it stays in place.
        self.advice.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.advice.setFixedHeight(3 * self.fontMetrics().lineSpacing())
        self.advice.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.button.clicked.connect(lambda: self.learn.emit())
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(1)
        grid.addWidget(plain_label("Buildings", wrap=False, quiet=True), 1, 0)
        grid.addWidget(self._checked, 2, 0)
        self._checked.setToolTip(_RECOGNISED)
        for column, ((level, title, _), right) in enumerate(zip(_COLUMNS, self.recognised), 1):
            swatch, side = QLabel(), self.fontMetrics().height()
            swatch.setPixmap(key_cap("", level.colour).pixmap(side, side))
            heading = row_of(swatch, plain_label(title, wrap=False), spacing=1)
            self.counts[level.value].setAccessibleName(level.name)
            right.setToolTip(_RECOGNISED)
            for row, part in enumerate((heading, self.counts[level.value], right)):
                grid.addWidget(part, row, column, Qt.AlignmentFlag.AlignRight)
        grid.addWidget(side_by_side(self.advice, self.button, stretch=0), 3, 0, 1, -1)
        self.use(None)

    def use(self, session: ReviewSession | None) -> None:
        self._session = session if session is not None and session.grading else None
        self.setVisible(self._session is not None)
        if self._session is not None:
            findings = self._session.run.findings
            outlined = findings.get("outlined")
            title = "Find Again" if outlined else "Find the Others"
            self.button.setText("Learn and Apply" if outlined is None else title)
            self.button.setToolTip(_LEARN_TIP if outlined is None else _FIND_TIP)
            self.button.setVisible(outlined is not None or not findings.get("embedded"))

    def recount(self) -> None:
        if self._session is None:
            return
        grades = self._session.grades
        reliability = grades.reliability
        for (level, _, levels), right in zip(_COLUMNS, self.recognised):
            self.counts[level.value].setText(f"{grades.counts[level.value]:,}")
            own, of = reliability.recognised(*levels) if reliability else (0, 0)
            right.setText(f"{own:,} of {of:,}" if of else "–" * bool(levels))
        self.advice.setText(text := self._advice(self._session))
        self.advice.setToolTip(f"<p>{text}</p>")
        self.button.setEnabled(sum(grades.by_people.values()) >= MIN_GRADES)

    def _advice(self, session: ReviewSession) -> str:
        reliability, by_people = session.grades.reliability, +session.grades.by_people
        lacking = MIN_GRADES - sum(by_people.values())
        if session.outlining and lacking > 0:
            return f"Click and grade {lacking} more buildings, of all kinds and from all over."
        if session.outlining:
            return "Have the others found now, or click more first: about 30 find far more."
        if reliability:
            weak = "⚠ The model is often wrong: grade more. " * reliability.is_weak
            return f"{weak}{reliability.outlook} {reliability.untold}"
        if lacking > 0 and session.run.model:
            return f"Nobody knows yet how far to trust this model here. Grade {lacking} more."
        if lacking > 0:
            return f"Grade {lacking} more, and the model starts to grade the rest."
        if len(by_people) < 2 and not session.run.model:
            return "All grades are alike. Grade a building of another level."
        return "Press Learn and Apply." if "embedded" not in session.run.findings else "Learning…"
