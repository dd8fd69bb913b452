"""Which sheet a change on a sheet line belongs to.

The lines cut a change into pieces. A piece is *loose* if the sheets beside it see all of it. Loose
pieces that hang together go to the sheet of a piece that they adjoin or, if they are the whole
change, to the sheet that holds its representative point. Every sheet works that out from its own
window and comes to the same answer, so sheets can run in any order.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from affine import Affine

from ..arrays import Array, Bools, Ints
from ..reporting import Advance
from ..results.objects import find_objects
from ..results.thresholds import Rules
from ..tiling.grid import Grid, Tile
from ..tiling.regions import connect, find_regions, outline

# The kinds of pixels that move together. What is faint may become a change with `refine`.
CHANGED, MAP_ERROR, FAINT = range(3)
_KINDS = 3

# Gives each pixel of a tile its transition or 0, its kind, and the number of its sheet.
PixelSource = Callable[[Tile], tuple[Ints, Ints, Ints]]


@dataclass(frozen=True)
class LinePieces:
    """Shapes are in the working grid's columns and rows. `pairs` of pieces adjoin in one change."""

    shapes: Array
    sheets: Ints
    faint: Bools
    pairs: Ints


def pieces_on_lines(
    source: PixelSource, grid: Grid, window: Tile, rules: Rules, own: int, advance: Advance
) -> LinePieces:
    """Of the changes that reach both the sheet `own` and another. `grid` is that of the window."""
    base = len(rules.mmu_px)

    def keyed(tile: Tile) -> tuple[Ints, Array]:
        codes, kinds, sheets = source(tile)
        keys = ((sheets.astype(np.int64) * _KINDS + kinds) * base + codes) * (codes > 0)
        return keys, np.zeros((1, *tile.shape), np.uint8)

    regions = find_regions(keyed, grid, advance)
    rest, codes = np.divmod(regions.keys, base)
    sheets, kinds = np.divmod(rest, _KINDS)
    pairs = _alike(regions.neighbours, kinds)
    objects = find_objects(replace(regions, keys=codes, neighbours=pairs), rules)
    pairs = _alike(pairs, objects.of_regions)
    change, piece = connect(pairs, len(regions)), connect(_alike(pairs, sheets), len(regions))
    across = pairs[sheets[pairs[:, 0]] != sheets[pairs[:, 1]]]
    wanted = np.isin(change, change[across[sheets[across] == own]])
    _, first, numbers = np.unique(piece[wanted], return_index=True, return_inverse=True)
    groups = np.full(len(regions), -1)
    groups[wanted] = numbers
    in_pixels = Grid(grid.crs, Affine.translation(window.col, window.row), *grid.shape)
    return LinePieces(
        outline(regions, groups, in_pixels),
        sheets[wanted][first],
        kinds[wanted][first] == FAINT,
        np.unique(groups[across[wanted[across[:, 0]]]], axis=0),
    )


def owners_of(pieces: LinePieces, windows: Sequence[Tile], settled: Collection[int] = ()) -> Ints:
    """Each piece's sheet. Nothing passes to or from the sheets that are `settled`."""
    boxes, sheets = shapely.bounds(pieces.shapes), pieces.sheets
    both_ways = np.vstack([pieces.pairs, pieces.pairs[:, ::-1]])

    def is_seen(piece: int, sheet: int) -> bool:
        (left, top, right, bottom), window = boxes[piece], windows[sheet]
        across = window.col < left and right < window.col + window.width
        return bool(across and window.row < top and bottom < window.row + window.height)

    loose = ~np.isin(sheets, list(settled))
    for piece, other in both_ways.tolist():
        loose[piece] &= is_seen(piece, sheets[other])
    owners = sheets.copy()
    for members in _clusters(pieces.pairs, loose):
        beside = both_ways[np.isin(both_ways[:, 0], members) & ~loose[both_ways[:, 1]], 1]
        takers = set(sheets[beside].tolist()) - set(settled)
        involved = {*sheets[members].tolist(), *takers}
        if not all(is_seen(piece, sheet) for piece in members for sheet in involved):
            continue
        if not takers:
            point = shapely.point_on_surface(shapely.union_all(pieces.shapes[members]))
            distances = shapely.distance(pieces.shapes[members], point)
            takers = set(sheets[members][distances == distances.min()].tolist())
        owners[members] = min(takers)
    return owners


def continuations_of(pieces: LinePieces, owners: Ints, own: int) -> Array:
    """Other sheets' pieces of the changes of which the sheet `own` has a part."""
    mine = owners[pieces.pairs] == own
    others = np.unique(pieces.pairs[~mine & mine[:, ::-1]])
    shapes: Array = pieces.shapes[others[~pieces.faint[others]]]
    return shapes


def _alike(pairs: Ints, values: Ints) -> Ints:
    kept: Ints = pairs[values[pairs[:, 0]] == values[pairs[:, 1]]]
    return kept


def _clusters(pairs: Ints, loose: Bools) -> Iterator[Ints]:
    cluster = connect(pairs[loose[pairs].all(axis=1)], len(loose))
    return (np.flatnonzero(cluster == number) for number in np.unique(cluster[loose]))
