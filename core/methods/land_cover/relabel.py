"""Learning from a later image without learning the labels that are stale in it.

With two images, training stops now and then, and the half-trained network looks for changes in its
own blocks. Sure changes get their new class, doubtful ground gets no label, and the rest keeps the
map's. The network so learns this scene's changes, and that its own false alarms are none.

With one image that would only confirm the network's mistakes. So ground gets no label if it is
unusual for its class, or if the probe, which is too simple to memorise much, disputes it.

All of it works on cells of the network's input.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...arrays import NO_CLASS, Array, Bools, Floats, Ints
from ...inference.card import FEATURE_STRIDE
from ...inference.logits import Doubt, doubt
from ...inference.model import Reading
from ...inference.upsampling import Positions, enlarge
from ...tiling.morphology import dilated, opened
from .feature_distance import FeatureDistance
from .scale import Scale
from .spectral_distance import cell_classes

CELL_PX = 4

# A region's log-odds from which it is not trusted to be as the map says, and to have changed.
# The probe is timid, and has to get the network started. The network has to lose its false alarms.
PROBE_LEVELS, NETWORK_LEVELS = (-3.0, -0.3), (-1.3, 0.5)
# A larger region is surer, up to this size. It is more doubtful at any size: where most of a class
# has changed, the features' distance says nothing, and the map's label there would be learnt.
_SURER_UP_TO_MMUS = 8
# Ground whose features are this far apart may hide a change that the network has not noticed yet.
# It keeps the map's label only if the network is certain of that, as on water that lost its glint.
_SUSPICIOUS_DISTANCE, _CERTAIN_ODDS = 1.5, 2.5
# The network's own opinion never makes a label where the features stayed as they were.
_LEAST_DISTANCE = 0.25
# Near a change, what is clearly on either side keeps a label. Else outlines grow with each round.
_MARGIN_SIDES, _CLEAR_ODDS = 0.8, 0.75
# With one image: the probe's log-odds for another class, from which a label is left out.
_DISPUTED_LEAD = 0.3


@dataclass(frozen=True)
class Contrast:
    """A block's cells: the doubt of the map at each date, and the features' excess distance."""

    earlier: Doubt
    later: Doubt
    apart: Floats
    mapped: Ints
    scale: Scale

    @classmethod
    def of(
        cls, mapped: Ints, before: Floats, after: Floats, apart: Floats, scale: Scale
    ) -> Contrast:
        """From the logits at each date."""
        cells = cell_classes(mapped, CELL_PX)
        return cls(_doubt(before, cells), _doubt(after, cells), apart, mapped, scale)

    def swapped(self) -> Contrast:
        return replace(self, earlier=self.later, later=self.earlier)

    def regions(self) -> tuple[Ints, Floats, Floats]:
        """Regions of candidate cells; and of each, its evidence and its log area in MMUs."""
        earlier, later, cell_px = self.earlier.odds, self.later.odds, CELL_PX / self.scale.zoom
        turned = (cell_classes(self.mapped, CELL_PX) != NO_CLASS) & (later > 0)
        turned &= later - earlier > 1
        regions, count = ndimage.label(opened(turned, self.scale.width_px(0.25, cell_px=cell_px)))
        evidence = (
            0.9 * np.minimum(later, 6)
            - 0.65 * np.clip(earlier, -6, 6)
            + 1.4 * np.clip(self.apart, -4, 4)
            - 5.8
        )
        areas = np.maximum(np.bincount(regions.ravel(), minlength=count + 1), 1)
        means = np.bincount(regions.ravel(), evidence.ravel(), count + 1) / areas
        means[0] = -np.inf
        return (
            regions,
            means.astype(np.float32),
            np.log(areas / (self.scale.side_px / cell_px) ** 2),
        )

    def sure_changes(self) -> int:
        """By the probe's standard."""
        _, means, sizes = self.regions()
        return int(np.count_nonzero((means > PROBE_LEVELS[1]) & (sizes >= 0)))


