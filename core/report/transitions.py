"""What became what: the from-to matrix, its flow chart, and each class's gains and losses."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..contract.legend import UNKNOWN, LandClass
from . import flows
from .facts import ClassPair, Facts
from .section import Cell, CsvTable, Section
from .wording import M2_PER_HA

_MAX_CLASSES = 10
# With names up to this length, a flow chart fits on a phone.
_BRIEF_NAME = 10
_OTHERS = LandClass("", "other classes", "#b8bec6")

# White would not show in a chart.
_UNKNOWN = replace(UNKNOWN, colour="#d5d9de")

_MAX_ROWS = 24


def transitions(facts: Facts) -> Section:
    kinds = {"detected": facts.detected_m2, "confirmed": facts.confirmed_m2}
    values = {
        "views": [_view(facts, kind, areas_m2) for kind, areas_m2 in kinds.items() if areas_m2],
        "chart": flows,
        "by_ground": facts.by_ground,
        "exact": facts.counted_exactly,
    }
    classes = [own.value for own in facts.result.legend.classes]
    classes += [UNKNOWN.value] if _unknown_m2(facts) else []
    header = ("detected_ha (rows: from, columns: to)", *(facts.new_class(v).name for v in classes))
    columns = ("detected_ha", "detected_count", "confirmed_ha", "confirmed_count")
    tables = (
        CsvTable("matrix", header, _matrix_rows(facts, classes)),
        CsvTable(
            "transitions", ("from_class", "from", "to_class", "to", *columns), _long_rows(facts)
        ),
    )
    return Section("transitions", "What became what", values, tables)


def _unknown_m2(facts: Facts) -> float:
    return sum(area_m2 for (_, later), area_m2 in facts.detected_m2.items() if not later)


def _view(facts: Facts, kind: str, areas_m2: dict[ClassPair, float]) -> dict[str, Any]:
    """The classes with the least change share a row and a column, so that the matrix fits."""
    turnover: Counter[str] = Counter()
    for pair, area_m2 in areas_m2.items():
        turnover.update(dict.fromkeys(pair if pair[1] else pair[:1], area_m2))
    ranked = [value for value, _ in turnover.most_common()]
    named = ranked if len(ranked) <= _MAX_CLASSES else ranked[: _MAX_CLASSES - 1]
    shown = {value: facts.land_class(value) if value in named else _OTHERS for value in ranked}
    cells: dict[tuple[LandClass, LandClass], float] = defaultdict(float)
    for (earlier, later), area_m2 in areas_m2.items():
        cells[shown[earlier], shown[later] if later else _UNKNOWN] += area_m2
    both = facts.detected_m2, facts.confirmed_m2
    chart = flows.lay_out(cells, max(sum(own.values()) for own in both), max(map(len, both)))
    rows, columns = ([n.land_class for n in nodes] for nodes in (chart.sources, chart.targets))
    return {
        "kind": kind,
        "flows": chart,
        "rows": [(row, [cells.get((row, column), 0.0) for column in columns]) for row in rows],
        "columns": [(own, sum(cells.get((row, own), 0.0) for row in rows)) for own in columns],
        "brief": all(len(own.name) <= _BRIEF_NAME for own in shown.values()),
        "largest_m2": max(cells.values()),
        "pooled": len(ranked) - len(named),
    }


def _matrix_rows(facts: Facts, values: list[str]) -> Iterator[list[Cell]]:
    """The diagonal is the ground where nothing was detected."""
    for earlier in filter(None, values):
        row = {later: facts.detected_m2.get((earlier, later), 0.0) for later in values}
        row[earlier] = max(0.0, facts.mapped_m2[earlier] - sum(row.values()))
        yield [facts.land_class(earlier).name, *(area_m2 / M2_PER_HA for area_m2 in row.values())]


def _long_rows(facts: Facts) -> Iterator[list[Cell]]:
    detected, confirmed = (
        Counter((change.earlier, change.later) for change in changes)
        for changes in (facts.detected, facts.confirmed)
    )
    pairs = {*facts.detected_m2, *facts.confirmed_m2}
    for pair in sorted(pairs, key=lambda pair: (-facts.detected_m2.get(pair, 0), pair)):
        yield [
            *(pair[0], facts.land_class(pair[0]).name, pair[1], facts.new_class(pair[1]).name),
            facts.detected_m2.get(pair, 0) / M2_PER_HA,
            None if facts.level == "pixel" else detected[pair],
            facts.confirmed_m2.get(pair, 0) / M2_PER_HA,
            confirmed[pair],
        ]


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
        "unknown_m2": _unknown_m2(facts),
        "any_confirmed": bool(facts.confirmed),
        "exact": facts.counted_exactly,
    }
    columns = (f"{a}_{b}_ha" for a in ("detected", "confirmed") for b in ("loss", "gain", "net"))
    table = CsvTable("classes", ("class", "name", "old_map_ha", *columns), map(_Row.cells, rows))
    return Section("balance", "Gains and losses", values, [table])


def _balances(areas_m2: dict[ClassPair, float]) -> dict[str, _Balance]:
    balances: dict[str, _Balance] = defaultdict(lambda: _Balance(0.0, 0.0))
    for (earlier, later), area_m2 in areas_m2.items():
        balances[earlier] = _Balance(balances[earlier].loss_m2 + area_m2, balances[earlier].gain_m2)
        if later:
            balances[later] = _Balance(balances[later].loss_m2, balances[later].gain_m2 + area_m2)
    return balances
