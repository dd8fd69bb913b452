"""What became what: the from-to matrix and its flow chart, as detected and as confirmed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from ...contract.legend import LandClass
from .. import flows
from ..facts import Facts, Transition
from ..section import Cell, Section, Table
from ..wording import M2_PER_HA

_MAX_CLASSES = 10
# With names up to this length, a flow chart fits on a phone.
_BRIEF_NAME = 10
_OTHERS = LandClass("", "other classes", "#b8bec6")


def transitions(facts: Facts) -> Section:
    kinds = {"detected": facts.detected_m2, "confirmed": facts.confirmed_m2}
    values = {
        "views": [_view(facts, kind, areas_m2) for kind, areas_m2 in kinds.items() if areas_m2],
        "chart": flows,
        "exact": facts.counted_exactly,
    }
    values_of = [own.value for own in facts.result.legend.classes]
    columns = ("detected_ha", "detected_count", "confirmed_ha", "confirmed_count")
    tables = (
        Table(
            "matrix",
            (
                "detected_ha (rows: from, columns: to)",
                *(facts.land_class(v).name for v in values_of),
            ),
            _matrix_rows(facts, values_of),
        ),
        Table("transitions", ("from_class", "from", "to_class", "to", *columns), _long_rows(facts)),
    )
    return Section("transitions", "What became what", values, tables)


def _view(facts: Facts, kind: str, areas_m2: dict[Transition, float]) -> dict[str, Any]:
    """The classes with the least change share a row and a column, so that the matrix fits."""
    turnover: Counter[str] = Counter()
    for pair, area_m2 in areas_m2.items():
        turnover.update(dict.fromkeys(pair, area_m2))
    ranked = [value for value, _ in turnover.most_common()]
    named = ranked if len(ranked) <= _MAX_CLASSES else ranked[: _MAX_CLASSES - 1]
    shown = {value: facts.land_class(value) if value in named else _OTHERS for value in ranked}
    cells: dict[tuple[LandClass, LandClass], float] = defaultdict(float)
    for (earlier, later), area_m2 in areas_m2.items():
        cells[shown[earlier], shown[later]] += area_m2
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
    for earlier in values:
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
            *(text for value in pair for text in (value, facts.land_class(value).name)),
            facts.detected_m2.get(pair, 0) / M2_PER_HA,
            None if facts.level == "pixel" else detected[pair],
            facts.confirmed_m2.get(pair, 0) / M2_PER_HA,
            confirmed[pair],
        ]
