"""Mending the current outline, or adding a missed change: what each key and gesture does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import proxy

from qgis.core import QgsGeometry
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ....core.contract import verdicts as words
from ....core.contract.errors import UserError
from ....core.contract.units import describe_area
from ...geometry.parts import grown
from ...geometry.rings import axis_of, has_walls
from ...geometry.squaring import rectangle, squared
from ..panels.card import VerdictCard
from ..panels.keys import Bindings
from ..panels.overview import Overview
from ..pictures.panes import Panes
from ..pictures.stage import Stage
from ..state.choices import Choice
from ..state.details import Details, Outline
from ..state.items import Item
from ..state.session import ReviewSession
from .draft import Draft, Mended
from .drawing import Sketch
from .gestures import CUT, DRAW, POINT, Gestures
from .handles import Handles
from .history import MendingHistory
from .missed import Missed, Proposals, accepts

_ON_THE_CANVAS = "Edit on the main canvas, then give your verdict. C is for the selected parts."
_SPLIT = "C gives the part with the pink label a class, and X drops it. A click chooses another."
# Of growing and shrinking: half a pixel of the run, but enough to be seen.
_STEP_PIXELS, _STEP_SCREEN_PX = 0.5, 1.5


class Mending(QObject):
    """`altered` carries the items whose verdicts changed, and asks for all to be shown anew.

    `wanted` carries what a gesture is to do, so that its errors are shown like those of a key.
    """

    altered = pyqtSignal(object)
    wanted = pyqtSignal(object)

    def __init__(
        self,
        iface: QgisInterface,
        session: ReviewSession,
        stage: Stage,
        panes: Panes,
        card: VerdictCard,
        overview: Overview,
    ) -> None:
        super().__init__()
        self._iface, self._session, self._stage = iface, session, stage
        self._panes, self._card, self._overview = panes, card, overview
        self._history = MendingHistory(session)
        self._draft: Draft | None = None
        self._part = 0
        self._missed: Missed | None = None
        self._sketch: Sketch | None = None
        self.gestures = gestures = Gestures(self, panes)
        self.proposals = Proposals(self, iface.mapCanvas(), session, stage.scene)
        self.proposals.failed.connect(gestures.say)
        panes.looked_around.connect(self._look_around)
        gestures.given_up.connect(self.cancel)
        gestures.picked.connect(self._pick)
        gestures.reshaped.connect(self._later(Mending._reshape))
        gestures.stroked.connect(self._later(Mending._split))
        gestures.drawn.connect(self._later(Mending._redraw))
        for signal in (gestures.pointed, self.proposals.clicked):
            signal.connect(self._later(Mending._point))

    @property
    def drawing(self) -> Item | None:
        """What holds up the queue: a missed change, or an item on the main canvas."""
        return self._draft.item if self._draft and (self._missed or self._sketch) else None

    def bindings(self) -> Bindings:
        draft, gestures = self._draft, self.gestures
        keys: dict[str, Callable[[], object]] = {}
        if self._session.fixed:
            return keys
        if self.drawing or gestures.mode:
            keys["Esc"] = self.cancel
        if self._sketch is not None:
            return {**keys, **dict.fromkeys(("Return", "Enter"), self._leave_canvas)}
        keys["D"] = self._begin_missed
        if draft is not None:
            keys |= {"E": self._begin_sketch, "R": partial(self._arm, DRAW)}
        if gestures.corners:
            keys |= dict.fromkeys(("Return", "Enter"), gestures.close_corners)
        if draft is None or not draft.parts:
            return keys
        for key, change in (("Q", squared), ("B", rectangle)):
            keys[key] = partial(self._change, change)
        for key, sign in (("G", 1), ("H", -1)):
            keys[key] = partial(self._change, partial(self._grown, sign))
        if not self._session.grading:
            keys["S"] = partial(self._arm, CUT)
            if draft.item.level != words.POLYGON and self._missed is None:
                keys["J"] = self._join
        if draft.parts[1:]:
            keys["X"] = lambda: self._mend(draft.dropped(self._part))
        return keys

    def show(self) -> None:
        """Follow the queue or, while something is drawn, show that."""
        session, earlier = self._session, self._draft
        item = self._missed.item if self._missed else self.drawing or self._overview.current
        if earlier is None or item is not earlier.item:
            self._part = 0
            if self._missed is None:
                self.gestures.arm("")
        draft = self._draft = Draft(session, self._stage.scene, item) if item else None
        handles = Handles()
        if draft is not None and self._sketch is None and not session.fixed:
            self._part = min(self._part, max(len(draft.parts) - 1, 0))
            names = [session.name(p.to_class or draft.details.to_class or "?") for p in draft.parts]
            # The map's own polygons are not to be moved by a slip of the mouse.
            if draft.item.level != words.POLYGON or draft.details.outlines:
                shapes = [part.shape for part in draft.parts]
                handles = Handles(shapes, names if names[1:] else (), self._part)
        self.gestures.offer(handles)
        if (item := self.drawing) is not None:
            self._show_drawing(item)
        self._card.offer_keys(self.bindings())
        if session.outlining and self._sketch is None and not self.proposals.listening:
            self.proposals.listen()

    def give_class(self, value: str) -> bool:
        """To the chosen part. False if that is for the queue's selection to take."""
        draft = self._draft
        if draft is None or (self.drawing is None and self._overview.selected()[1:]):
            return False
        if not (self.drawing or draft.details.outlines):
            return False
        if self._missed is not None:
            self._missed.class_chosen = True
        if self._sketch is None:
            self._mend(draft.reclassed(self._part, value))
        elif not self._sketch.give_class(value):
            self.amend(to_class=value)
        return True

    def amend(self, **changes: Any) -> None:
        """Of what is being drawn."""
        if (item := self.drawing) is not None:
            self._session.drafts[item] = replace(self._session.details(item), **changes)
            self.show()

    def undo(self) -> bool:
        """False if it is a verdict's turn."""
        if self.gestures.corners:
            self.gestures.take_back_corner()
        elif self._sketch is not None:
            self._sketch.layer.undoStack().undo()
        else:
            return self._turn(self._missed.history.undo if self._missed else self._history.undo)
        return True

    def redo(self) -> bool:
        if self._sketch is not None:
            self._sketch.layer.undoStack().redo()
            return True
        return self._turn(self._missed.history.redo if self._missed else self._history.redo)

    def finish(self, choice: Choice) -> list[Item]:
        """The items of the drawing, ready for the verdict. None if the user names no class."""
        item = self.drawing
        assert item is not None
        if self._missed is None and not accepts(choice):
            return [item]
        details = self._drawn_details(item)
        if (self._sketch and not self._sketch.outlines()) or (
            self._missed and not details.outlines
        ):
            how = "Close the outline with a right-click." if self._sketch else "Esc cancels."
            raise UserError("Nothing is drawn yet.", how)
        if self._missed is not None:
            return self._missed.finish(choice, details)
        self._history.mend(item, details, save=False)
        return [item]

    def cancel(self) -> None:
        """End the gesture that is asked for or, without one, drop the drawing."""
        if self._sketch is None and self.gestures.mode and self._draft and self._draft.parts:
            self.proposals.forget()
            self.gestures.arm("")
        else:
            self.stop_drawing()

    def stop_drawing(self) -> None:
        missed, self._missed, sketch, self._sketch = self._missed, None, self._sketch, None
        self.proposals.forget()
        self.gestures.arm("")
        for item in (missed.item, *missed.made) if missed else ():
            self._session.drafts.pop(item, None)
        if sketch is not None:
            sketch.close()
        if missed or sketch:
            self._overview.setEnabled(True)
            self._panes.setFocus()
            self.altered.emit([])

    def leave(self) -> None:
        """Give up the pictures and the engine, until `show`."""
        self.stop_drawing()
        self.gestures.leave()
        self.proposals.stop()

    def _later(self, action: Callable[..., None]) -> Callable[..., None]:
        # A slot that held this object would keep the result's files open.
        own = proxy(self)
        return lambda *given: own.wanted.emit(partial(action, own, *given))

    def _mend(self, mended: Mended) -> None:
        assert self._draft is not None
        details, self._part = mended
        self.proposals.forget()
        self.gestures.arm("")
        history = self._missed.history if self._missed else self._history
        self.altered.emit(history.mend(self._draft.item, details))

    def _turn(self, turn: Callable[[], Item | None]) -> bool:
        item = turn()
        if self._missed is None and item is not None:
            self._overview.go_to([item])
        elif self._missed is not None:
            self.gestures.arm("" if self._session.details(self._missed.item).outlines else POINT)
            self.show()
        return item is not None or self._missed is not None

    def _look_around(self) -> None:
        """Candidates that have come into view must not pass for missed changes."""
        if self.gestures.active:
            self.altered.emit([])

    def _pick(self, part: int) -> None:
        self._part = part
        self.show()

    def _reshape(self, part: int, shape: QgsGeometry) -> None:
        if self._draft is not None:
            self._mend(self._draft.reshaped(part, shape))

    def _change(self, change: Callable[[QgsGeometry], QgsGeometry]) -> None:
        assert self._draft is not None
        shape = self._draft.parts[self._part].shape
        if (changed := change(shape)).isEmpty():
            self.gestures.say("It cannot shrink any further.")
        elif changed.symDifference(shape).area() > shape.area() / 1e4:
            self._reshape(self._part, changed)

    def _grown(self, sign: int, shape: QgsGeometry) -> QgsGeometry:
        pixel_m = self._stage.scene.resolution_m
        return grown(shape, sign * max(_STEP_PIXELS * pixel_m, _STEP_SCREEN_PX * self.gestures.px))

    def _arm(self, mode: str) -> None:
        parts = self._draft.parts if self._draft else []
        if mode == self.gestures.mode and parts:
            self.gestures.arm("")
        elif parts:
            shape = parts[self._part].shape
            self.gestures.arm(mode, axis_of(shape), square=has_walls(shape))
        else:
            self.gestures.arm(mode)

    def _redraw(self, shape: QgsGeometry) -> None:
        if self._draft is not None:
            details, part = self._draft.reshaped(self._part, shape)
            fresh = self._missed if self.gestures.mode == POINT or not self._draft.parts else None
            self._mend((fresh.with_classes(details) if fresh else details, part))

    def _split(self, stroke: Sequence[complex]) -> None:
        assert self._draft is not None
        if (mended := self._draft.split(stroke, self.gestures.px)) is None:
            self.gestures.say("That cut nothing off. Drag right across the outline, or press Esc.")
        else:
            self._mend(mended)
            self.gestures.say(_SPLIT)

    def _join(self) -> None:
        assert self._draft is not None
        if (mended := self._draft.joined(self._part, self.gestures.pointer)) is None:
            self.gestures.say("No candidate is near enough to join.")
        else:
            self._mend(mended)

    def _begin_missed(self) -> None:
        if self._missed is None:
            self._missed = Missed(self._session, self._stage.scene, self._card)
            self._overview.setEnabled(False)
        self._arm(POINT)
        self.proposals.listen()
        self.altered.emit([])

    def _point(self, at: complex) -> None:
        if "D" not in self.bindings():
            return
        if self._draft and not self._missed and (found := self._draft.candidate_at(at)):
            self._overview.go_to([found])
            return
        if self._missed is None:
            self._begin_missed()
        assert self._missed is not None
        chosen = self._session.details(self._missed.item).to_class * self._missed.class_chosen
        self._stage.show_point(at)
        self._panes.setFocus()
        self.gestures.say("Looking for its outline…")
        self.proposals.ask(at, chosen, self._take_proposal)

    def _take_proposal(self, outlines: Sequence[Outline], to_class: str) -> None:
        if self._missed is not None:
            details = self._session.details(self._missed.item).with_outlines(outlines)
            self._mend((self._missed.with_classes(details, to_class), 0))
            self._stage.show_drawing(outlines, follow=True)

    def _begin_sketch(self) -> None:
        draft, afresh = self._draft, self.gestures.mode in (DRAW, POINT)
        assert draft is not None
        self.proposals.forget()
        self.gestures.arm("")
        self._stage.make_way(go_there=bool(draft.parts))
        seeds = [] if afresh else draft.outlines(draft.parts)
        beneath = self._stage.scene.backdrop(candidates=self._missed is not None)
        in_parts = self._missed is not None or not self._session.grading
        self._sketch = Sketch(self._iface, self._session.crs, seeds, beneath, in_parts=in_parts)
        self._sketch.changed.connect(self.show)
        self._sketch.lost.connect(self.stop_drawing, Qt.ConnectionType.QueuedConnection)
        self._overview.setEnabled(False)
        self.altered.emit([])
        self._iface.mapCanvas().setFocus()

    def _leave_canvas(self) -> None:
        """Go on in the pictures with what was drawn."""
        assert self._draft is not None and self._sketch is not None
        details, sketch, self._sketch = self._drawn_details(self._draft.item), self._sketch, None
        sketch.close()
        self._overview.setEnabled(self._missed is None)
        self._panes.setFocus()
        if details != self._draft.details:
            self._mend((details, 0))
        else:
            self.altered.emit([])

    def _drawn_details(self, item: Item) -> Details:
        details, sketch = self._session.details(item), self._sketch
        if sketch is None or not sketch.is_altered() or not (outlines := sketch.outlines()):
            return details
        details = details.with_outlines(outlines)
        return self._missed.with_classes(details) if self._missed else details

    def _show_drawing(self, item: Item) -> None:
        session, details = self._session, self._drawn_details(item)
        outlines = self._sketch.outlines() if self._sketch else details.outlines
        self._stage.show_drawing(outlines, follow=bool(self._sketch and self._missed))
        title = session.change_names(item, details)
        if self._missed and (not outlines or (session.kinds and not details.to_class)):
            title = "A building" if session.grading else "A missed change"
        area = describe_area(session.area_m2(outlines)) if outlines else ""
        hint = "Mend it, or give your verdict." if outlines else "Nothing is drawn yet."
        self._card.show_sketch(title, area, _ON_THE_CANVAS if self._sketch else hint, details.note)
