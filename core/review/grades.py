"""The levels of damage that people have given to buildings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from rasterio.crs import CRS

from ..arrays import Array, Ints
from ..contract.damage_jobs import LEGEND, LEVELS
from ..contract.verdicts import GRADED, covers
from .decisions import Decision, decisions_in
from .places import overlaps

NO_BUILDING, NO_GRADE = 0, -1


@dataclass(frozen=True)
class Grades:
    """Valid shapes, oldest first, and for each its level from 1 to 4, or NO_BUILDING."""

    shapes: Array
    levels: Ints

    def __len__(self) -> int:
        return len(self.levels)

    def of(self, buildings: Array) -> Ints:
        """For each of these valid shapes, the grade that covers most of it, or NO_GRADE."""
        return np.append(self.levels, NO_GRADE)[speaking_for(buildings, self.shapes)]


def read_grades(folder: Path, crs: CRS, warn: Callable[[str], None] = lambda text: None) -> Grades:
    """The grades in force in a folder, which need hold nothing but its verdicts.

    Where a person reshaped a building, the shape is theirs. What people could not tell or disagree
    on is left out, and so is what a rule accepted: a model has nothing to learn from itself.
    """
    given = [
        each
        for each in decisions_in(folder, crs, warn)
        if level_of(each) != NO_GRADE and not each.automatic
    ]
    shapes = np.array([each.shape for each in given], dtype=object)
    return Grades(shapes, np.array([level_of(each) for each in given], dtype=np.int64))


def level_of(decision: Decision) -> int:
    """From 1 to 4, NO_BUILDING, or NO_GRADE."""
    if decision.verdict != GRADED or decision.conflict:
        return NO_GRADE
    level = LEGEND.find(decision.to_class)
    return level if level is not None and level in (NO_BUILDING, *LEVELS) else NO_GRADE


def speaking_for(buildings: Array, judged: Array) -> Ints:
    """For each building, the last of the judged shapes that cover over half of it, or -1."""
    rows, others, shared = overlaps(buildings, judged)
    speaks = covers(shared, shapely.area(buildings[rows]))
    found = np.full(len(buildings), -1, dtype=np.int64)
    np.maximum.at(found, rows[speaks], others[speaks])
    return found
