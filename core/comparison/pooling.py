"""From candidate pixels to scored regions.

A pixel's evidence is noisy, and strongest in a change's core. So every pixel that might belong to a
change is a candidate, and connected candidates of one transition are scored together: by their mean
evidence, and by their width and area, since misfits are narrow or small. A threshold then keeps or
drops whole outlines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Array, Bools, Floats, Ints
from ..reporting import Advance
from ..tiling.grid import Grid, Tile
from ..tiling.morphology import eroded
from ..tiling.regions import Regions, find_regions, paint

_EDGE_BIT = 128
_LEVELS_PER_UNIT = 4
_ZERO_LEVEL = 64
# Beyond these, size says no more.
_MOST_WIDTHS, _LOG_AREAS = 4, (-1, 2)
# Raw sums of evidence overstate how sure a change is, and most would round to a score of 1.
_TEMPERATURE = 2


@dataclass(frozen=True)
class SizeTerms:
    """What a region gains by being e times as wide as half of `side_px`, and by having e times the
    area of a square of that side.

    Pixels with less evidence than `floor` are faint. They form regions of their own, which gain
    nothing, so they blur no outline and are still there for a low threshold.
    """

    side_px: float
    width: float
    area: float = 0
    floor: float = -np.inf

    def evidence(self, width_px: Floats, area_px: Ints) -> Floats:
        width = np.log(np.minimum(2 * width_px / self.side_px, _MOST_WIDTHS))
        area = np.clip(np.log(area_px / self.side_px**2), *_LOG_AREAS)
        return np.asarray(self.width * width + self.area * area)


@dataclass(frozen=True)
class CandidatePixels:
    """One byte a pixel: 0 if it is no candidate, else its evidence and whether it is an edge."""

    packed: Ints
    by_size: SizeTerms

    @classmethod
    def of(cls, candidate: Bools, evidence: Floats, by_size: SizeTerms) -> CandidatePixels:
        """`evidence` is in log-odds, and has a value for each candidate pixel."""
        packed = np.zeros(candidate.shape, np.uint8)
        places = np.flatnonzero(candidate)
        packed.ravel()[places] = _levels(evidence)
        inner = eroded(packed >= _levels(by_size.floor), 3)
        packed.ravel()[places] += np.uint8(_EDGE_BIT) * ~inner.take(places)
        return cls(packed, by_size)

    @property
    def evidence(self) -> Floats:
        """In log-odds, where a pixel is a candidate."""
        return ((self.packed % _EDGE_BIT).astype(np.float32) - _ZERO_LEVEL) / _LEVELS_PER_UNIT

    def part(self, rows: slice, cols: slice) -> CandidatePixels:
        return CandidatePixels(self.packed[rows, cols], self.by_size)


def _levels(evidence: Floats | float) -> Array:
    levels = np.rint(evidence * _LEVELS_PER_UNIT) + _ZERO_LEVEL
    return np.asarray(np.clip(levels, 1, _EDGE_BIT - 1), np.uint8)


@dataclass(frozen=True)
class Pooled:
    regions: Regions
    scores: Array

    def at(self, tile: Tile) -> Array:
        """Each pixel's score, for a tile of the area split by TILE_PX."""
        return paint(self.regions, self.scores, tile, background=0)


def pool(
    read: Callable[[Tile], tuple[Ints, Ints]],
    area: Tile | Grid,
    advance: Advance | None = None,
    *,
    by_size: SizeTerms,
) -> Pooled:
    """`read` gives a tile's packed candidates and their transitions, which are not 0."""
    floor = int(_levels(by_size.floor))

    def source(tile: Tile) -> tuple[Ints, list[Array]]:
        packed, codes = read(tile)
        levels = packed & _EDGE_BIT - 1
        kinds = codes * (packed > 0)
        if floor > 1:
            kinds = 2 * kinds.astype(np.int32) - ((levels < floor) & (kinds > 0))
        return kinds, [levels, packed >= _EDGE_BIT]

    regions = find_regions(source, area, advance)
    level, edge_share = (regions.sums / regions.pixels[:, None]).T
    # A long strip has two edge pixels in each cross-section.
    width_px = 2 / np.maximum(edge_share, 1e-6)
    evidence = (level - _ZERO_LEVEL) / _LEVELS_PER_UNIT
    evidence += by_size.evidence(width_px, regions.pixels) * (level >= floor)
    return Pooled(regions, expit(evidence / _TEMPERATURE).astype(np.float32))
