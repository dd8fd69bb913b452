"""Polygons as flat arrays of points, and the nodes at which their edges meet.

The point where two edges cross lies on neither of them exactly. If each polygon worked it out for
itself, neighbours would differ in the last digit and leave hairline gaps. So every node is worked
out once, and put into all edges that pass through it, before any polygon is cut.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from ..arrays import Array, Bools, Floats, Ints
from ..tiling.regions import connect

# In an array of rows or changes: there is none.
NONE = -1

# Points this many units of the last digit apart are one point: 0.06 µm in UTM.
_LAST_DIGITS = 64
# An edge takes a node from a little further, as the node may stand for such a neighbour.
_REACH = 4
# Points of outlines that are this near to others are moved onto them: 0.06 mm in UTM.
_WELD = 1000


@dataclass(frozen=True)
class Rings:
    """Each ring ends with its first point. An edge is known by the row of its first point."""

    shapes: Array
    points: Floats
    ring_of_point: Ints
    part_of_ring: Ints
    shape_of_part: Ints

    @classmethod
    def of(cls, shapes: Array, *, heights: bool = False) -> Rings:
        parts, shape_of_part = polygon_parts(shapes)
        rings, part_of_ring = shapely.get_rings(parts, return_index=True)
        points, ring_of_point = shapely.get_coordinates(rings, include_z=heights, return_index=True)
        return cls(shapes, points, ring_of_point, part_of_ring, shape_of_part)

    @cached_property
    def edges(self) -> Ints:
        """Edges of no length are left out."""
        moves = (self.points[:-1, :2] != self.points[1:, :2]).any(axis=1)
        return np.flatnonzero((self.ring_of_point[:-1] == self.ring_of_point[1:]) & moves)

    @cached_property
    def owners(self) -> Ints:
        """For each point, the row of its shape."""
        return self.shape_of_part[self.part_of_ring][self.ring_of_point]

    @cached_property
    def keys(self) -> Ints:
        return point_keys(self.points)

    @property
    def edge_keys(self) -> Ints:
        """A number that each of `edges` shares with its exact copies, whichever way they run."""
        keys: Ints = self.keys[self.edges] + self.keys[self.edges + 1]
        return keys

    @property
    def distinct_edges(self) -> Ints:
        return self.edges[np.unique(self.edge_keys, return_index=True)[1]]

    def lines(self, edges: Ints) -> Array:
        return segments(self.points[edges, :2], self.points[edges + 1, :2])

    def with_points(self, edges: Ints, along: Floats, points: Floats) -> Rings:
        """With more points on these edges. `along` orders those of one edge."""
        order = np.lexsort((along, edges))
        after = edges[order] + 1
        return replace(
            self,
            points=np.insert(self.points, after, points[order], axis=0),
            ring_of_point=np.insert(self.ring_of_point, after, self.ring_of_point[after]),
        )

    def only(self, kept: Bools) -> Rings:
        return replace(self, points=self.points[kept], ring_of_point=self.ring_of_point[kept])

    def rebuilt(self, rows: Ints | None = None) -> Array:
        """The shapes, of which these rows, or all, are made anew from the points."""
        shapes = self.shapes.copy()
        rows = np.unique(self.shape_of_part if rows is None else rows)
        if len(rows):
            rings = shapely.linearrings(self.points, indices=self.ring_of_point)
            parts = shapely.polygons(rings, indices=self.part_of_ring)
            made = np.full(len(shapes), None, object)
            shapely.multipolygons(parts, indices=self.shape_of_part, out=made)
            single = shapely.get_type_id(shapes[rows]) == shapely.GeometryType.POLYGON
            shapes[rows] = np.where(single, shapely.get_geometry(made[rows], 0), made[rows])
        return shapes


def polygon_parts(shapes: Array) -> tuple[Array, Ints]:
    """The polygons that make up some shapes, and for each the row of its shape."""
    parts, rows = shapely.get_parts(shapes, return_index=True)
    real = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[real], rows[real]


def shape_array(shapes: Iterable[shapely.Geometry | None]) -> Array:
    return np.fromiter(shapes, object)


def segments(starts: Floats, ends: Floats) -> Array:
    lines: Array = shapely.linestrings(np.stack([starts, ends], axis=1))
    return lines


def enclosed(lines: Array) -> Array:
    """The faces into which these lines divide the plane."""
    noded = shapely.union_all(lines)
    faces: Array = shapely.get_parts(shapely.polygonize([noded]))
    return faces


def feet(points: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Where on each edge, from 0 to 1, its point is nearest; and the distance from there."""
    run, offset = (ends - starts)[:, :2], points[:, :2] - starts[:, :2]
    along = np.clip((offset * run).sum(1) / np.maximum((run * run).sum(1), 1e-300), 0, 1)
    return along, np.hypot(*(offset - along[:, None] * run).T)


