"""Running a network on only those parts of a frame where its answer matters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats
from ..tiling.grid import Tile
from .model import Model, Reading
from .windows import Standardised


def read_sparsely(
    model: Model, values: Floats, view: Standardised, wanted: Bools, *, like: Reading
) -> Reading:
    """Nearly what `model.read` gives, at least around the pixels that are wanted.

    `like` is another reading of a frame of this size. The halo is one of the network's steps: with
    half of that, it is less sure of what it sees, and a third of the map errors are lost.
    """
    whole, halo_px = Tile(0, 0, *wanted.shape), model.step_px
    if model.foreign and wanted.any():
        return model.read(values, view)
    joined, boxes = model.blank(like, whole), _boxes(wanted, halo_px // 2) if wanted.any() else []
    frames = [box.grown(halo_px).snapped(model.step_px).overlap(whole) or box for box in boxes]
    if sum(math.prod(frame.shape) for frame in frames) >= wanted.size:
        return model.read(values, view)
    read = _side_by_side(model, values, frames)
    # A box's own answers go in last, so that no neighbour's halo overwrites them.
    for parts in (frames, boxes):
        for part, frame in zip(parts, frames, strict=True):
            model.paste(joined, read[frame][0], part, read[frame][1])
    return joined


def _side_by_side(
    model: Model, values: Floats, frames: Sequence[Tile]
) -> dict[Tile, tuple[Reading, Tile]]:
    """Frames of one height are read as one strip, since each run of a network has a fixed cost.

    Each gets its strip's reading, and where that strip would lie to have the frame in its place.
    """
    whole, found = Tile(0, 0, *values.shape[1:]), {}
    for _, group in groupby(sorted(frames, key=lambda own: own.height), lambda own: own.height):
        members, start = list(group), 0
        strip = np.concatenate([values[:, *own.inside(whole)] for own in members], axis=2)
        reading = model.read(strip)
        for own in members:
            found[own] = reading, Tile(own.row, own.col - start, *strip.shape[1:])
            start += own.width
    return found


def _boxes(wanted: Bools, cell_px: int) -> list[Tile]:
    """Boxes of whole cells around the true pixels. Two are joined wherever that saves work."""
    rows = np.asarray(wanted.reshape(-1, cell_px, wanted.shape[1]).any(axis=1))
    cells = rows.reshape(len(rows), -1, cell_px).any(axis=2)
    spans = ndimage.find_objects(ndimage.label(cells)[0])
    low = np.array([(down.start, across.start) for down, across in spans])
    high = np.array([(down.stop, across.stop) for down, across in spans])
    at = 0
    while at < len(low):
        # With its halo and the snapping, a box grows by five cells.
        costs = (high - low + 5).prod(axis=1)
        around = np.minimum(low, low[at]), np.maximum(high, high[at])
        saved = costs + costs[at] - (around[1] - around[0] + 5).prod(axis=1)
        saved[at] = -1
        if saved[other := int(saved.argmax())] < 0:
            at += 1
            continue
        low[at], high[at] = around[0][other], around[1][other]
        low, high, at = np.delete(low, other, 0), np.delete(high, other, 0), at - (other < at)
    return [Tile(*own).zoomed(cell_px) for own in np.hstack([low, high - low]).tolist()]
