"""Each class's gains and losses."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from ...contract.legend import LandClass
from ..facts import Facts, Transition
from ..section import Cell, Section, Table
from ..wording import M2_PER_HA

_MAX_ROWS = 24


@dataclass(frozen=True)
class _Balance:
    loss_m2: float
    gain_m2: float

    @property
    def net_m2(self) -> float:
        return round(self.gain_m2 - self.loss_m2, 2)


@dataclass(frozen=True)
class _Row:
    land_class: LandClass
    mapped_m2: float
    detected: _Balance
    confirmed: _Balance

    @property
    def reach_m2(self) -> float:
        return max(max(own.loss_m2, own.gain_m2) for own in (self.detected, self.confirmed))

    def cells(self) -> list[Cell]:
        areas_m2 = [self.mapped_m2]
        for own in (self.detected, self.confirmed):
            areas_m2 += [own.loss_m2, own.gain_m2, own.net_m2]
        return [self.land_class.value, self.land_class.name, *(a / M2_PER_HA for a in areas_m2)]


def balance(facts: Facts) -> Section:
    detected, confirmed = _balances(facts.detected_m2), _balances(facts.confirmed_m2)
    rows = [
        _Row(facts.land_class(v), facts.mapped_m2.get(v, 0.0), detected[v], confirmed[v])
        for v in dict.fromkeys([*facts.mapped_m2, *confirmed])
    ]
    busy = sorted((row for row in rows if row.reach_m2), key=lambda row: -row.reach_m2)
    values = {
        "rows": sorted(busy[:_MAX_ROWS], key=lambda row: -row.detected.net_m2),
        "more": len(busy[_MAX_ROWS:]),
        "unchanged": len(rows) - len(busy),
        "reach_m2": busy[0].reach_m2 if busy else 0,
        "any_confirmed": bool(facts.confirmed),
        "exact": facts.counted_exactly,
    }
    columns = (f"{a}_{b}_ha" for a in ("detected", "confirmed") for b in ("loss", "gain", "net"))
    table = Table("classes", ("class", "name", "old_map_ha", *columns), map(_Row.cells, rows))
    return Section("balance", "Gains and losses", values, [table])


def _balances(areas_m2: dict[Transition, float]) -> dict[str, _Balance]:
    balances: dict[str, _Balance] = defaultdict(lambda: _Balance(0.0, 0.0))
    for (earlier, later), area_m2 in areas_m2.items():
        balances[earlier] = _Balance(balances[earlier].loss_m2 + area_m2, balances[earlier].gain_m2)
        balances[later] = _Balance(balances[later].loss_m2, balances[later].gain_m2 + area_m2)
    return balances
