"""Roads and the like: a centre line, and an even width for each of its branches."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

from ..arrays import Array
from .points import overlap, pairs_of, points_of, smoothed, traced
from .straightening import straighten

# A ribbon is this many times as long as it is wide, and evening it out leaves this much of it.
_ELONGATION, _LEAST_OVERLAP = 6.0, 0.72
# In widths. A branch that is surrounded by less of the outline is only a bulge.
_BULGE = 3.5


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
    strips = []
    for line in branches:
        count = max(4, int(line.length))
        points = points_of(shapely.line_interpolate_point(line, np.linspace(0, line.length, count)))
        half = float(np.median(sides.query(pairs_of(points))[0]))
        tips = None if line.is_closed else points[[0, -1]]
        middle = points_of(straighten(points[1:-1], tips, max(tolerance_px, half / 3)))
        for at, inner in ((0, 1), (-1, -2)):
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
