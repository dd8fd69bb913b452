"""`update`: a copy of the map with the accepted changes, in a new GeoPackage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from ..contract import results, verdicts
from ..contract.edits import Box, Edit
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.update import CHANGES, DEFECTS, REVISED, SURVEY, UPDATED, UpdateJob
from ..contract.run_record import MAP_KEY
from ..outputs.map_copy import carry_style
from ..outputs.vectors import AttributeTable
from ..reporting import Reporter
from ..results.result import Result
from ..review.decisions import Decision, decisions
from .attributes import Attributes
from .changes import Piece
from .defects import are_new, find_defects
from .edits import difference
from .field_names import class_field_in, lineage_field_in, with_key
from .layers import (
    PARENT_ID,
    type_of,
    write_changed_footprints,
    write_changes,
    write_copy,
    write_defects,
)
from .output import MOVE_IT, check_output, raster_beside, staged_update
from .planning import (
    NO_MAP,
    MapCopy,
    Revision,
    boxes_around,
    map_copy,
    open_copy,
    revise,
    whole_copy,
)
from .rasters import open_raster_copy, write_raster
from .rules import DrawingRules, rules_for
from .summary import count_outcomes, describe_changes, warn_of_defects
from .survey import write_survey

READING, EDITING = "Reading the map and the verdicts", "Drawing the changes into the map"
CHECKING, WRITING = "Checking for gaps and overlaps", "Writing the updated map"

# A larger map is checked for defects only around the changes.
_CHECKED_WHOLE = 10_000

Updater = Callable[[Result, Path, DrawingRules, Reporter], Finished]
# Gives further fields of the applied changes, with a row for each piece.
PieceFields = Callable[[Result, Sequence[Decision], Sequence[Piece]], AttributeTable]


def update(job: UpdateJob, result: Result, write: Updater, reporter: Reporter) -> Finished:
    rules, out = rules_for(job, result), Path(job.out).absolute()
    check_output(out, result)
    return write(result, out, rules, reporter)


def update_map(
    result: Result,
    out: Path,
    rules: DrawingRules,
    reporter: Reporter,
    more: PieceFields | None = None,
) -> Finished:
    """Draw the accepted changes into the old map or, without one, on blank ground."""
    figures: dict[str, Any] = {"method": result.method.name, "layers": [CHANGES], "rasters": {}}
    with map_copy(result) as copy, staged_update(out, reporter) as path:
        count = copy.layer.count() if copy else 0
        with reporter.stage(READING):
            decided, table, boxes = decisions(result, reporter.warn), NO_MAP, None
            if copy:
                boxes = boxes_around(decided, rules) if count > _CHECKED_WHOLE else None
                key = rules.key or result.run.inputs.others.get(MAP_KEY)
                table = with_key(copy.layer.table("", boxes), key, copy.layer.id_name)
        reporter.expect({EDITING: 0.5 + len(decided) / 150, CHECKING: len(table.rows) / 25_000})
        reporter.expect({WRITING: 0.2 + count / 100_000})
        with reporter.stage(EDITING) as advance:
            revision = revise(table, decided, result, rules, advance)
        if copy:
            with reporter.stage(CHECKING):
                read = _window_of(result) if boxes is None else boxes
                figures["defects"] = _check(path, revision, read, rules)
            warn_of_defects(figures["defects"], reporter)
            figures["layers"] = [UPDATED, REVISED, CHANGES]
            if any(figures["defects"].values()):
                figures["layers"].append(DEFECTS)
        with reporter.stage(WRITING):
            if copy:
                is_vector = result.has(results.MAP_COPY)
                with open_copy(whole_copy(result) if is_vector else copy.path) as whole:
                    attributes = Attributes(table, [whole], result, rules)
                    if revision.pieces and attributes.notice():
                        reporter.say(attributes.notice())
                    added = _write_maps(path, copy, revision, attributes)
                figures["features"] = count + added
                figures["rasters"] = _write_rasters(path, out, revision, result)
            elif footprints := result.old_map():
                write_changed_footprints(path, footprints, revision.pieces, result, rules)
                figures["layers"] = [UPDATED, REVISED, CHANGES]
            keys = [table.key_of(row) for row in table.rows]
            fields = more(result, decided, revision.pieces) if more else AttributeTable({}, {})
            write_changes(path, revision.pieces, decided, keys, result.legend, rules, fields)
            if write_survey(path, decided, result, rules, reporter):
                figures["layers"].append(SURVEY)
    figures |= count_outcomes(list(revision.outcomes.values()), decided, reporter)
    return Finished(f"Wrote {out.name} with {describe_changes(figures)}.", str(out), figures)


def _write_maps(path: Path, copy: MapCopy, revision: Revision, attributes: Attributes) -> int:
    """Returns how many features the updated map has gained."""
    table, result, first = revision.table, attributes.result, len(revision.old)
    numbers = sorted({*revision.revised.ids.tolist(), *revision.updated.ids.tolist()})
    numbers = [number for number in numbers if number >= first]
    # Of a sheet's ids, those that are free in the whole map.
    fids = dict(zip(numbers, attributes.layers[0].free_ids(), strict=False))
    kind, field = type_of([table.key_of(row) for row in table.rows]), class_field_in(table, result)
    added = {} if lineage_field_in(table, result) else {PARENT_ID: kind}
    edits: list[Edit] = []
    for name, land in ((REVISED, revision.revised), (UPDATED, revision.updated)):
        found = difference(revision, land, attributes)
        edits = [
            replace(edit, after=replace(edit.after, fid=fids[n]))
            if edit.after and n in fids
            else edit
            for edit, n in zip(found.edits, found.ids, strict=True)
        ]
        parents = {e.after.fid: (e.parent,) for e in edits if e.after and e.after.fid is not None}
        write_copy(copy.path, path, name, edits, AttributeTable(added, parents))
        carry_style((copy.path, results.MAP_LAYER), (path, name), result.legend, field=field)
    return sum(bool(edit.after) - bool(edit.before) for edit in edits)


def _write_rasters(path: Path, out: Path, revision: Revision, result: Result) -> dict[str, str]:
    raster = open_raster_copy(result)
    if raster is None:
        return {}
    corrected, changed = (
        [piece for piece in revision.pieces if revision.decided[piece.decision].verdict == kind]
        for kind in (verdicts.MAP_WAS_WRONG, verdicts.REAL_CHANGE)
    )
    for name, rounds in ((UPDATED, [corrected, changed]), (REVISED, [corrected])):
        # Without an earlier update beside it, a file of this name is someone else's.
        if (place := raster_beside(out, name)).exists() and not out.exists():
            raise UserError(f"The updated raster would replace {place}.", MOVE_IT)
        write_raster(raster_beside(path, name), raster, rounds)
    return {name: str(raster_beside(out, name)) for name in (UPDATED, REVISED)}


def _window_of(result: Result) -> list[Box] | None:
    """Of a sheet, the box beyond which its copy of the map lacks features."""
    return [box] if result.has(results.SHEET) and (box := result.bounds) else None


def _check(
    path: Path, revision: Revision, boxes: Sequence[Box] | None, rules: DrawingRules
) -> dict[str, dict[str, int]]:
    """Write the updated map's defects, and count them by origin and kind."""
    before, now = (find_defects(land.shapes, rules) for land in (revision.old, revision.updated))
    if boxes is not None:
        # Elsewhere, features that were not read may fill what looks like a gap.
        now = now.reaching([shapely.box(*box) for box in boxes])
    new = are_new(now, before, rules)
    if len(now):
        write_defects(path, now, new, rules)
    return {"old": dict(Counter(now.kinds[~new])), "new": dict(Counter(now.kinds[new]))}
