"""One report for a whole project: that of a run, with the state of each sheet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import shapely

from ..contract import sheet_state as states
from ..contract.events import Finished
from ..contract.jobs.report import ReportJob
from ..contract.project import read_project
from ..methods.land_cover.method import METHOD
from ..report.checks import checks
from ..report.facts import Facts, with_changes
from ..report.frames import MapFrame
from ..report.gallery import gallery
from ..report.record import agreement, record, shifts
from ..report.section import CsvTable, Section
from ..report.wording import M2_PER_HA
from ..report.writing import ReportLayout, report_on
from ..reporting import Reporter
from ..review.decisions import Decision, decisions
from .index import SheetIndex
from .status import sheet_rows
from .whole import open_whole

_MAP_SIZE, _NAMED_FROM = 560, 36
# The style sheet's colours.
_LOOKS = {
    states.TO_DO: "open",
    states.FAILED: "rejected",
    states.DETECTED: "automatic",
    states.IN_REVIEW: "undecided",
    states.REVIEWED: "map-wrong",
    states.APPLIED: "confirmed",
}
_COLUMNS = ("name", "state", "candidates", "open", "holder", "reviewers")
_AREAS = ("checked", "detected", "confirmed")


@dataclass(frozen=True)
class _ProjectFacts(Facts):
    """`by_sheet` has those of each sheet that is detected, by its name."""

    by_sheet: Mapping[str, Facts] = field(default_factory=dict)

    def more_columns(self) -> dict[str, Sequence[str | float | None]]:
        """A change's id is its sheet's own."""
        names = {id(change): name for name, own in self.by_sheet.items() for change in own.listed}
        return {"sheet": [names[id(change)] for change in self.listed]}


def report(job: ReportJob, reporter: Reporter) -> Finished:
    folder = Path(job.folder).resolve()
    rows = sheet_rows(folder, None, reporter)
    whole = open_whole(folder, reporter.warn)
    run = replace(whole.run, warnings=(*whole.run.warnings, *reporter.warnings))
    summary, *others = METHOD.report.sections
    layout = ReportLayout(
        (summary, partial(_sheets, rows), *others),
        partial(_gather, {row["folder"]: row["name"] for row in rows}),
        Path(__file__).with_name("templates"),
        ending=(gallery, checks, agreement, shifts, record),
    )
    return report_on(folder, lambda folder: replace(whole, run=run), job, layout, reporter)


def _gather(names: Mapping[str, str], facts: Facts) -> Facts:
    """Sheet by sheet, as a long polygon may have a verdict in one and none in the next."""
    by_sheet, outcomes, decided = {}, [], list[Decision]()
    for sheet in facts.result.sheets:
        given = decisions(sheet, facts.warn)
        own = replace(facts, result=sheet, levels_folder=sheet.folder, decisions=given)
        own = with_changes(replace(own, level=sheet.run.settings.main_level))
        outcomes += [replace(each, group=each.group + len(decided)) for each in own.outcomes]
        decided += own.decisions
        by_sheet[names[sheet.folder.name]] = own
    whole = replace(
        facts,
        detected=[change for own in by_sheet.values() for change in own.detected],
        confirmed=[change for own in by_sheet.values() for change in own.confirmed],
        decisions=decided,
        outcomes=outcomes,
    )
    return _ProjectFacts(**vars(whole), by_sheet=by_sheet)


def _sheets(rows: list[dict[str, Any]], facts: Facts) -> Section:
    assert isinstance(facts, _ProjectFacts)
    grid = facts.result.grid
    frame, index = MapFrame(grid, _MAP_SIZE), SheetIndex.of(read_project(facts.home).sheets, grid)
    shapes = shapely.intersection(index.placed.shapes, shapely.box(*grid.bounds))
    listed = [row | _figures(facts.by_sheet.get(row["name"])) for row in rows]
    for row, shape in zip(listed, shapes, strict=True):
        parts = shapely.get_parts(shape)
        row["path"] = frame.path(parts[shapely.area(parts) > 0])
        if shape.area**0.5 / grid.resolution * frame.units_per_px >= _NAMED_FROM:
            row["place"] = frame.place(shapely.get_coordinates(shape.point_on_surface()))[0].round()
    counts = Counter(row["state"] for row in listed)
    cells = (
        [*(row[name] for name in _COLUMNS), *(row[n] and row[n] / M2_PER_HA for n in _AREAS)]
        for row in listed
    )
    table = CsvTable("sheets", (*_COLUMNS, *(f"{name}_ha" for name in _AREAS)), cells)
    values = {"frame": frame, "rows": listed, "looks": _LOOKS, "counts": counts}
    return Section("sheets", "Sheets", values, [table])


def _figures(sheet: Facts | None) -> dict[str, Any]:
    if sheet is None:
        return dict.fromkeys((*_AREAS, "reviewers"))
    return {
        "reviewers": ", ".join(sorted({d.reviewer for d in sheet.decisions if not d.automatic})),
        "checked": sheet.result.run.observed_m2,
        "detected": sheet.detected_total_m2,
        "confirmed": sum(sheet.confirmed_m2.values()),
    }
