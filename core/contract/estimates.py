"""What the grades so far say of the other buildings, and how far that can be trusted."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Optional

from .damage_levels import LEGEND, LEVELS
from .results import CACHE

ESTIMATES = "estimates.json"
ESTIMATES_FORMAT = 1
# Below this F1 of any damage, the model's levels are only good for choosing where to look.
_WEAK_BELOW = 0.6

# A building's class, the confidence in it, and its score.
Level = tuple[str, Optional[float], Optional[float]]


@dataclass(frozen=True)
class Reliability:
    """`confusion` counts the grades by their level (rows), and by the level that the other grades
    give them. `told` are the levels that are named.

    The queue offers doubtful buildings, so the rest go by the calibrated probabilities: of the
    ungraded ones, so many are `called` damaged, so many of those `rightly`, and so many `damaged`.
    """

    confusion: tuple[tuple[int, ...], ...]
    told: tuple[int, ...]
    called: int
    rightly: float
    damaged: float

    @property
    def grades(self) -> int:
        return sum(map(sum, self.confusion))

    def recognised(self, *levels: int) -> tuple[int, int]:
        """How many grades of these levels got one of them, and how many there are."""
        rows = [self.confusion[level - 1] for level in levels]
        return sum(row[level - 1] for row in rows for level in levels), sum(map(sum, rows))

    def given(self, *levels: int) -> int:
        """How many of the graded buildings got one of these levels."""
        return sum(row[level - 1] for row in self.confusion for level in levels)

    @property
    def is_weak(self) -> bool:
        return 2 * self.rightly < _WEAK_BELOW * (self.called + self.damaged) and self.damaged >= 1

    @property
    def outlook(self) -> str:
        """What to expect of the buildings that nobody has graded."""
        if not self.called:
            missed = f" It may miss about {self.damaged:,.0f}." * (self.damaged >= 1)
            return f"The model calls no other building damaged.{missed}"
        return (
            f"Expect about {_rough(self.rightly / self.called)} of the {self.called:,} that the "
            f"model calls damaged to be so, and {_rough(1 - self.rightly / self.damaged)} of the "
            "damaged to be missed."
        )

    @property
    def untold(self) -> str:
        """Which levels the map does not name, or nothing."""
        names = [LEGEND.classes[n].name.split()[0].lower() for n in LEVELS if n not in self.told]
        if not names:
            return ""
        listed = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        return f"It cannot yet tell which are {listed}, so it says only “Damaged”."


def _rough(share: float) -> str:
    return f"{min(max(5 * round(20 * share), 5), 95)}%"


@dataclass(frozen=True)
class LearntLevels:
    """`levels` are the model's, by id. There is no `reliability` while nothing is learnt."""

    levels: Mapping[int, Level]
    reliability: Reliability | None

    def write(self, path: Path, of_edition: str) -> None:
        record = {
            "format": ESTIMATES_FORMAT,
            "edition": of_edition,
            "levels": [(fid, *own) for fid, own in self.levels.items()],
            "reliability": self.reliability and asdict(self.reliability),
        }
        path.write_text(json.dumps(record, separators=(",", ":")), encoding="utf-8")


def read_estimates(folder: Path, of_edition: str) -> LearntLevels | None:
    """None if there are none for this edition."""
    try:
        record = json.loads((folder / CACHE / ESTIMATES).read_bytes())
        if (record["format"], record["edition"]) != (ESTIMATES_FORMAT, of_edition):
            return None
        levels = {fid: (str(value), sure, score) for fid, value, sure, score in record["levels"]}
        return LearntLevels(levels, record["reliability"] and Reliability(**record["reliability"]))
    except (OSError, ValueError, KeyError, TypeError):
        return None
