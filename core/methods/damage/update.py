"""`update` after a disaster. A level of damage is a building's attribute, so nothing is cut."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ...contract import kinds, results, verdicts
from ...contract.damage_levels import ANY_DAMAGE, LEGEND, LEVELS, UNGRADED
from ...contract.edits import Edit, Row
from ...contract.events import Finished
from ...contract.jobs.update import CHANGES, REVISED, UPDATED
from ...contract.units import counted
from ...inputs.vectors import VectorLayer
from ...outputs.vectors import AttributeTable, Record, write_map
from ...outputs.wkb import Linework
from ...reporting import Advance, Reporter
from ...results.result import Result
from ...review.decisions import Decision, decisions
from ...styles.vector import style_kinds
from ...update.attributes import Attributes, Feature
from ...update.changes import Piece, Reclassification
from ...update.edits import encoded
from ...update.geometry import NONE, shape_array
from ...update.layers import write_changes, write_footprints
from ...update.outlines import outlines_of
from ...update.output import staged_update
from ...update.planning import open_copy
from ...update.rules import DrawingRules
from ...update.summary import warn_of_conflicts
from .grades import NO_BUILDING, Building, assess, count_levels, describe_levels

WRITING = "Writing the buildings"
# The `kind` of a change whose level no verdict has touched.
DETECTED = "detected"

_FIELDS = {"damage": "TEXT", "damage_level": "INTEGER", "confidence": "REAL", "graded_by": "TEXT"}


def update_damage(result: Result, out: Path, rules: DrawingRules, reporter: Reporter) -> Finished:
    """Every building takes the level in force: a person's if there is one, else the model's."""
    decided = decisions(result, reporter.warn)
    buildings, own = assess(result.folder, decided).buildings, result.old_map(whole=True)
    with reporter.stage(WRITING) as advance, staged_update(out, reporter) as path:
        if own:
            buildings = _with_ids(buildings, set(np.asarray(own.features.fids).tolist()))
            _write_footprints(path, own, buildings, result, rules)
        else:
            real = [each for each in buildings if each.level != NO_BUILDING]
            found = {each.fid for each in buildings if each.fid is not None}
            buildings = _with_ids(_redrawn(real, rules, advance), found)
            _write_found(path, buildings, result)
        damaged = [each for each in buildings if each.is_damaged]
        _write_changes(path, damaged, result, rules, with_parents=own is not None)
    counts = count_levels(buildings)
    if ungraded := counts[kinds.NOT_GRADED.value]:
        reporter.warn(
            f"No level is known for {counted(ungraded, 'building')}. Grade more of them in the "
            "review."
        )
    area_m2 = rules.areas_m2(shape_array(each.shape for each in damaged)).sum()
    figures = {
        "layers": [UPDATED, REVISED, CHANGES] if own else [UPDATED, CHANGES],
        "method": result.method.name,
        "rasters": {},
        "conflicts": warn_of_conflicts(decided, reporter),
        "changes": len(damaged),
        "changes_m2": round(float(area_m2), 2),
        "damage": counts,
    }
    by_people = sum(each.by_person for each in buildings)
    summary = f"Wrote {out.name}: {describe_levels(counts)}. Graded by people: {by_people:,}."
    return Finished(summary, str(out), figures)


def _with_ids(buildings: Sequence[Building], ids: Collection[int]) -> list[Building]:
    """A building that was drawn in review gets an id above the others."""
    free = count(max(ids, default=0) + 1)
    return [each if each.fid in ids else replace(each, fid=next(free)) for each in buildings]


def _write_found(path: Path, buildings: Sequence[Building], result: Result) -> None:
    by_id = {each.fid: each for each in buildings if each.fid is not None}
    table = AttributeTable(_FIELDS, {fid: _level(each) for fid, each in by_id.items()})
    write_map(path, UPDATED, shape_array(each.shape for each in by_id.values()), result.crs, table)
    style_kinds(path, UPDATED, kinds.WORST_FIRST, field="damage")


def _write_footprints(
    path: Path, own: VectorLayer, buildings: Sequence[Building], result: Result, rules: DrawingRules
) -> None:
    """`updated` loses no id. `revised` is what stood before, and so lacks what is no building."""
    by_id = {each.fid: each for each in buildings if each.fid is not None}
    ids = np.asarray(own.features.fids).tolist()
    edits: dict[str, list[Edit]] = {UPDATED: [], REVISED: []}
    with open_copy(result.folder / results.MAP_COPY) as copy:
        table = replace(copy.table("", []), rows=tuple(copy.select("LIMIT 1")))
        attributes = Attributes(table, [copy], result, rules)
        for fid, each in by_id.items():
            before = after = copy.row(fid)
            if before is None or each.is_drawn:
                editor = each.decision.reviewer if each.decision else ""
                feature = Feature(fid, each.shape, 0, before, not before, False, True, editor)
                shape = encoded(each.shape, before, table, Linework())
                after = Row(fid, shape, attributes.of(feature))
            for name, row in (
                (UPDATED, after),
                (REVISED, after if each.level != NO_BUILDING else None),
            ):
                if row != before:
                    edits[name].append(Edit(before, row, 0))
    unseen = (kinds.NOT_GRADED.value, None, None, None)
    levels = dict.fromkeys(ids, unseen) | {fid: _level(each) for fid, each in by_id.items()}
    write_footprints(path, result, AttributeTable(_FIELDS, levels), kinds.WORST_FIRST, edits)


def _level(building: Building) -> Record:
    """The values of _FIELDS."""
    level = building.level
    number = None if level in (UNGRADED, ANY_DAMAGE) else level
    confidence = None if building.by_person else building.confidence
    return kinds.BY_LEVEL[level].value, number, confidence, building.graded_by


def _redrawn(found: Sequence[Building], rules: DrawingRules, advance: Advance) -> list[Building]:
    """Outlines that follow pixels are squared. Unlike a change of land cover, none dissolves."""
    edits = [
        Reclassification(each.shape, UNGRADED, each.level, row, by_hand=each.is_drawn)
        for row, each in enumerate(found)
    ]
    walled = replace(
        rules,
        buildings=frozenset((*LEVELS, UNGRADED, ANY_DAMAGE)) if rules.buildings else frozenset(),
    )
    outlines, _ = outlines_of(edits, walled, advance)
    return [
        each if shape is None or shape.is_empty else replace(each, shape=shape)
        for each, shape in zip(found, outlines, strict=True)
    ]


def _write_changes(
    path: Path,
    damaged: Sequence[Building],
    result: Result,
    rules: DrawingRules,
    *,
    with_parents: bool,
) -> None:
    model, pieces, decided = result.run.model_hash, [], []
    for row, each in enumerate(damaged):
        pieces.append(Piece(each.shape, UNGRADED, each.level, row if with_parents else NONE, row))
        unseen = Decision(each.shape, DETECTED, verdicts.BUILDING, "", "", model=model)
        decision = each.decision if each.decision and each.is_graded else unseen
        decided.append(replace(decision, score=each.score))
    more = AttributeTable(
        {name: _FIELDS[name] for name in ("damage_level", "confidence")},
        {row: _level(each)[1:3] for row, each in enumerate(damaged)},
    )
    legend = replace(LEGEND, classes=kinds.BY_LEVEL)
    write_changes(path, pieces, decided, [each.fid or 0 for each in damaged], legend, rules, more)
