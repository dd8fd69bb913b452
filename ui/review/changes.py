"""Reviewing the candidates: what each key does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...core.contract import verdicts as words
from ...core.contract.units import counted
from ...core.contract.verdicts import PolygonPart
from .mending.actions import Mending
from .panels.card import VerdictCard
from .panels.keys import Bindings
from .panels.overview import Overview
from .panels.parts import wait_cursor
from .panels.polygon_panel import PART_KEYS
from .pictures.panes import Panes
from .pictures.scene import SceneLayers
from .pictures.stage import Follower, Stage
from .state.choices import Choice
from .state.items import Item
from .state.session import ReviewSession
from .state.wording import ALL_POLYGONS, LEVEL_TITLES, product

_PREPARED = 2
_MANY = 500
_CLICK = "Click a building on the map, or the place where one stood."


class Changes(QObject):
    """The review of one session. `told` carries a line of news; `decided` follows each step."""

    told = pyqtSignal(str)
    decided = pyqtSignal()

    def __init__(
        self,
        iface: QgisInterface,
        session: ReviewSession,
        scene: SceneLayers,
        panes: Panes,
        card: VerdictCard,
        overview: Overview,
        follower: Follower,
    ) -> None:
        super().__init__()
        self.session = session
        self._panes, self._card = panes, card
        self._overview, self._follower = overview, follower
        self._stage = Stage(session, scene, panes, follower)
        self.mending = Mending(iface, session, self._stage, panes, card, overview)
        self.mending.altered.connect(self._show_mended)

    @property
    def drawing(self) -> Item | None:
        return self.mending.drawing

    @property
    def _part_keys(self) -> str:
        item = self._overview.current
        return PART_KEYS if item is not None and self.session.can_cut(item) else ""

    def bindings(self) -> Bindings:
        keys: dict[str, Callable[[], object]] = {
            choice.key: partial(self.decide, choice) for choice in self.session.choices
        }
        keys |= {"C": self.choose_class, "N": self._card.note.begin}
        keys |= dict.fromkeys(("Z", "Ctrl+Z"), self.undo)
        keys |= dict.fromkeys(("Y", "Ctrl+Y", "Ctrl+Shift+Z"), self.redo)
        if self.drawing is not None:
            return {**keys, **self.mending.bindings()}
        keys |= dict.fromkeys(("Up", "Left"), partial(self._overview.step, -1))
        keys |= dict.fromkeys(("Down", "Right"), partial(self._overview.step, 1))
        keys |= dict.fromkeys(("Del", "Backspace"), self.withdraw)
        return {
            **keys,
            **{
                key: partial(self.switch_part, number) for number, key in enumerate(self._part_keys)
            },
            "W": self.toggle_whole,
            "Ctrl+A": self._overview.table.selectAll,
            **self.mending.bindings(),
        }

    def show(self) -> None:
        item = self._overview.current
        if self.drawing is not None:
            self.mending.show()
            return
        if item is None:
            self._card.show_nothing()
            self._follower.forget()
            empty = not any(self.session.file.items.values())
            text = "This result has no candidates." if empty else "Nothing passes the filters."
            self._panes.show_nothing(_CLICK if self.session.outlining else text)
        else:
            self._card.show_items(self.session, item, self._overview.selected())
            self._stage.show(item)
            self.prepare()
        self.mending.show()

    def follow_levels(self) -> None:
        """The model's level for the current building may be another by now."""
        if self.drawing is None and (item := self._overview.current) is not None:
            self._card.show_items(self.session, item, self._overview.selected())

    def go_on_from(self, earlier: Changes) -> None:
        """A key that is meant for one building must not fall on another as a new result arrives."""
        if self.session.grading and (point := earlier._stage.waiting_at) is not None:
            near = self.session.near(point.boundingBox(), _MANY)
            self._overview.go_to([i for i in near if self.session.shape(i).intersects(point)][:1])

    def prepare(self) -> None:
        """Draw the pictures of what now comes next."""
        if self.drawing is None:
            self._stage.prepare(self._overview.ahead(_PREPARED))

    def decide(self, choice: Choice) -> None:
        """Of a partly reviewed selection, only the rest: one key must not overturn a day."""
        self.mending.gestures.close_corners()
        drawing, selected = self.drawing, self._overview.selected()
        items = [item for item in selected if item.waits] or selected
        if drawing is not None and not (items := self.mending.finish(choice)):
            return
        missed = drawing is not None and drawing not in items
        # Someone who clicks from polygon to polygon must not have the canvas run away.
        picked = not set(items).isdisjoint(self.session.polygons.picked)
        lacking = items and all(self.session.lacks_class(item, choice.verdict) for item in items)
        to_class = self._ask_for_class(items) if lacking else None
        if lacking and not to_class:
            return
        self._decide(items, choice, advance=not (missed or picked), to_class=to_class)
        self.mending.stop_drawing()
        if missed:
            more = "Click the next." if self.session.outlining else "D adds another."
            self.told.emit(f"Saved what you drew. {more}")

    def decide_all_left(self, choice: Choice) -> None:
        self._decide([item for item in self._overview.queue.rows if item.waits], choice)

    def choose_class(self) -> None:
        source = self.drawing or self._overview.current
        classes = self.session.kinds or self.session.legend.classes
        if source is not None and len(classes) > 1 and not self.session.grading:
            value = self._card.ask_for_class(classes, not_value=source.from_class)
            if value is not None and not self.mending.give_class(value):
                self._amend(to_class=value)

    def _ask_for_class(self, items: Sequence[Item]) -> str | None:
        olds = {item.from_class for item in items}
        not_value = olds.pop() if len(olds) == 1 else ""
        return self._card.ask_for_class(self.session.legend.classes, not_value=not_value)

    def set_note(self, text: str) -> None:
        item = self.drawing or self._overview.current
        if item is not None and self.session.details(item).note != text.strip():
            self._amend(note=text.strip())

    def toggle_whole(self) -> None:
        item = self._overview.current
        if item is not None and self.session.can_cut(item):
            self._amend(whole=not self.session.details(item).whole, outlines=())

    def point_at_part(self, number: int) -> None:
        if self.drawing is None and (item := self._overview.current) is not None:
            self._stage.show(item, number)

    def switch_part(self, number: int) -> None:
        self._amend_part(number, lambda part, _: replace(part, on=not part.on))

    def reclass_part(self, number: int) -> None:
        def ask(part: PolygonPart, item: Item) -> PolygonPart:
            classes = self.session.kinds or self.session.legend.classes
            value = self._card.ask_for_class(classes, not_value=item.from_class)
            return PolygonPart(part.shape, value) if value else part

        self._amend_part(number, ask)

    def _amend_part(self, number: int, alter: Callable[[PolygonPart, Item], PolygonPart]) -> None:
        """Of the current polygon alone, whatever else is selected."""
        if (item := self._overview.current) is None or self.drawing is not None:
            return
        details = self.session.details(item)
        if details.by_parts and number < len(details.parts):
            parts = list(details.parts)
            parts[number] = alter(parts[number], item)
            self._show_mended(self.session.amend([item], parts=tuple(parts)))

    def withdraw(self) -> None:
        items = self._overview.selected()
        count = sum(bool(item.verdicts) for item in items)
        self._take(self.session.withdraw(items))
        self.show()
        self.told.emit(f"Withdrew {counted(count, 'verdict')}." if count else "")

    def undo(self) -> None:
        if not self.mending.undo():
            self._turn(self.session.undo, "Undone.", "There is nothing of yours to undo.")

    def redo(self) -> None:
        if not self.mending.redo():
            self._turn(self.session.redo, "Redone.", "There is nothing to redo.")

    def leave(self) -> None:
        """Drop what is being drawn, and give up the pictures until `show`."""
        self.mending.leave()

    def _show_mended(self, changed: Sequence[Item]) -> None:
        if changed:
            self._take(changed)
        self._overview.table.viewport().update()
        self.told.emit("")
        self.show()

    def _decide(
        self,
        chosen: Sequence[Item],
        choice: Choice,
        *,
        advance: bool = True,
        to_class: str | None = None,
    ) -> None:
        items = [i for i in chosen if to_class or not self.session.lacks_class(i, choice.verdict)]
        left = len(chosen) - len(items)
        skipped = f"Skipped {left:,} whose class you must choose." if left else ""
        if not items:
            self.told.emit(skipped)
            return
        overview, waited = self._overview, bool(self._overview.queue.waiting)
        with wait_cursor(len(items) > _MANY):
            given = [(item, choice.verdict) for item in items]
            self._take(self.session.decide(given, to_class=to_class or choice.to_class))
        news = f"{choice.title}: {counted(len(items), 'candidate')}." if items[1:] else ""
        news = f"{news} {skipped}".strip()
        if waited and not overview.queue.waiting:
            news = f"{news} {self._what_remains()}".strip()
            advance = False
        self.told.emit(news)
        overview.go_to(overview.ahead(1) if advance else [])

    def _what_remains(self) -> str:
        # Objects and polygons are two ways to go through the same changes.
        chosen = self._overview.queue.filter.level
        by_polygons = self.session.fixed or chosen in (words.POLYGON, ALL_POLYGONS)
        other = words.OBJECT if by_polygons else words.POLYGON
        counts = {
            LEVEL_TITLES[level].lower(): sum(item.waits for item in items.values())
            for level, items in self.session.file.items.items()
            if level != other
        }
        left = ", ".join(f"{title} {count:,}" for title, count in counts.items() if count)
        if left:
            return f"Done here. Still open: {left}."
        if self.session.home is not None:
            return "All reviewed."
        return f"All reviewed. Now write the {product(self.session).lower()}."

    def _amend(self, **changes: Any) -> None:
        if self.drawing is not None:
            self.mending.amend(**changes)
            return
        selected = self._overview.selected()
        changed = self.session.amend(
            [item for item in selected if item.waits] or selected, **changes
        )
        if changed:
            self._take(changed)
        self._overview.table.viewport().update()
        self.show()

    def _turn(self, turn: Callable[[], list[Item] | None], done: str, nothing: str) -> None:
        changed = turn()
        if changed is not None:
            self._take(changed)
            self._overview.go_to([i for i in changed if i.fid is not None or i.verdicts][:1])
        self.told.emit(nothing if changed is None else done)

    def _take(self, changed: Sequence[Item]) -> None:
        self._overview.refresh(changed)
        if self.session.outlining:
            self._overview.go_to([item for item in changed if item.verdicts][:1])
        self.decided.emit()
