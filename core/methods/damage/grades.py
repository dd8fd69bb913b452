"""The levels of damage that people have given, and the level in force for each building."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from rasterio.crs import CRS

from ...arrays import Array, Ints
from ...contract import kinds, results
from ...contract.damage_levels import ANY_DAMAGE, LEGEND, LEVELS, UNGRADED
from ...contract.estimates import Reliability
from ...contract.verdicts import GRADED, covers
from ...inputs.vectors import polygons_only
from ...review.candidates import overlaps, read_features, values_of
from ...review.decisions import Decision, decisions_in, decisions_on
from .embeddings import BuildingEmbeddings, read_embeddings
from .learner import learn

NO_BUILDING, NO_GRADE = 0, -1
# Who gave a level that no person gave.
MODEL = "model"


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
    return grades_in(decisions_in(folder, crs, warn))


def grades_in(decided: Sequence[Decision]) -> Grades:
    given = [each for each in decided if level_of(each) != NO_GRADE and not each.automatic]
    shapes = np.array([each.shape for each in given], dtype=object)
    return Grades(shapes, np.array([level_of(each) for each in given], dtype=np.int64))


def level_of(decision: Decision) -> int:
    """From 1 to 4, NO_BUILDING, or NO_GRADE."""
    if decision.verdict != GRADED or decision.conflict:
        return NO_GRADE
    level = LEGEND.find(decision.to_class)
    return level if level is not None and level in (NO_BUILDING, *LEVELS) else NO_GRADE


def speaking_for(buildings: Array, reviewed: Array) -> Ints:
    """For each building, the last of the reviewed shapes that cover over half of it, or -1."""
    rows, others, shared = overlaps(buildings, reviewed)
    speaks = covers(shared, shapely.area(buildings[rows]))
    found = np.full(len(buildings), -1, dtype=np.int64)
    np.maximum.at(found, rows[speaks], others[speaks])
    return found


@dataclass(frozen=True)
class Building:
    """`shape` is in the result's CRS. Levels are positions in `kinds.BY_LEVEL`.

    `found` is the model's level. A building that only a verdict knows has no `fid`. The queue
    starts with the greatest `priority`.
    """

    shape: shapely.Geometry
    fid: int | None
    found: int
    score: float | None = None
    confidence: float | None = None
    decision: Decision | None = None
    priority: float = 0.0

    @property
    def is_graded(self) -> bool:
        """Whether a verdict gives its level. A doubt or a dispute leaves the model's standing."""
        return self.decision is not None and level_of(self.decision) != NO_GRADE

    @property
    def by_person(self) -> bool:
        return self.is_graded and self.decision is not None and not self.decision.automatic

    @property
    def level(self) -> int:
        return level_of(self.decision) if self.decision and self.is_graded else self.found

    @property
    def graded_by(self) -> str | None:
        if self.by_person and self.decision:
            return self.decision.reviewer
        return None if self.level == UNGRADED else MODEL

    @property
    def is_drawn(self) -> bool:
        return self.decision is not None and self.shape is self.decision.shape

    @property
    def is_damaged(self) -> bool:
        return self.level in (*LEVELS[1:], ANY_DAMAGE)


@dataclass(frozen=True)
class Assessed:
    """The layer's buildings, and then those that people added. Grades have taught the model's
    levels if there is a `reliability`."""

    buildings: list[Building]
    reliability: Reliability | None


def assess(folder: Path, decided: Sequence[Decision], layer_folder: Path | None = None) -> Assessed:
    """The dock, the report and the update all come here, so they agree without a new run."""
    buildings = _read_buildings(layer_folder or folder, decided)
    embeddings = read_embeddings(folder)
    estimate = embeddings and learn(embeddings, _grades_of(buildings, embeddings))
    if not (embeddings and estimate):
        return Assessed([replace(each, priority=each.score or 0) for each in buildings], None)
    figures = estimate.levels, estimate.score.round(3), estimate.confidence.round(3)
    columns = (own.tolist() for own in (*figures, estimate.priorities))
    learnt = dict(zip(embeddings.fids.tolist(), zip(*columns, strict=True), strict=True))
    for row, each in enumerate(buildings):
        if each.fid in learnt:
            level, score, sure, priority = learnt[each.fid]
            sure = None if level == UNGRADED else sure
            buildings[row] = Building(
                each.shape, each.fid, level, score, sure, each.decision, priority
            )
    return Assessed(buildings, estimate.reliability)


def grades_on(shapes: Array, decided: Sequence[Decision]) -> Ints:
    """People's grade of each valid shape, or NO_GRADE."""
    grades = np.full(len(shapes), NO_GRADE)
    for row, decision in decisions_on(shapes, decided).items() if decided else ():
        grades[row] = NO_GRADE if decision.automatic else level_of(decision)
    return grades


def _grades_of(buildings: Sequence[Building], embeddings: BuildingEmbeddings) -> Ints:
    given = {each.fid: each.level for each in buildings if each.by_person}
    return np.array([given.get(fid, NO_GRADE) for fid in embeddings.fids.tolist()], int)


def _read_buildings(folder: Path, decided: Sequence[Decision]) -> list[Building]:
    features = read_features(folder, results.BUILDINGS)
    assert features.fids is not None
    levels = {own.value: level for level, own in enumerate(kinds.BY_LEVEL)}
    found = [levels.get(value, UNGRADED) for value in values_of(features, "to_class")]
    numbers = (values_of(features, name) for name in ("score", "confidence"))
    buildings = list(map(Building, features.shapes, features.fids.tolist(), found, *numbers))
    spoken = decisions_on(polygons_only(features.shapes), decided) if decided else {}
    shares = Counter(map(id, spoken.values()))
    for row, decision in spoken.items():
        building = buildings[row] = replace(buildings[row], decision=decision)
        # One outline around several buildings grades them all, and replaces none.
        if building.is_graded and decision.edited and shares[id(decision)] == 1:
            buildings[row] = replace(building, shape=decision.shape)
    added = [
        Building(decision.shape, None, UNGRADED, decision.score, decision=decision)
        for decision in decided
        if not shares[id(decision)] and level_of(decision) not in (NO_GRADE, NO_BUILDING)
    ]
    return [building for building in buildings if building.shape is not None] + added


def count_levels(buildings: Sequence[Building]) -> dict[str, int]:
    """By the value of each level, and of "no building", "not graded" and "damaged"."""
    counts = Counter(building.level for building in buildings)
    return {own.value: counts[level] for level, own in enumerate(kinds.BY_LEVEL)}


def describe_levels(counts: Mapping[str, int]) -> str:
    """'destroyed 3, major damage 1, minor damage 0, no damage 20, not graded 7'."""
    shown = [own for own in kinds.WORST_FIRST if own in kinds.GRADES or counts[own.value]]
    names = {own: own.name.lower() for own in shown} | {kinds.ANY_DAMAGE: "damaged (level unknown)"}
    return ", ".join(f"{names[own]} {counts[own.value]:,}" for own in shown)
