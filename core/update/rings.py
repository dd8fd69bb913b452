"""Polygons as flat arrays of points, so that millions of edges can be matched at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array, Bools, Floats, Ints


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


def _scrambled(bits: Array) -> Ints:
    """The last step of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Ints = bits ^ (bits >> np.uint64(31))
    return mixed
