"""The report after a disaster. It opens with how many buildings have each level of damage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ...contract import kinds
from ...contract.damage_levels import LEVELS
from ...contract.estimates import Reliability
from ...contract.legend import LandClass
from ...inputs.projection import project_shapes
from ...report.changes import CONFIRMED, OPEN, STANDINGS, UNDECIDED, Change
from ...report.facts import Facts, Terms
from ...report.section import Cell, CsvTable, Section
from ...results.result import Result
from .districts import Districts, districts_of
from .grades import NO_BUILDING, Building, assess, count_levels, describe_levels

_HEADER = ("level", "name", "buildings", "graded_by_people", "footprint_m2")


_SEVERITY = {level.value: 1 << rank for rank, level in enumerate(reversed(kinds.WORST_FIRST))}
DAMAGED = {level.value for level in (*kinds.DAMAGED, kinds.ANY_DAMAGE)}
_CLASSES = {level.value: level for level in kinds.BY_LEVEL}
WEAK = "The model is often wrong. Use its levels only to choose where to look, and grade more."
_TERMS = Terms(
    overview_title="Where the damage is",
    gallery_title="The worst damage",
    standings=STANDINGS | {CONFIRMED: "Graded by a person", OPEN: "Not checked"},
    drawn="buildings",
    confirmed="Those that people graded",
    small="ones",
    chosen_by="their size, their level",
    scores=False,
    definition="A change is here the footprint of a building with any damage.",
)


@dataclass(frozen=True)
class DamageFacts(Facts):
    """`detected` has every building, damaged or not, with the level in force as its later class.

    `standing` are the same buildings, and `buildings` also has those that turned out to be none.
    """

    buildings: Sequence[Building] = ()
    standing: Sequence[Building] = ()
    reliability: Reliability | None = None

    @cached_property
    def districts(self) -> Districts:
        shapes = np.array([change.shape for change in self.detected], object)
        return districts_of(self.job, self.result.grid, shapes)

    def more_columns(self) -> dict[str, Sequence[str | float | None]]:
        names = [*self.districts.names, None]
        return {
            "confidence": [None if each.by_person else each.confidence for each in self.standing],
            "district": [names[row] for row in self.districts.rows.tolist()],
        }

    def land_class(self, value: str) -> LandClass:
        return _CLASSES.get(value) or super().land_class(value)

    def is_change(self, change: Change) -> bool:
        return change.later in DAMAGED

    def severity(self, later: str) -> int:
        return _SEVERITY[later]

    @property
    def listed(self) -> list[Change]:
        return self.detected

    @cached_property
    def standing_changes(self) -> list[Change]:
        return self.detected

    def transition_name(self, earlier: str, later: str) -> str:
        ungraded = later == kinds.NOT_GRADED.value
        return (kinds.NOT_GRADED if ungraded else self.land_class(later)).name

    def conclusion(self) -> tuple[str, dict[str, Any]]:
        counts = count_levels(self.buildings)
        return describe_levels(counts), {**super().conclusion()[1], "damage": counts}


def with_buildings(facts: Facts) -> DamageFacts:
    result = facts.result
    assessed = assess(result.folder, facts.decisions, facts.levels_folder)
    standing = [b for b in assessed.buildings if b.level != NO_BUILDING and b.shape.area > 0]
    detected = _as_changes(result, standing)
    if assessed.reliability and assessed.reliability.is_weak:
        facts.warn(WEAK)
    real = [own for own in detected if own.standing == CONFIRMED and own.later in DAMAGED]
    found = replace(facts, level="object", detected=detected, confirmed=real, terms=_TERMS)
    return DamageFacts(**vars(found) | vars(assessed), standing=standing)


def _as_changes(result: Result, buildings: Sequence[Building]) -> list[Change]:
    shapes = np.array([each.shape for each in buildings], object)
    shapes = project_shapes(shapes, result.crs, result.grid.crs)
    return [
        Change(
            shape,
            *(kinds.BUILDING.value, kinds.BY_LEVEL[each.level].value),
            area_m2,
            each.score,
            each.fid,
            decision=each.decision,
            map_fid=each.fid,
        )
        for each, shape, area_m2 in zip(
            buildings, shapes, shapely.area(shapes).tolist(), strict=True
        )
    ]


@dataclass(frozen=True)
class _LevelRow:
    level: LandClass
    count: int
    by_people: int
    area_m2: float

    def cells(self) -> list[Cell]:
        return [self.level.value, self.level.name, self.count, self.by_people, round(self.area_m2)]


def levels(facts: Facts) -> Section:
    assert isinstance(facts, DamageFacts)
    rows = []
    for level in kinds.WORST_FIRST:
        own = [change for change in facts.standing_changes if change.later == level.value]
        by_people = sum(change.standing == CONFIRMED for change in own)
        if own or level in kinds.GRADES:
            rows.append(
                _LevelRow(level, len(own), by_people, sum(change.area_m2 for change in own))
            )
    # A grade that is older than the model may be one that it has learnt.
    model = facts.result.run.model_hash
    checked = [
        each
        for each in facts.buildings
        if each.by_person
        and not facts.reliability
        and each.found in LEVELS
        and each.decision
        and each.decision.model == model
    ]
    told = facts.reliability.told if facts.reliability else LEVELS
    values = {
        "rows": rows,
        "cards": [row for row in rows if row.level != kinds.NOT_GRADED],
        "any_damage": kinds.ANY_DAMAGE,
        "reliability": facts.reliability,
        "grades": list(zip(LEVELS, kinds.GRADES, strict=True)),
        "untold": [kinds.BY_LEVEL[n] for n in LEVELS if n not in told],
        "confirmed": len(facts.confirmed),
        "total": sum(row.count for row in rows),
        "graded": sum(row.count for row in rows if row.level != kinds.NOT_GRADED),
        "damaged": sum(row.count for row in rows if row.level.value in DAMAGED),
        "by_people": sum(row.by_people for row in rows),
        "checked": len(checked),
        "agreed": sum(each.level == each.found for each in checked),
        "removed": sum(each.level == NO_BUILDING and each.by_person for each in facts.buildings),
        "added": sum(each.fid is None for each in facts.buildings),
        "unclear": sum(change.standing == UNDECIDED for change in facts.standing_changes),
        "reviewers": sorted({d.reviewer for d in facts.decisions if not d.automatic}),
        "observed_m2": facts.result.run.observed_m2,
        "from_outlines": facts.result.run.findings.get("outlined"),
        "own_footprints": bool(facts.result.run.inputs.map),
    }
    return Section(
        "damage", "Summary", values, [CsvTable("levels", _HEADER, map(_LevelRow.cells, rows))]
    )
