"""Connected regions of a scene that is only ever seen a tile at a time.

One pass finds and measures the regions, joining their pieces across tile edges. It keeps each
tile's labels, from which regions are painted and outlined later. Pixels connect by their sides:
corners would give invalid rings.
"""

from __future__ import annotations

import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile

import numpy as np
import shapely
from rasterio import features
from scipy import sparse

from ..arrays import Array, Floats, Ints
from ..reporting import Advance
from .grid import TILE_PX, Grid, Tile
from .runner import run_tiles
from .runs import Runs

# Gives a tile's keys (a region is connected pixels of one key; 0 is none) and the quantities to
# add up over each region, each an array like the keys.
Source = Callable[[Tile], tuple[Ints, Array | Sequence[Array]]]

SPOOL_MEMORY_BYTES = 16_000_000


class _Spool:
    """Each tile's runs and their labels: in memory for a small scene, else in a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(SPOOL_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._places: dict[Tile, tuple[int, int]] = {}

    def add(self, tile: Tile, runs: Runs, labels: Ints) -> None:
        content = np.stack([runs.starts, labels]).astype(np.uint32).tobytes()
        self._places[tile] = self._file.tell(), self._file.write(content)

    def read(self, tile: Tile) -> tuple[Runs, Ints]:
        offset, size = self._places[tile]
        with self._lock:
            self._file.seek(offset)
            content = self._file.read(size)
        starts, labels = np.frombuffer(content, np.uint32).reshape(2, -1).astype(np.int64)
        return Runs(tile.shape, starts), labels


@dataclass(frozen=True)
class Regions:
    """One row for each region. `neighbours` holds pairs of regions that share a side."""

    keys: Ints
    pixels: Ints
    sums: Floats
    neighbours: Ints
    of_pieces: dict[Tile, Ints]
    _spool: _Spool | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def labels(self, tile: Tile) -> tuple[Runs, Ints]:
        """The runs and labels of the `Pieces` in a tile that the regions were found in."""
        assert self._spool is not None
        return self._spool.read(tile)

    def without_places(self) -> Regions:
        """Smaller, but they can be neither painted nor outlined."""
        return Regions(self.keys, self.pixels, self.sums, self.neighbours, {})


@dataclass(frozen=True)
class Pieces:
    """A tile's regions. `labels` holds each run's piece, counted from 1, or 0."""

    runs: Runs
    labels: Ints
    keys: Ints
    pixels: Ints
    sums: Floats
    neighbours: Ints

    def edges(self) -> list[Ints]:
        """Along the top, bottom, left and right: each pixel's piece, counted from 0, or -1."""
        height, width = self.runs.shape
        top, left = np.arange(width), np.arange(height) * width
        sides = top, top + left[-1], left, left + top[-1]
        return [self.labels[self.runs.at(side)] - 1 for side in sides]


def find_regions(
    source: Source, area: Tile | Grid, advance: Advance | None = None, *, tile_px: int = TILE_PX
) -> Regions:
    tiles = area.tiles(tile_px) if isinstance(area, Grid) else area.split(tile_px)
    return join(run_tiles(lambda tile: pieces_of(*source(tile)), tiles, advance))


def pieces_of(keys: Ints, quantities: Array | Sequence[Array]) -> Pieces:
    """From what a `Source` gives."""
    runs = Runs.of(keys)
    own = runs.pick(keys)
    rows = np.flatnonzero(own)
    return pieces_of_runs(runs, own, [runs.sums(quantity, rows) for quantity in quantities])


def pieces_of_runs(runs: Runs, keys: Ints, sums: Sequence[Array]) -> Pieces:
    """Every run has a key, and those whose key is not 0 have a value in each of `sums`."""
    rows = np.flatnonzero(keys)
    pairs = runs.touching(rows)
    pairs = (np.cumsum(keys != 0) - 1)[pairs[(keys[pairs] != 0).all(axis=1)]]
    own = keys[rows].astype(np.int64)
    alike = own[pairs[:, 0]] == own[pairs[:, 1]]
    piece = connect(pairs[alike], len(rows))
    count = int(piece.max(initial=-1)) + 1
    labels, piece_keys = np.zeros(len(keys), np.int64), np.zeros(count, np.int64)
    labels[rows], piece_keys[piece] = piece + 1, own
    totals = np.column_stack(
        [np.bincount(piece, each, count) for each in (runs.lengths[rows], *sums)]
    )
    pixels, neighbours = totals[:, 0].astype(np.int64), _distinct(piece[pairs[~alike]])
    return Pieces(runs, labels, piece_keys, pixels, totals[:, 1:].astype(np.float64), neighbours)


