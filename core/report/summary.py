"""What a reader sees first: how much was detected and confirmed, in all and of each kind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..contract import verdicts
from ..contract.edits import UNDER_MAP_MMU
from ..contract.kinds import CHANGED, kinds_in
from ..contract.legend import LandClass
from .changes import CONFIRMED, OPEN, STANDINGS, Change, standing_of
from .facts import ClassPair, Facts
from .section import Cell, CsvTable, Section
from .wording import M2_PER_HA


def summary(facts: Facts) -> Section:
    counts = Counter(change.standing for change in facts.detected)
    areas_m2 = dict.fromkeys(STANDINGS, 0.0)
    for change in facts.detected:
        areas_m2[change.standing] += change.area_m2
    by_people = [decision for decision in facts.decisions if not decision.automatic]
    reviewed = sum(1 for c in facts.detected if c.decision and not c.decision.automatic)
    in_bulk = sum(1 for c in facts.detected if c.decision and c.decision.in_bulk)
    drawn = [d for d in by_people if d.level == verdicts.DRAWN and standing_of(d) == CONFIRMED]
    largest = max(facts.detected_m2, key=facts.detected_m2.__getitem__, default=None)
    kinds = [kind for kind in kinds_in(facts.result.legend) if kind != CHANGED]
    by_kind = Counter(change.later for change in facts.detected)
    kinds = [*kinds[:2], *(kind for kind in kinds[2:] if by_kind[kind.value])]
    sampled = facts.assessment
    same_run = sampled and sampled.sample.design.detection.run == facts.result.run.created
    values = {
        "noun": "polygon" if facts.level == "polygon" else "change",
        "count": None if facts.level == "pixel" else len(facts.detected),
        "detected_m2": facts.detected_total_m2,
        "observed_m2": facts.result.run.observed_m2,
        "figures": facts.result.run.figures,
        "largest": facts.has_map
        and largest
        and (facts.transition_name(*largest), facts.detected_m2[largest]),
        "kinds": facts.level == "object" and [(k.name.lower(), by_kind[k.value]) for k in kinds],
        "confirmed": len(facts.confirmed),
        "confirmed_m2": sum(facts.confirmed_m2.values()),
        "kept_out_m2": sum(each.area_m2 for each in facts.unwritten.get(UNDER_MAP_MMU, ())),
        "unwritten": {k: len(own) for k, own in facts.unwritten.items() if k != UNDER_MAP_MMU},
        "automatic_m2": facts.automatic_m2,
        "true_area": facts.estimates.change.area if same_run and facts.estimates else None,
        "drawn": len(drawn),
        "reviewed": reviewed - in_bulk,
        "in_bulk": in_bulk,
        "reviewers": sorted({decision.reviewer for decision in by_people}),
        "standings": [
            (own, title, counts[own], None if own == CONFIRMED else areas_m2[own])
            for own, title in STANDINGS.items()
            if counts[own] and counts[OPEN] < len(facts.detected)
        ],
    }
    return Section("summary", "Summary", values)


@dataclass(frozen=True)
class _Amount:
    count: int | None
    area_m2: float
    volume_m3: float | None

    def cells(self) -> list[Cell]:
        return [self.count, self.area_m2 / M2_PER_HA, self.volume_m3]


def kinds(facts: Facts) -> Section:
    detected = None if facts.level == "pixel" else facts.detected
    rows = [
        (
            kind,
            _amount(kind, detected, facts.detected_m2, facts),
            _amount(kind, facts.confirmed, facts.confirmed_m2, facts),
        )
        for kind in kinds_in(facts.result.legend)
    ]
    columns = (f"{a}_{b}" for a in ("detected", "confirmed") for b in ("count", "ha", "m3"))
    cells = ([kind.value, kind.name, *found.cells(), *sure.cells()] for kind, found, sure in rows)
    values = {
        # Of a single kind, the summary has said it all.
        "rows": rows if len(rows) > 1 and facts.detected_m2 else [],
        "views": 2 if facts.confirmed else 1,
        "volumes": facts.has_heights,
    }
    table = CsvTable("kinds", ("kind", "name", *columns), cells)
    title = "Kinds of difference" if rows[2:] else "New and demolished"
    return Section("kinds", title, values, [table])


def _amount(
    kind: LandClass,
    changes: Sequence[Change] | None,
    areas_m2: dict[ClassPair, float],
    facts: Facts,
) -> _Amount:
    own = [change for change in changes or () if change.later == kind.value]
    measured = facts.has_heights and (not own or any(c.volume_m3 is not None for c in own))
    return _Amount(
        None if changes is None else len(own),
        sum(area_m2 for (_, later), area_m2 in areas_m2.items() if later == kind.value),
        round(sum(abs(change.volume_m3 or 0) for change in own)) if measured else None,
    )