def point_keys(points: Floats) -> Ints:
    """A 64-bit hash of each point's place. These sort many times faster than pairs."""
    x, y = (np.ascontiguousarray(points[:, axis] + 0.0).view(np.uint64) for axis in (0, 1))
    return _scrambled(_scrambled(x) + y)


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, with the rows that have it."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)


def clusters(shapes: Array) -> Ints:
    """Numbers that shapes share if they touch, directly or through others."""
    return connect(shapely.STRtree(shapes).query(shapes, "intersects").T, len(shapes))


def _scrambled(bits: Array) -> Ints:
    """The last step of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Ints = bits ^ (bits >> np.uint64(31))
    return mixed


def rounding_error(points: Floats) -> float:
    """The distance below which these coordinates cannot be told apart."""
    return _LAST_DIGITS * float(np.spacing(np.abs(points[:, :2]).max(initial=1.0)))


def crossings(outlines: Array, polygons: Array) -> Floats:
    """The points at which outlines cross the polygons or each other, where there is no node yet."""
    new, old = Rings.of(outlines), Rings.of(np.concatenate([polygons, outlines]))
    cutting, cut = new.distinct_edges, old.distinct_edges
    first, second = shapely.STRtree(old.lines(cut)).query(new.lines(cutting), "intersects")
    start, end = (new.points[cutting[first] + at] for at in (0, 1))
    origin, goal = (old.points[cut[second] + at] for at in (0, 1))
    error = rounding_error(old.points)
    # Where an end of one edge lies on the other, that end is their node.
    tips = ((start, origin, goal), (end, origin, goal), (origin, start, end), (goal, start, end))
    apart = np.min([feet(*tip)[1] for tip in tips], axis=0) > _REACH * error
    start, run, origin, way = (a[apart] for a in (start, end - start, origin, goal - origin))
    points = origin + (_cross(start - origin, run) / _cross(way, run))[:, None] * way
    if not len(points):
        return np.empty((0, 2))
    twins = KDTree(points).query_pairs(error, output_type="ndarray")
    distinct: Floats = points[np.unique(connect(twins, len(points)), return_index=True)[1]]
    return distinct


def welded(outlines: Array, polygons: Array) -> Array:
    """Outlines whose points are exactly those of the polygons, or each other's, if nearly so."""
    rings = Rings.of(outlines)
    old = shapely.get_coordinates(polygons)
    points = np.concatenate([old, rings.points])
    reach = _WELD * rounding_error(points)
    near = KDTree(rings.points).sparse_distance_matrix(KDTree(points), reach, output_type="ndarray")
    first = np.arange(len(old), len(points))
    np.minimum.at(first, near["i"], near["j"])
    return replace(rings, points=points[first]).rebuilt()


