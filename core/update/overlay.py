"""Overlaying changes on a map: draw, snap, cut, eliminate, and join the faces into features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Bools, Ints
from ..inputs.vectors import polygons_only
from ..reporting import Advance, part_of
from .changes import MapPolygons, Piece, Reclassification
from .elimination import Outlines, eliminate
from .faces import Assembled, Faces, assemble, changed_ground, cut
from .geometry import (
    NONE,
    clusters,
    draped,
    groups,
    point_keys,
    polygon_parts,
    shape_array,
    with_nodes,
    without_idle_nodes,
)
from .outlines import outlines_of
from .rules import DrawingRules
from .snapping import snap

# Less than this share of a piece is rounding.
_NOTHING = 1e-9


@dataclass(frozen=True)
class Overlay:
    """`too_small` are the decisions of which the map's own MMU has kept something out."""

    land: MapPolygons
    pieces: list[Piece]
    too_small: frozenset[int] = frozenset()


def overlay(
    land: MapPolygons, changes: Sequence[Reclassification], rules: DrawingRules, advance: Advance
) -> Overlay:
    """Where changes overlap, the later one counts. Features that none reaches stay as they are."""
    recodes = {change.recodes: change for change in changes if change.recodes != NONE}
    cuts = [change for change in changes if change.recodes == NONE]
    earlier, due = land.classes, land.classes.copy()
    for row in np.flatnonzero(np.isin(land.origins, list(recodes))).tolist():
        change = recodes[land.origins[row]]
        # A part that has been corrected is no longer the polygon that was judged.
        if not land.altered[row] or earlier[row] == change.earlier:
            due[row] = change.later
    done = Overlay(replace(land, classes=due, altered=land.altered | (due != earlier)), [])
    stays: Ints = np.arange(len(land))
    parents: list[int] = []
    if not all(change.written for change in cuts):
        done, stays, parents = _cut(done.land, earlier, cuts, rules, advance)

    new, pieces = done.land, done.pieces
    recoded = np.append(due != earlier, False)[stays]
    rows = np.flatnonzero(recoded)
    for row, shape in zip(rows.tolist(), polygons_only(new.shapes[rows]), strict=True):
        change, was = recodes[new.origins[row]], int(earlier[stays[row]])
        pieces.append(Piece(shape, was, change.later, change.recodes, change.decision))
    seen = _on_top(pieces, np.array([*parents, *stays[rows]], np.int64), land.shapes)
    if hidden := {piece.decision for piece in pieces} - {piece.decision for piece in seen}:
        return overlay(land, [c for c in changes if c.decision not in hidden], rules, advance)
    return Overlay(new.take(~(recoded & (new.classes == rules.background))), seen, done.too_small)


def _on_top(pieces: Sequence[Piece], parents: Ints, old: Array) -> list[Piece]:
    """Where the map's polygons overlap, the ground has the class of the smaller."""
    shapes, areas = shape_array(piece.shape for piece in pieces), np.append(shapely.area(old), 0)
    piece, other = shapely.STRtree(old).query(shapes)
    own = areas[parents[piece]]
    above = (areas[other] < own) | ((areas[other] == own) & (other > parents[piece]))
    piece, (others, other) = piece[above], np.unique(other[above], return_inverse=True)
    covers = polygons_only(old[others])[other]
    shared = shapely.area(shapely.intersection(shapes[piece], covers))
    wanted = _NOTHING * shapely.area(shapes)
    for row, cover in zip(*(each[shared > wanted[piece]] for each in (piece, covers)), strict=True):
        shapes[row] = shapes[row].difference(cover)
    left = zip(pieces, shapes, shapely.area(shapes) > wanted, strict=True)
    return [replace(piece, shape=shape) for piece, shape, remains in left if remains]


def _cut(
    land: MapPolygons,
    earlier: Ints,
    changes: Sequence[Reclassification],
    rules: DrawingRules,
    advance: Advance,
) -> tuple[Overlay, Ints, list[int]]:
    """Also returns the row that each feature remains of, or NONE, and the row of each piece."""
    tree = shapely.STRtree(land.shapes)
    accepted = shape_array(change.shape for change in changes)
    near = np.unique(tree.query(rules.surroundings(accepted, rules.margin_m))[1])
    old = polygons_only(land.shapes[near])
    near, old = near[~shapely.is_missing(old)], old[~shapely.is_missing(old)]

    by_hand, written, on_top = np.array([(c.by_hand, c.written, c.on_top) for c in changes]).T
    redrawn = ~by_hand & ~np.array([change.outlined for change in changes])
    # No outline goes further than this from the one that was accepted.
    slack_m = rules.snap_m + rules.simplify_m * redrawn + rules.grid.resolution / 100
    zones = rules.on_map(shapely.buffer(rules.on_ground(accepted), slack_m, quad_segs=4))
    shapely.prepare(zones)
    drawn, squared = outlines_of(changes, rules, part_of(advance, 0, 0.35), zones)
    outlines = snap(drawn, old, by_hand, squared, rules)
    outlines = np.where(shapely.covers(zones, shapely.boundary(outlines)), outlines, drawn)
    advance(0.45)
    # A building's walls win over a loose outline, and a person's outline over both.
    order = np.argsort(squared + 2 * by_hand + 4 * on_top, kind="stable")
    changes, outlines = [changes[row] for row in order], outlines[order]
    was, becomes = np.array([(change.earlier, change.later) for change in changes]).T
    sizes, bodies = rules.areas_m2(outlines), _bodies(changes, rules)
    about = Outlines(was, becomes, by_hand[order], written[order], sizes, bodies)

    touched = np.unique(shapely.STRtree(outlines).query(old, "intersects")[0])
    if not rules.dissolve_all and not rules.map_mmus_m2:
        # A redrawn corner stops at a polygon that the accepted outline does not reach.
        touched = touched[np.unique(shapely.STRtree(accepted).query(old[touched], "intersects")[0])]
    unmapped = _unmapped(outlines[about.later != rules.background], old, rules.margin_m, rules)
    rows = np.concatenate([near[touched], np.full(len(unmapped), NONE)])
    background = NO_CLASS if rules.background is None else rules.background
    classes, earlier = (np.append(each, background)[rows] for each in (land.classes, earlier))
    if not len(rows):
        return Overlay(land, []), np.arange(len(land)), []

    faces = cut(old[touched], unmapped, outlines, rules, part_of(advance, 0.5, 0.7))
    far = np.ones(len(faces), bool)
    far[shapely.STRtree(faces.shapes).query(zones, "covers")[1]] = False
    others = np.delete(old, touched), land.classes[np.delete(near, touched)]
    continued = _continued(faces, classes, *others, rules)
    given, receivers, too_small = eliminate(faces, classes, far, continued, about, rules)
    advance(0.8)
    made = assemble(faces, given, receivers, about.later, bodies, rows, land.shapes, rules)
    origins = np.append(land.origins, NONE)[rows]
    ground = list(changed_ground(faces, given, receivers, classes, about.later))
    pieces = [
        Piece(shape, int(earlier[at]), later, int(origins[at]), changes[change].decision, moved)
        for shape, at, change, later, moved in ground
    ]
    advance(0.9)
    made = replace(made, shapes=without_idle_nodes(made.shapes, faces.nodes))
    edited, stays = _replaced(land, made, faces.nodes, tree)
    refused = frozenset(changes[change].decision for change in too_small.tolist())
    return Overlay(edited, pieces, refused), stays, [int(rows[at]) for _, at, *_ in ground]


