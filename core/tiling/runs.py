"""Rasters as runs along their rows. Classes, scores and regions have far fewer runs than pixels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Ints


@dataclass(frozen=True)
class Runs:
    """`starts` are the flat positions at which runs begin. One begins with every row."""

    shape: tuple[int, int]
    starts: Ints

    @classmethod
    def of(cls, *rasters: Array) -> Runs:
        """The longest runs in which none of the rasters changes its value."""
        height, width = rasters[0].shape
        begins = np.zeros(height * width, bool)
        for raster in rasters:
            line = raster.ravel()
            begins[1:] |= line[1:] != line[:-1]
        begins[::width] = True
        return cls((height, width), np.flatnonzero(begins))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=self.shape[0] * self.shape[1])

    def pick(self, raster: Array) -> Array:
        """Each run's first value."""
        return raster.take(self.starts)

    def spread(self, values: Array) -> Array:
        """The raster that has a value for each run."""
        return values.repeat(self.lengths).reshape(self.shape)

    def at(self, places: Ints) -> Ints:
        """The runs that hold these flat positions."""
        return np.searchsorted(self.starts, places, "right") - 1

    def sums(self, raster: Array, rows: Ints) -> Array:
        """Of the raster's values, in each of these runs."""
        lengths = self.lengths[rows]
        values = raster.take(ranges(self.starts[rows], lengths))
        sums: Array = np.add.reduceat(values, lengths.cumsum() - lengths, dtype=np.float64)
        return sums

    def touching(self, rows: Ints) -> Ints:
        """Pairs of runs that share a side, upper or left first, with all pairs among `rows`."""
        (height, width), starts = self.shape, self.starts[rows]
        # Where two runs overlap, they do so at the start of one of them.
        inner, lower, upper = starts % width > 0, starts >= width, starts < (height - 1) * width
        first = rows[inner] - 1, self.at(starts[lower] - width), rows[upper]
        second = rows[inner], rows[lower], self.at(starts[upper] + width)
        return np.column_stack([np.concatenate(first), np.concatenate(second)])


def ranges(starts: Ints, counts: Ints) -> Ints:
    """So many numbers from each start on, in one array."""
    numbers: Ints = np.arange(counts.sum()) + (starts + counts - counts.cumsum()).repeat(counts)
    return numbers