def join(tiles: Iterable[tuple[Tile, Pieces]]) -> Regions:
    """The tiles come row by row. Some may be missing."""
    keys, pixels, sums, pairs = [], [], [], []
    spans: dict[Tile, slice] = {}
    open_edges: dict[tuple[str, int], tuple[int, Ints]] = {}
    spool, count = _Spool(), 0
    for tile, pieces in tiles:
        edges = (np.where(edge < 0, -1, edge + count) for edge in pieces.edges())
        top, bottom, left, right = edges
        for line, start, length, near, far in (
            (("col", tile.col), tile.row, tile.height, top, bottom),
            (("row", tile.row), tile.col, tile.width, left, right),
        ):
            end, edge = open_edges.get(line, (None, near))
            if end == start:
                facing = np.column_stack([edge, near])
                pairs.append(_distinct(facing[(facing >= 0).all(axis=1)]))
            open_edges[line] = start + length, far
        pairs.append(pieces.neighbours + count)
        keys.append(pieces.keys)
        pixels.append(pieces.pixels)
        sums.append(pieces.sums)
        spool.add(tile, pieces.runs, pieces.labels)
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
        region_keys,
        np.bincount(region, np.concatenate(pixels), total).astype(np.int64),
        region_sums,
        _distinct(region[touching[~alike]]),
        {tile: region[span] for tile, span in spans.items()},
        spool,
    )


def paint(regions: Regions, values: Array, tile: Tile, *, background: int) -> Array:
    """A tile of the area that the regions were found in, with each one's value on its pixels."""
    if tile not in regions.of_pieces:
        return np.full(tile.shape, background, values.dtype)
    runs, labels = regions.labels(tile)
    return runs.spread(np.insert(values[regions.of_pieces[tile]], 0, background)[labels])


def tiles_of(regions: Regions, groups: Ints) -> list[Tile]:
    """The tiles that hold a region whose group is not -1."""
    return [tile for tile, own in regions.of_pieces.items() if (groups[own] >= 0).any()]


def outline(regions: Regions, groups: Ints, grid: Grid, advance: Advance | None = None) -> Array:
    """One shape for each group, numbered from 0. Regions of group -1 are left out."""
    pairs = regions.neighbours
    parts = connect(pairs[groups[pairs[:, 0]] == groups[pairs[:, 1]]], len(regions))
    wanted = np.where(groups >= 0, parts, -1).astype(np.int32)
    shapes = np.empty(int(groups.max(initial=-1)) + 1, object)
    if not len(shapes):
        return shapes

    def trace(tile: Tile) -> list[tuple[int, shapely.Polygon]]:
        return _polygonize(paint(regions, wanted, tile, background=-1), tile)

    by_part = defaultdict(list)
    for _, traced in run_tiles(trace, tiles_of(regions, groups), advance):
        for part, polygon in traced:
            by_part[part].append(polygon)
    # Simplifying drops the nodes at tile edges. Each outline then starts at its upper left corner.
    joined = [
        shapely.union_all(own).simplify(0) if len(own) > 1 else own[0]
        for _, own in sorted(by_part.items())
    ]
    polygons = grid.placed(shapely.transform(shapely.normalize(joined), np.fliplr))
    owners = groups[groups >= 0][np.unique(parts[groups >= 0], return_index=True)[1]]
    shapes[owners] = polygons
    several = np.flatnonzero(np.bincount(owners)[owners] > 1)
    several = several[np.argsort(owners[several], kind="stable")]
    if len(several):
        shapely.multipolygons(polygons[several], indices=owners[several], out=shapes)
    return shapes


def connect(pairs: Ints, count: int) -> Ints:
    """Number `count` things from 0 so that those linked by `pairs` share a number."""
    links = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    numbers: Ints = sparse.csgraph.connected_components(links, directed=False)[1]
    return numbers.astype(np.int64)


def _polygonize(numbers: Ints, tile: Tile) -> list[tuple[int, shapely.Polygon]]:
    """The polygons of a tile's numbers from 0 up, in the scene's (row, column)."""
    # GDAL's time goes by the pixels, so it gets no row or column that repeats the one before.
    rows = np.flatnonzero(np.append(True, (numbers[1:] != numbers[:-1]).any(axis=1)))
    numbers = numbers[rows]
    cols = np.flatnonzero(np.append(True, (numbers[:, 1:] != numbers[:, :-1]).any(axis=0)))
    numbers = numbers.take(cols, axis=1)
    tops, lefts = np.append(rows, tile.height) + tile.row, np.append(cols, tile.width) + tile.col

    def placed(ring: list[tuple[float, float]]) -> Ints:
        col, row = np.array(ring, np.intp).T
        return np.column_stack([tops[row], lefts[col]])

    found = []
    for shape, number in features.shapes(numbers, numbers >= 0):
        shell, *holes = map(placed, shape["coordinates"])
        found.append((int(number), shapely.Polygon(shell, holes)))
    return found


def _distinct(pairs: Ints) -> Ints:
    base = int(pairs.max(initial=0)) + 1
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] * base + pairs[:, 1]), base))
