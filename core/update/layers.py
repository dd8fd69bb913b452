"""The layers of an update's GeoPackage: their fields and their styles."""

from __future__ import annotations

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from ..arrays import NO_CLASS, Bools
from ..contract import results
from ..contract.edits import Edit, Value
from ..contract.errors import UserError
from ..contract.jobs import update as update_job
from ..contract.jobs.update import REVISED, UPDATED
from ..contract.kinds import kinds_in
from ..contract.legend import LandClass, Legend
from ..contract.options import flag
from ..inputs.vectors import Features, VectorLayer, polygons_only
from ..outputs.geopackage import own_table
from ..outputs.layer_copy import copy_layer
from ..outputs.vectors import (
    AttributeTable,
    Record,
    add_fields,
    free_name,
    texts,
    write_layer,
    write_map,
)
from ..results.result import Result
from ..review.candidates import overlaps
from ..review.decisions import Decision
from ..styles.markup import serialise, style_document
from ..styles.stored import write_style
from ..styles.vector import Category, categorised, highlight, style_kinds, style_objects
from .changes import Piece
from .defects import Defects
from .field_names import width_of
from .geometry import NONE, shape_array
from .planning import open_copy
from .rules import DrawingRules

PARENT_ID = "parent_id"
# Entries in the metadata of the layer CHANGES: the format's version, and a digest of all that the
# update wrote.
FORMAT_TAG, DIGEST_TAG, NO_DIGEST = "CARTODIFF_FORMAT", "CARTODIFF_DIGEST", "digest-to-come"
OLD_DEFECT, NEW_DEFECT = "old map", "update"

_CHANGE_FIELDS = {
    **dict.fromkeys(("from_class", "to_class", "transition", "kind"), "TEXT"),
    "area_m2": "REAL",
    PARENT_ID: "INTEGER",
    "reviewer": "TEXT",
    "time": "DATETIME",
    "model": "TEXT",
    "score": "REAL",
    "outline": "TEXT",
    "note": "TEXT",
}
_DEFECT_COLOURS = {OLD_DEFECT: "#ffb000", NEW_DEFECT: "#ff2b2b"}
# Redrawing a change moves its edge by a pixel or two, and so a little into the polygon next door.
_GRAZED = 0.1


def write_copy(
    source: Path, path: Path, name: str, edits: Sequence[Edit], added: AttributeTable
) -> list[str]:
    """Add a result's copy of the map with these edits and more fields. Returns the names of those.

    A text field is widened if a new value needs that.
    """
    with open_copy(source) as old:
        limits = {own.name: width for own in old.fields if (width := width_of(own))}
        taken = [old.id_name, old.geometry_name, *(own.name for own in old.fields)]
    widths: dict[str, int] = {}
    for field, value in (pair for edit in edits for pair in edit.changed_values.items()):
        if isinstance(value, str) and len(value) > widths.get(field, limits.get(field, len(value))):
            widths[field] = len(value)
    copy_layer(source, results.MAP_LAYER, path, name, widths)
    try:
        with own_table(path, name, write=True) as layer:
            layer.write(edits)
    except sqlite3.IntegrityError as error:
        raise refusal(error) from error
    types = {free_name(field, taken): declared for field, declared in added.types.items()}
    add_fields(path, name, AttributeTable(types, added.rows))
    return list(types)


def refusal(error: sqlite3.IntegrityError) -> UserError:
    return UserError(
        f"The map's own rules refuse an edit ({error}), so nothing was written.",
        f"Correct the change's class in the review, or give the field a rule in {flag('fields')}.",
    )


def write_footprints(
    path: Path,
    result: Result,
    findings: AttributeTable,
    classes: Sequence[LandClass],
    edits: Mapping[str, Sequence[Edit]] | None = None,
) -> None:
    """The user's own polygons, for a method without a map, with the `edits` of each layer.

    UPDATED gains the findings, and is coloured by the first, which holds the `classes`.
    """
    source, edits = result.folder / results.MAP_COPY, edits or {}
    first, *_ = write_copy(source, path, UPDATED, edits.get(UPDATED, ()), findings)
    style_kinds(path, UPDATED, classes, field=first)
    write_copy(source, path, REVISED, edits.get(REVISED, ()), AttributeTable({}, {}))


