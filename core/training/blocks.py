"""Blocks of imagery with their labels: a sample of the scene that fits in memory at any size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..alignment.views import Layer, MapView
from ..arrays import NO_CLASS, Floats, Ints
from ..reporting import Advance, part_of
from ..tiling.grid import Tile
from ..tiling.runner import run_tiles

# A class with fewer cannot be learnt.
FEWEST_PIXELS = 256
FEATURE_STRIDES = (4, 8, 16, 4)

_VALIDATION_SHARE = 0.1
_MAX_VALIDATION_BLOCKS = 24
_VALIDATION_HALO_PX = 32
_MAX_CANDIDATES = 4000


@dataclass(frozen=True)
class LabelledImage:
    """A map and an image. The map may be out of date for `later`, and with `stale` for `view`."""

    view: Layer
    labels: MapView
    later: Layer | None = None
    stale: bool = False


@dataclass(frozen=True)
class Block:
    """Half-precision values (bands, rows, columns) and labels. `own` is the part that it stands
    for; the rest is a margin, which crops may reach into.

    `features` are what a frozen encoder made of it: (rows, columns, channels) at each of
    FEATURE_STRIDES, of which the last is the bands' own means.
    """

    values: Floats
    labels: Ints
    own: tuple[slice, slice]
    later: Floats | None = None
    features: tuple[Floats, ...] = ()


def read_blocks(
    labelled: LabelledImage,
    advance: Advance,
    places: Sequence[Tile] = (),
    /,
    *,
    classes: int,
    crop_px: int,
    memory_bytes: int,
    rng: np.random.Generator,
    feature_bytes: int = 0,
) -> tuple[list[Block], list[Block]]:
    """Blocks to train on, and others, elsewhere on the ground, to validate with.

    Blocks that will get `feature_bytes` a pixel leave room for them, and have no margin to encode.
    A scene too large to search is still searched at `places`.
    """
    scene = labelled.view.grid.whole
    cell_px = 256 if labelled.view.grid.land_px > 4e6 else 128 if min(scene.shape) > 256 else 64
    counting = part_of(advance, 0, 0.3)
    cells, counts = count_classes(labelled.labels, cell_px, classes, rng, counting, places)
    held_out = _hold_out(cells, counts, rng)

    dates = 2 if labelled.later else 1
    bands = labelled.view.band_count
    capacity_px = memory_bytes / (2 * (2 * dates - 1) * bands + 4 * dates)
    size_px, margin_px = 4 * max(crop_px, cell_px // 2), crop_px // 4
    if feature_bytes:
        capacity_px, margin_px = memory_bytes / dates / (2 * bands + 2 + feature_bytes), 0
    tiles = list(dict.fromkeys(cell.snapped(size_px) for cell in cells))
    if len(tiles) * (size_px + 2 * margin_px) ** 2 > capacity_px:
        # Many small blocks show more of a large scene's variety than a few large ones.
        size_px, margin_px = cell_px * math.ceil(2 * crop_px / cell_px), 0
        order = rare_classes_first(counts, rng)
        tiles = list(dict.fromkeys(cells[index].snapped(size_px) for index in order))
        tiles = tiles[: max(1, int(capacity_px / size_px**2))]

    training = partial(_training_block, labelled, held_out, crop_px, margin_px)
    validation = partial(_validation_block, labelled)
    blocks = [
        [block for _, block in run_tiles(read, places, part) if (block.labels != NO_CLASS).any()]
        for read, places, part in (
            (training, tiles, part_of(advance, 0.3, 0.95)),
            (validation, held_out, part_of(advance, 0.95, 1)),
        )
    ]
    return blocks[0], blocks[1]


def count_classes(
    labels: MapView,
    cell_px: int,
    classes: int,
    rng: np.random.Generator,
    advance: Advance,
    places: Sequence[Tile] = (),
) -> tuple[list[Tile], Ints]:
    """Mapped cells of the scene, with the pixels that each has of each class."""
    drawn = labels.grid.random_squares(cell_px, _MAX_CANDIDATES, rng)
    drawn += [place.snapped(cell_px) for place in places[:_MAX_CANDIDATES]]
    cells = sorted(set(drawn), key=lambda cell: (cell.row, cell.col))

    def count(cell: Tile) -> Ints:
        return np.bincount(labels.read(cell).ravel() + 1, minlength=classes + 1)[1:]

    counts = np.array([found for _, found in run_tiles(count, cells, advance)])
    mapped = np.flatnonzero(counts.any(axis=1))
    return [cells[index] for index in mapped], counts[mapped]


def rare_classes_first(counts: Ints, rng: np.random.Generator) -> Ints:
    """A random order of cells in which every class comes early."""
    share_of_class = (counts / np.maximum(counts.sum(axis=0), 1)).mean(axis=1)
    weight = share_of_class + counts.sum(axis=1) / max(counts.sum(), 1)
    return np.argsort(rng.exponential(size=len(counts)) / weight)


def _hold_out(cells: list[Tile], counts: Ints, rng: np.random.Generator) -> list[Tile]:
    """Cells that show as many classes as they can, but leave most of each for training."""
    wanted = min(_MAX_VALIDATION_BLOCKS, math.ceil(len(cells) * _VALIDATION_SHARE))
    allowed = counts.sum(axis=0) / 3
    taken = np.zeros(counts.shape[1])
    free = rng.permutation(len(cells))
    chosen = []
    for _ in range(wanted):
        free = free[(counts[free] + taken <= allowed).all(axis=1)]
        if not len(free):
            break
        # A class's agreement means little on a sliver of it, so the class that has had least of
        # its share so far gets a cell that is among those with most of it.
        offered = np.flatnonzero(counts[free].any(axis=0))
        neediest = offered[np.argmin(taken[offered] / allowed[offered])]
        amounts = counts[free, neediest]
        index = free[np.argmax(amounts >= np.quantile(amounts[amounts > 0], 0.6))]
        chosen.append(cells[index])
        taken += counts[index]
        free = free[free != index]
    return chosen


def _training_block(
    labelled: LabelledImage, held_out: list[Tile], crop_px: int, margin_px: int, tile: Tile
) -> Block:
    part = tile.grown(margin_px).overlap(labelled.view.grid.whole) or tile
    frame = Tile(part.row, part.col, max(part.height, crop_px), max(part.width, crop_px))
    pixels = labelled.view.read(frame)
    labels = np.where(pixels.valid, labelled.labels.read(frame), NO_CLASS).astype(np.int16)
    for cell in held_out:
        if hidden := cell.overlap(frame):
            labels[hidden.inside(frame)] = NO_CLASS
    later = None
    if labelled.later:
        newer = labelled.later.read(frame)
        later = _compact(np.where(newer.valid, newer.values, np.nan))
    own = (tile.overlap(frame) or frame).inside(frame)
    return Block(_compact(pixels.values), labels, own, later)


def _validation_block(labelled: LabelledImage, cell: Tile) -> Block:
    frame = cell.grown(_VALIDATION_HALO_PX)
    pixels, own = labelled.view.read(frame), cell.inside(frame)
    labels = np.full(frame.shape, NO_CLASS, np.int16)
    labels[own] = np.where(pixels.valid[own], labelled.labels.read(cell), NO_CLASS)
    return Block(_compact(pixels.values), labels, own)


def _compact(values: Floats) -> Floats:
    return np.clip(values, -100, 100).astype(np.float16)
