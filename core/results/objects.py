"""The pixel and object levels: which pixels have changed, and their regions of at least the MMU."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array, Bools, Floats, Ints
from ..contract import results
from ..outputs.rasters import SCORE_STEPS
from ..reporting import Advance
from ..tiling.grid import Grid, Tile
from ..tiling.regions import Regions, connect, find_regions
from .result import Result
from .thresholds import Rules, Thresholds

# A change takes a known class if this share of it has one.
_KNOWN_FROM_SHARE = 0.25
# A disc of pixels fills at least this much of its square.
_DISC = 0.7


@dataclass(frozen=True)
class ChangedPixels:
    """`codes` are transitions, and 0 where there is no change. `percent` is the stored score."""

    codes: Ints
    percent: Ints

    @property
    def observed(self) -> Bools:
        observed: Bools = self.percent != results.NOT_OBSERVED
        return observed


def apply_thresholds(
    result: Result, thresholds: Thresholds, rules: Rules, tile: Tile, *, score: str = results.SCORE
) -> ChangedPixels:
    """Apply the threshold, the ignored transitions and the minimum width to one of the scores."""
    widest_px = float(rules.width_px.max())
    frame = tile.grown(math.ceil(widest_px) + 2 if widest_px > 1 else 0)
    percent = result.read(score, frame)
    # A score of 0 says that there is no sign of change, so no threshold lets it pass.
    lowest = max(1, math.ceil(round(thresholds.threshold * SCORE_STEPS, 6)))
    passed = (percent >= lowest) & (percent != results.NOT_OBSERVED)
    codes: Ints = np.zeros(frame.shape, np.uint8)
    if passed.any():
        codes = result.read(results.CANDIDATES, frame) * passed
        if thresholds.profile:
            codes[rules.ignored[codes]] = 0
        for mask, ignored in rules.ignored_inside:
            codes[ignored[codes] & mask.read(result.grid.at(frame))] = 0
        if widest_px > 1:
            changed = codes > 0
            for width_px in np.unique(rules.width_px[rules.width_px > 1]).tolist():
                own = changed & (rules.width_px == width_px)[codes]
                if own.any():
                    codes[own & ~wide_parts(changed, width_px)] = 0
    inner = tile.inside(frame)
    return ChangedPixels(codes[inner], percent[inner])


def wide_parts(mask: Bools, width_px: float) -> Bools:
    """The parts of a mask that a disc of this width can reach, with their corners."""
    # The distance between pixel centres cannot tell an even width from the odd one below it, so
    # discs are also tried on the corners between pixels.
    padded = np.pad(mask, 1)
    on_corners = padded[:-1, :-1] & padded[1:, :-1] & padded[:-1, 1:] & padded[1:, 1:]
    centres = ndimage.distance_transform_edt(padded)[1:-1, 1:-1] >= (width_px + 1) / 2
    corners = ndimage.distance_transform_edt(on_corners) >= width_px / 2
    centres |= corners[:-1, :-1] | corners[1:, :-1] | corners[:-1, 1:] | corners[1:, 1:]
    wide: Bools = mask & ndimage.maximum_filter(centres, 2 * math.ceil((width_px - 1) / 2) + 1)
    return wide


@dataclass(frozen=True)
class Objects:
    """One row for each object, surest first. `of_regions` is each region's object, or -1."""

    of_regions: Ints
    codes: Ints
    pixels: Ints
    scores: Floats

    def __len__(self) -> int:
        return len(self.codes)


def changed_regions(
    read: Callable[[Tile], ChangedPixels], area: Tile | Grid, advance: Advance | None = None
) -> Regions:
    """Connected pixels of one transition, with the sum of their scores."""

    def source(tile: Tile) -> tuple[Ints, Array]:
        changed = read(tile)
        return changed.codes, changed.percent[None]

    return find_regions(source, area, advance)


def find_objects(regions: Regions, rules: Rules) -> Objects:
    """A part is connected ground of one new class and one flag. From the MMU, it is an object.

    An object takes the transition that most of that part has, and the smaller parts beside it.
    """
    # Where a transition has no MMU, a speck of it is still too narrow.
    smallest_px = np.maximum(rules.mmu_px, _DISC * rules.width_px**2)
    kinds = rules.kinds[regions.keys][regions.neighbours]
    part = connect(regions.neighbours[kinds[:, 0] == kinds[:, 1]], len(regions))
    parts = int(part.max(initial=-1)) + 1
    main = commonest(part, regions.keys, regions.pixels, parts)
    alone = np.bincount(part, regions.pixels, parts) >= smallest_px[main]
    alone[part[rules.unknown[regions.keys] & ~_needs_own_flag(regions, rules)]] = False
    group = _gather(regions, part, alone)
    count = int(group.max(initial=-1)) + 1
    pixels = np.bincount(group, regions.pixels, count).astype(np.int64)
    scores = np.bincount(group, regions.sums[:, 0], count) / np.maximum(pixels, 1) / SCORE_STEPS
    codes = main_transitions(group, regions.keys, regions.pixels, count, rules)
    leads = (alone & ~rules.unknown[main])[part] & ~rules.unknown[codes[group]]
    codes[group[leads]] = main[part[leads]]
    kept = np.flatnonzero(pixels >= smallest_px[codes])
    kept = kept[np.lexsort((-pixels[kept], -np.round(scores[kept], 3)))]
    rank = np.full(count, -1)
    rank[kept] = np.arange(len(kept))
    return Objects(rank[group], codes[kept], pixels[kept], scores[kept])


def _needs_own_flag(regions: Regions, rules: Rules) -> Bools:
    """Protected ground of unknown class joins a known change only if that is protected too."""
    protected = rules.protected[regions.keys]
    flagged = protected & ~rules.unknown[regions.keys]
    protected[regions.neighbours[flagged[regions.neighbours[:, ::-1]]]] = False
    return protected


def main_transitions(owners: Ints, codes: Ints, pixels: Ints, count: int, rules: Rules) -> Ints:
    """For each owner, its commonest transition to a known class, if a fair part of it has one."""
    known = pixels * ~rules.unknown[codes]
    whole = np.bincount(owners, pixels, count)
    enough = np.bincount(owners, known, count) >= _KNOWN_FROM_SHARE * whole
    return commonest(owners, codes, np.where(enough[owners], known, pixels - known), count)


def commonest(owners: Ints, values: Ints, weights: Array, count: int) -> Ints:
    """For each owner from 0 to `count`, the value that has most of its weight."""
    base = int(values.max(initial=0)) + 1
    pairs, pair = np.unique(owners.astype(np.int64) * base + values, return_inverse=True)
    rising = pairs[np.argsort(np.bincount(pair, weights, len(pairs)), kind="stable")]
    winners = np.zeros(count, np.int64)
    winners[rising // base] = rising % base
    return winners


def _gather(regions: Regions, part: Ints, alone: Bools) -> Ints:
    """Number the objects. Parts that are not `alone` join up, and then the largest that is."""
    count, pixels = len(alone), np.bincount(part, regions.pixels, len(alone))
    pairs = part[np.vstack([regions.neighbours, regions.neighbours[:, ::-1]])]
    cluster = connect(pairs[~alone[pairs].any(axis=1)], count)
    rest, host = pairs[~alone[pairs[:, 0]] & alone[pairs[:, 1]]].T
    rising = np.lexsort((host, pixels[host]))
    home = np.arange(count)
    home[cluster[rest[rising]]] = cluster[host[rising]]
    numbers: Ints = np.unique(home[cluster], return_inverse=True)[1]
    return numbers[part]