def excess_distances(
    readings: Sequence[tuple[Reading, Reading]], labels: Sequence[Ints], classes: int
) -> list[Floats]:
    """For each block's cells, from its readings at both dates. Empty if none has a label."""
    pairs = [
        (*pair, cell_classes(mapped, FEATURE_STRIDE))
        for pair, mapped in zip(readings, labels, strict=True)
    ]
    if (distance := FeatureDistance.fit(pairs, classes)) is None:
        return []
    distances = []
    for (before, after), mapped in zip(readings, labels, strict=True):
        assert before.features is not None
        assert after.features is not None
        cells = cell_classes(mapped, CELL_PX)
        whole = slice(0, cells.shape[0]), slice(0, cells.shape[1])
        apart = distance.between(before.features, after.features)
        distances.append(distance.excess(enlarge(apart, FEATURE_STRIDE // CELL_PX, whole), cells))
    return distances


def later_labels(
    contrast: Contrast, levels: tuple[float, float] = NETWORK_LEVELS
) -> tuple[Ints, Bools]:
    """A block's labels at the later date, and its candidate pixels, which have most to teach."""
    later, apart, mapped, scale = contrast.later, contrast.apart, contrast.mapped, contrast.scale
    regions, means, sizes = contrast.regions()
    mean, size, cell_px = means[regions], sizes[regions], CELL_PX / scale.zoom
    doubtful_from, sure_from = levels
    near = dilated(mean + size > doubtful_from, scale.width_px(_MARGIN_SIDES, cell_px=cell_px) | 1)
    unsafe = near & (later.odds > -_CLEAR_ODDS)
    unsafe |= (apart > _SUSPICIOUS_DISTANCE) & (later.odds > -_CERTAIN_ODDS)
    sure = mean + np.minimum(size, np.log(_SURER_UP_TO_MMUS)) > sure_from
    sure &= (apart > _LEAST_DISTANCE) & (later.odds > _CLEAR_ODDS)

    labels = np.where(_in_pixels(unsafe, mapped), NO_CLASS, mapped).astype(np.int16)
    np.copyto(labels, _in_pixels(later.rival, mapped), where=_in_pixels(sure, mapped))
    return labels, _in_pixels(regions > 0, mapped)


def wide_pixels(cells: Bools, mapped: Ints, scale: Scale) -> Bools:
    """The pixels of those of a block's cells that could be a change by their width."""
    return _in_pixels(_wide(cells, scale), mapped)


def disputed(mapped: Ints, probe: Floats, scale: Scale) -> Bools:
    """The pixels of a block whose label may be stale, by the probe's logits for its cells."""
    verdict = _doubt(probe, cell_classes(mapped, CELL_PX))
    core = _wide(verdict.lead > _DISPUTED_LEAD, scale)
    return _in_pixels(core | (dilated(core, 3) & (verdict.odds > -0.5)), mapped)


def usual_leads(blocks: Iterable[tuple[Ints, Floats]], classes: int) -> tuple[float, ...]:
    """Each class's median log-odds on its own ground, from blocks' labels and their cells' logits.

    A network is never sure of some classes, so a small lead for one of those already says much.
    """
    mapped, leads = [], []
    for labels, logits in blocks:
        cells = labels[CELL_PX // 2 :: CELL_PX, CELL_PX // 2 :: CELL_PX]
        mapped.append(cells[cells != NO_CLASS])
        leads.append(-_doubt(logits, cells).odds[cells != NO_CLASS])
    owners, all_leads = np.concatenate(mapped), np.concatenate(leads)
    by_class = (all_leads[owners == position] for position in range(classes))
    return tuple(round(float(np.median(own if len(own) else all_leads)), 2) for own in by_class)


def _wide(cells: Bools, scale: Scale) -> Bools:
    return opened(cells, scale.width_px(0.35, cell_px=CELL_PX / scale.zoom))


def _doubt(logits: Floats, cells: Ints) -> Doubt:
    positions = Positions((slice(0, cells.shape[0]), slice(0, cells.shape[1])))
    found = doubt(logits, 1, positions, cells, np.eye(len(logits), dtype=bool))
    return Doubt(*map(positions.spread, (found.odds, found.rival, found.lead)))


def _in_pixels(cells: Array, like: Array) -> Array:
    pixels = cells.repeat(CELL_PX, axis=0).repeat(CELL_PX, axis=1)
    return np.pad(pixels, [(0, side % CELL_PX) for side in like.shape], "edge")
