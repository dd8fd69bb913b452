"""Embeddings of each candidate at both dates: a model's features, or else colour and texture.

Only tiles that hold candidates are read, those of the surest first. Each tile's sums are cached, so
the work can stop at any moment and go on later.
"""

from __future__ import annotations

import time
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.special import softmax

from ..arrays import Array, Bools, Floats, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.legend import Legend
from ..contract.received import stored_source
from ..contract.verdicts import POLYGON
from ..inference.model import Model, open_model
from ..inputs.classes import translate
from ..inputs.vectors import PlacedShapes
from ..outputs.staging import staged_file
from ..reporting import Advance
from ..results.result import Result
from ..results.stored_views import StoredView, views_of
from ..tiling.grid import Tile
from .candidates import Candidates

EMBEDDINGS_FORMAT = 1

_TILE_PX = 512

_COARSE_PX, _AROUND_PX = 5, 25
REACH_PX = _AROUND_PX // 2 + 1

_TINTS = 3


@dataclass(frozen=True)
class Embeddings:
    """Means over each candidate's pixels, as (candidates, dates, channels), the later date last.

    A candidate that has not been read yet has NaN. Probabilities follow the result's legend, and
    there are none without a land-cover model.
    """

    features: Floats
    probabilities: Floats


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
        self._layout = (0, 0)
        self.waiting = self._tiles(levels)

    def read(self, seconds: float | None, advance: Advance) -> None:
        """Take in tiles until none waits or, after at least one, until the time is up."""
        started, total = time.monotonic(), len(self.waiting)
        while self.waiting:
            rows, sums, self._layout = self._cached(self.waiting[0]) or self._pool(self.waiting[0])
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

    def embeddings(self, level: str) -> Embeddings | None:
        if self._sums is None:
            return None
        start, count = self._starts[level], len(self._placed[level].shapes)
        sums = self._sums[start : start + count]
        dates, classes = self._layout
        means = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
        means = means.reshape(count, dates, (sums.shape[1] - 1) // dates)
        return Embeddings(means[:, :, classes:], means[:, :, :classes])

    def _tiles(self, levels: Mapping[str, Candidates]) -> list[Tile]:
        grid = self._result.grid
        tiles = grid.tiles(_TILE_PX)
        tree = shapely.STRtree([shapely.box(*grid.at(tile).bounds) for tile in tiles])
        best = np.full(len(tiles), -1.0)
        for level, placed in self._placed.items():
            rows, touched = tree.query(placed.shapes)
            np.maximum.at(best, touched, levels[level].numbers("score")[rows])
        return [tiles[i] for i in np.argsort(-best, kind="stable") if best[i] >= 0]

    def _path(self, tile: Tile) -> Path:
        return self._cache / f"looks{EMBEDDINGS_FORMAT}-{tile.row}-{tile.col}.npz"

    def _cached(self, tile: Tile) -> tuple[Ints, Floats, tuple[int, int]] | None:
        try:
            with np.load(self._path(tile)) as stored:
                return stored["rows"], stored["sums"], tuple(stored["layout"].tolist())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _pool(self, tile: Tile) -> tuple[Ints, Floats, tuple[int, int]]:
        """For each candidate in a tile: its pixels, then their sums for each date and channel."""
        model, views = self._network = self._network or _open_network(self._result)
        owners, down, across = self._pixels(tile)
        rows, owner = np.unique(owners, return_inverse=True)
        parts: list[Array] = [np.bincount(owner)[:, None]]
        if len(rows):
            top, left = int(down.min()), int(across.min())
            box = Tile(top, left, int(down.max()) + 1 - top, int(across.max()) + 1 - left)
            frame = model.frame(box) if model else box.grown(REACH_PX)
            place = owner, down - frame.row, across - frame.col
            for view in views:
                if model is None:
                    parts.append(_sum(appearance(view.read(frame).values), 1, *place))
                    continue
                reading = model.read(view.read(frame).values, view.view)
                chances = _sum(softmax(reading.logits, axis=0), model.stride, *place)
                parts.append(chances @ _translation(model.card.legend, self._result.legend))
                if reading.features is not None:
                    parts.append(_sum(reading.features, model.feature_stride, *place))
        classes = len(self._result.legend) if model else 0
        sums, layout = np.hstack(parts).astype(np.float32), (len(views), classes)
        with staged_file(self._path(tile)) as path:
            np.savez(path, rows=rows, sums=sums, layout=layout)
        return rows, sums, layout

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


def _sum(cells: Floats, stride: int, owner: Ints, down: Ints, across: Ints) -> Floats:
    channels, height, width = cells.shape
    places = owner, down // stride * width + across // stride
    shape = owner.max() + 1, height * width
    counts = sparse.csr_array((np.ones(len(owner), np.float32), places), shape)
    return np.asarray(counts @ cells.reshape(channels, -1).T)


def _translation(own: Legend, wanted: Legend) -> Bools:
    same: Bools = translate(own, wanted)[:, None] == np.arange(len(wanted))
    return same


def _open_network(result: Result) -> tuple[Model | None, list[StoredView]]:
    remedy = "Put it back, or run the detection again."
    named = result.run.inputs.model
    path = stored_source(named, result.folder, "model") if named else result.folder / results.MODEL
    if not result.has(results.SURVEY):
        raise UserError(f"The result in {result.folder} has no {results.SURVEY}.", remedy)
    if not result.method.has_map:
        return None, list(views_of(result).values())
    model = open_model(path, device="cpu")
    if model.sha256 != result.run.model_hash:
        raise UserError(f"The model {path} is not the one that made this result.", remedy)
    return model, list(views_of(result).values())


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