def with_nodes(shapes: Array, nodes: Floats) -> Array:
    """Shapes with a point at each node that their edges pass through. The rest stay as they are."""
    result = shapes.copy()
    nodes = nodes[np.unique(point_keys(nodes), return_index=True)[1]]
    solid = shapely.has_z(shapes)
    for heights in (False, True):
        rows = np.flatnonzero(solid == heights)
        if len(rows) and len(nodes):
            result[rows] = _insert(Rings.of(shapes[rows], heights=heights), nodes)
    return result


def without_idle_nodes(shapes: Array, nodes: Floats) -> Array:
    """Remove those of the nodes at which no ring turns: what met there has been dissolved."""
    rings = Rings.of(shapes)
    firsts = np.flatnonzero(np.diff(rings.ring_of_point, prepend=-1))
    lasts = np.flatnonzero(np.diff(rings.ring_of_point, append=-1))
    ours = np.isin(rings.keys, point_keys(nodes))
    ours[lasts] = False
    before = np.arange(len(ours)) - 1
    before[firsts] = lasts - 1
    rows = np.flatnonzero(ours)
    _, off = feet(rings.points[rows], rings.points[before[rows]], rings.points[rows + 1])
    corners = rings.keys[rows[off > _REACH * rounding_error(rings.points)]]
    idle = rows[~np.isin(rings.keys[rows], corners)]
    kept = np.ones(len(ours), bool)
    kept[idle] = False
    # A ring that loses its first point is closed anew when it is rebuilt.
    kept[lasts] = kept[firsts]
    kept |= (np.bincount(rings.ring_of_point, kept) < 3)[rings.ring_of_point]
    cleaned = rings.only(kept).rebuilt(rings.owners[idle])
    rows = np.unique(rings.owners[idle])
    spoilt = rows[~shapely.is_valid(cleaned[rows])]
    if not len(spoilt):
        return cleaned
    needed = rings.keys[np.isin(rings.owners, spoilt)]
    return without_idle_nodes(shapes, nodes[~np.isin(point_keys(nodes), needed)])


def _insert(rings: Rings, nodes: Floats) -> Array:
    reach = _REACH * rounding_error(nodes)
    boxes = shapely.box(*(nodes - reach).T, *(nodes + reach).T)
    edge, node = shapely.STRtree(boxes).query(rings.lines(rings.edges))
    edges = rings.edges[edge]
    starts, ends = rings.points[edges], rings.points[edges + 1]
    along, off = feet(nodes[node], starts, ends)
    to_an_end = np.minimum(*(np.hypot(*(nodes[node] - end[:, :2]).T) for end in (starts, ends)))
    on = (off <= reach) & (along > 0) & (along < 1) & (to_an_end > reach / _REACH)
    points = starts[on] + along[on, None] * (ends - starts)[on]
    points[:, :2] = nodes[node[on]]
    return rings.with_points(edges[on], along[on], points).rebuilt(rings.owners[edges[on]])


def _cross(first: Floats, second: Floats) -> Floats:
    product: Floats = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    return product


def draped(shapes: Array, old: Array, parents: Ints) -> Array:
    """Each point takes its height from the nearest edge of the `old` polygons.

    Where several pass through it, that of its shape's parent counts: roofs may meet in a step.
    """
    new, source = Rings.of(shapes), Rings.of(old, heights=True)
    edges = source.edges[np.isfinite(source.points[source.edges, 2])]
    heights = np.zeros(len(new.points))
    if len(edges) and len(heights):
        tree, points = shapely.STRtree(source.lines(edges)), shapely.points(new.points)
        nearest = edges[tree.nearest(points)]
        point, edge = tree.query(points, "dwithin", 8 * rounding_error(new.points))
        own = source.owners[edges[edge]] == parents[new.owners[point]]
        nearest[point[own]] = edges[edge[own]]
        starts, ends = source.points[nearest], source.points[nearest + 1]
        along, _ = feet(new.points, starts, ends)
        heights = starts[:, 2] * (1 - along) + ends[:, 2] * along
    return replace(new, points=np.column_stack([new.points, heights])).rebuilt()
