"""Connected regions of a scene that is only ever seen a tile at a time.

One pass finds and measures the regions, joining their pieces across tile edges. It keeps each
tile's labels, from which regions are painted and outlined later. Pixels connect by their sides:
corners would give invalid rings.
"""

from __future__ import annotations

import threading
import weakref
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile

import numpy as np
import shapely
from rasterio import features
from scipy import sparse
from skimage import measure

from ..arrays import Array, Floats, Ints
from ..reporting import Advance
from .grid import TILE_PX, Grid, Tile
from .runner import run_tiles

# Gives a tile's keys (a region is connected pixels of one key; 0 is none) and the quantities to
# add up over each region, each an array like the keys.
Source = Callable[[Tile], tuple[Ints, Array | Sequence[Array]]]

SPOOL_MEMORY_BYTES = 16_000_000


class _Spool:
    """Each tile's labels, compressed: in memory for a small scene, else in a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(SPOOL_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._places: dict[Tile, tuple[int, int, str]] = {}

    def add(self, tile: Tile, labels: Ints) -> None:
        content = zlib.compress(labels.tobytes(), 1)
        self._places[tile] = self._file.tell(), self._file.write(content), labels.dtype.str

    def read(self, tile: Tile) -> Ints:
        offset, size, data_type = self._places[tile]
        with self._lock:
            self._file.seek(offset)
            content = self._file.read(size)
        return np.frombuffer(zlib.decompress(content), data_type).reshape(tile.shape)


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

    def labels(self, tile: Tile) -> Ints:
        """The `Pieces.labels` of one of the tiles that the regions were found in."""
        assert self._spool is not None
        return self._spool.read(tile)

    def without_places(self) -> Regions:
        """Smaller, but they can be neither painted nor outlined."""
        return Regions(self.keys, self.pixels, self.sums, self.neighbours, {})


@dataclass(frozen=True)
class Pieces:
    """A tile's regions. `labels` holds each pixel's piece, counted from 1, or 0."""

    labels: Ints
    keys: Ints
    pixels: Ints
    sums: Floats
    neighbours: Ints

    def edges(self) -> list[Ints]:
        """Along the top, bottom, left and right: each pixel's piece, counted from 0, or -1."""
        labels = self.labels
        sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
        return [side.astype(np.int64) - 1 for side in sides]


def find_regions(
    source: Source, area: Tile | Grid, advance: Advance | None = None, *, tile_px: int = TILE_PX
) -> Regions:
    tiles = area.tiles(tile_px) if isinstance(area, Grid) else area.split(tile_px)
    return join(run_tiles(lambda tile: pieces_of(*source(tile)), tiles, advance))


def pieces_of(keys: Ints, quantities: Array | Sequence[Array]) -> Pieces:
    """From what a `Source` gives."""
    labels, count = measure.label(keys, connectivity=1, return_num=True)
    labels = labels.astype(np.min_scalar_type(count))
    places = np.flatnonzero(labels)
    piece = labels.take(places).astype(np.int64) - 1
    piece_keys, sums = np.zeros(count, np.int64), np.zeros((count, len(quantities)))
    piece_keys[piece] = keys.take(places)
    for column, quantity in enumerate(quantities):
        sums[:, column] = np.bincount(piece, quantity.take(places), count)
    pairs = []
    for one, other in ((labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:])):
        adjoin = (one != other) & (one > 0) & (other > 0)
        pairs.append(np.column_stack([one[adjoin], other[adjoin]]).astype(np.int64) - 1)
    pixels = np.bincount(piece, minlength=count)
    return Pieces(labels, piece_keys, pixels, sums, _distinct(np.concatenate(pairs)))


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
        spool.add(tile, pieces.labels)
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
    painted: Array = np.insert(values[regions.of_pieces[tile]], 0, background)[regions.labels(tile)]
    return painted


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
