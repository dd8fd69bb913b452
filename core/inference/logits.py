"""From a network's coarse logits to a class and probabilities for every pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from PIL import Image

from ..arrays import Bools, Floats, Ints


def enlarge(cells: Floats, stride: int, part: tuple[slice, slice]) -> Floats:
    """Part of a coarse array at full resolution, interpolated as it was in training."""
    rows, cols = part
    if stride == 1:
        return cells[rows, cols]
    box = cols.start / stride, rows.start / stride, cols.stop / stride, rows.stop / stride
    size = cols.stop - cols.start, rows.stop - rows.start
    picture = Image.fromarray(np.ascontiguousarray(cells, np.float32))
    return np.asarray(picture.resize(size, Image.Resampling.BILINEAR, box))


def likeliest(logits: Floats, stride: int, part: tuple[slice, slice]) -> Ints:
    """Each pixel's class. Going class by class keeps memory the same for any legend."""
    top = enlarge(logits[0], stride, part).copy()
    best = np.zeros(top.shape, np.int16)
    for position in range(1, len(logits)):
        logit = enlarge(logits[position], stride, part)
        best[logit > top] = position
        np.maximum(top, logit, out=top)
    return best


@dataclass(frozen=True)
class Doubt:
    """`odds` are the log-odds against the mapped class. `rival` is the likeliest other class, and
    `lead` are the log-odds for it."""

    odds: Floats
    rival: Ints
    lead: Floats


def doubt(
    logits: Floats, stride: int, part: tuple[slice, slice], mapped: Ints, alike: Bools
) -> Doubt:
    """How strongly an image speaks against the map. `alike[a, b]` lets class b pass for a."""
    # Relative to the cell's best class, exponentials can neither overflow nor all vanish.
    relative = np.maximum(logits - logits.max(axis=0), -40)
    in_favour, against, top = (np.full(mapped.shape, 1e-20, np.float32) for _ in range(3))
    rival = np.zeros(mapped.shape, np.int16)
    for position, cells in enumerate(relative):
        weight = np.exp(enlarge(cells, stride, part))
        other = weight * ~alike[:, position][mapped]
        in_favour += weight - other
        against += other
        rival[other > top] = position
        np.maximum(top, other, out=top)
    return Doubt(np.log(against / in_favour), rival, np.log(top / (against - top + in_favour)))
