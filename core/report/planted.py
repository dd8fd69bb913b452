"""Which of the changes that were planted in the scene the run found."""

from __future__ import annotations

from collections.abc import Iterator
from operator import attrgetter

from ..contract.blind_spots import (
    CEILING,
    blind_spots,
    class_rows,
    describe_check,
    sizes_m2,
    untested,
)
from ..contract.errors import UserError
from ..contract.legend import Legend
from ..contract.planted import PlantedCheck, read_check
from .facts import Facts
from .section import Cell, CsvTable, Section

_MAX_ROWS = 12
_HEADER = ("from_class", "from", "to_class", "to", "area_m2", "planted", "found")


def planted(facts: Facts) -> Section | None:
    try:
        check, legend = _check_of(facts), facts.result.legend
    except UserError as error:
        facts.warn(f"The planted changes are missing from this report. {error}")
        return None
    if check is None:
        return None
    by_size, rows = check.by(attrgetter("area_m2")), class_rows(check, legend)
    groups = {
        title: [row for row in rows if row.direction == direction][:_MAX_ROWS]
        for direction, title in (("to", "By new class"), ("from", "By old class"))
    }
    values = {
        "total": check.total,
        "description": describe_check(check, legend),
        "spots": blind_spots(check, legend),
        "sizes": [(size_m2, by_size[size_m2]) for size_m2 in sizes_m2(check)],
        "groups": groups,
        "more": len(rows) > sum(map(len, groups.values())),
        "left_out": len(check.plants) - check.total.planted,
        "untested": untested(check, legend),
        "ceiling": CEILING,
    }
    tables = [CsvTable("planted", _HEADER, _rows(check, legend))] if rows else []
    return Section("planted", "What this run can see", values, tables)


def _check_of(facts: Facts) -> PlantedCheck | None:
    if not facts.result.sheets:
        return read_check(facts.levels_folder) or read_check(facts.result.folder)
    found = [check for sheet in facts.result.sheets if (check := read_check(sheet.folder))]
    plants = tuple(plant for check in found for plant in check.plants)
    mapped = tuple(sorted({own for check in found for own in check.mapped}))
    return PlantedCheck(plants, mapped) if plants else None


def _rows(check: PlantedCheck, legend: Legend) -> Iterator[list[Cell]]:
    counts = check.by(attrgetter("earlier", "later", "area_m2"))
    for (earlier, later, area_m2), tally in sorted(counts.items()):
        old, new = legend.classes[earlier], legend.classes[later]
        yield [old.value, old.name, new.value, new.name, area_m2, tally.planted, tally.found]
