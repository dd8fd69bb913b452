"""Polygons in WKB with arcs and measures, which Shapely cannot hold.

They are read as straight lines, and what is left of the arcs is put back when they are written.
"""

from __future__ import annotations

import cmath
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np
import shapely

from ..arrays import Array, Floats

LINE, POLYGON, MULTIPOLYGON, COLLECTION = 2, 3, 6, 7
ARCS, COMPOUND, CURVEPOLYGON, MULTISURFACE = 8, 9, 10, 12
TYPE_NAMES = {
    **{1: "POINT", LINE: "LINESTRING", POLYGON: "POLYGON", 4: "MULTIPOINT", 5: "MULTILINESTRING"},
    **{MULTIPOLYGON: "MULTIPOLYGON", COLLECTION: "GEOMETRYCOLLECTION"},
    **{CURVEPOLYGON: "CURVEPOLYGON", MULTISURFACE: "MULTISURFACE"},
}

_ARC_STEP = math.radians(2)
# Before ISO's thousands, these bits of the type marked heights and measures.
_Z_BIT, _M_BIT = 1 << 31, 1 << 30

_Point = tuple[float, float]


@dataclass(frozen=True)
class WkbType:
    base: int
    z: bool = False
    m: bool = False

    @classmethod
    def of(cls, wkb: bytes, at: int = 0) -> WkbType:
        code = int.from_bytes(wkb[at + 1 : at + 5], "little" if wkb[at] else "big")
        dimensions, base = divmod(code & 0xFFFF, 1000)
        return cls(
            base, bool(dimensions & 1 or code & _Z_BIT), bool(dimensions & 2 or code & _M_BIT)
        )

    @property
    def columns(self) -> list[int]:
        """Of x, y, z and m."""
        return [0, 1, *[2] * self.z, *[3] * self.m]

    def header(self, base: int, count: int) -> bytes:
        return struct.pack("<BII", 1, base + 1000 * self.z + 2000 * self.m, count)


