"""The queue: which items pass the filter, and their order, which the engine keeps improving."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from qgis.PyQt.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal

from ....core.contract import verdicts as words
from ....core.contract.units import describe_area
from . import wording
from .choices import choice_of
from .items import Item
from .session import ReviewSession
from .wording import ALL_POLYGONS

ANY, LEFT, FLAGGED, AUTOMATIC = "any", "left", "flagged", "automatic"
IN_CONFLICT, UNMATCHED = "in conflict", "unmatched"
LEARNT, SUREST, LARGEST, DOUBTFUL = "learnt", "surest", "largest", "doubtful"
MOST_CHANGED, BY_EXPRESSION = "most changed", "by expression"

# After the current item, this many stay in place when the order changes: their pictures are ready.
KEPT_AHEAD = 1
# Rows further down are put in order by later rankings, long before the reviewer gets there.
_MOST_MOVED = 1000

_HEADINGS = ("Verdict", "Change", "Area", "Score", "Remarks", "Key", "Changed")
# Only polygons have these columns.
KEY_COLUMN, SHARE_COLUMN = 5, 6
_GRADING_HEADINGS = ("Grade", "Model", "Area", "Confidence", "Remarks", "", "")
_NO_PARENT = QModelIndex()


@dataclass(frozen=True)
class Filter:
    """`state` is a choice's name or one of the words above. Conflicts and strays show anyhow.

    The fields from `min_share` on are for polygons. `area` is WKB, and the two texts are QGIS's.
    """

    level: str = words.OBJECT
    transition: tuple[str, str] | None = None
    state: str = ANY
    min_score: float = 0.0
    min_area_m2: float = 0.0
    max_area_m2: float = math.inf
    order: str = LEARNT
    min_share: float = 0.0
    area: bytes = b""
    expression: str = ""
    sort_by: str = ""

    def of_polygons(self, session: ReviewSession) -> bool:
        return session.fixed or self.level in (words.POLYGON, ALL_POLYGONS)

    def items(self, session: ReviewSession) -> list[Item]:
        """Those that pass, in their order."""
        polygons = session.polygons
        items = polygons.everything() if self.level == ALL_POLYGONS else session.items()
        items = sorted(filter(self.passes, items), key=_ORDERS.get(self.order, _by_score))
        if not self.of_polygons(session):
            return items

        def share(item: Item) -> float:
            return figures.share if (figures := polygons.figures(item)) else 0.0

        items = [item for item in items if share(item) >= self.min_share]
        if self.expression or self.area:
            fids = polygons.passing(self.expression, self.area)
            items = [item for item in items if item.fid in fids]
        if self.order == MOST_CHANGED:
            items.sort(key=share, reverse=True)
        elif self.order == BY_EXPRESSION and self.sort_by:
            ranks: dict[Any, int] = polygons.ranks(self.sort_by)
            items.sort(key=lambda item: ranks.get(item.fid, len(ranks)))
        return items

    def passes(self, item: Item) -> bool:
        drawn = item.level == words.DRAWN and self.level in (words.OBJECT, words.BUILDING)
        return (
            (
                self.level in (item.level, ALL_POLYGONS)
                or drawn
                or self.state in (IN_CONFLICT, UNMATCHED)
            )
            and self.transition in (None, (item.from_class, item.to_class))
            and (item.score is None or item.score >= self.min_score)
            and self.min_area_m2 <= item.area_m2 <= self.max_area_m2
            and (self.state == ANY or self._in_state(item))
        )

    def _in_state(self, item: Item) -> bool:
        signed = item.signed
        return {
            LEFT: item.waits,
            FLAGGED: bool(item.flag),
            IN_CONFLICT: item.in_conflict,
            UNMATCHED: item.unmatched,
            AUTOMATIC: signed is not None and signed.step.automatic,
        }.get(self.state, signed is not None and choice_of(signed.verdict).name == self.state)


class Queue(QAbstractTableModel):
    """An item keeps its row when it gets a verdict, so a key press costs the same in any queue."""

    # In place of dataChanged, for which Qt would visit every row.
    altered = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Item] = []
        self.waiting: set[Item] = set()
        self.filter = Filter()
        self._row_of: dict[Item, int] = {}
        self._session: ReviewSession | None = None

    def fill(self, session: ReviewSession | None, wanted: Filter) -> None:
        """What has been reviewed comes first, in the order in which it was."""
        self.beginResetModel()
        self._session, self.filter = session, wanted
        items = wanted.items(session) if session else []
        done = sorted((item for item in items if not item.waits), key=_by_time)
        self.rows = done + [item for item in items if item.waits]
        self.waiting = set(self.rows[len(done) :])
        self._number()
        self.endResetModel()

    def row_of(self, item: Item | None) -> int | None:
        return None if item is None else self._row_of.get(item)

    def refresh(self, items: Sequence[Item], *, at_row: int) -> None:
        """Take note of changed verdicts. Places that have gained a line get it at `at_row`."""
        loose = [item for item in items if item.fid is None]
        unlisted = (
            i for i in items if (i.fid is None or not i.candidate) and i not in self._row_of
        )
        new = [item for item in unlisted if item.verdicts and self.filter.passes(item)]
        gone = {item for item in loose if not item.verdicts and item in self._row_of}
        if new or gone:
            self.beginResetModel()
            self.rows[at_row:at_row] = new
            self.rows = [item for item in self.rows if item not in gone]
            self._number()
            self.endResetModel()
        for item in items:
            listed = item.waits and item in self._row_of
            (self.waiting.add if listed else self.waiting.discard)(item)
        self.altered.emit()

    def following(self, row: int, count: int) -> list[Item]:
        """The next items that wait. At the end of the queue, those that were passed over."""
        found: list[Item] = []
        count = min(count, len(self.waiting) - (0 <= row < len(self.rows) and self.rows[row].waits))
        for other in chain(range(row + 1, len(self.rows)), range(max(row, 0))):
            if len(found) >= count:
                break
            if self.rows[other] in self.waiting:
                found.append(self.rows[other])
        return found

    def reorder(self, ranking: Mapping[str, Sequence[int]], *, after_row: int | None) -> None:
        """Rearrange the items that wait below a row or, without one, all that wait."""
        level = self.filter.level
        if self._session is None or self.filter.order != LEARNT or level not in ranking:
            return
        rows, row_of, waiting = self.rows, self._row_of, self.waiting
        start = 0 if after_row is None else after_row + 1
        slots: Iterator[int] = (row for row in range(start, len(rows)) if rows[row] in waiting)
        if after_row is not None:
            slots = islice(slots, KEPT_AHEAD, _MOST_MOVED)
        ranked = map(self._session.file.items.get(level, {}).get, ranking[level])
        for slot in slots:
            item = next((i for i in ranked if i and i in waiting and row_of[i] >= slot), None)
            if item is None:
                break
            other, vacated = rows[slot], row_of[item]
            rows[slot], row_of[item], rows[vacated], row_of[other] = item, slot, other, vacated
        self.altered.emit()

    def rowCount(self, parent: QModelIndex = _NO_PARENT) -> int:  # noqa: N802
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _NO_PARENT) -> int:  # noqa: N802
        return 0 if parent.isValid() else len(_HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:  # noqa: N802
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return _alignment(section)
        named = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        if named and section == 3 and self.filter.level == ALL_POLYGONS:
            return "Agreement"
        return (_GRADING_HEADINGS if self._grading else _HEADINGS)[section] if named else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        item, column = self.rows[index.row()], index.column()
        if role == Qt.ItemDataRole.DisplayRole:
            return self._text(item, column)
        if role == Qt.ItemDataRole.DecorationRole and column == 0:
            standing = wording.standing(item)
            return standing and wording.key_cap("", standing[1])
        return _alignment(column) if role == Qt.ItemDataRole.TextAlignmentRole else None

    def _area_m2(self, item: Item) -> float:
        """As it was mended, if it was."""
        session, mended = self._session, item.signed and item.signed.verdict.outline
        if session is not None and mended and (outlines := session.details(item).outlines):
            return session.area_m2(outlines)
        return item.area_m2

    def _text(self, item: Item, column: int) -> str:
        if column == 0:
            return (wording.standing(item) or ("",))[0]
        if column == 1 and self._session is not None:
            return wording.transition(self._session, item)
        if column == 2:
            return describe_area(self._area_m2(item))
        if column == 3:
            by_confidence = self._grading or self.filter.level == ALL_POLYGONS
            sureness = item.confidence if by_confidence else item.score
            return "" if sureness is None else f"{sureness:.2f}"
        if column == KEY_COLUMN and self._session is not None:
            return self._session.polygons.values(item).get(self._session.key_field or "", "")
        if column == SHARE_COLUMN and self._session is not None:
            figures = self._session.polygons.figures(item)
            return wording.describe_share(figures.share) if figures else ""
        return wording.remarks(item)

    @property
    def _grading(self) -> bool:
        return self._session is not None and self._session.grading

    def _number(self) -> None:
        self._row_of = {item: row for row, item in enumerate(self.rows)}


def _alignment(column: int) -> Any:
    sides = {2: Qt.AlignmentFlag.AlignRight, 3: Qt.AlignmentFlag.AlignHCenter}
    sides[SHARE_COLUMN] = Qt.AlignmentFlag.AlignRight
    flags: Any = sides.get(column, Qt.AlignmentFlag.AlignLeft) | Qt.AlignmentFlag.AlignVCenter
    return int(getattr(flags, "value", flags))


def _by_score(item: Item) -> tuple[float, float]:
    return -(item.score or 0), -item.area_m2


def _by_area(item: Item) -> tuple[float, float]:
    return -item.area_m2, -(item.score or 0)


def _by_doubt(item: Item) -> tuple[float, ...]:
    return item.confidence or 0, -(item.score or 0), -item.area_m2


_ORDERS: dict[str, Callable[[Item], tuple[float, ...]]] = {LARGEST: _by_area, DOUBTFUL: _by_doubt}


def _by_time(item: Item) -> str:
    return max((signed.step.time for signed in item.verdicts), default="")
