"""What reviewers decide, and which of it is in force.

Nothing is ever changed or removed. A step names the verdicts that it replaces, and an undo names
its step, so what is in force depends neither on clocks nor on the order in which logs are read.
"""

from __future__ import annotations

import base64
import hashlib
import uuid
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Any, Union

REAL_CHANGE, MAP_WAS_WRONG = "real change", "old map was wrong"
FALSE_ALARM, CANNOT_TELL = "false alarm", "cannot tell"
# Of a building after a disaster. Its `to_class` is the level of damage, or that it is no building.
GRADED = "graded"
# Of a polygon with a fixed boundary: it has changed in a way that no one class can tell.
NEEDS_SURVEY = "needs survey"
VERDICTS = (REAL_CHANGE, MAP_WAS_WRONG, FALSE_ALARM, GRADED, CANNOT_TELL, NEEDS_SURVEY)
# These give their place the verdict's `to_class`.
ACCEPTING = (REAL_CHANGE, MAP_WAS_WRONG, GRADED)

# A model cannot learn from fewer grades.
MIN_GRADES = 12

OBJECT, POLYGON, MAP_ERROR, DRAWN = "object", "polygon", "map error", "drawn"
BUILDING = "building"
LEVELS = (OBJECT, POLYGON, MAP_ERROR, BUILDING, DRAWN)

# The reviewer of what `review --accept-above` accepts.
AUTOMATIC = "automatic"

_NEARLY_ALL = 0.9
# A packed shape may expand to this many times its size. True outlines stay under a tenth of it.
MAX_EXPANSION = 100


@dataclass(frozen=True)
class PolygonPart:
    """One of the changes in a polygon. Unless it is `on`, accepting the polygon leaves it out."""

    shape: str
    to_class: str
    on: bool = True


@dataclass(frozen=True)
class Verdict:
    """A verdict on one place. Shapes are packed WKB in its step's CRS; classes are map values.

    `shape` is what was reviewed, and `outline` is what the reviewer drew in its stead, if anything.
    At the polygon level, `whole` says that all of the polygon `map_fid` takes the new class.
    Otherwise each of its `parts` takes its own; without them, whatever the result has there.
    """

    verdict: str
    level: str
    shape: str
    from_class: str
    to_class: str
    outline: str | None = None
    map_fid: int | None = None
    whole: bool = False
    score: float | None = None
    note: str = ""
    parts: tuple[PolygonPart, ...] | None = None


def now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="milliseconds")


def _new_id() -> str:
    return uuid.uuid4().hex[:20]


@dataclass(frozen=True)
class Step:
    """What one key press or command decided. `crs` is WKT, and `model` the model's hash.

    `subject` is that of the run that was reviewed. Without one, it is the run in the log's folder.
    """

    reviewer: str
    crs: str
    model: str
    verdicts: tuple[Verdict, ...] = ()
    replaces: tuple[str, ...] = ()
    automatic: bool = False
    time: str = field(default_factory=now)
    id: str = field(default_factory=_new_id)
    subject: str | None = None


@dataclass(frozen=True)
class Turn:
    """An undo of `step` if `count` is odd, and a redo if it is even."""

    reviewer: str
    step: str
    count: int
    time: str = field(default_factory=now)


Entry = Union[Step, Turn]


@dataclass(frozen=True)
class Signed:
    """A verdict with the step that says who gave it and when."""

    id: str
    step: Step = field(repr=False, compare=False)
    verdict: Verdict = field(compare=False)


