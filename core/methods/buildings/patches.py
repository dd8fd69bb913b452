"""The paper's samples: the scene cut into patches, which each epoch goes through once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ...arrays import NO_CLASS, Floats, Ints
from ...reporting import Advance
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles
from ...training.blocks import Block, LabelledImage

_VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class PatchList:
    """They are read when they are needed, so there can be more than fit in memory."""

    tiles: Sequence[Tile]
    read: Callable[[Tile], Block]

    def __len__(self) -> int:
        return len(self.tiles)

    def __iter__(self) -> Iterator[Block]:
        return map(self.read, self.tiles)

    def steps_per_epoch(self, batch: int) -> int:
        return math.ceil(len(self) / batch)

    def batch(self, step: int, size: int, seed: int) -> list[tuple[Floats, Ints]]:
        epoch, number = divmod(step, self.steps_per_epoch(size))
        order = np.random.default_rng([seed, epoch]).permutation(len(self))
        blocks = (self.read(self.tiles[at]) for at in order[number * size : (number + 1) * size])
        return [(block.values, block.labels) for block in blocks]


@dataclass(frozen=True)
class PatchSplit:
    """Of the training patches, `pixels` counts each class, and `peak` is the largest absolute value
    of the last layer."""

    training: PatchList
    validation: PatchList
    pixels: Ints
    peak: float


def cut_patches(
    labelled: LabelledImage,
    advance: Advance,
    *,
    classes: int,
    size_px: int,
    memory_bytes: int,
    rng: np.random.Generator,
) -> PatchSplit:
    kept = memory_bytes // (2 * (labelled.view.band_count + 1) * size_px**2)
    read = lru_cache(kept)(partial(_patch, labelled, size_px))

    def measure(tile: Tile) -> tuple[Ints, float]:
        block = read(tile)
        counts = np.bincount(block.labels[block.labels != NO_CLASS], minlength=classes)
        return counts, float(np.abs(block.values[-1]).max())

    measured = dict(run_tiles(measure, labelled.view.grid.tiles(size_px), advance))
    tiles = [tile for tile, (counts, _) in measured.items() if counts.any()]
    tiles.sort(key=lambda tile: (tile.row, tile.col))
    tiles = [tiles[at] for at in rng.permutation(len(tiles))]
    held_out = round(_VALIDATION_SHARE * len(tiles))
    training = tiles[held_out:]
    return PatchSplit(
        PatchList(training, read),
        PatchList(tiles[:held_out], read),
        sum((measured[tile][0] for tile in training), np.zeros(classes, np.int64)),
        max((measured[tile][1] for tile in training), default=0.0),
    )


def _patch(labelled: LabelledImage, size_px: int, tile: Tile) -> Block:
    """One at the scene's edge is filled up without labels."""
    frame = Tile(tile.row, tile.col, size_px, size_px)
    pixels, own = labelled.view.read(frame), tile.inside(frame)
    labels = np.full(frame.shape, NO_CLASS, np.int16)
    labels[own] = np.where(pixels.valid[own], labelled.labels.read(tile), NO_CLASS)
    return Block(pixels.values.clip(-1000, 1000).astype(np.float16), labels, own)
