"""Rasterizing polygons, as runs of pixels along the rows.

A run reads its map in hundreds of small windows. Through rasterio, which takes each shape as
GeoJSON and sets GDAL up for each call, a run on 20 megapixels takes 6% longer.
"""

from __future__ import annotations

import numpy as np
import shapely

from ..arrays import Array, Ints
from .grid import Grid
from .runs import ranges

# A rounded vertex is moved by this much, so that an edge through a pixel's centre passes on one
# side of it in every tile, and for both of its polygons.
_NUDGE_PX = (1e-7, -1e-10)


def rasterize(shapes: Array, values: Ints, grid: Grid) -> Ints:
    """Each pixel gets the value of the last shape over its centre, or else the last value."""
    polygons, owners = shapely.get_parts(shapes, return_index=True)
    polygon, places = _crossings(polygons, grid)
    size = grid.height * grid.width
    # In each polygon, a run starts at every other crossing, and ends at the next.
    polygon, places = np.divmod(np.sort(polygon * (size + 1) + places), size + 1)
    cuts, cut = np.unique(np.append(places, [0, size]), return_inverse=True)
    first, counts = cut[:-2:2], cut[1:-2:2] - cut[:-2:2]
    last_shape = np.full(len(cuts) - 1, -1)
    np.maximum.at(last_shape, ranges(first, counts), owners[polygon[::2]].repeat(counts))
    pixels: Ints = values[last_shape].repeat(np.diff(cuts)).reshape(grid.shape)
    return pixels


def _crossings(polygons: Array, grid: Grid) -> tuple[Ints, Ints]:
    """Wherever a side crosses the middle of a row: its polygon, and the next pixel's flat index."""
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    x, y = (np.round(~grid.transform @ tuple(points.T), 6).T + _NUDGE_PX - 0.5).T
    sides = np.flatnonzero(ring_of[1:] == ring_of[:-1])
    rising = y[sides + 1] < y[sides]
    tops, bottoms = sides + rising, sides + ~rising
    next_row = np.clip(np.ceil(y), 0, grid.height).astype(np.int64)
    counts = next_row[bottoms] - next_row[tops]
    rows, top, bottom = ranges(next_row[tops], counts), tops.repeat(counts), bottoms.repeat(counts)
    across = x[top] + (rows - y[top]) * (x[bottom] - x[top]) / (y[bottom] - y[top])
    cols = np.clip(np.ceil(across), 0, grid.width).astype(np.int64)
    return polygon_of[ring_of[top]], rows * grid.width + cols
