"""Connected regions of a scene that is only ever seen a tile at a time.

One pass finds and measures the regions, joining their pieces across tile edges. A second outlines
only those that are wanted. Pixels connect by their sides: corners would give invalid rings.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from affine import Affine
from rasterio import features
from scipy import sparse
from skimage import measure

from ..arrays import Array, Floats, Ints
from ..grid import TILE_PX, Grid, Tile
from ..reporting import Advance
from ..runner import run_tiles

# Gives a tile's keys (a region is connected pixels of one key; 0 is none) and the quantities to
# add up over each region, as (quantities, rows, columns).
Source = Callable[[Tile], tuple[Ints, Array]]


@dataclass(frozen=True)
class Regions:
    """One row for each region. `neighbours` holds pairs of regions that share a side."""

    source: Source
    keys: Ints
    pixels: Ints
    sums: Floats
    neighbours: Ints
    of_pieces: dict[Tile, Ints]

    def __len__(self) -> int:
        return len(self.keys)


@dataclass(frozen=True)
class _Pieces:
    """A tile's regions. Edges hold each pixel's piece, counted from 1."""

    keys: Ints
    pixels: Ints
    sums: Floats
    neighbours: Ints
    top: Ints
    bottom: Ints
    left: Ints
    right: Ints


def find_regions(
    source: Source, area: Tile, advance: Advance | None = None, *, tile_px: int = TILE_PX
) -> Regions:
    keys, pixels, sums, pairs = [], [], [], []
    spans: dict[Tile, slice] = {}
    open_edges: dict[tuple[str, int], Ints] = {}
    count = 0
    for tile, pieces in run_tiles(partial(_measure, source), area.split(tile_px), advance):
        top, bottom, left, right = (
            np.where(edge > 0, edge.astype(np.int64) + count, 0)
            for edge in (pieces.top, pieces.bottom, pieces.left, pieces.right)
        )
        for place, near, far in (
            (("col", tile.col), top, bottom),
            (("row", tile.row), left, right),
        ):
            if place in open_edges:
                pairs.append(_touching(open_edges[place], near))
            open_edges[place] = far
        pairs.append(pieces.neighbours + count)
        keys.append(pieces.keys)
        pixels.append(pieces.pixels)
        sums.append(pieces.sums)
        spans[tile] = slice(count, count + len(pieces.keys))
        count += len(pieces.keys)

    key, touching = np.concatenate(keys), np.concatenate(pairs)
    alike = key[touching[:, 0]] == key[touching[:, 1]]
    region = connect(touching[alike], count)
    total = int(region.max(initial=-1)) + 1
    region_keys = np.zeros(total, key.dtype)
    region_keys[region] = key
    region_sums = np.zeros((total, sums[0].shape[1]))
    np.add.at(region_sums, region, np.concatenate(sums))
    return Regions(
        source,
        region_keys,
        np.bincount(region, np.concatenate(pixels), total).astype(np.int64),
        region_sums,
        np.unique(region[touching[~alike]], axis=0),
        {tile: region[span] for tile, span in spans.items()},
    )


def connect(pairs: Ints, count: int) -> Ints:
    """Number `count` things from 0 so that those linked by `pairs` share a number."""
    links = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    numbers: Ints = sparse.csgraph.connected_components(links, directed=False)[1]
    return numbers.astype(np.int64)


def paint(regions: Regions, values: Array, tile: Tile, *, background: int) -> Array:
    """One of the tiles that the regions were found in, with each region's value on its pixels."""
    painted: Array = np.append(background, values[regions.of_pieces[tile]]).astype(values.dtype)
    return painted[_label(regions.source(tile)[0])]


def tiles_of(regions: Regions, groups: Ints) -> list[Tile]:
    """The tiles that hold a region whose group is not -1."""
    return [tile for tile, own in regions.of_pieces.items() if (groups[own] >= 0).any()]


def outline(regions: Regions, groups: Ints, grid: Grid, advance: Advance | None = None) -> Array:
    """One shape for each group, numbered from 0. Regions of group -1 are left out."""
    parts: dict[int, list[shapely.Polygon]] = defaultdict(list)
    for _, traced in run_tiles(
        partial(_trace, regions, groups), tiles_of(regions, groups), advance
    ):
        for group, polygon in traced:
            parts[group].append(polygon)
    # In whole pixel coordinates the union is exact, and simplifying by 0 removes only the nodes
    # that the tile edges left on straight sides.
    shapes = np.empty(int(groups.max(initial=-1)) + 1, object)
    for group, own in parts.items():
        shapes[group] = own[0] if len(own) == 1 else shapely.simplify(shapely.union_all(own), 0)
    placed: Array = shapely.transform(
        shapes, lambda xy: np.column_stack(grid.transform @ (xy[:, 0], xy[:, 1]))
    )
    return placed


def _label(keys: Ints) -> Ints:
    labels: Ints = measure.label(keys, background=0, connectivity=1)
    return labels


def _measure(source: Source, tile: Tile) -> _Pieces:
    keys, quantities = source(tile)
    labels = _label(keys)
    inside = labels > 0
    piece, count = labels[inside] - 1, int(labels.max())
    piece_keys = np.zeros(count, np.int64)
    piece_keys[piece] = keys[inside]
    sums = np.zeros((count, len(quantities)))
    for column, quantity in enumerate(quantities):
        sums[:, column] = np.bincount(piece, quantity[inside], count)
    neighbours = [_touching(labels[:-1], labels[1:]), _touching(labels[:, :-1], labels[:, 1:])]
    edges = (labels[0], labels[-1], labels[:, 0], labels[:, -1])
    return _Pieces(
        piece_keys,
        np.bincount(piece, minlength=count),
        sums,
        np.concatenate(neighbours),
        *(edge.copy() for edge in edges),
    )


def _touching(first: Ints, second: Ints) -> Ints:
    """The distinct pairs of different labels that face each other, counted from 0."""
    facing = (first != second) & (first > 0) & (second > 0)
    pairs = np.column_stack([first[facing], second[facing]]).astype(np.int64)
    distinct: Ints = np.unique(pairs, axis=0) - 1
    return distinct


def _trace(regions: Regions, groups: Ints, tile: Tile) -> list[tuple[int, shapely.Polygon]]:
    painted = paint(regions, groups, tile, background=-1).astype(np.int32)
    traced = features.shapes(
        painted, mask=painted >= 0, connectivity=4, transform=Affine.translation(tile.col, tile.row)
    )
    return [(int(group), shapely.geometry.shape(shape)) for shape, group in traced]
