"""The list of edits: what the engine plans from verdicts, and what a writer puts into a map.

Shapes are ISO WKB in the map's CRS. A value is None, a number, text or bytes; a date or a time is
ISO text, and a list is JSON text.
"""

from __future__ import annotations

import json
import uuid
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Union

from .formats import FLAG, NUMBER, TEXT, WHOLE, Codec, Key, by_name, nullable, record, several

EDITS_FORMAT = 1

INSERT, UPDATE, DELETE = "insert", "update", "delete"
# Formats round coordinates by less than this.
SAME_POINT_M = 0.001

# Why an accepted verdict is not written.
DISPUTED = "reviewers disagree"
UNKNOWN_CLASS = "the map's legend lacks its class"
ALREADY_THERE = "the map has that class there already"
MOSTLY_THERE = "the map has that class on most of it, and the rest is too narrow"
OFF_THE_MAP = "the map has no polygon there"
COVERED = "another verdict covers it"
TOO_SMALL = "only a sliver of it would change"
UNDER_MAP_MMU = "it is under the map's minimum mapping unit"
ONLY_A_PART = "boundaries are fixed, and it is about the lesser part of a polygon"
IN_CONFLICT = "the map was edited there since the run"

# How a row in conflict differs from what the run read, or the journal wrote.
EDITED, GONE = "edited or added", "deleted or reshaped"

Value = Union[None, int, float, str, bytes]
# West, south, east and north, in the map's CRS.
Box = tuple[float, ...]


@dataclass(frozen=True)
class Field:
    """`type` is a GeoPackage's: INTEGER, REAL, BOOLEAN, DATE, DATETIME, BLOB, TEXT or TEXT(20).

    `highest` is the greatest value in the whole layer, if the field is unique and that is known.
    """

    name: str
    type: str
    not_null: bool = False
    unique: bool = False
    has_default: bool = False
    highest: Value = None


@dataclass(frozen=True)
class Row:
    """`fid` is the id by which the writer finds the feature. A new one has none yet."""

    fid: int | None
    shape: bytes | None
    values: dict[str, Value]


@dataclass(frozen=True)
class Table:
    """Some rows of a layer, as they are now.

    `source` tells the layer from others in the journal, and holds no password. `key` is the field
    that identifies a feature, if its id does not. `geometry_type` is such as MULTIPOLYGON, or
    GEOMETRY for any. `precision` is the grid on which the layer's coordinates lie, or 0.
    """

    source: str
    fields: tuple[Field, ...]
    rows: tuple[Row, ...]
    key: str | None = None
    geometry_type: str = "GEOMETRY"
    precision: float = 0.0

    def key_of(self, row: Row) -> Value:
        return row.values.get(self.key) if self.key else row.fid


@dataclass(frozen=True)
class Edit:
    """A row as it was read, and as it should be. Edits of one `group` stand or fall together.

    A field that `after` lacks takes the layer's default. `parent` is the key of the feature that
    gave an insert its attributes.
    """

    before: Row | None
    after: Row | None
    group: int
    key: Value = None
    parent: Value = None

    @property
    def action(self) -> str:
        return INSERT if self.before is None else DELETE if self.after is None else UPDATE

    @property
    def changed_values(self) -> dict[str, Value]:
        old, new = (row.values if row else {} for row in (self.before, self.after))
        return {name: value for name, value in new.items() if name not in old or old[name] != value}


@dataclass(frozen=True)
class Conflict:
    """Someone else's edit of a row that the edits of `groups` depend on."""

    key: Value
    reason: str
    box: Box
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Transition:
    """Ground that changes class. Classes are the map's values; `from_class` is "" for none."""

    from_class: str
    to_class: str
    area_m2: float


@dataclass(frozen=True)
class Outcome:
    """What becomes of an accepted verdict. `reason` is empty if it is written.

    `id` is a digest of its shape and class, `kind` the verdict's word, `area_m2` the area that was
    accepted, and `transitions` the ground that changes in the map.
    """

    id: str
    kind: str
    to_class: str
    box: Box
    area_m2: float
    group: int
    transitions: tuple[Transition, ...] = ()
    reason: str = ""


