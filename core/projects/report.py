"""One report for a whole project: that of a run, with the state of each sheet."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import shapely

from ..contract import sheet_state as states
from ..contract.events import Finished
from ..contract.planted import PlantedCheck, read_check
from ..contract.project import read_project
from ..contract.report_jobs import REPORT, REPORT_FILES, ReportJob
from ..methods.land_cover.method import METHOD
from ..outputs.staging import staged_folder
from ..report.checks import checks
from ..report.facts import Facts, with_changes
from ..report.gallery import gallery
from ..report.pictures import MapFrame
from ..report.planted import planted, planted_section
from ..report.record import agreement, record, shifts
from ..report.section import CsvTable, Section
from ..report.wording import M2_PER_HA
from ..report.writing import WRITING, ReportLayout, write_report
from ..reporting import Reporter
from ..review.decisions import decisions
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


def report(job: ReportJob, reporter: Reporter) -> Finished:
    folder = Path(job.folder).resolve()
    rows = {row["folder"]: row for row in sheet_rows(folder, None, reporter)}
    whole = open_whole(folder, reporter.warn)
    whole = replace(
        whole, run=replace(whole.run, warnings=(*whole.run.warnings, *reporter.warnings))
    )
    summary, *others = (own for own in METHOD.report.sections if own is not planted)
    layout = ReportLayout(
        (summary, partial(_sheets, rows), *others, _planted),
        partial(_gather, rows),
        Path(__file__).with_name("templates"),
        ending=(gallery, checks, agreement, shifts, record),
    )
    with (
        staged_folder(folder, outdates=REPORT_FILES, warn=reporter.warn) as work,
        reporter.stage(WRITING),
    ):
        facts = write_report(whole, layout, work, home=folder, job=job, warn=reporter.warn)
    text, figures = facts.conclusion()
    return Finished(f"Wrote the project's report: {text}.", str(folder / REPORT), figures)


def _gather(rows: dict[str, dict[str, Any]], facts: Facts) -> Facts:
    """Sheet by sheet, as a long polygon may have a verdict in one and none in the next."""
    whole, outcomes = replace(facts, detected=[], confirmed=[], decisions=[]), []
    for sheet in facts.result.sheets:
        decided = decisions(sheet, facts.warn)
        own = with_changes(
            replace(facts, result=sheet, levels_folder=sheet.folder, decisions=decided)
        )
        outcomes += [
            replace(each, group=each.group + len(whole.decisions)) for each in own.outcomes
        ]
        whole.detected.extend(own.detected)
        whole.confirmed.extend(own.confirmed)
        whole.decisions.extend(decided)
        rows[sheet.folder.name] |= {
            "reviewers": ", ".join(sorted({d.reviewer for d in decided if not d.automatic})),
            "checked": sheet.run.observed_m2,
            "detected": own.detected_total_m2,
            "confirmed": sum(own.confirmed_m2.values()),
        }
    return replace(whole, outcomes=outcomes)


def _sheets(rows: dict[str, dict[str, Any]], facts: Facts) -> Section:
    grid = facts.result.grid
    frame, index = MapFrame(grid, _MAP_SIZE), SheetIndex.of(read_project(facts.home).sheets, grid)
    shapes = shapely.intersection(index.placed.shapes, shapely.box(*grid.bounds))
    listed: list[dict[str, Any]] = [
        dict.fromkeys((*_AREAS, "reviewers")) | rows[own.folder] for own in index.sheets
    ]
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


def _planted(facts: Facts) -> Section | None:
    found = [check for sheet in facts.result.sheets if (check := read_check(sheet.folder))]
    plants = tuple(plant for check in found for plant in check.plants)
    mapped = tuple(sorted({own for check in found for own in check.mapped}))
    return planted_section(PlantedCheck(plants, mapped), facts.result.legend) if plants else None
