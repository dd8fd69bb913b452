"""How the dock's parts are laid out: one above the other, or side by side in a wide dock."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QApplication, QSplitter, QWidget

from ...core.contract.verdicts import POLYGON
from ..forms.fields import fill_column, side_by_side
from .checking import CheckPage
from .panels.card import VerdictCard
from .panels.finishing import Finishing
from .panels.header import CHANGES_TAB, CHECK_TAB, SAMPLE_TAB, Header
from .panels.overview import Overview
from .panels.parts import Line, Scrolling, row_of, tool_button
from .panels.planted import PlantedChanges
from .pictures.colours import INFRARED
from .pictures.panes import EDGES, FILL, MARKS, Panes
from .pictures.scene import FILLED_MAP, OLD_MAP, SceneLayers
from .sampling import SamplePage
from .sheet_line import SheetLine
from .state.session import ReviewSession

_SWITCHES = (
    (EDGES, "Old Map", "Show the old map's edges, each side in its class's colour."),
    (FILL, "Fill", "Tint the images with the old map's classes."),
    (MARKS, "Outlines", "Show the outlines."),
    (INFRARED, "Infrared", "Step through false colours, with one stretch for both dates."),
)
_SWITCHES_WITHOUT_A_MAP = (
    (EDGES, "Polygons", "Show the edges of your own polygons."),
    (FILL, "Heights", "Tint the images: blue where the surface rose, red where it fell."),
)
_SWAPS = "Space swaps the dates."
_KEYS_WORK = f"Drag the outline to mend it. {_SWAPS}"
_KEYS_AWAY = "Digits work anywhere but in a text field."


class Body(QWidget):
    """`press` gets the key of any button that is clicked."""

    def __init__(self, press: Callable[[str], object]) -> None:
        super().__init__()
        self.header, self.panes, self.card = Header(), Panes(), VerdictCard(press)
        self.overview, self.planted = Overview(), PlantedChanges()
        self.finishing = Finishing(self.planted.button)
        self.sample, self.check = SamplePage(self.panes, press), CheckPage(self.panes, press)
        self._fixed = False
        self.hint, self.sheet = Line(), SheetLine()
        self._switches = {s[0]: tool_button(*s, partial(press, s[0])) for s in _SWITCHES}
        switches = side_by_side(self.hint, row_of(*self._switches.values(), spacing=0), stretch=0)
        self._splitter = QSplitter(Qt.Orientation.Vertical)
        self._splitter.setChildrenCollapsible(False)
        upper, lower, pages = QWidget(), QWidget(), (self.overview, self.sample, self.check)
        fill_column(upper, self.panes, switches, grow=self.panes, spacing=4)
        fill_column(lower, self.card, *pages, grow=self.overview, spacing=4)
        self._splitter.addWidget(upper)
        self._splitter.addWidget(lower)
        self._splitter.setSizes([1000, 1000])
        self.middle = Scrolling(self._splitter)
        parts = self.header, self.sheet, self.planted, self.middle, self.finishing
        fill_column(self, *parts, grow=self.middle, spacing=4).setContentsMargins(6, 2, 6, 4)
        self.panes.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocusProxy(self.panes)
        self.sheet.said.connect(self.finishing.status.say)
        self.check.moved.connect(self.sheet.refresh)
        self.overview.moved.connect(self._show_hint)
        self.panes.switched.connect(self._show_switches)
        self.overview.filters.done.connect(self.panes.setFocus)
        QApplication.instance().focusChanged.connect(self._show_hint)
        self._show_switches()
        self.show_page()

    @property
    def blind_page(self) -> SamplePage | CheckPage | None:
        """The page that is shown in place of the queue, if one is."""
        pages: dict[int, SamplePage | CheckPage] = {SAMPLE_TAB: self.sample, CHECK_TAB: self.check}
        return pages.get(self.header.tabs.currentIndex())

    def show_page(self) -> None:
        blind = self.blind_page
        for page in (self.sample, self.check, self.card, self.overview):
            page.hide()
        for page in (self.card, self.overview) if blind is None else (blind,):
            page.show()
        self._show_hint()

    def offer_check(self, session: ReviewSession) -> None:
        """Someone who works alone is spared the tab."""
        steps = (step for step in session.ledger.steps.values() if not step.automatic)
        others, tabs = any(step.reviewer != session.reviewer for step in steps), self.header.tabs
        if not others and tabs.currentIndex() == CHECK_TAB:
            tabs.setCurrentIndex(CHANGES_TAB)
        tabs.setTabVisible(CHECK_TAB, others)

    def use(self, session: ReviewSession, scene: SceneLayers) -> None:
        self._fixed = session.fixed
        self._show_hint()
        self.panes.use(scene)
        self.card.use(session)
        self.planted.use(session)
        self.card.setEnabled(True)
        self.header.use(session.folder)
        self.header.tabs.setTabText(CHANGES_TAB, "Buildings" if session.grading else "Changes")
        self.offer_check(session)
        self.finishing.open(session)
        for key, title, tip in _SWITCHES if session.has_map else _SWITCHES_WITHOUT_A_MAP:
            self._switches[key].setText(title)
            self._switches[key].setToolTip(f"<p>{tip}</p>")
        for key, role in ((EDGES, OLD_MAP), (FILL, FILLED_MAP)):
            self._switches[key].setVisible(role in scene.layers)
        self._show_switches()

    def let_go(self, text: str) -> None:
        """Show no result, and hold none of its files."""
        self.panes.use(None)
        self.panes.show_nothing(text)
        self.overview.use(None, afresh=False)
        self.planted.use(None)
        self.check.let_go()
        self.sheet.let_go()
        self.card.show_nothing()
        self.card.setEnabled(False)
        self.finishing.open(None)
        self.finishing.news.clear()

    def _show_switches(self) -> None:
        for key, button in self._switches.items():
            button.setCheckable(True)
            button.setChecked(key in self.panes.overlays)
        colours = self.panes.scene and self.panes.scene.colours
        self._switches[INFRARED].setVisible(bool(colours and colours.offered))
        self._switches[INFRARED].setChecked(bool(colours and colours.shown))

    def _show_hint(self, _old: Any = None, _new: Any = None) -> None:
        working = self.panes.hasFocus() or self.overview.table.hasFocus()
        drawing = not self.card.cancel.isHidden()
        polygon = (item := self.overview.current) is not None and item.level == POLYGON
        hint = _SWAPS if self._fixed or polygon or self.blind_page else _KEYS_WORK
        self.hint.setText(hint if working else "" if drawing else _KEYS_AWAY)

    def resizeEvent(self, event: Any) -> None:  # noqa: N802
        wide = self.width() > 1.7 * self.height()
        wanted = Qt.Orientation.Horizontal if wide else Qt.Orientation.Vertical
        if wanted != self._splitter.orientation():
            self._splitter.setOrientation(wanted)
            self._splitter.setSizes([1000, 1000])