@dataclass
class Linework:
    """Remembers the arcs and measures of the shapes that it has read. Points are (x, y, z, m)."""

    # By an edge's ends in rising order: its arc, and its place in that.
    _edges: dict[tuple[_Point, _Point], tuple[int, int]] = field(default_factory=dict)
    # An arc's three points, and its number of edges.
    _arcs: list[tuple[Floats, int]] = field(default_factory=list)
    _measures: dict[_Point, float] = field(default_factory=dict)

    def read(self, wkbs: Sequence[bytes | None]) -> Array:
        """What cannot be read is None."""
        flat = np.fromiter((wkb and self._straight(wkb) for wkb in wkbs), object, len(wkbs))
        shapes: Array = shapely.from_wkb(flat, on_invalid="fix")
        return shapes

    def write(self, shape: shapely.Geometry, kind: WkbType) -> bytes:
        """In a type of polygons, or in the one for several if the shape has parts."""
        parts = [
            [self._points(ring, kind) for ring in shapely.get_rings(part)]
            for part in shapely.get_parts(shape)
        ]
        curved = kind.base in (CURVEPOLYGON, MULTISURFACE)
        polygons = [
            kind.header(CURVEPOLYGON if curved else POLYGON, len(rings))
            + b"".join(self._curve(r, kind) if curved else _line(r, kind)[5:] for r in rings)
            for rings in parts
        ]
        if len(parts) == 1 and kind.base not in (MULTIPOLYGON, MULTISURFACE):
            return polygons[0]
        header = kind.header(MULTISURFACE if curved else MULTIPOLYGON, len(parts))
        return header + b"".join(polygons)

    def _straight(self, wkb: bytes) -> bytes | None:
        kind = WkbType.of(wkb)
        if kind.base < COLLECTION and not kind.m:
            return wkb
        try:
            polygons = self._polygons(wkb, 0)[0]
        except (struct.error, ValueError, IndexError):
            return wkb if kind.base <= COLLECTION else None
        flat = WkbType(kind.base, kind.z)
        parts = [
            flat.header(POLYGON, len(rings)) + b"".join(_line(ring, flat)[5:] for ring in rings)
            for rings in polygons
        ]
        if len(parts) == 1 and kind.base in (POLYGON, CURVEPOLYGON):
            return parts[0]
        return flat.header(MULTIPOLYGON, len(parts)) + b"".join(parts)

    def _polygons(self, wkb: bytes, at: int) -> tuple[list[list[Floats]], int]:
        kind, order, found = WkbType.of(wkb, at), "<" if wkb[at] else ">", []
        (count,), at = struct.unpack_from(order + "I", wkb, at + 5), at + 9
        if kind.base in (MULTIPOLYGON, MULTISURFACE, COLLECTION):
            for _ in range(count):
                more, at = self._polygons(wkb, at)
                found += more
            return found, at
        if kind.base not in (POLYGON, CURVEPOLYGON):
            raise ValueError("no polygon")
        rings = []
        for _ in range(count):
            plain = kind.base == POLYGON
            ring, at = self._run(wkb, at, kind, order) if plain else self._ring(wkb, at)
            rings.append(ring)
        return [rings], at

    def _ring(self, wkb: bytes, at: int) -> tuple[Floats, int]:
        kind, order = WkbType.of(wkb, at), "<" if wkb[at] else ">"
        if kind.base == COMPOUND:
            (count,), at, runs = struct.unpack_from(order + "I", wkb, at + 5), at + 9, []
            for _ in range(count):
                run, at = self._ring(wkb, at)
                runs.append(run)
            return _joined(runs), at
        points, at = self._run(wkb, at + 5, kind, order)
        if kind.base == ARCS:
            points = _joined([self._arc(points[n : n + 3]) for n in range(0, len(points) - 2, 2)])
        return points, at

    def _run(self, wkb: bytes, at: int, kind: WkbType, order: str) -> tuple[Floats, int]:
        (count,), width = struct.unpack_from(order + "I", wkb, at), len(kind.columns)
        stored = np.frombuffer(wkb, order + "f8", count * width, at + 4)
        points = np.zeros((count, 4))
        points[:, kind.columns] = stored.reshape(-1, width)
        if kind.m:
            self._measures.update(((x, y), m) for x, y, _, m in points.tolist())
        return points, at + 4 + stored.nbytes

    def _arc(self, three: Floats) -> Floats:
        # Neighbours run along an arc in opposite ways, and must get the very same points.
        if tuple(three[2, :2]) < tuple(three[0, :2]):
            return self._arc(three[::-1])[::-1]
        start, middle, end = (three[:, :2] - three[0, :2]) @ np.array([1, 1j])
        turn = (middle.conjugate() * end).imag
        if end == start and middle != start:
            centre, sweep = middle / 2, 2 * math.pi
        elif abs(turn) > 1e-9 * abs(middle * end):
            centre = (abs(middle) ** 2 * end - abs(end) ** 2 * middle) / (2j * turn)
            sweep = cmath.phase((end - centre) / -centre) % math.copysign(2 * math.pi, turn)
        else:
            return three
        along = np.linspace(0, 1, max(2, math.ceil(abs(sweep) / _ARC_STEP)) + 1)
        places = centre - centre * np.exp(1j * sweep * along)
        points = np.column_stack([np.interp(along, [0, 0.5, 1], column) for column in three.T])
        points[1:-1, :2] = three[0, :2] + np.column_stack([places.real, places.imag])[1:-1]
        edges = _edges(points)
        if edges[0] not in self._edges:
            self._edges.update((edge, (len(self._arcs), n)) for n, edge in enumerate(edges))
            self._arcs.append((three, len(edges)))
        return points

    def _arc_of(self, edge: tuple[_Point, _Point]) -> int | None:
        return self._edges[edge][0] if edge in self._edges else None

    def _points(self, ring: shapely.Geometry, kind: WkbType) -> Floats:
        points = np.nan_to_num(shapely.get_coordinates(ring, include_z=True))
        measures = np.zeros(len(points))
        if kind.m:
            known = np.array([self._measures.get((x, y), np.inf) for x, y, _ in points.tolist()])
            along = np.append(0, np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T)))
            if (old := known != np.inf).any():
                measures = np.where(old, known, np.interp(along, along[old], known[old]))
        return np.column_stack([points, measures])

    def _curve(self, ring: Floats, kind: WkbType) -> bytes:
        arcs = [self._arc_of(edge) for edge in _edges(ring)]
        if arcs[0] is not None and arcs[0] == arcs[-1]:
            # The ring starts within an arc.
            first = next((n for n, arc in enumerate(arcs) if arc != arcs[0]), 0)
            ring, arcs = _joined([ring[first:], ring[: first + 1]]), arcs[first:] + arcs[:first]
        runs, at = [], 0
        for arc, own in groupby(arcs):
            count = len(list(own))
            points, at = ring[at : at + count + 1], at + count
            if arc is None or count < 2:
                runs.append(_line(points, kind))
                continue
            three, edges = self._arcs[arc]
            if count < edges:
                first, second = (self._edges[edge][1] for edge in _edges(points[:3]))
                middle = points[count // 2 if first < second else count - count // 2]
                three = np.array([points[0], middle, points[-1]])
            elif len(set(arcs)) > 1:
                three = np.array([points[0], three[1], points[-1]])
            runs.append(_line(three, kind, ARCS))
        return runs[0] if len(runs) == 1 else kind.header(COMPOUND, len(runs)) + b"".join(runs)


def read_shapes(wkbs: Sequence[bytes | None]) -> Array:
    return Linework().read(wkbs)


def _line(points: Floats, kind: WkbType, base: int = LINE) -> bytes:
    return kind.header(base, len(points)) + points[:, kind.columns].astype("<f8").tobytes()


def _joined(runs: Sequence[Floats]) -> Floats:
    return np.concatenate([runs[0], *(run[1:] for run in runs[1:])])


def _edges(points: Floats) -> list[tuple[_Point, _Point]]:
    places = ((x, y) for x, y in points[:, :2].tolist())
    return [(min(ends), max(ends)) for ends in pairwise(places)]
