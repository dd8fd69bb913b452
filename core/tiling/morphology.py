"""Growing and shrinking masks by squares. Shifted copies are far faster than a general filter."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools
from .grid import Tile


def box_around(mask: Bools) -> Tile:
    """The smallest tile that holds the true pixels. There must be one."""
    rows, cols = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    (top, bottom), (left, right) = rows[[0, -1]].tolist(), cols[[0, -1]].tolist()
    return Tile(top, left, bottom + 1 - top, right + 1 - left)


def dilated(mask: Bools, size_px: int) -> Bools:
    """By a square. One of even size reaches a pixel further down and to the right."""
    height, width = mask.shape
    reach = size_px // 2
    # With a margin on each row, the mask is one line, along which both directions are shifts.
    pitch = width + size_px - 1
    line = np.zeros((height + size_px) * pitch, bool)
    line.reshape(-1, pitch)[reach : reach + height, reach : reach + width] = mask
    for step in (1, pitch):
        span = 1
        while span < size_px:
            shift = min(span, size_px - span)
            line = line[: -shift * step] | line[shift * step :]
            span += shift
    return line[: height * pitch].reshape(height, pitch)[:, :width]


def eroded(mask: Bools, size_px: int) -> Bools:
    return ~dilated(~mask, size_px)


def opened(mask: Bools, size_px: int) -> Bools:
    """The mask without its parts that are narrower than a square of this size."""
    core = eroded(mask, size_px)
    # A square of even size lies off centre, so it has to grow back the other way.
    return dilated(core, size_px) if size_px % 2 else dilated(core[::-1, ::-1], size_px)[::-1, ::-1]
