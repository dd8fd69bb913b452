"""Embeddings of each candidate at both dates: a model's features, or else colour and texture.

Only tiles that hold candidates are read, those of the surest first. Each tile's sums are cached, so
the work can stop at any moment and go on later.
"""

from __future__ import annotations

import shutil
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely
from onnx.utils import Extractor
from scipy import ndimage, sparse

from ..arrays import Array, Floats, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.received import stored_source
from ..contract.results import CACHE
from ..contract.verdicts import POLYGON
from ..inference.card import FEATURES, INPUT
from ..inference.model import Model, open_model
from ..inference.rescaling import rescaled
from ..inference.validation import read_model
from ..inputs.vectors import PlacedShapes
from ..outputs.staging import staged_file
from ..reporting import Advance
from ..results.result import Result
from ..results.stored_views import StoredView, views_of
from ..tiling.grid import Tile
from .candidates import Candidates

EMBEDDINGS_FORMAT = 2

_TILE_PX = 512
# The network reads a box around the candidates in each square of this many of its own pixels.
_PART_PX = 256

_COARSE_PX, _AROUND_PX = 5, 25
REACH_PX = _AROUND_PX // 2 + 1

_TINTS = 3

_REMEDY = "Put it back, or run the detection again."


class EmbeddingReader:
    """Reads a result's imagery bit by bit. Raises UserError if the model or an image is gone."""

    def __init__(self, result: Result, levels: Mapping[str, Candidates], cache: Path) -> None:
        self._result, self._cache = result, cache
        self._placed = {
            level: PlacedShapes.of(each.features, result.grid.crs) for level, each in levels.items()
        }
        self._starts = dict(zip(levels, np.cumsum([0, *map(len, levels.values())]), strict=False))
        self._count = sum(map(len, levels.values()))
        self._sums: Floats | None = None
        self._network: tuple[Model | None, list[StoredView]] | None = None
        self._dates, self._levels = 1, levels
        self.waiting = self._tiles({level: np.arange(len(own)) for level, own in levels.items()})

    def keep_to(self, level: str, rows: Ints) -> None:
        """Read no more than these candidates need."""
        self.waiting = self._tiles({level: rows})

    def read(self, seconds: float | None, advance: Advance) -> None:
        """Take in tiles until none waits or, after at least one, until the time is up."""
        started, total = time.monotonic(), len(self.waiting)
        while self.waiting:
            rows, sums, self._dates = self._cached(self.waiting[0]) or self._pool(self.waiting[0])
            if len(rows):
                if self._sums is None:
                    self._sums = np.zeros((self._count, sums.shape[1]), np.float32)
                self._sums[rows] += sums
            del self.waiting[0]
            advance(1 - len(self.waiting) / total)
            if seconds is not None and time.monotonic() - started > seconds:
                break
        if not self.waiting:
            self._network = None

    def embeddings(self, level: str) -> Floats | None:
        """Means over each candidate's pixels, as (candidates, dates, channels), earlier date first.

        A candidate that has not been read yet has NaN.
        """
        if self._sums is None:
            return None
        start, count = self._starts[level], len(self._placed[level].shapes)
        sums = self._sums[start : start + count]
        means = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
        return np.reshape(means, (count, self._dates, (sums.shape[1] - 1) // self._dates))

    def _tiles(self, wanted: Mapping[str, Ints]) -> list[Tile]:
        grid = self._result.grid
        tiles = grid.tiles(_TILE_PX)
        tree = shapely.STRtree([shapely.box(*grid.at(tile).bounds) for tile in tiles])
        best = np.full(len(tiles), -1.0)
        for level, own in wanted.items():
            rows, touched = tree.query(self._placed[level].shapes[own])
            np.maximum.at(best, touched, self._levels[level].numbers("score")[own[rows]])
        return [tiles[i] for i in np.argsort(-best, kind="stable") if best[i] >= 0]

    def _path(self, tile: Tile) -> Path:
        return self._cache / f"looks{EMBEDDINGS_FORMAT}-{tile.row}-{tile.col}.npz"

    def _cached(self, tile: Tile) -> tuple[Ints, Floats, int] | None:
        try:
            with np.load(self._path(tile)) as stored:
                return stored["rows"], stored["sums"], int(stored["dates"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _pool(self, tile: Tile) -> tuple[Ints, Floats, int]:
        """For each candidate in a tile: its pixels, then their sums for each date and channel."""
        model, views = self._network = self._network or _open_network(self._result)
        owners, down, across = self._pixels(tile)
        rows, owner = np.unique(owners, return_inverse=True)
        side_px = round(_PART_PX / model.card.zoom) if model else _TILE_PX
        square = (down - tile.row) // side_px * _TILE_PX + (across - tile.col) // side_px
        total: Array = np.zeros((len(rows), 0))
        for number, own in enumerate(square == each for each in np.unique(square)):
            place = len(rows), owner[own], down[own], across[own]
            part = np.hstack([_summed(model, view, *place) for view in views])
            total = total + part if number else part
        sums = np.column_stack([np.bincount(owner), total]).astype(np.float32)
        with staged_file(self._path(tile)) as path:
            np.savez(path, rows=rows, sums=sums, dates=len(views))
        return rows, sums, len(views)

    def _pixels(self, tile: Tile) -> tuple[Ints, Ints, Ints]:
        """Each pixel's candidate, row and column. Of a polygon, only what changed counts."""
        found = []
        for level, placed in self._placed.items():
            owners = placed.rasterize(self._result.grid.at(tile))
            if level == POLYGON:
                owners[self._result.read(results.CHANGE, tile) != results.CHANGED] = -1
            down, across = np.nonzero(owners >= 0)
            found.append(
                [owners[down, across] + self._starts[level], down + tile.row, across + tile.col]
            )
        owners, down, across = np.hstack(found)
        return owners, down, across


def cache_for(folder: Path, kind: str, edition: str) -> Path:
    """A folder for an `EmbeddingReader` in a result's cache. Those of other editions go."""
    cache = folder / CACHE / f"{kind}-{edition}"
    for stale in cache.parent.glob(f"{kind}-*"):
        if stale != cache:
            shutil.rmtree(stale, ignore_errors=True)
    return cache


def model_of(result: Result) -> Model:
    """The land-cover model that scored a result."""
    path, named = result.folder / results.MODEL, result.run.inputs.model
    # `learn` leaves its own file in a result's folder. A project keeps its earlier ones there.
    if named and (not path.exists() or Path(named).parent == result.folder):
        path = Path(stored_source(named, result.folder, "model"))
    model = open_model(path, device="cpu")
    if model.sha256 != result.run.model_hash:
        raise UserError(f"The model {path} is not the one that made this result.", _REMEDY)
    return model


def _open_network(result: Result) -> tuple[Model | None, list[StoredView]]:
    """Only the layers up to the features, which are under half of the work."""
    if not result.has(results.SURVEY):
        raise UserError(f"The result in {result.folder} has no {results.SURVEY}.", _REMEDY)
    model, views = model_of(result) if result.method.has_map else None, views_of(result).values()
    if model is None or model.foreign:
        return None, list(views)
    layers = Extractor(read_model(str(model.path))[1]).extract_model([INPUT], [FEATURES])
    return model.in_precision(model.precision, layers.SerializeToString()), list(views)


def _summed(
    model: Model | None, view: StoredView, count: int, owner: Ints, down: Ints, across: Ints
) -> Floats:
    """For each of `count` owners, the sums of the channels over its pixels."""
    top, left = int(down.min()), int(across.min())
    box = Tile(top, left, int(down.max()) + 1 - top, int(across.max()) + 1 - left)
    if model:
        frame, stride = box.grown(model.step_px).snapped(model.step_px), model.feature_stride
        cells = model.run(rescaled(view.read(frame).values, model.card.zoom)[None], FEATURES)[0][0]
    else:
        frame, stride = box.grown(REACH_PX), 1
        cells = appearance(view.read(frame).values)
    channels, height, width = cells.shape
    places = owner, (down - frame.row) // stride * width + (across - frame.col) // stride
    counts = sparse.csr_array((np.ones(len(owner), np.float32), places), (count, height * width))
    return np.asarray(counts @ cells.reshape(channels, -1).T)


def appearance(values: Floats) -> Floats:
    """Channels whose means over a shape tell a roof from rubble, a tree or a shadow.

    `values` are standardised bands. Two dates get the same channels, whatever their bands.
    """
    grey = values.mean(axis=0)
    tints = np.zeros((_TINTS, *grey.shape), np.float32)
    tints[: len(values)] = values[:_TINTS] - grey
    coarse, around = (ndimage.uniform_filter(grey, size) for size in (_COARSE_PX, _AROUND_PX))
    edges = [np.sqrt(np.hypot(*np.gradient(layer))) for layer in (grey, coarse)]
    contrast = grey - around
    return np.stack([grey, *tints, *edges, contrast, np.abs(contrast), np.abs(grey - coarse)])
