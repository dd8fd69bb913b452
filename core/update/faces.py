"""Cutting polygons into faces along the outlines, and joining the faces into features again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Bools, Floats, Ints
from ..reporting import Advance
from ..tiling.regions import connect
from .geometry import (
    NONE,
    Rings,
    crossings,
    enclosed,
    groups,
    point_keys,
    polygon_parts,
    shape_array,
    welded,
    with_nodes,
)
from .rules import DrawingRules


@dataclass(frozen=True)
class Faces:
    """`parents` are the rows of the faces' polygons; `changes` those of their outlines, or NONE.

    `neighbours` are pairs of faces, once for each edge that they share, and `borders_m` are those
    edges' lengths. `nodes` are the points that the map did not have.
    """

    shapes: Array
    parents: Ints
    changes: Ints
    areas_m2: Floats
    perimeters_m: Floats
    neighbours: Ints
    borders_m: Floats
    nodes: Floats

    def __len__(self) -> int:
        return len(self.shapes)


def cut(
    mapped: Array, unmapped: Array, outlines: Array, rules: DrawingRules, advance: Advance
) -> Faces:
    """The polygons are `mapped` and then `unmapped`. Of overlapping outlines, the later counts.

    Each polygon is cut by itself, so gaps and overlaps between them stay just as they are.
    """
    polygons, outlines, nodes = _noded(mapped, unmapped, outlines)
    rings = Rings.of(outlines)
    edges = rings.distinct_edges
    edges = edges[~np.isin(rings.keys[edges] + rings.keys[edges + 1], _shared(polygons))]
    middles = shapely.points((rings.points[edges] + rings.points[edges + 1]) / 2)
    crossed, edge = shapely.STRtree(middles).query(polygons, "intersects")
    lines = rings.lines(edges)

    whole = np.setdiff1d(np.arange(len(polygons)), crossed)
    parts, rows = polygon_parts(polygons[whole])
    pieces, owners = [parts], [whole[rows]]
    for row, own in groups(crossed):
        polygon = polygons[row]
        found = enclosed(
            shape_array([polygon.boundary, shapely.multilinestrings(lines[edge[own]])])
        )
        shapely.prepare(polygon)
        pieces.append(found[shapely.contains(polygon, shapely.point_on_surface(found))])
        shapely.destroy_prepared(polygon)
        owners.append(np.full(len(pieces[-1]), row))
        advance(row / len(polygons))

    shapes = np.concatenate(pieces)
    changes = np.full(len(shapes), NONE)
    outline, face = shapely.STRtree(shapely.point_on_surface(shapes)).query(outlines, "intersects")
    np.maximum.at(changes, face, outline)
    ground = rules.on_ground(shapes)
    sizes = shapely.area(ground), shapely.length(ground)
    return Faces(shapes, np.concatenate(owners), changes, *sizes, *_borders(shapes, rules), nodes)


def _noded(mapped: Array, unmapped: Array, outlines: Array) -> tuple[Array, Array, Floats]:
    polygons, old = np.concatenate([mapped, unmapped]), shapely.get_coordinates(mapped)
    outlines = welded(outlines, polygons)
    corners = shapely.get_coordinates(np.concatenate([outlines, unmapped]))
    new = np.concatenate([corners, crossings(outlines, polygons)])
    # Old corners may lie on an outline. Inside one, they may lie on an edge that has no node
    # for them, and then the faces on its two sides would not be known for neighbours.
    near = shapely.STRtree(outlines).query(shapely.points(old))[0]
    nodes = np.concatenate([new, old[near]])
    fresh = new[~np.isin(point_keys(new), point_keys(old))]
    return with_nodes(polygons, nodes), with_nodes(outlines, nodes), fresh


def _shared(polygons: Array) -> Ints:
    """The edges that two polygons have in common. An outline that follows one cuts neither."""
    keys, counts = np.unique(Rings.of(polygons).edge_keys, return_counts=True)
    shared: Ints = keys[counts > 1]
    return shared


def _borders(shapes: Array, rules: DrawingRules) -> tuple[Ints, Floats]:
    rings = Rings.of(shapes)
    keys = rings.edge_keys
    order = np.argsort(keys, kind="stable")
    twin = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = rings.edges[order[twin]], rings.edges[order[twin + 1]]
    starts, ends = (rules.ground_points(rings.points[one + end]) for end in (0, 1))
    return np.column_stack([rings.owners[one], rings.owners[other]]), np.hypot(*(ends - starts).T)


@dataclass(frozen=True)
class Assembled:
    """The features that take the place of the map's rows `replaces`.

    Each has the attributes of the row in `parents`. It either `remains` of that, or is a new
    piece with the class in `classes`.
    """

    shapes: Array
    parents: Ints
    remains: Bools
    classes: Ints
    replaces: Ints


def assemble(
    faces: Faces,
    changes: Ints,
    receivers: Ints,
    later: Ints,
    bodies: Ints,
    rows: Ints,
    old: Array,
    rules: DrawingRules,
) -> Assembled:
    """`later` is each change's class, and changes of one of the `bodies` dissolve.

    `rows` gives each polygon its row in `old`, or NONE.
    """
    moved = changes != NONE
    altered = np.union1d(faces.parents[moved], receivers[moved & (receivers != NONE)])
    altered = altered[rows[altered] != NONE]
    made: list[tuple[shapely.Geometry, int, bool, int]] = []

    kept = np.flatnonzero(np.isin(receivers, altered))
    for receiver, own in groups(receivers[kept]):
        row, shape = int(rows[receiver]), _united(faces.shapes[kept[own]])
        # A feature in several parts stays one feature; one that is cut in two becomes two.
        several = shapely.get_num_geometries(old[row]) > 1
        parts = [shape] if several else shapely.get_parts(shape)
        made += [(part, row, True, NO_CLASS) for part in parts]

    new = np.flatnonzero(moved & (receivers == NONE))
    new = new[later[changes[new]] != rules.background]
    pairs = shapely.STRtree(faces.shapes[new]).query(faces.shapes[new], "intersects").T
    alike = bodies[changes[new[pairs[:, 0]]]] == bodies[changes[new[pairs[:, 1]]]]
    for _, members in groups(connect(pairs[alike], len(new))):
        own = new[members]
        parts = shapely.get_parts(_united(faces.shapes[own]))
        for part in parts:
            inside = own if len(parts) == 1 else own[_lie_in(faces.shapes[own], part)]
            parent = _main_parent(faces, inside if len(inside) else own)
            made.append((part, int(rows[parent]), False, int(later[changes[own[0]]])))

    facts = np.array([facts for _, *facts in made], np.int64).reshape(-1, 3)
    shapes = shape_array(shape for shape, *_ in made)
    return Assembled(
        shapes, facts[:, 0], facts[:, 1].astype(bool), facts[:, 2], np.sort(rows[altered])
    )


def changed_ground(
    faces: Faces, changes: Ints, receivers: Ints, classes: Ints, later: Ints
) -> Iterator[tuple[shapely.Geometry, int, int, int, bool]]:
    """The ground that changes class: its shape, polygon, change, class, and if it is left over."""
    final = np.where(receivers == NONE, later[changes], classes[receivers])
    changed = np.flatnonzero((changes != NONE) & (final != classes[faces.parents]))
    kinds = np.column_stack([changes, faces.parents, final])[changed]
    distinct, kind = np.unique(kinds, axis=0, return_inverse=True)
    for number, own in groups(kind.ravel()):
        change, parent, taken = distinct[number].tolist()
        shape = _united(faces.shapes[changed[own]])
        yield shape, parent, change, taken, bool(taken != later[change])


def _united(shapes: Array) -> shapely.Geometry:
    return shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)


def _lie_in(shapes: Array, whole: shapely.Geometry) -> Bools:
    inside: Bools = shapely.intersects(whole, shapely.point_on_surface(shapes))
    return inside


def _main_parent(faces: Faces, own: Ints) -> int:
    parents, parent = np.unique(faces.parents[own], return_inverse=True)
    given_m2 = np.bincount(parent, faces.areas_m2[own])
    # Of polygons that overlap, the smaller is on top.
    rivals = parents[np.isclose(given_m2, given_m2.max())].tolist()
    if len(rivals) == 1:
        return int(rivals[0])
    return int(min(rivals, key=lambda rival: faces.areas_m2[faces.parents == rival].sum()))
