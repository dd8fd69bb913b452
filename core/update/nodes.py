"""Nodes: the points at which edges meet.

The point where two edges cross lies on neither of them exactly. If each polygon worked it out for
itself, neighbours would differ in the last digit and leave hairline gaps. So every node is worked
out once, and put into all edges that pass through it, before any polygon is cut.
"""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from ..arrays import Array, Floats
from ..levels.regions import connect
from .rings import Rings, feet, point_keys

# Points this many units of the last digit apart are one point: 0.06 µm in UTM.
_LAST_DIGITS = 64
# An edge takes a node from a little further, as the node may stand for such a neighbour.
_REACH = 4


def rounding_error(points: Floats) -> float:
    """The distance below which these coordinates cannot be told apart."""
    return _LAST_DIGITS * float(np.spacing(np.abs(points[:, :2]).max(initial=1.0)))


def crossings(outlines: Array, polygons: Array) -> Floats:
    """The points at which outlines cross the polygons or each other, where there is no node yet."""
    new, old = Rings.of(outlines), Rings.of(np.concatenate([polygons, outlines]))
    cutting, cut = new.distinct_edges, old.distinct_edges
    first, second = shapely.STRtree(old.lines(cut)).query(new.lines(cutting), "intersects")
    start, run = new.points[cutting[first]], np.diff(new.points, axis=0)[cutting[first]]
    origin, way = old.points[cut[second]], np.diff(old.points, axis=0)[cut[second]]
    turn = _cross(way, run)
    # Edges that run together meet at their own ends.
    apart = np.abs(turn) > 1e-7 * np.hypot(*way.T) * np.hypot(*run.T)
    along = np.clip(_cross(start - origin, run)[apart] / turn[apart], 0, 1)
    points = origin[apart] + along[:, None] * way[apart]

    error = rounding_error(old.points)
    ends = np.concatenate([start, start + run, origin, origin + way])
    if not len(points):
        return points
    points = points[KDTree(ends).query(points, distance_upper_bound=error)[0] > error]
    twins = KDTree(points).query_pairs(error, output_type="ndarray")
    distinct: Floats = points[np.unique(connect(twins, len(points)), return_index=True)[1]]
    return distinct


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
    return rings.only(kept).rebuilt(rings.owners[idle])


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
