"""Cutting the map's polygons into faces, each of which lies wholly inside or outside a change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array, Floats, Ints
from ..reporting import Advance
from .nodes import crossings, welded, with_nodes
from .rings import Rings, enclosed, groups, point_keys, polygon_parts, shape_array
from .sheet import NONE, Drafting


@dataclass(frozen=True)
class Faces:
    """`parents` are the rows of the faces' polygons; `edits` those of their outlines, or NONE.

    `neighbours` are pairs of faces, once for each edge that they share, and `borders_m` are those
    edges' lengths. `nodes` are the points that the map did not have.
    """

    shapes: Array
    parents: Ints
    edits: Ints
    areas_m2: Floats
    perimeters_m: Floats
    neighbours: Ints
    borders_m: Floats
    nodes: Floats

    def __len__(self) -> int:
        return len(self.shapes)


def cut(
    mapped: Array, unmapped: Array, outlines: Array, drafting: Drafting, advance: Advance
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
    edits = np.full(len(shapes), NONE)
    outline, face = shapely.STRtree(shapely.point_on_surface(shapes)).query(outlines, "intersects")
    np.maximum.at(edits, face, outline)
    ground = drafting.on_ground(shapes)
    sizes = shapely.area(ground), shapely.length(ground)
    return Faces(shapes, np.concatenate(owners), edits, *sizes, *_borders(shapes, drafting), nodes)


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


def _borders(shapes: Array, drafting: Drafting) -> tuple[Ints, Floats]:
    rings = Rings.of(shapes)
    keys = rings.edge_keys
    order = np.argsort(keys, kind="stable")
    twin = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = rings.edges[order[twin]], rings.edges[order[twin + 1]]
    starts, ends = (drafting.ground_points(rings.points[one + end]) for end in (0, 1))
    return np.column_stack([rings.owners[one], rings.owners[other]]), np.hypot(*(ends - starts).T)
