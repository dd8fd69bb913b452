"""The first thing a reader sees after a disaster: how many buildings have each level of damage."""

from __future__ import annotations

from dataclasses import dataclass

from ...contract import kinds
from ...contract.damage_jobs import LEVELS
from ...contract.legend import LandClass
from ...contract.verdicts import model_of
from ...review.grades import NO_BUILDING
from ..changes import CONFIRMED, UNDECIDED
from ..facts import Facts
from ..section import Cell, Section, Table

_HEADER = ("level", "name", "buildings", "graded_by_people", "footprint_m2")


@dataclass(frozen=True)
class _Row:
    level: LandClass
    count: int
    by_people: int
    area_m2: float

    def cells(self) -> list[Cell]:
        return [self.level.value, self.level.name, self.count, self.by_people, round(self.area_m2)]


def damage(facts: Facts) -> Section:
    assert facts.buildings is not None
    rows = []
    for level in kinds.WORST_FIRST:
        own = [change for change in facts.standing_changes if change.later == level.value]
        by_people = sum(change.standing == CONFIRMED for change in own)
        if own or level != kinds.NOT_GRADED:
            rows.append(_Row(level, len(own), by_people, sum(change.area_m2 for change in own)))
    # A grade that is older than the model may be one that it has learnt.
    model = model_of(facts.result.run)
    checked = [
        each
        for each in facts.buildings
        if each.by_person
        and each.found in LEVELS
        and each.decision
        and each.decision.model == model
    ]
    values = {
        "rows": rows,
        "total": sum(row.count for row in rows),
        "graded": sum(row.count for row in rows if row.level in kinds.GRADES),
        "damaged": sum(row.count for row in rows if row.level in kinds.DAMAGED),
        "by_people": sum(row.by_people for row in rows),
        "checked": len(checked),
        "agreed": sum(each.level == each.found for each in checked),
        "removed": sum(each.level == NO_BUILDING for each in facts.buildings),
        "added": sum(each.fid is None for each in facts.buildings),
        "unclear": sum(change.standing == UNDECIDED for change in facts.standing_changes),
        "reviewers": sorted({d.reviewer for d in facts.decisions if not d.automatic}),
        "observed_m2": facts.result.run["observed_m2"],
        "own_footprints": bool(facts.result.run["inputs"].get("buildings")),
    }
    return Section("damage", "Summary", values, [Table("levels", _HEADER, map(_Row.cells, rows))])
