"""Roads and the like: a centre line, and an even width for each of its branches."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

from ..arrays import Array
from .points import overlap, pairs_of, points_of, smoothed, traced
from .straightening import curve, straighten

# A ribbon is this many times as long as it is wide, and evening it out leaves this much of it.
_ELONGATION, _LEAST_OVERLAP = 6.0, 0.72
# In widths. A branch that is surrounded by less of the outline is only a bulge.
_BULGE = 3.5
# What is this many times as wide as the widest branch keeps its shape, as a turning circle does.
_WIDER = 1.6
# Radians. A centre line that turns several times, and never by more, is a curve.
_GENTLE = 0.6


def evened(shape: shapely.Polygon, tolerance_px: float) -> shapely.Polygon | None:
    """None if the shape is no ribbon, as a car park is not."""
    width = 2 * shape.area / shape.length
    if shape.length / 2 < _ELONGATION * width or width < 2:
        return None
    spacing = max(1, int(width / 4))
    rings = [smoothed(traced(r), 1.5, closed=True)[::spacing] for r in shapely.get_rings(shape)]
    sides = KDTree(pairs_of(np.concatenate(rings)))
    branches = _centre_lines(shape, rings, _BULGE * width / spacing)
    ends = [tuple(end) for line in branches for end in shapely.get_coordinates(line)[[0, -1]]]
    lines = [
        points_of(shapely.line_interpolate_point(own, np.linspace(0, own.length, count)))
        for own, count in zip(
            branches, np.maximum(4, shapely.length(branches).astype(int)), strict=True
        )
    ]
    halves = [float(np.median(sides.query(pairs_of(points))[0])) for points in lines]
    radius = _WIDER * max(halves, default=width)
    wide = shape.buffer(-radius).buffer(radius, join_style="mitre").intersection(shape)
    strips = [wide]
    for line, points, half in zip(branches, lines, halves, strict=True):
        tips = None if line.is_closed else points[[0, -1]]
        middle = _centre_drawn(points[1:-1], tips, half, tolerance_px)
        for at, inner in ((0, 1), (-1, -2)):
            if shapely.contains_xy(wide, *line.coords[at]):
                continue
            if ends.count(line.coords[at]) == 1:
                middle[at] = _to_the_end(shape, middle[at], middle[at] - middle[inner], 2 * width)
            elif tips is not None:
                # Branches overlap where they meet, or a wedge would be missing.
                middle[at] += _unit(middle[at] - middle[inner]) * half / 3
        strip = shapely.LineString(pairs_of(middle))
        strips.append(strip.buffer(half, cap_style="flat", join_style="mitre", mitre_limit=2))
    ribbon = shapely.simplify(shapely.union_all(strips), tolerance_px / 3)
    fits = ribbon.geom_type == "Polygon" and overlap(ribbon, shape) >= _LEAST_OVERLAP
    return ribbon if fits else None


def _centre_drawn(points: Array, tips: Array | None, half: float, tolerance_px: float) -> Array:
    straight = points_of(straighten(points, tips, max(tolerance_px, half / 3)))
    turns = np.abs(np.angle(np.diff(straight[1:]) * np.diff(straight[:-1]).conj()))
    if len(turns) < 2 or turns.max() > _GENTLE:
        return straight
    return points_of(curve(points, tips, tolerance_px, width_px=3 * half))


def _centre_lines(shape: shapely.Polygon, rings: list[Array], least_apart: float) -> Array:
    """The Voronoi edges inside the shape whose two points are far apart along its outline."""
    diagram = Voronoi(pairs_of(np.concatenate(rings)), qhull_options="Qbb Qc QJ")
    counts = np.array([len(ring) for ring in rings])
    ring = np.repeat(np.arange(len(rings)), counts)[diagram.ridge_points]
    apart = np.abs(np.diff(diagram.ridge_points)[:, 0])
    far = (ring[:, 0] != ring[:, 1]) | (np.minimum(apart, counts[ring[:, 0]] - apart) > least_apart)
    # An edge without an end has the vertex -1.
    inside = np.append(shapely.contains_xy(shape, *diagram.vertices.T), False)
    edges = np.array(diagram.ridge_vertices)
    edges = edges[far & inside[edges].all(axis=1)]
    if not len(edges):
        return np.empty(0, object)
    lines: Array = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(diagram.vertices[edges]))
    )
    return lines


def _to_the_end(shape: shapely.Polygon, tip: complex, way: complex, reach: float) -> complex:
    points = tip + _unit(way) * np.arange(0, 2 * reach, 0.25)
    return complex(points[shapely.contains_xy(shape, points.real, points.imag).argmin()])


def _unit(step: complex) -> complex:
    return step / abs(step) if step else 0
