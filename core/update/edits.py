"""The difference between a map and its revision, as a list of edits in groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import Array, Ints
from ..contract.edits import ALREADY_THERE, EDITED, GONE, MOSTLY_THERE, Edit, EditList, Row, Table
from ..inputs.vectors import polygons_only
from ..outputs.wkb import COLLECTION, POLYGON, TYPE_NAMES, Linework, WkbType
from ..tiling.regions import connect
from .attributes import Attributes, Feature
from .changes import MapPolygons
from .conflicts import History, merged
from .geometry import NONE, point_keys, rounding_error, shape_array
from .planning import Revision
from .rules import DrawingRules


@dataclass(frozen=True)
class Difference:
    """Edits, with the id in MapPolygons of each one's feature, and each decision's group."""

    edits: list[Edit]
    ids: list[int]
    groups: Ints


def difference(revision: Revision, land: MapPolygons, attributes: Attributes | None) -> Difference:
    """`land` is the revised or the updated map. `attributes` are needed if it differs at all."""
    old, table, count = revision.old, revision.table, len(revision.decided)
    known = shape_array([*old.shapes, None])[np.minimum(land.ids, len(old))]
    moved = np.array([a is not b for a, b in zip(land.shapes, known, strict=True)], bool)
    rows, gone = np.flatnonzero(land.altered | moved), np.setdiff1d(old.ids, land.ids)
    ids, origins = (
        np.concatenate([each[rows], gone]).tolist() for each in (land.ids, land.origins)
    )
    if not ids or attributes is None:
        return Difference([], [], np.arange(count))
    shapes = np.concatenate([land.shapes[rows], old.shapes[gone]])
    causes, groups = _grouped(revision, shapes, origins)
    shapes = _on_grid(shapes, old.shapes, table.precision)

    edits = []
    for at, (number, origin, shape) in enumerate(zip(ids, origins, shapes, strict=True)):
        parent = table.rows[origin] if origin != NONE else None
        before, after = table.rows[number] if number < len(old) else None, None
        if at < len(rows):
            row, was = rows[at], old.shapes[origin] if parent else None
            same = before is not None and bool(shapely.equals_exact(shape, was, normalize=True))
            wkb = (
                before.shape
                if before and same
                else encoded(shape, parent, table, revision.linework)
            )
            values = before.values if before else {}
            if land.altered[row]:
                position = int(land.classes[row])
                feature = Feature(
                    number,
                    shape,
                    position,
                    parent,
                    new=before is None,
                    recoded=parent is None or position != old.classes[origin],
                    reshaped=was is None or not np.isclose(shape.area, was.area, 1e-9, 0),
                    editor=revision.decided[causes[at]].reviewer,
                )
                values = attributes.of(feature)
            after = Row(before and before.fid, wkb, values)
        key = table.key_of(own) if (own := before or after) else None
        edits.append(
            Edit(before, after, int(groups[causes[at]]), key, parent and table.key_of(parent))
        )
    real = [at for at, edit in enumerate(edits) if edit.before != edit.after]
    return Difference([edits[at] for at in real], [ids[at] for at in real], groups)


def edit_list(
    revision: Revision, attributes: Attributes | None, history: History, rules: DrawingRules
) -> EditList:
    table, found = revision.table, difference(revision, revision.updated, attributes)
    groups = found.groups.tolist()
    conflicts = [
        history.conflict(edit.before, EDITED, [edit.group])
        for edit in found.edits
        if edit.before and history.is_foreign(edit.before)
    ]
    # Where a feature has gone, less than was accepted would be written.
    there = ALREADY_THERE, MOSTLY_THERE
    numbers = [n for n, each in revision.outcomes.items() if each.reason not in there]
    numbers = [number for number in numbers if revision.decided[number].accepted]
    asked, missing = shape_array(revision.decided[n].shape for n in numbers), history.missing()
    lost = polygons_only(revision.linework.read([row.shape for row in missing]))
    row, at = shapely.STRtree(asked).query(lost, "intersects")
    shared = rules.areas_m2(shapely.intersection(lost[row], asked[at])) > rules.grid.pixel_area
    for one, other in zip(row[shared].tolist(), at[shared].tolist(), strict=True):
        conflicts.append(history.conflict(missing[one], GONE, [groups[numbers[other]]]))
    outcomes = (replace(each, group=groups[n]) for n, each in revision.outcomes.items())
    return EditList(table.source, table.key, tuple(found.edits), merged(conflicts), tuple(outcomes))


def _grouped(revision: Revision, shapes: Array, origins: Sequence[int]) -> tuple[Ints, Ints]:
    """For each edited feature a decision that caused it, and for each decision its group.

    Decisions are of one group if they touch the same edited feature, or parts of the same row.
    """
    count, pieces = len(revision.decided), revision.pieces
    tree = shapely.STRtree([piece.shape for piece in pieces])
    reach = 1000 * rounding_error(shapely.get_coordinates(shapes))
    feature, piece = tree.query(shapes, "dwithin", reach)
    apart = np.setdiff1d(np.arange(len(shapes)), feature)
    feature, piece = np.append(feature, apart), np.append(piece, tree.nearest(shapes[apart]))
    decisions = np.array([each.decision for each in pieces])
    causes = np.zeros(len(shapes), np.int64)
    np.maximum.at(causes, feature, decisions[piece])
    rows = [*zip(causes.tolist(), origins, strict=True), *((p.decision, p.origin) for p in pieces)]
    links = [(decision, count + row) for decision, row in rows if row != NONE]
    pairs = np.column_stack([decisions[piece], causes[feature]])
    pairs = np.concatenate([pairs, np.array(links, np.int64).reshape(-1, 2)])
    return causes, connect(pairs, count + len(revision.old))[:count]


def _on_grid(shapes: Array, old: Array, precision: float) -> Array:
    """New points are rounded alike in all features that share them. Old ones stay."""
    if not precision:
        return shapes
    known = point_keys(shapely.get_coordinates(old))

    def rounded(points: Array) -> Array:
        new = ~np.isin(point_keys(points), known)
        points[new, :2] = np.round(points[new, :2] / precision) / (1 / precision)
        return points

    moved, solid = shapes.copy(), shapely.has_z(shapes)
    for heights in (False, True):
        moved[solid == heights] = shapely.transform(
            shapes[solid == heights], rounded, include_z=heights
        )
    spoilt = shapely.is_valid(shapes) & ~shapely.is_valid(moved)
    moved[spoilt] = shapely.set_precision(shapes[spoilt], precision)
    return moved


def encoded(shape: shapely.Geometry, parent: Row | None, table: Table, linework: Linework) -> bytes:
    """With the dimensions of its parent, in the layer's type or else in its parent's."""
    like = next((row.shape for row in (parent, *table.rows[:1]) if row and row.shape), None)
    kind = WkbType.of(like) if like else WkbType(POLYGON)
    bases = {name: base for base, name in TYPE_NAMES.items()}
    base = bases.get(table.geometry_type, kind.base)
    return linework.write(shape, replace(kind, base=POLYGON if base == COLLECTION else base))
