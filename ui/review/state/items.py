"""The lines of the queue, the file that they come from, and a running count of their grades."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsGeometry, QgsRectangle

from ....core.contract import results
from ....core.contract.errors import UserError
from ....core.contract.estimates import LearntLevels, Reliability
from ....core.contract.kinds import NO_BUILDING
from ....core.contract.results import LAYER_OF
from ....core.contract.verdicts import (
    BUILDING,
    DRAWN,
    GRADED,
    OBJECT,
    Signed,
    adds_to,
    disagree,
    fingerprint,
    leading,
)

# The bytes of a GeoPackage geometry's envelope, by the code in its flags.
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_MEASURES = ("confidence", "height_change_m", "volume_m3", "register_id")
_MEASURED = {BUILDING: _MEASURES[:1], OBJECT: _MEASURES[1:]}
_FIELDS: dict[str, Any] = {
    **{"from_class": "", "to_class": "", "area_m2": 0.0, "score": 0.0, "flag": ""},
    **dict.fromkeys(_MEASURES),
}


@dataclass(eq=False)
class Item:
    """A candidate or, without a `fid`, the place of a verdict that has no candidate.

    `verdicts` speak for it. Those in `within` lie inside it, but are too small for that. A polygon
    of the map that is no `candidate` has its `fid` there.
    """

    level: str
    fid: int | None
    from_class: str
    to_class: str
    area_m2: float
    score: float | None
    flag: str = ""
    confidence: float | None = None
    height_change_m: float | None = None
    volume_m3: float | None = None
    register_id: str | None = None
    wkb: bytes = b""
    verdicts: tuple[Signed, ...] = ()
    within: tuple[Signed, ...] = ()
    in_conflict: bool = False
    candidate: bool = True

    @property
    def waits(self) -> bool:
        """Whether it needs a verdict."""
        return self.in_conflict or (self.fid is not None and not self.verdicts)

    @property
    def unmatched(self) -> bool:
        return self.fid is None and self.level != DRAWN and bool(self.verdicts)

    @property
    def signed(self) -> Signed | None:
        return leading(self.verdicts) if self.verdicts else None

    @property
    def is_graded(self) -> bool:
        signed = self.signed
        return signed is not None and signed.verdict.verdict == GRADED and not self.in_conflict

    def check_conflict(self) -> None:
        self.in_conflict = any(
            disagree(one, other) and (other in self.verdicts or not _nested(one, other))
            for one in self.verdicts
            for other in self.verdicts + self.within
        )


def _nested(one: Signed, other: Signed) -> bool:
    return adds_to(one.verdict, other.verdict) or adds_to(other.verdict, one.verdict)


def geometry_of(wkb: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(wkb)
    return geometry


class CandidateFile:
    """A result's candidates. The file is open only during a call, so a job can replace it.

    Shapes stay on disk. SQLite reads the rest of 100,000 candidates far sooner than QGIS does.
    """

    def __init__(self, folder: Path, levels: Sequence[str]) -> None:
        self._path = folder / results.CHANGES
        self._geometry_columns: dict[str, str] = {}
        self._database: sqlite3.Connection | None = None
        self.items: dict[str, dict[int, Item]] = {}
        self.by_fingerprint: dict[tuple[str, str], Item] = {}
        if self._path.exists():
            with self.opened() as database:
                query = "SELECT table_name, column_name FROM gpkg_geometry_columns"
                columns = dict(database.execute(query).fetchall())
                for level in (own for own in levels if LAYER_OF[own] in columns):
                    self._geometry_columns[level] = columns[LAYER_OF[level]]
                    self.items[level] = self._read(database, level)

    @contextmanager
    def opened(self) -> Iterator[sqlite3.Connection]:
        """Keep the file open for many calls."""
        if self._database is not None:
            yield self._database
            return
        try:
            with closing(sqlite3.connect(_read_only(self._path), uri=True)) as self._database:
                yield self._database
        except sqlite3.Error as error:
            raise UserError(
                f"The candidates in {self._path} cannot be read ({error}).",
                "Write them again with Cartodiff's Refine. The verdicts stay.",
            ) from error
        finally:
            self._database = None

    def shapes(self, items: Sequence[Item]) -> list[bytes]:
        """As WKB."""
        if all(item.wkb for item in items):
            return [item.wkb for item in items]
        with self.opened() as database:
            return [item.wkb or self._shape(database, item) for item in items]

    def near(self, level: str, box: QgsRectangle, most: int = -1) -> list[Item]:
        """The candidates whose boxes touch a box."""
        if level not in self.items:
            return []
        index = f"rtree_{LAYER_OF[level]}_{self._geometry_columns[level]}"
        query = _select(
            ["id"], index, "maxx >= ? AND maxy >= ? AND minx <= ? AND miny <= ? LIMIT ?"
        )
        sides = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        with self.opened() as database:
            fids = [fid for (fid,) in database.execute(query, (*sides, most))]
        return [self.items[level][fid] for fid in fids if fid in self.items[level]]

    def _shape(self, database: sqlite3.Connection, item: Item) -> bytes:
        query = _select([self._geometry_columns[item.level]], LAYER_OF[item.level], "rowid = ?")
        row = database.execute(query, (item.fid,)).fetchone()
        if row is None:
            raise sqlite3.DataError(f"candidate {item.fid} has been deleted")
        return wkb_of(row[0])

    def _read(self, database: sqlite3.Connection, level: str) -> dict[int, Item]:
        rows = database.execute("SELECT name FROM pragma_table_info(?)", (LAYER_OF[level],))
        present = {name for (name,) in rows}
        # Polygons and buildings bring the user's own fields along, which may have any name.
        present -= set(_MEASURES) - set(_MEASURED.get(level, ()))
        names = [name for name in _FIELDS if name in present]
        query = _select(["rowid", self._geometry_columns[level], *names], LAYER_OF[level], "1")
        items = {}
        for fid, blob, *values in database.execute(query):
            if blob:
                stored = {name: value for name, value in zip(names, values) if value is not None}
                old, new, *rest = {**_FIELDS, **stored}.values()
                item = Item(level, fid, str(old), str(new), *rest)
                items[fid] = self.by_fingerprint[level, fingerprint(wkb_of(blob))] = item
        return items


def _select(columns: Sequence[str], table: str, condition: str) -> str:
    quoted = ['"' + name.replace('"', '""') + '"' for name in (*columns, table)]
    return " ".join(["SELECT", ", ".join(quoted[:-1]), "FROM", quoted[-1], "WHERE", condition])


def _read_only(path: Path) -> str:
    address = path.as_uri()
    # SQLite takes a network share only with its host in the path.
    return ("file:////" + address[7:] if path.drive.startswith("\\") else address) + "?mode=ro"


def wkb_of(blob: bytes) -> bytes:
    return blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]


class GradeCounts:
    """`counts` are of all buildings, and `by_people` of those that a model can learn from."""

    def __init__(self, buildings: Mapping[int, Item]) -> None:
        self._buildings = buildings
        self.counts = Counter(item.to_class for item in buildings.values())
        self.by_people: Counter[str] = Counter()
        self.reliability: Reliability | None = None
        self._given: dict[Item, tuple[str, bool]] = {}

    def take(self, estimates: LearntLevels) -> None:
        """The model's new levels."""
        self.reliability = estimates.reliability
        for fid, (level, confidence, score) in estimates.levels.items():
            if (item := self._buildings.get(fid)) is not None:
                if item not in self._given:
                    self.counts[item.to_class] -= 1
                    self.counts[level] += 1
                item.to_class, item.confidence, item.score = level, confidence, score

    def __contains__(self, item: Item) -> bool:
        return item in self._given

    def level_of(self, item: Item) -> str:
        """Its grade, else the model's level."""
        return self._given[item][0] if item in self._given else item.to_class

    def follow(self, item: Item) -> None:
        """Take note that an item's verdicts have changed."""
        if item in self._given:
            self._count(item, *self._given.pop(item), -1)
        if item.is_graded and (signed := item.signed):
            level = signed.verdict.to_class
            self._given[item] = level, not signed.step.automatic
            self._count(item, *self._given[item], 1)

    def _count(self, item: Item, level: str, by_person: bool, sign: int) -> None:
        self.counts[level] += sign
        if item.fid is not None:
            self.counts[item.to_class] -= sign
        if by_person and level != NO_BUILDING.value:
            self.by_people[level] += sign
