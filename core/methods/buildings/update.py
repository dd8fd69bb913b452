"""`update` with a register: a copy of it with footprints added, removed, extended and marked."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import shapely

from ...contract import kinds, results
from ...contract.edits import Edit, Row, Table
from ...contract.events import Finished
from ...contract.jobs.update import CHANGES, REVISED, SURVEY, UPDATED
from ...contract.run_record import KEY_FIELD
from ...inputs.vectors import polygons_only
from ...outputs.vectors import AttributeTable, Record
from ...outputs.wkb import Linework
from ...reporting import Reporter
from ...results.result import Result
from ...review.candidates import overlaps
from ...review.decisions import decisions
from ...update.attributes import Attributes, Feature
from ...update.changes import Piece
from ...update.edits import encoded
from ...update.field_names import with_key
from ...update.geometry import NONE, draped, shape_array
from ...update.keys import around
from ...update.layers import write_changes, write_footprints
from ...update.output import staged_update
from ...update.planning import NO_MAP, boxes_around, open_copy, revise
from ...update.rules import DrawingRules
from ...update.summary import count_outcomes, describe_changes
from ...update.survey import write_survey
from ...update.update import EDITING, update_map
from ..elevation.heights import piece_heights
from .outlines import closed, without_slivers
from .register import ABSENT, EXTENDED, LOWERED, MISSING, RAISED
from .sources import DEMOLISHED, NEW

# A change that shares less than this of itself and of a footprint only grazes it.
_GRAZED = 0.15
# A footprint of which less than this share is left is gone.
_LEFT = 0.25
# Of an extension's side, the widest gap to its building that is closed.
_GAP = 0.1
_SLIVER_M = 1.0


def update_buildings(
    result: Result, out: Path, rules: DrawingRules, reporter: Reporter
) -> Finished:
    if not result.has(results.MAP_COPY):
        return update_map(result, out, rules, reporter, piece_heights)
    decided = decisions(result, reporter.warn)
    with (
        reporter.stage(EDITING) as advance,
        open_copy(result.folder / results.MAP_COPY) as copy,
        staged_update(out, reporter) as path,
    ):
        revision = revise(NO_MAP, decided, result, rules, advance)
        near = copy.table("", boxes_around(decided, rules))
        near = replace(near, rows=near.rows or tuple(copy.select("LIMIT 1")))
        key = rules.key or result.run.findings.get(KEY_FIELD)
        table = with_key(near, key, copy.id_name)
        editor = _Editor(table, Attributes(table, [copy], result, rules), rules)
        pieces = editor.with_origins(revision.pieces)
        fids = list(islice(copy.free_ids(), len(pieces)))
        names = [decided[piece.decision].reviewer for piece in pieces]
        heights = piece_heights(result, decided, pieces)
        updated, marks = editor.edits(pieces, fids, names)
        # What the register should have held at the earlier date.
        revised, _ = editor.edits(pieces, fids, names, only=(MISSING, ABSENT))
        found: dict[int, Record] = {
            fid: (result.legend.classes[pieces[at].later].value, heights.rows[at][0])
            for fid, at in marks.items()
        }
        fields = AttributeTable({"change": "TEXT", "height_change_m": "REAL"}, found)
        shown = [own for own in kinds.kinds_in(result.legend) if own != kinds.ABSENT]
        write_footprints(path, result, fields, shown, {UPDATED: updated, REVISED: revised})
        keys = [table.key_of(row) for row in table.rows]
        write_changes(path, pieces, decided, keys, result.legend, rules, heights)
        surveyed = write_survey(path, decided, result, rules, reporter)
        total = copy.count()
    counts = {
        "added": sum(not edit.before for edit in updated),
        "removed": sum(not edit.after for edit in updated),
        "reshaped": sum(bool(edit.before and edit.after) for edit in updated),
    }
    figures = {
        "method": result.method.name,
        "layers": [UPDATED, REVISED, CHANGES, *[SURVEY] * surveyed],
        "rasters": {},
        "features": total + counts["added"] - counts["removed"],
        "footprints": counts,
        **count_outcomes(list(revision.outcomes.values()), decided, reporter),
    }
    done = ", ".join(f"{count:,} {what}" for what, count in counts.items())
    text = f"Wrote {out.name} with {describe_changes(figures)}. Footprints: {done}."
    return Finished(text, str(out), figures)


class _Editor:
    """`table` has the footprints near the changes."""

    def __init__(self, table: Table, attributes: Attributes, rules: DrawingRules) -> None:
        self._table, self._attributes, self._rules = table, attributes, rules
        self._linework = Linework()
        self._stored = self._linework.read([row.shape for row in table.rows])
        self._shapes = polygons_only(self._stored)

    def with_origins(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Each with the row of the footprint that it lies on or extends."""
        probes = shape_array(around(p.shape) if p.later == EXTENDED else p.shape for p in pieces)
        origins = [NONE] * len(pieces)
        found = sorted(zip(*overlaps(probes, self._shapes), strict=True), key=lambda own: own[2])
        for at, row, shared in found:
            if pieces[at].later == EXTENDED or self._meets(pieces[at], row, shared):
                origins[at] = int(row)
        return [replace(piece, origin=row) for piece, row in zip(pieces, origins, strict=True)]

    def edits(
        self,
        pieces: Sequence[Piece],
        fids: Sequence[int],
        editors: Sequence[str],
        only: Sequence[int] = (),
    ) -> tuple[list[Edit], dict[int, int]]:
        """Also, by the id of each footprint that is marked, the number of its piece.

        `fids` and `editors` go with the pieces. With `only`, other kinds are left out.
        """
        numbers = [at for at, piece in enumerate(pieces) if not only or piece.later in only]
        on: dict[int, list[int]] = defaultdict(list)
        shapes = shape_array(pieces[at].shape for at in numbers)
        for at, row, shared in zip(*overlaps(shapes, self._shapes), strict=True):
            piece = pieces[numbers[at]]
            if piece.later != EXTENDED and self._meets(piece, row, shared):
                on[int(row)].append(numbers[at])
        added = [at for at in numbers if pieces[at].later in (NEW, MISSING)]
        for at in (at for at in numbers if pieces[at].later == EXTENDED):
            (added if pieces[at].origin == NONE else on[pieces[at].origin]).append(at)

        edits, marks = [], {}
        for row, own in sorted(on.items()):
            before, shape = self._table.rows[row], self._altered(row, [pieces[at] for at in own])
            main = max(own, key=lambda at: (pieces[at].later in (RAISED, LOWERED), -at))
            if shape is None:
                edits.append(Edit(before, None, 0))
                continue
            assert before.fid is not None
            marks[before.fid] = main
            if shape is not self._shapes[row]:
                edits.append(Edit(before, self._row(before.fid, shape, row, editors[main]), 0))
        for at in added:
            marks[fids[at]] = at
            edits.append(Edit(None, self._row(fids[at], pieces[at].shape, NONE, editors[at]), 0))
        return edits, marks

    def _meets(self, piece: Piece, row: int, shared: float) -> bool:
        return bool(shared > _GRAZED * min(piece.shape.area, self._shapes[row].area))

    def _altered(self, row: int, pieces: Sequence[Piece]) -> shapely.Geometry | None:
        """The very same shape if only its height has changed, and None if it is gone."""
        old = shape = self._shapes[row]
        metre = (old.area / self._rules.areas_m2(shape_array([old]))[0]) ** 0.5
        if cuts := [p.shape for p in pieces if p.later in (DEMOLISHED, ABSENT, NEW, MISSING)]:
            shape = without_slivers(old.difference(shapely.union_all(cuts)), _SLIVER_M * metre)
            shape = shape if shape.area >= _LEFT * old.area else None
        for piece in pieces:
            # One that was rebuilt, or redrawn in review, may reach beyond its footprint.
            grown = piece.shape.difference(old).area > _GRAZED * old.area
            if not (piece.later == EXTENDED or (grown and piece.later in (RAISED, LOWERED))):
                continue
            width = _GAP * piece.shape.area**0.5
            joined = closed(shapely.union_all([shape, piece.shape]), width)
            # Closing moves corners by a rounding error.
            shape = shapely.snap(joined, old, metre / 1000)
        return shape if shape is old else polygons_only(shape_array([shape]))[0]

    def _row(self, fid: int, shape: shapely.Geometry, row: int, editor: str) -> Row:
        parent = None if row == NONE else self._table.rows[row]
        if shapely.has_z(self._stored).any():
            shape = draped(shape_array([shape]), self._stored, np.array([row]))[0]
        feature = Feature(fid, shape, 0, parent, parent is None, False, True, editor)
        stored = encoded(shape, parent, self._table, self._linework)
        return Row(fid, stored, self._attributes.of(feature))