def write_changed_footprints(
    path: Path, own: VectorLayer, pieces: Sequence[Piece], result: Result, rules: DrawingRules
) -> None:
    """Each polygon gets the main kind of its accepted changes, and their area within it."""
    ids, legend = np.asarray(own.features.fids).tolist(), result.legend
    shapes = polygons_only(rules.on_ground(own.features.shapes))
    changes = polygons_only(rules.on_ground(shape_array(piece.shape for piece in pieces)))
    rows, others, shared = overlaps(shapes, changes)
    smaller = np.minimum(shapely.area(shapes[rows]), shapely.area(changes[others]))
    areas_m2: dict[int, Counter[str]] = defaultdict(Counter)
    for at in np.flatnonzero(shared > _GRAZED * smaller).tolist():
        areas_m2[ids[rows[at]]][legend.classes[pieces[others[at]].later].value] += shared[at]
    found: dict[int, Record] = {
        fid: (by_kind.most_common(1)[0][0], round(float(by_kind.total()), 2))
        for fid, by_kind in areas_m2.items()
    }
    findings = AttributeTable({"change": "TEXT", "changed_m2": "REAL"}, found)
    write_footprints(path, result, findings, kinds_in(legend))


def write_changes(
    path: Path,
    pieces: Sequence[Piece],
    decisions: Sequence[Decision],
    parent_ids: Sequence[Value],
    legend: Legend,
    rules: DrawingRules,
    more: AttributeTable,
) -> None:
    """One feature for each polygon of the map that a decision has changed.

    `parent_ids` are by a piece's origin. `more` has further fields, with a row for each piece.
    """
    shapes = shape_array(piece.shape for piece in pieces)
    rows: dict[int, Record] = {}
    for piece, area_m2 in zip(pieces, rules.areas_m2(shapes).tolist(), strict=True):
        decision, known = decisions[piece.decision], piece.earlier != NO_CLASS
        rows[len(rows) + 1] = (
            legend.classes[piece.earlier].value if known else None,
            legend.classes[piece.later].value,
            # Ground that had no class gets the look of a class that stays.
            legend.transition_name(piece.earlier if known else piece.later, piece.later),
            decision.verdict,
            round(area_m2, 2),
            parent_ids[piece.origin] if piece.origin != NONE else None,
            decision.reviewer or None,
            decision.time.replace("+00:00", "Z") or None,
            decision.model,
            decision.score,
            _source_of_outline(piece, decision),
            decision.note,
            *more.rows.get(len(rows), ()),
        )
    table = AttributeTable(_CHANGE_FIELDS | {PARENT_ID: type_of(parent_ids)} | more.types, rows)
    tags = {FORMAT_TAG: str(update_job.UPDATE_FORMAT), DIGEST_TAG: NO_DIGEST}
    write_map(path, update_job.CHANGES, shapes, rules.crs, table, **tags)
    pairs = ((p.later if p.earlier == NO_CLASS else p.earlier, p.later) for p in pieces)
    style_objects(path, update_job.CHANGES, legend, Counter(pairs))


def type_of(keys: Sequence[Value]) -> str:
    names = {str: "TEXT", bytes: "BLOB", float: "REAL"}
    return next((names[type(key)] for key in keys if type(key) in names), "INTEGER")


def write_defects(path: Path, defects: Defects, new: Bools, rules: DrawingRules) -> None:
    columns = {
        "kind": defects.kinds,
        "origin": texts(NEW_DEFECT if fresh else OLD_DEFECT for fresh in new.tolist()),
        "area_m2": np.round(rules.areas_m2(defects.shapes), 6),
    }
    shapes = shapely.force_2d(defects.shapes)
    write_layer(path, update_job.DEFECTS, Features(shapes, rules.crs, columns))
    looks = [Category((name,), name, highlight(colour)) for name, colour in _DEFECT_COLOURS.items()]
    write_style(path, update_job.DEFECTS, serialise(style_document(categorised("origin", looks))))


def _source_of_outline(piece: Piece, decision: Decision) -> str:
    if piece.leftover:
        return "leftover"
    return "drawn" if decision.edited else "polygon" if decision.whole else "detected"
