"""A case's candidate regions beside its truth, and the F1 of those that a score keeps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from cartodiff.core.arrays import Array, Bools, Floats, Ints
from cartodiff.core.comparison.pooling import SizeTerms, pool
from cartodiff.core.inference.upsampling import Positions
from cartodiff.core.methods.land_cover import weights as names
from cartodiff.core.methods.land_cover.evidence import Evidence, bounded, changes, unusual
from cartodiff.core.methods.land_cover.scale import Scale
from cartodiff.core.methods.land_cover.weights import Weights
from cartodiff.core.tiling.grid import TILE_PX, Tile
from cartodiff.core.tiling.morphology import eroded, opened
from cartodiff.core.tiling.regions import connect
from cases import Case
from evidence_terms import NOT_JUDGED
from scipy import ndimage

# By the scorer's rule, an object is right if this share of it has changed.
CORRECT_SHARE = 0.35


@dataclass(frozen=True)
class Measured:
    """What `evidence_terms.measure_case` gives."""

    case: Case
    arrays: dict[str, Array]

    @property
    def kind(self) -> tuple[bool, bool]:
        """Whether it goes by the bands, and whether it has two dates."""
        return bool(self.arrays["spectral share"] > 0.5), "apart" in self.arrays

    @property
    def by_probe(self) -> float:
        """With one date, the weights are not blended."""
        return float(self.arrays[names.PROBE_SHARE]) if "apart" in self.arrays else 0.0

    @property
    def scale(self) -> Scale:
        return Scale(1, float(self.arrays["side"]))

    @cached_property
    def patches(self) -> tuple[Ints, Bools]:
        """The true changes, numbered, and which of them reach the MMU."""
        patches, _ = ndimage.label(self.arrays["truth"] == 1)
        large = np.bincount(patches.ravel()) >= self.arrays["mmu"]
        large[0] = False
        return patches, large

    @cached_property
    def codes(self) -> Ints:
        mapped = self.arrays["map"].astype(np.int16)
        new = np.where(self.arrays[names.LATER_ODDS] > 0, self.arrays["rival"], mapped)
        return mapped * (int(new.max()) + 1) + new.astype(np.int16) + 1

    def evidence(self, weights: Weights) -> Evidence:
        arrays = self.arrays
        raised = (arrays[names.LATER_ODDS] > 0) | unusual(arrays, weights)
        raised = opened(raised & (arrays["observed"] > 0), self.scale.width_px(weights.narrowest))
        positions = Positions.of(raised, (slice(0, raised.shape[0]), slice(0, raised.shape[1])))
        wanted = arrays.keys() & {*weights.terms, names.LATER_ODDS, names.CLASS_DISTANCE}
        picked = {name: positions.pick(arrays[name]).astype(np.float32) for name in wanted}
        apart = positions.pick(arrays["apart"]) if "apart" in arrays else None
        return Evidence(positions, raised, picked, apart)

    def regions(self, weights: Weights) -> Regions:
        """Without the faint ones, which never reach the default threshold."""
        candidates = changes(self.evidence(weights), weights, self.scale)
        strong = candidates.evidence >= weights.floor - 0.2
        candidates = replace(candidates, packed=candidates.packed * strong)
        whole, by_size = Tile(0, 0, *self.codes.shape), candidates.by_size
        pooled = pool(
            lambda tile: (candidates.packed[tile.inside(whole)], self.codes[tile.inside(whole)]),
            whole,
            by_size=by_size,
        )
        count, owners = len(pooled.scores), np.zeros(whole.shape, np.int32)
        for tile in whole.split(TILE_PX):
            owners[tile.inside(whole)] = replace(pooled, scores=np.arange(count)).at(tile)
        (patches, large), inside = self.patches, np.flatnonzero(candidates.packed)
        owner, truth, patch = (own.take(inside) for own in (owners, self.arrays["truth"], patches))
        pixels, true, judged, edges = (
            np.bincount(owner, own, count)
            for own in (
                *(None, truth == 1, truth != NOT_JUDGED),
                ~eroded(candidates.packed > 0, 3).take(inside),
            )
        )
        terms = (bounded(n, self.arrays[n].take(inside).astype(np.float32)) for n in weights.terms)
        sizes = (SizeTerms(by_size.side_px, *own) for own in ((1, 0), (0, 1)))
        columns: list[Array] = [np.bincount(owner, own, count) / pixels for own in terms]
        columns += [own.evidence(2 * pixels / np.maximum(edges, 1e-6), pixels) for own in sizes]
        overlaps = np.divmod(np.unique(owner * np.int64(len(large)) + patch), len(large))
        design = np.column_stack([*columns, np.ones(count)])
        return Regions(self, design, pixels, true, judged, overlaps, pooled.regions.neighbours)

    def rate(self, weights: Weights) -> float:
        regions = self.regions(weights)
        return regions.rate(regions.design @ as_vector(weights) >= 0)


def as_vector(weights: Weights) -> Floats:
    """In the order of `Regions.design`."""
    return np.array([*weights.terms.values(), weights.width, weights.area, weights.base])


@dataclass(frozen=True)
class Regions:
    """`design` has a row of terms for each. `overlaps` pairs regions with true changes."""

    measured: Measured
    design: Floats
    pixels: Array
    true: Array
    judged: Array
    overlaps: tuple[Ints, Ints]
    neighbours: Ints

    def rate(self, kept: Bools) -> float:
        """The case's own F1; without changes, the number of objects."""
        (patches, large), count = self.measured.patches, len(kept)
        objects = connect(self.neighbours[kept[self.neighbours].all(axis=1)], count)
        pixels, true, judged = (
            np.bincount(objects, own * kept, count) for own in (self.pixels, self.true, self.judged)
        )
        reported = (pixels >= self.measured.arrays["mmu"]) & (2 * judged >= pixels)
        if not large.any():
            return float(reported.sum())
        if self.measured.case.place == "taizhou":
            return float(2 * true.sum() / (judged.sum() + np.count_nonzero(patches)))
        correct, (region, patch) = reported & (true > CORRECT_SHARE * judged), self.overlaps
        recall = large[np.unique(patch[correct[objects[region]]])].sum() / large.sum()
        precision = correct.sum() / max(reported.sum(), 1)
        return float(2 * precision * recall / max(precision + recall, 1e-9))
