"""The buildings of a damage result, each with the level that is in force."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from ..contract import kinds, results
from ..contract.damage_jobs import LEGEND, UNGRADED
from ..inputs.vectors import polygons_only
from .candidates import read_features, values_of
from .decisions import Decision, decisions_on
from .grades import NO_BUILDING, NO_GRADE, level_of


@dataclass(frozen=True)
class Building:
    """`shape` is in the result's CRS. Levels are positions in the legend of damage.

    `found` is the level in the result's layer. A building that only a verdict knows has no `fid`.
    """

    shape: shapely.Geometry
    fid: int | None
    found: int
    score: float | None = None
    confidence: float | None = None
    decision: Decision | None = None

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
    def is_damaged(self) -> bool:
        return LEGEND.classes[self.level] in kinds.DAMAGED


def read_buildings(folder: Path, decided: Sequence[Decision]) -> list[Building]:
    """Those of the layer, with people's grades and outlines, and then those that people added."""
    features = read_features(folder, results.BUILDINGS)
    assert features.fids is not None
    levels = {own.value: level for level, own in enumerate(LEGEND.classes)}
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
    """By the value of each level, and of "no building" and "not graded"."""
    counts = Counter(building.level for building in buildings)
    return {own.value: counts[level] for level, own in enumerate(LEGEND.classes)}


def describe_levels(counts: Mapping[str, int]) -> str:
    """'destroyed 3, major damage 1, minor damage 0, no damage 20, not graded 7'."""
    shown = [own for own in kinds.WORST_FIRST if own != kinds.NOT_GRADED or counts[own.value]]
    return ", ".join(f"{own.name.lower()} {counts[own.value]:,}" for own in shown)