def _bodies(changes: Sequence[Reclassification], rules: DrawingRules) -> Ints:
    """A number that the changes share which dissolve where they adjoin. Buildings do not."""
    alone = [c.apart or (c.later in rules.buildings and not rules.dissolve_all) for c in changes]
    later, decisions = np.array([(c.later, c.decision) for c in changes]).T
    bodies: Ints = later + (later.max() + 1) * (decisions + 1) * np.array(alone)
    return bodies


def _continued(
    faces: Faces, classes: Ints, others: Array, other_classes: Ints, rules: DrawingRules
) -> Bools:
    """The small faces whose class goes on in a polygon that is not cut."""
    own = classes[faces.parents]
    small = np.flatnonzero(faces.areas_m2 < [rules.smallest_m2(at) for at in own.tolist()])
    face, other = shapely.STRtree(others).query(faces.shapes[small], "intersects")
    face, other = (each[own[small[face]] == other_classes[other]] for each in (small[face], other))
    beside = shapely.length(shapely.intersection(faces.shapes[face], others[other])) > 0
    return np.isin(np.arange(len(faces)), face[beside])


def _unmapped(outlines: Array, old: Array, margin_m: float, rules: DrawingRules) -> Array:
    """In a map that covers only part of the ground, the rest around the outlines, to cut from."""
    if rules.background is None or not len(outlines):
        return np.empty(0, object)
    frames, tree = rules.surroundings(outlines, margin_m), shapely.STRtree(old)
    rests = []
    for _, cluster in groups(clusters(frames)):
        frame = shapely.union_all(frames[cluster])
        rests.append(frame.difference(shapely.union_all(old[tree.query(frame, "intersects")])))
    return polygon_parts(shape_array(rests))[0]


def _replaced(
    land: MapPolygons, made: Assembled, nodes: Array, tree: shapely.STRtree
) -> tuple[MapPolygons, Ints]:
    """Put the made features in the place of those that they come from."""
    points = shapely.get_coordinates(made.shapes)
    nodes = points[np.isin(point_keys(points), point_keys(nodes))]
    shapes, fresh = land.shapes.copy(), with_nodes(made.shapes, nodes)
    beside = np.setdiff1d(tree.query(shapely.points(nodes))[1], made.replaces)
    shapes[beside] = with_nodes(shapes[beside], nodes)
    if shapely.has_z(shapes).any() and len(fresh):
        near = np.union1d(made.replaces, tree.nearest(fresh))
        parents = np.where(made.parents == NONE, NONE, np.searchsorted(near, made.parents))
        fresh = draped(fresh, land.shapes[near], parents)

    # Of what comes from one feature, the largest remainder keeps the id, else the largest piece.
    order = np.lexsort((-shapely.area(fresh), ~made.remains, made.parents))
    heirs = order[np.unique(made.parents[order], return_index=True)[1]]
    heirs = heirs[np.isin(made.parents[heirs], made.replaces)]
    ids, others = np.empty(len(fresh), np.int64), np.setdiff1d(np.arange(len(fresh)), heirs)
    ids[heirs], ids[others] = land.ids[made.parents[heirs]], land.next_id + np.arange(len(others))

    kept = np.setdiff1d(np.arange(len(land)), made.replaces)
    classes = np.where(made.remains, np.append(land.classes, 0)[made.parents], made.classes)
    edited = MapPolygons(
        np.concatenate([shapes[kept], fresh]),
        np.concatenate([land.ids[kept], ids]),
        np.concatenate([land.classes[kept], classes]),
        np.concatenate([land.origins[kept], np.append(land.origins, NONE)[made.parents]]),
        np.concatenate([land.altered[kept], np.ones(len(fresh), bool)]),
        land.next_id + len(others),
    )
    return edited, np.concatenate([kept, np.where(made.remains, made.parents, NONE)])
