"""Reshaping a candidate and drawing a missed change, from the first click to the verdict."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsGeometry
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...core.contract import kinds, results
from ...core.contract import verdicts as words
from ...core.contract.errors import UserError
from ...core.contract.units import describe_area
from .card import Card
from .choices import Choice
from .items import Item
from .session import Details, Session
from .sketch import Sketch
from .stage import Stage

_HINTS = {
    "reshape": "Move the nodes on the main canvas, then give your verdict.",
    "draw": "Click the corners on the main canvas, right-click, then give your verdict.",
}


class Drawing(QObject):
    """Without an `item`, it is of a missed change, whose classes are read from under it."""

    lost = pyqtSignal()

    def __init__(
        self,
        iface: QgisInterface,
        session: Session,
        stage: Stage,
        card: Card,
        item: Item | None,
        *,
        afresh: bool,
    ) -> None:
        super().__init__()
        self.item, self._session, self._stage, self._card = item, session, stage, card
        self.details = session.details(item) if item else Details("")
        self.from_class = (
            item.from_class if item else kinds.BUILDING.value if session.grading else ""
        )
        self._class_chosen = item is not None
        seed = None if afresh or item is None else stage.seed(item)
        self._hint = _HINTS["draw" if seed is None else "reshape"]
        self.sketch = Sketch(
            iface, session.crs, seed, stage.scene.backdrop(candidates=item is None)
        )
        self.sketch.changed.connect(self.show)
        self.sketch.lost.connect(self.lost)
        self.show()

    def amend(self, **changes: Any) -> None:
        self._class_chosen |= "to_class" in changes
        self.details = replace(self.details, **changes)
        self.show()

    def show(self) -> None:
        shape, session = self.sketch.shape(), self._session
        if self.item is None and not shape.isEmpty() and not session.kinds:
            self._guess_classes(shape)
        self._stage.show_sketch(shape, follow=self.item is None)
        title = session.change_name(self.from_class, self.details.to_class or "?")
        if self.item is None and (shape.isEmpty() or (session.kinds and not self.details.to_class)):
            title = "A missed building" if session.grading else "A missed change"
        area = "" if shape.isEmpty() else describe_area(session.matcher.area_m2(shape))
        self._card.show_sketch(title, area, self._hint, self.details.note)

    def finish(self, choice: Choice) -> Item | None:
        """The item that is now ready for the verdict, or None if the user names no class."""
        shape, item = self.sketch.shape(), self.item
        accepts = choice.verdict in words.ACCEPTING and choice.to_class != kinds.NO_BUILDING.value
        if not accepts and item is not None:
            self._session.drafts[item] = self.details
            return item
        if shape.isEmpty():
            raise UserError("Nothing is drawn yet.", "Close the outline with a right-click.")
        if not accepts:
            raise UserError(
                f"Nothing can be drawn as “{choice.title}”.", "Cancel Drawing drops it."
            )
        if choice.to_class or self.details.to_class in ("", self.from_class):
            chosen = choice.to_class or self._other_class()
            if chosen is None:
                return None
            self.amend(to_class=chosen)
        details, wkb = self.details, bytes(shape.asWkb())
        if item is None:
            area_m2 = self._session.matcher.area_m2(shape)
            item = Item(
                words.DRAWN, None, self.from_class, details.to_class, area_m2, None, wkb=wkb
            )
        elif self.sketch.is_altered():
            details = replace(details, outline=wkb, whole=False)
        self._session.drafts[item] = details
        return item

    def _other_class(self) -> str | None:
        classes = self._session.kinds or self._session.legend.classes
        others = [each.value for each in classes if each.value != self.from_class]
        if len(others) < 2:
            return "".join(others)
        return self._card.ask_for_class(classes, not_value=self.from_class)

    def _guess_classes(self, shape: QgsGeometry) -> None:
        self.from_class = self._stage.scene.class_at(results.MAP_RASTER, shape)
        if not self._class_chosen:
            seen = self._stage.scene.class_at(results.CLASSIFICATION, shape)
            self.details = replace(self.details, to_class="" if seen == self.from_class else seen)
