"""The review dock. It opens a result, hands keys to the right page, and notices what changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsSettings
from qgis.gui import QgisInterface, QgsDockWidget
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.jobs.review import edition, job_to_learn
from ...core.contract.units import counted
from ...core.contract.verdicts_log import merge_logs
from ..layers.groups import FILES
from .body import Body
from .canvas import CanvasLink
from .changes import Changes
from .panels.header import CHANGES_TAB, reviewer
from .panels.keys import Bindings, Keys, KeysElsewhere, is_digitising
from .panels.parts import wait_cursor
from .pictures.colours import INFRARED
from .pictures.panes import EDGES, FILL, MARKS
from .pictures.scene import SceneLayers
from .pictures.stage import Follower
from .state.items import Item
from .state.queue import LEARNT
from .state.ranking import Learner
from .state.session import ReviewSession

LAST_FOLDER = "cartodiff/review/folder"

_POLL_MS = 1500
# Outside the pictures and the queue, other keys belong to QGIS and to the widget at hand.
_KEYS_ELSEWHERE, _KEYS_WHILE_DRAWING = "123456789CNPWYZ", "123456C"
_NO_RESULT = "Open a result to review it, or run Detect Changes."
_REPLACING = "A job is replacing this result. Your verdicts stay."


class ReviewDock(QgsDockWidget):
    """`changes` is None while no result is open, and while a job replaces the one that was."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Cartodiff — Review", iface.mainWindow())
        self.setObjectName("cartodiff_review")
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.folder: Path | None = None
        self.changes: Changes | None = None
        self._released = self._closed = False
        self._tried = self._complaint = ""
        self.body = body = Body(self.press)
        self.setWidget(body)
        self.follower, self.learner = Follower(self, self._canvas), Learner(self)
        keys = Keys(self, self._bindings, self.press, body.panes.blink)
        own = body.panes, body.overview.table
        for widget in own:
            widget.installEventFilter(keys)
        self._other_keys = KeysElsewhere(
            self, self._bindings_elsewhere, self.press, self._canvas, own
        )
        self.link = CanvasLink(self, self._canvas)
        body.overview.filters.area.source = self.link.area
        self._poll = QTimer(self)
        self._poll.timeout.connect(self.look_for_news)
        self._poll.start(_POLL_MS)
        self._outside = [
            (FILES.releasing, self._release),
            (FILES.reopened, self._reopen),
            (self._canvas.mapToolSet, self._show_picking),
            (QgsProject.instance().cleared, self._forget_result),
        ]
        self._connect()
        self._set_following(body.header.follow.isChecked())
        self._let_go(_NO_RESULT)

    def open_result(self, folder: Path, tab: int | None = None) -> None:
        """Read a result, or read the open one again."""
        folder, body = folder.resolve(), self.body
        afresh, self.folder, self._released = folder != self.folder, folder, False
        earlier = None if afresh else self.changes
        self._let_go("")
        self._tried = edition(folder)
        if tab is not None:
            body.header.tabs.setCurrentIndex(tab)
        body.finishing.status.say("note", "")
        try:
            with wait_cursor():
                session = ReviewSession(folder, reviewer())
                scene = SceneLayers(session)
        except UserError as error:
            body.panes.show_nothing(str(error))
            return
        QgsSettings().setValue(LAST_FOLDER, str(folder))
        body.use(session, scene)
        self.link.use(session)
        if afresh:
            self._attempt(partial(self.link.add_layers, session, scene))
        parts = body.panes, body.card, body.overview, self.follower
        self.changes = Changes(self._iface, session, scene, *parts)
        self.changes.told.connect(body.finishing.news.setText)
        self.changes.decided.connect(self._learn)
        self.changes.decided.connect(body.sheet.recount)
        self.changes.mending.wanted.connect(self._attempt)
        body.overview.use(session, afresh=afresh)
        if earlier is not None:
            self.changes.go_on_from(earlier)
        self._warn(session.warnings)
        self.learner.use(folder)
        self._learn()
        self._show_page()

    def press(self, key: str) -> None:
        """Do what a key does."""
        if (action := self._bindings().get(key)) is not None:
            self._claim_keys()
            self._drop_complaint()
            self._attempt(action)

    def look_for_news(self) -> None:
        """Jobs and reviewers outside this QGIS change the folder, too."""
        in_dialog = QApplication.activePopupWidget() or QApplication.activeModalWidget()
        if self.folder is None or self._released or in_dialog or not self.isVisible():
            return
        if self.changes is not None and self.changes.drawing is not None:
            return
        if edition(self.folder) not in ("", self._tried):
            self.open_result(self.folder)
        elif self.changes is not None:
            self._attempt(self._catch_up)

    def shut_down(self) -> None:
        self._poll.stop()
        for signal, slot in self._outside:
            signal.disconnect(slot)
        self._other_keys.close()
        self.body.finishing.shut_down()
        self._let_go("")

    def _connect(self) -> None:
        body, header = self.body, self.body.header
        for signal, slot in (
            *self._outside,
            (header.opened, self.open_result),
            (body.sheet.opened, self.open_result),
            (header.renamed, self._read_again),
            (header.merged, lambda logs: self._attempt(partial(self._merge, logs))),
            (header.tabs.currentChanged, lambda _: self._show_page()),
            (header.follow.toggled, self._set_following),
            (body.overview.moved, self._show_item),
            (body.overview.decide_all, partial(self._tell_changes, Changes.decide_all_left)),
            (body.overview.filters.changed, self._learn),
            (body.overview.grading.learn, lambda: self._attempt(self._learn_and_apply)),
            (body.overview.filters.failed, self._complain),
            (body.overview.filters.changed, self._drop_complaint),
            (body.card.noted, self._set_note),
            (body.card.polygon.pointed, partial(self._tell_changes, Changes.point_at_part)),
            (body.card.polygon.switched, partial(self._tell_changes, Changes.switch_part)),
            (body.card.polygon.reclassed, partial(self._tell_changes, Changes.reclass_part)),
            (body.card.polygon.chosen, self._show_item),
            (body.card.polygon.chosen, body.overview.table.viewport().update),
            (body.finishing.layout_wanted, lambda layout: self._iface.openLayoutDesigner(layout)),
            (self.link.selected, self._follow_selection),
            (self.link.pointed, self._go_to),
            (self.link.told, body.finishing.news.setText),
            (body.sample.wanted, body.finishing.run),
            (body.sample.wanted, lambda _: body.setFocus()),
            (body.check.differing, lambda _: header.tabs.setCurrentIndex(CHANGES_TAB)),
            (body.check.differing, body.overview.go_to),
            (body.overview.conflicts.clicked, lambda: body.setFocus()),
            (body.overview.unmatched.clicked, lambda: body.setFocus()),
            (header.tabs.tabBarClicked, lambda _: body.setFocus()),
            (body.finishing.ended, lambda _: self._show_page()),
            (body.finishing.adopted, self._read_again),
            (body.finishing.apply_button.clicked, lambda: body.finishing.open_preview(self._iface)),
            (self.learner.ranked, self._reorder),
            (self.learner.failed, self._stop_learning),
            (self.openedStateChanged, self._open_or_close),
        ):
            signal.connect(slot)

    @property
    def _blind(self) -> bool:
        return self.body.blind_page is not None

    @property
    def _grading(self) -> bool:
        return self.changes is not None and self.changes.session.grading

    def _bindings(self) -> Bindings:
        if self.changes is None:
            return {}
        panes, picks = self.body.panes, self.changes.session.polygons.can_pick
        picks &= not (self._blind or self.changes.drawing)
        return {
            **({"P": self.link.toggle_picking} if picks else {}),
            **dict.fromkeys("+=", partial(panes.zoom, 1.5)),
            "-": partial(panes.zoom, 1 / 1.5),
            "0": panes.refit,
            INFRARED: panes.recolour,
            **{key: partial(panes.toggle, key) for key in (EDGES, FILL, MARKS)},
            **self.body.sheet.bindings(),
            **(self.body.blind_page or self.changes).bindings(),
        }

    def _bindings_elsewhere(self) -> Bindings:
        """Someone who digitises in a layer of their own is not reviewing."""
        if self.changes is None or not self.isVisible():
            return {}
        if self.changes.drawing is None and is_digitising(self._canvas):
            return {}
        few = self.changes.drawing is not None or self._blind
        keys = set(_KEYS_WHILE_DRAWING if few else _KEYS_ELSEWHERE)
        return {key: action for key, action in self._bindings().items() if key in keys}

    def _claim_keys(self) -> None:
        """After a click on a button, too. This also saves a note that is being typed."""
        if not (self.body.overview.table.hasFocus() or self._canvas.hasFocus()):
            self.body.panes.setFocus()

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except UserError as error:
            self._complain(error)

    def _complain(self, error: UserError) -> None:
        self._complaint = str(error)
        self.body.finishing.status.fail(error)

    def _drop_complaint(self) -> None:
        if self.body.finishing.status.message.text() == self._complaint:
            self.body.finishing.status.say("note", "")

    def _tell_changes(self, method: Callable[..., None], *arguments: Any) -> None:
        if self.changes is not None:
            self._attempt(partial(method, self.changes, *arguments))

    def _set_note(self, text: str) -> None:
        self._tell_changes(Changes.set_note, text)
        if self.body.card.note.hasFocus():
            self.body.panes.setFocus()

    def _show_item(self) -> None:
        if not self._blind:
            self._tell_changes(Changes.show)
            self.link.follow_queue(self.body.overview.current, self.body.overview.selected())

    def _show_page(self) -> None:
        self.body.show_page()
        if (page := self.body.blind_page) is not None and self.changes is not None:
            self.changes.leave()
            self.follower.forget()
            self._attempt(partial(page.open, self.changes.session))
        if self.changes is not None:
            self._attempt(partial(self.body.sheet.use, self.changes.session, page))
        self._show_item()

    def _let_go(self, text: str) -> None:
        """Close all files."""
        self._tell_changes(Changes.leave)
        if self.changes is not None:
            self.changes.session.polygons.close()
        self.link.use(None)
        # The last grade has to reach the map, also if the dock is closed at once.
        if not (self._closed and self._grading and self.learner.busy):
            self.learner.use(None)
        self.changes = None
        self.follower.forget()
        self.body.let_go(text)

    def _release(self, files: Sequence[Path]) -> None:
        """Grading holds no file of the result open, so it goes on until the new one is there."""
        if self._holds(files) and not self._grading:
            self._released = True
            self._let_go(_REPLACING)

    def _reopen(self, files: Sequence[Path]) -> None:
        if self._holds(files):
            self._released = False
            self._read_again()

    def _read_again(self) -> None:
        if self.folder is not None and not (self._released or self._closed):
            self.open_result(self.folder)

    def _holds(self, files: Sequence[Path]) -> bool:
        return self.folder is not None and self.folder / results.CHANGES in map(Path.resolve, files)

    def _open_or_close(self, opened: bool) -> None:
        was_closed, self._closed = self._closed, not opened
        if not opened:
            self._let_go("")
        elif was_closed:
            self._read_again()

    def _catch_up(self) -> None:
        assert self.changes is not None
        session = self.changes.session
        warned, changed = session.warnings, session.catch_up()
        if session.warnings != warned:
            self._warn(session.warnings)
        if changed:
            self.body.offer_check(session)
            self.body.overview.refresh(changed)
            self._show_item()
            self._learn()

    def _merge(self, logs: Sequence[Path]) -> None:
        if self.changes is not None:
            folder, warnings = self.changes.session.folder, list[str]()
            count = sum(merge_logs(folder, log, warnings.append) for log in logs)
            text = f"Merged {counted(count, 'new verdict')}."
            self.body.finishing.status.conclude(text, warnings)
            self._catch_up()

    def _warn(self, warnings: Sequence[str]) -> None:
        if warnings:
            self.body.finishing.status.say("warning", warnings[0], "\n".join(warnings[1:]))

    def _learn(self) -> None:
        queue = self.body.overview.queue
        if self._grading or (queue.filter.order == LEARNT and queue.waiting):
            self.learner.ask()

    def _learn_and_apply(self) -> None:
        if self.folder is not None:
            self.body.finishing.run(job_to_learn(self.folder))
            self.body.setFocus()

    def _reorder(self) -> None:
        if self.folder is not None:
            self.link.repaint_levels(self.folder)
        if self.changes is None and not self.learner.busy:
            self.learner.use(None)
        if self.body.overview.regrade() and not self._blind:
            self._tell_changes(Changes.follow_levels)
        self.body.overview.reorder()
        if self.changes is not None and not self._blind:
            self._attempt(self.changes.prepare)

    def _stop_learning(self, message: str, details: str) -> None:
        text = "The queue cannot learn from your verdicts, so it keeps its order."
        if self._grading:
            text = f"Your grades are saved, but the model and the map cannot follow them. {message}"
        self.body.finishing.status.say("note", text, f"{message}\n\n{details}")

    def _set_following(self, follows: bool) -> None:
        self.follower.enabled = follows

    def _follow_selection(self, layer: QgsMapLayer) -> None:
        if self._takes_pointing:
            self._attempt(partial(self.link.follow_selection, layer))

    @property
    def _takes_pointing(self) -> bool:
        free = self.changes is not None and not (self.changes.drawing or self._blind)
        return free and self.isVisible()

    def _go_to(self, items: Sequence[Item]) -> None:
        """The focus stays on the canvas, where Delete is for the selected features."""
        if self._takes_pointing:
            self.body.overview.go_to(items)
            self.follower.stay()

    def _show_picking(self, *_tools: object) -> None:
        self.body.card.tools["P"].setChecked(self.link.picking)

    def _forget_result(self) -> None:
        """It belonged to the project that is being closed."""
        self.folder = None
        self._let_go(_NO_RESULT)
        self.body.header.use(None)
        self.body.finishing.status.say("note", "")