@dataclass(frozen=True)
class EditList:
    """All that one `apply` would write. With `undoes`, it reverses the list that has this id,
    which is "" if there is nothing to undo.

    `written_before` counts the verdicts that the journal shows to be in the map already. `box`
    is around all rows of a sheet's list.
    """

    source: str
    key: str | None
    edits: tuple[Edit, ...] = ()
    conflicts: tuple[Conflict, ...] = ()
    outcomes: tuple[Outcome, ...] = ()
    written_before: int = 0
    undoes: str | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:20])
    box: Box | None = None

    def count(self, action: str) -> int:
        return sum(edit.action == action for edit in self.edits)

    @property
    def unwritten(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.reason]

    def without_conflicts(self) -> EditList:
        """Without each group that has a conflict. Its verdicts say so."""
        barred = {group for conflict in self.conflicts for group in conflict.groups}
        outcomes = (
            replace(each, transitions=(), reason=IN_CONFLICT) if each.group in barred else each
            for each in self.outcomes
        )
        edits = tuple(edit for edit in self.edits if edit.group not in barred)
        return replace(self, edits=edits, outcomes=tuple(outcomes))


def by_transition(outcomes: Iterable[Outcome], kind: str | None = None) -> list[Transition]:
    """The ground that changes, the largest first: by all verdicts, or by those of one kind."""
    areas_m2: dict[tuple[str, str], float] = {}
    for outcome in outcomes:
        for each in outcome.transitions if kind in (None, outcome.kind) else ():
            pair = each.from_class, each.to_class
            areas_m2[pair] = areas_m2.get(pair, 0) + each.area_m2
    return [Transition(*pair, area_m2) for pair, area_m2 in Counter(areas_m2).most_common()]


def _read_value(stored: Any) -> Value:
    return bytes.fromhex(stored["hex"]) if isinstance(stored, dict) else stored


def _same(*names: str, codec: Codec[Any]) -> dict[str, Key]:
    return {name: Key(name, codec) for name in names}


_VALUE = Codec(_read_value, lambda v: {"hex": v.hex()} if isinstance(v, bytes) else v)
_BOX = Key("box", several(NUMBER))
_ROW = record(
    Row,
    fid=Key("fid", nullable(WHOLE)),
    shape=Key("shape", nullable(Codec(bytes.fromhex, bytes.hex))),
    values=Key("values", by_name(_VALUE)),
)
_FIELD = record(
    Field,
    **_same("name", "type", codec=TEXT),
    **_same("not_null", "unique", "has_default", codec=FLAG),
    highest=Key("highest", _VALUE),
)
_TABLE = record(
    Table,
    {"format": EDITS_FORMAT},
    **_same("source", "geometry_type", codec=TEXT),
    fields=Key("fields", several(_FIELD)),
    rows=Key("rows", several(_ROW)),
    key=Key("key", nullable(TEXT)),
    precision=Key("precision", NUMBER),
)
_EDIT = record(
    Edit,
    **_same("before", "after", codec=nullable(_ROW)),
    **_same("key", "parent", codec=_VALUE),
    group=Key("group", WHOLE),
)
_CONFLICT = record(
    Conflict,
    key=Key("key", _VALUE),
    reason=Key("reason", TEXT),
    box=_BOX,
    groups=Key("groups", several(WHOLE)),
)
_TRANSITION = record(
    Transition, **_same("from_class", "to_class", codec=TEXT), area_m2=Key("area_m2", NUMBER)
)
STORED_OUTCOME = record(
    Outcome,
    **_same("id", "kind", "to_class", "reason", codec=TEXT),
    box=_BOX,
    area_m2=Key("area_m2", NUMBER),
    group=Key("group", WHOLE),
    transitions=Key("transitions", several(_TRANSITION)),
)
STORED_EDITS = record(
    EditList,
    {"format": EDITS_FORMAT},
    **_same("id", "source", codec=TEXT),
    **_same("key", "undoes", codec=nullable(TEXT)),
    edits=Key("edits", several(_EDIT)),
    conflicts=Key("conflicts", several(_CONFLICT)),
    outcomes=Key("outcomes", several(STORED_OUTCOME)),
    written_before=Key("written_before", WHOLE),
    box=Key("box", several(NUMBER), optional=True),
)


def write_table(path: Path, table: Table) -> None:
    path.write_text(json.dumps(_TABLE.write(table)), encoding="utf-8")


def read_table(path: Path) -> Table:
    return _TABLE.read(json.loads(path.read_bytes()))


def write_edits(path: Path, edits: EditList) -> None:
    path.write_text(json.dumps(STORED_EDITS.write(edits)), encoding="utf-8")


def read_edits(path: Path) -> EditList:
    return STORED_EDITS.read(json.loads(path.read_bytes()))
