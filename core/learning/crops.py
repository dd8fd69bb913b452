"""Random crops of the blocks, half of them chosen by class, turned and recoloured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import NO_CLASS, Array, Floats, Ints
from .blocks import Block

_ANCHORS_PER_CLASS = 256


@dataclass(frozen=True)
class Crop:
    """`later` is the same ground at the later date, NaN where that was not observed."""

    values: Floats
    labels: Ints
    later: Floats | None


class CropSampler:
    """Draws crops around labelled pixels."""

    def __init__(
        self, blocks: Sequence[Block], *, classes: int, crop_px: int, rng: np.random.Generator
    ) -> None:
        self._blocks, self._crop_px, self._rng = blocks, crop_px, rng
        self.pixels = np.zeros((len(blocks), classes))
        self._anchors: dict[tuple[int, int], Ints] = {}
        for index, block in enumerate(blocks):
            own = block.labels[block.own]
            corner = block.own[0].start, block.own[1].start
            for position in np.unique(own[own != NO_CLASS]).tolist():
                found = np.flatnonzero(own == position)
                self.pixels[index, position] = len(found)
                kept = rng.choice(found, _ANCHORS_PER_CLASS)
                places = np.column_stack(np.unravel_index(kept, own.shape)) + corner
                self._anchors[index, position] = places.astype(np.int16)

    def draw(self, *, by_class: bool) -> Crop:
        """With `by_class`, every class is as likely as any other; without, every pixel is."""
        rng, size = self._rng, self._crop_px
        totals = self.pixels.sum(axis=0)
        # A class of a few pixels would be shown over and over, and only be memorised.
        odds = np.minimum(totals, 4 * size**2) if by_class else totals
        position = rng.choice(len(totals), p=odds / odds.sum())
        index = rng.choice(len(self._blocks), p=self.pixels[:, position] / totals[position])
        block = self._blocks[index]
        corner = rng.choice(self._anchors[index, position]) - rng.integers(
            size // 8, size * 7 // 8, 2
        )
        row, col = np.clip(corner, 0, np.subtract(block.labels.shape, size))
        turns, flip = rng.integers(4), rng.choice([1, -1])

        def cut(array: Array) -> Array:
            part = array[..., row : row + size, col : col + size]
            return np.rot90(part, turns, axes=(-2, -1))[..., ::flip]

        later = None if block.later is None else self._recolour(cut(block.later))
        return Crop(self._recolour(cut(block.values)), cut(block.labels), later)

    def _recolour(self, values: Floats) -> Floats:
        """Another light, haze and colour balance."""
        rng, bands = self._rng, (len(values), 1, 1)
        gain = np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.06, bands))
        offset = rng.normal(0, 0.25) + rng.normal(0, 0.1, bands)
        return values.astype(np.float32) * gain.astype(np.float32) + offset.astype(np.float32)
