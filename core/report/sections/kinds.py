"""How much there is of each kind of change, where no map gives a from and a to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...contract.kinds import kinds_in
from ...contract.legend import LandClass
from ..changes import Change
from ..facts import Facts, Transition
from ..section import Cell, Section, Table
from ..wording import M2_PER_HA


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
    table = Table("kinds", ("kind", "name", *columns), cells)
    return Section("kinds", "New and demolished", values, [table])


def _amount(
    kind: LandClass,
    changes: Sequence[Change] | None,
    areas_m2: dict[Transition, float],
    facts: Facts,
) -> _Amount:
    own = [change for change in changes or () if change.later == kind.value]
    return _Amount(
        None if changes is None else len(own),
        sum(area_m2 for (_, later), area_m2 in areas_m2.items() if later == kind.value),
        round(sum(abs(change.volume_m3 or 0) for change in own)) if facts.has_heights else None,
    )
