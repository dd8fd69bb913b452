"""`planted.json`: changes that a run pasted into its own scene, and which of them it found."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from . import results
from .errors import UserError
from .formats import (
    DAMAGED,
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    Key,
    check_version,
    nullable,
    record,
    several,
)

K = TypeVar("K", bound=Hashable)

PLANTED_FORMAT = 1
NOT_LEARNT = "The model has not learnt the map, so do not trust this result."


@dataclass(frozen=True)
class CoveringObject:
    """The object that covers a plant at a threshold of `score`. `later` is its new class."""

    score: float
    area_m2: float
    width_m: float
    later: int | None


@dataclass(frozen=True)
class Plant:
    """A planted change between two positions in the legend. `detections` come surest first.

    `found` follows the result's present thresholds. It is None if they are not meant to find this
    change: it is too small or too narrow for them, or a profile ignores it.
    """

    earlier: int
    later: int
    area_m2: float
    width_m: float
    detections: tuple[CoveringObject, ...] = ()
    found: bool | None = None


@dataclass(frozen=True)
class Tally:
    found: int = 0
    planted: int = 0

    @property
    def share(self) -> float:
        return self.found / self.planted if self.planted else 0.0

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.found + other.found, self.planted + other.planted)

    def __str__(self) -> str:
        return f"{self.found:,} of {self.planted:,}"


@dataclass(frozen=True)
class PlantedCheck:
    """`skipped` says why there are no plants, and `not_learnt` why the model is of no use.

    Both are sentences, or empty. No threshold alters them. `mapped` are the classes that were seen.
    """

    plants: tuple[Plant, ...] = ()
    mapped: tuple[int, ...] = ()
    skipped: str = ""
    not_learnt: str = ""

    @property
    def total(self) -> Tally:
        return sum(self.by(lambda plant: None).values(), Tally())

    def by(self, key: Callable[[Plant], K]) -> dict[K, Tally]:
        """Of the plants that the thresholds are meant to find."""
        return tallies(self.plants, key)


def tallies(plants: Iterable[Plant], key: Callable[[Plant], K]) -> dict[K, Tally]:
    counts: dict[K, Tally] = defaultdict(Tally)
    for plant in plants:
        if plant.found is not None:
            counts[key(plant)] += Tally(int(plant.found), 1)
    return dict(counts)


def has_not_learnt(figures: dict[str, Any]) -> bool:
    """By the figures of a run. Those of a run without the check do not say."""
    return figures.get("learnt") is False


def headed(summary: str, figures: dict[str, Any]) -> str:
    """A summary of a job on a result, under the warning that this result may need."""
    return f"{NOT_LEARNT}\n{summary}" if has_not_learnt(figures) else summary


def read_check(folder: Path) -> PlantedCheck | None:
    """None for a result that has no such check."""
    path = folder / results.PLANTED
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
        check_version(stored["format"], PLANTED_FORMAT, str(path))
        return _STORED.read(stored)
    except (OSError, *DAMAGED) as error:
        remedy = "Run the detection again, or delete the file to go on without the planted changes."
        raise UserError(f"{path} is damaged.", remedy, repr(error)) from error


def write_check(folder: Path, check: PlantedCheck) -> None:
    results.write_json(folder / results.PLANTED, _STORED.write(check))


_DETECTION = record(
    CoveringObject,
    score=Key("score", NUMBER),
    area_m2=Key("area_m2", NUMBER),
    width_m=Key("width_m", NUMBER),
    later=Key("to", nullable(WHOLE)),
)
_PLANT = record(
    Plant,
    earlier=Key("from", WHOLE),
    later=Key("to", WHOLE),
    area_m2=Key("area_m2", NUMBER),
    width_m=Key("width_m", NUMBER),
    detections=Key("detections", several(_DETECTION)),
    found=Key("found", nullable(FLAG)),
)
_STORED = record(
    PlantedCheck,
    {"format": PLANTED_FORMAT},
    skipped=Key("skipped", TEXT),
    not_learnt=Key("not_learnt", TEXT),
    mapped=Key("mapped", several(WHOLE)),
    plants=Key("plants", several(_PLANT)),
)
