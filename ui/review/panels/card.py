"""What the dock says of the current item, and the buttons that give its verdict."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QGridLayout, QLineEdit, QMenu, QPushButton, QWidget

from ....core.contract import verdicts as words
from ....core.contract.kinds import ANY_DAMAGE, NOT_GRADED, describe_heights
from ....core.contract.legend import LandClass
from ....core.contract.units import describe_area
from ...forms.fields import fill_column, literal, plain_label, side_by_side
from ..state.choices import CHANGES, Choice
from ..state.details import Details
from ..state.items import Item
from ..state.session import ReviewSession
from ..state.wording import describe_share, key_cap, signature, title_of
from .parts import Line, answer_button, heading, row_of, tool_button
from .polygon_panel import PolygonPanel

_FLAGS = {"improbable": "⚠ Improbable transition", "protected": "⚠ Protected class"}
_TOOLS = (
    ("C", "Class", "Correct the new class."),
    ("N", "Note", "Add a note to your verdict."),
    ("E", "QGIS Tools", "Edit the outline on the main canvas. After R or D, draw it there."),
    ("W", "Whole", "Give all of this polygon the new class, and not just the part that changed."),
    ("P", "Pick Polygon", "Click any polygon on the main canvas, or select it in your own layer."),
    ("D", "Add Missed", "Click a change that was not found. Or double-click it in the pictures."),
    None,
    ("Z", "Undo", "Take back your last verdict or mending."),
    ("Y", "Redo", "Do again what you took back."),
)
_MENDING = (
    ("Q", "Square", "Give it right angles. Press again for fewer corners."),
    ("B", "Box", "Replace it by the rectangle that fits it best."),
    ("R", "Redraw", "Drag a rectangle or trace a new outline, in the pictures."),
    ("S", "Split", "Cut it with a stroke. Each part has a class of its own."),
    ("X", "Drop", "Drop the chosen part of a split outline."),
    ("J", "Join", "Join it with the nearest candidate, or the one under the pointer."),
    ("G", "Grow", "Move the outline outwards."),
    ("H", "Shrink", "Move the outline inwards."),
)
_BUTTONS_IN_A_ROW = 5
_CLASS_KEYS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


class VerdictCard(QWidget):
    """Its buttons do what their keys do: `press` gets the key."""

    noted = pyqtSignal(str)

    def __init__(self, press: Callable[[str], object]) -> None:
        super().__init__()
        self.title, self.facts = heading(), plain_label(wrap=False)
        self.flag = plain_label(wrap=False)
        self.flag.setStyleSheet(
            "background: #ffd24d; color: black; border-radius: 3px; padding: 0 4px"
        )
        self.history = Line()
        self.verdicts: dict[str, QPushButton] = {}
        self._press, self._choices = press, QGridLayout()
        self._choices.setSpacing(4)
        self.tools = {t[0]: tool_button(*t, partial(press, t[0])) for t in _TOOLS if t}
        for key in "WP":
            self.tools[key].setCheckable(True)
        self.polygon = PolygonPanel()
        self.mending = {t[0]: tool_button(*t, partial(press, t[0])) for t in _MENDING}
        self.cancel = tool_button("", "Cancel Drawing", "Drop the outline.", partial(press, "Esc"))
        self.note = _Note()
        self.note.done.connect(self.noted)
        head = side_by_side(self.title, self.flag, self.facts, stretch=0)
        history = side_by_side(self.history, self.cancel, stretch=0)
        self._mending_row = row_of(*self.mending.values(), None, spacing=0)
        tools = row_of(*(t and self.tools[t[0]] for t in _TOOLS), spacing=0)
        parts = head, self.polygon, history, self._mending_row, tools, self.note
        fill_column(self, *parts, spacing=4).insertLayout(3, self._choices)
        self._offer(CHANGES)
        self.show_nothing()

    def use(self, session: ReviewSession) -> None:
        self._offer(session.choices)
        self.tools["C"].setVisible(not session.grading and len(session.kinds) != 1)
        self.tools["P"].setVisible(session.polygons.can_pick)
        for part in (self._mending_row, self.tools["E"], self.tools["D"]):
            part.setVisible(not session.fixed)

    def _offer(self, choices: Sequence[Choice]) -> None:
        for button in self.verdicts.values():
            self._choices.removeWidget(button)
            button.hide()
            button.deleteLater()
        self.verdicts = {}
        across = len(choices) if len(choices) <= _BUTTONS_IN_A_ROW else _BUTTONS_IN_A_ROW - 1
        for position, choice in enumerate(choices):
            react = partial(self._press, choice.key)
            button = answer_button(choice.key, choice.title, choice.colour, react)
            button.setToolTip(f"<p>{choice.tip}</p>")
            self.verdicts[choice.key] = button
            self._choices.addWidget(button, *divmod(position, across))

    def show_nothing(self) -> None:
        self._set(" ", "", " ", "", deciding=False)
        self.polygon.hide()

    def show_items(self, session: ReviewSession, item: Item, selected: Sequence[Item]) -> None:
        details = session.details(item)
        title = session.change_names(item, details)
        if session.grading:
            title = session.change_name(item.from_class, session.grades.level_of(item))
        title += f" · {item.register_id}" if item.register_id else ""
        facts, history = _facts(session, item, details), _history(session, item, details)
        if len(selected) > 1:
            title = f"{len(selected):,} selected"
            facts = describe_area(sum(each.area_m2 for each in selected))
            waiting = sum(each.waits for each in selected)
            some = 0 < waiting < len(selected)
            history = (
                f"A verdict goes to {f'the {waiting:,} still open' if some else 'all of them'}."
            )
        self._set(title, facts, history, details.note)
        flag = next((each.flag for each in selected if each.flag), "")
        self.flag.setText(_FLAGS.get(flag, f"⚠ {flag}"))
        self.flag.setVisible(bool(flag))
        self.tools["W"].setVisible(session.can_cut(item))
        self.tools["W"].setChecked(details.whole)
        for choice in session.choices:
            self.verdicts[choice.key].setText(title_of(choice, item))
        if session.polygons.includes(item):
            self.polygon.show_polygon(session, item)
        self.polygon.setVisible(session.polygons.includes(item))

    def show_sketch(self, title: str, facts: str, hint: str, note: str) -> None:
        self._set(title, facts, hint, note, sketching=True)
        self.polygon.hide()

    def offer_keys(self, keys: Container[str]) -> None:
        """Those of mending that would do something now."""
        for key, button in (*self.mending.items(), *((key, self.tools[key]) for key in "ED")):
            button.setEnabled(key in keys)

    def ask_for_class(self, classes: Sequence[LandClass], *, not_value: str) -> str | None:
        return ask_for_class(self.title, classes, not_value=not_value)

    def _set(
        self,
        title: str,
        facts: str,
        history: str,
        note: str,
        *,
        deciding: bool = True,
        sketching: bool = False,
    ) -> None:
        self.title.setText(title)
        self.facts.setText(facts)
        self.history.setText(history)
        self.note.offer(note)
        for widget in (self.flag, self.tools["W"]):
            widget.hide()
        for widget in (*self.verdicts.values(), self.tools["N"], self.tools["C"]):
            widget.setEnabled(deciding)
        self.cancel.setVisible(sketching)


def ask_for_class(below: QWidget, classes: Sequence[LandClass], *, not_value: str) -> str | None:
    """A class keeps its key whatever the candidate, so that the hand can learn it."""
    menu, values = _ClassMenu(below.parentWidget()), {}
    for position, each in enumerate(classes):
        key = _CLASS_KEYS[position : position + 1]
        action = menu.addAction(key_cap(key, each.colour), literal(each.name))
        action.setData(key)
        action.setIconVisibleInMenu(True)
        action.setEnabled(each.value != not_value)
        values[action] = each.value
    chosen = menu.exec(below.mapToGlobal(below.rect().bottomLeft()))
    menu.deleteLater()
    return values.get(chosen or menu.chosen)


def _facts(session: ReviewSession, item: Item, details: Details) -> str:
    name, sureness = ("confidence", item.confidence) if session.grading else ("score", item.score)
    facts = [describe_area(item.area_m2), describe_heights(item.height_change_m, item.volume_m3)]
    if (figures := session.polygons.figures(item)) and figures.changed_m2:
        share, what = describe_share(figures.share), describe_area(figures.changed_m2)
        facts = [f"{what} of {facts[0]} changed ({share})"]
    if details.outlines:
        facts = [describe_area(session.area_m2(details.outlines))]
    if sureness is not None and item not in session.grades:
        facts.append(f"{name} {sureness:.2f}")
    return " · ".join(filter(None, facts))


def _history(session: ReviewSession, item: Item, details: Details) -> str:
    if item.in_conflict:
        sides = "\n".join(signature(session, each) for each in item.verdicts + item.within)
        return f"Reviewers disagree. Your verdict settles it.\n{sides}"
    if details.outlines and item in session.drafts:
        what = f"{len(details.joined)} are joined" if details.joined else "Mended"
        return f"{what}. Your verdict saves the new outline."
    if item.signed is not None:
        stray = " · no candidate matches it now; Delete withdraws it" if item.unmatched else ""
        return signature(session, item.signed) + stray
    if not item.candidate:
        seen = (
            "No change was found here" if session.polygons.figures(item) else "It was not checked"
        )
        return f"{seen}. 3 confirms its class; 1 or 2 gives all of it another."
    if session.lacks_class(item, words.REAL_CHANGE):
        return "It looks like no class of the map. Accepting asks for one."
    if item.level == words.MAP_ERROR:
        key = next(choice.key for choice in CHANGES if choice.verdict == words.MAP_WAS_WRONG)
        return f"Both images seem to disagree with the old map. If so, press {key}."
    if item.level == words.POLYGON:
        return _proposal(session, item, details)
    if session.grading:
        ungraded = item.to_class == NOT_GRADED.value
        ungraded |= item.to_class == ANY_DAMAGE.value
        return (
            "How badly is it damaged?" if ungraded else "The model's level. Your grade replaces it."
        )
    return "Not reviewed yet."


def _proposal(session: ReviewSession, item: Item, details: Details) -> str:
    figures = session.polygons.figures(item)
    if session.fixed and figures and not words.is_most(figures.share):
        return "Changed only in part. 1 recodes all of it, 3 leaves it, 5 asks for a new survey."
    if details.whole:
        return "Accepting gives all of this polygon the new class."
    return f"Accepting gives each {'ticked ' * details.by_parts}change in it its own class."


class _Note(QLineEdit):
    """`done` follows Enter, Esc and leaving the field, with the text to keep. Empty, it hides."""

    done = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self._offered = ""
        self.setPlaceholderText("A note; Enter keeps it")
        self.setAccessibleName("Note")
        self.editingFinished.connect(lambda: self.done.emit(self.text()))

    def offer(self, text: str) -> None:
        self._offered = text
        if not (self.hasFocus() and self.isModified()):
            self.setText(text)
        self.setVisible(bool(text) or self.hasFocus())

    def begin(self) -> None:
        self.show()
        self.setFocus()

    def focusOutEvent(self, event: Any) -> None:  # noqa: N802
        super().focusOutEvent(event)
        if not self.text() and event.reason() != Qt.FocusReason.PopupFocusReason:
            self.hide()

    def keyPressEvent(self, event: Any) -> None:  # noqa: N802
        if event.key() == Qt.Key.Key_Escape:
            self.setText(self._offered)
            self.done.emit(self._offered)
        else:
            super().keyPressEvent(event)
        event.accept()


class _ClassMenu(QMenu):
    chosen: Any = None

    def keyPressEvent(self, event: Any) -> None:  # noqa: N802
        key = event.text().upper()
        self.chosen = next(
            (a for a in self.actions() if key and a.data() == key and a.isEnabled()), None
        )
        if self.chosen is not None:
            self.close()
        else:
            super().keyPressEvent(event)