class Ledger:
    """The entries of any number of logs. An entry that is in several of them counts once."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.steps: dict[str, Step] = {}
        self.in_force: dict[str, Signed] = {}
        self._signed: dict[str, Signed] = {}
        self._turns: dict[str, int] = {}
        self._replaced: Counter[str] = Counter()
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> list[Signed]:
        """Take an entry in. Returns the verdicts that it may have put in or out of force."""
        if isinstance(entry, Step):
            if entry.id in self.steps:
                return []
            self.steps[entry.id] = entry
            for id_, verdict in zip(verdict_ids(entry), entry.verdicts):
                self._signed[id_] = Signed(id_, entry, verdict)
            return [] if self.is_undone(entry.id) else self._switch(entry, 1)
        was_undone = self.is_undone(entry.step)
        self._turns[entry.step] = max(entry.count, self._turns.get(entry.step, 0))
        if entry.step not in self.steps or was_undone == self.is_undone(entry.step):
            return []
        return self._switch(self.steps[entry.step], 1 if was_undone else -1)

    def is_undone(self, step: str) -> bool:
        return self._turns.get(step, 0) % 2 == 1

    def turn(self, step: str, reviewer: str) -> Turn:
        """The entry that undoes a step or, if it is undone, redoes it."""
        return Turn(reviewer, step, self._turns.get(step, 0) + 1)

    def _switch(self, step: Step, sign: int) -> list[Signed]:
        for id_ in step.replaces:
            self._replaced[id_] += sign
        ids = (*verdict_ids(step), *step.replaces)
        touched = [self._signed[id_] for id_ in ids if id_ in self._signed]
        for signed in touched:
            if self._replaced[signed.id] or self.is_undone(signed.step.id):
                self.in_force.pop(signed.id, None)
            else:
                self.in_force[signed.id] = signed
        return touched


def verdict_ids(step: Step) -> list[str]:
    return [f"{step.id}/{position}" for position in range(len(step.verdicts))]


def leading(rivals: Sequence[Signed]) -> Signed:
    """Of one place's verdicts: a person's before a rule's, a sure one before a doubt, the last."""
    return max(rivals, key=precedence)


def precedence(signed: Signed) -> tuple[bool, bool, str, str]:
    sure = signed.verdict.verdict != CANNOT_TELL
    return not signed.step.automatic, sure, signed.step.time, signed.id


def disagree(one: Signed, other: Signed) -> bool:
    """Whether two people's verdicts on one place would give different maps."""
    first, second = one.verdict, other.verdict
    if one.step.reviewer == other.step.reviewer or one.step.automatic or other.step.automatic:
        return False
    if CANNOT_TELL in (first.verdict, second.verdict):
        return False
    if first.verdict != second.verdict:
        return True
    differ = (first.to_class, first.whole) != (second.to_class, second.whole)
    if first.parts and second.parts:
        mine, theirs = (sorted(p.to_class for p in v.parts or () if p.on) for v in (first, second))
        differ = mine != theirs
    return differ and first.verdict in ACCEPTING


def comparable(level: str, other: str) -> bool:
    """A new run may take a change for a map error, but a polygon stays a question of its own."""
    return (level == POLYGON) == (other == POLYGON)


def covers(shared_area: Any, area: Any) -> Any:
    """Whether a verdict that shares this much of a place speaks for it. It takes arrays, too."""
    return shared_area > area / 2


def is_most(share: Any) -> Any:
    """Whether a polygon of which this share has changed counts as changed as a whole."""
    return share > 0.5


def is_part(verdict: Verdict, to_class: str, shared_area: float, area: float) -> bool:
    """Whether a drawn change is one of its own inside a change to `to_class`, as a house in a yard.

    Then it says nothing about the rest, however much of the place it covers.
    """
    return _adds_class(verdict, to_class) and shared_area < _NEARLY_ALL * area


def adds_to(part: Verdict, whole: Verdict) -> bool:
    """Whether both can be true, if the one is only a part of the other's place."""
    return _adds_class(part, whole.to_class) and whole.verdict in ACCEPTING


def _adds_class(verdict: Verdict, to_class: str) -> bool:
    return verdict.level == DRAWN and verdict.verdict != GRADED and verdict.to_class != to_class


def pack(wkb: bytes) -> str:
    """A shape as the log stores it. Outlines of pixels shrink to a fifth."""
    small = zlib.compress(wkb, 1)
    stored = small if len(wkb) <= MAX_EXPANSION * len(small) else zlib.compress(wkb, 0)
    return base64.b64encode(stored).decode("ascii")


def unpack(packed: str) -> bytes:
    """Raises zlib.error if it is damaged, or would expand beyond the limit."""
    stored, reader = base64.b64decode(packed), zlib.decompressobj()
    wkb = reader.decompress(stored, MAX_EXPANSION * len(stored) + 1)
    if not reader.eof:
        raise zlib.error("the shape is cut short, or expands too far")
    return wkb


def fingerprint(wkb: bytes) -> str:
    """What a shape shares with its exact copies alone."""
    return hashlib.blake2b(wkb, digest_size=10).hexdigest()
