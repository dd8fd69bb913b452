"""The crops of each training step, half of them at the later date once that has labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...inference.model import Reading
from ...reporting import Advance
from ...training.blocks import Block, LabelledImage
from ...training.crops import CropSampler, vary
from .fit import check_order
from .relabel import (
    CELL_PX,
    NETWORK_LEVELS,
    PROBE_LEVELS,
    Contrast,
    disputed,
    excess_distances,
    later_labels,
    wide_pixels,
)
from .scale import Scale
from .spectral_distance import ClassModel, cell_classes, cell_means

# What the network as it stands makes of a block, with logits for cells of `relabel.CELL_PX`.
Reader = Callable[[Block], Reading]

# Fractions of the budget at which the later image is labelled anew. A network without a probe has
# to learn the classes first; early on it has not yet memorised the labels that are wrong.
_RELABEL_AT = (0.3, 0.5, 0.72)
# Relabelling runs the encoder on at most this many pixels for each that training has seen.
_RELABEL_SHARE = 0.5


class Samples:
    """`blocks` are of the old map, and `trusted` of an up-to-date one.

    With `frozen`, a pretrained encoder keeps its weights, and reads each block only once.
    """

    def __init__(
        self,
        labelled: LabelledImage,
        blocks: Sequence[Block],
        trusted: Sequence[Block],
        *,
        scale: Scale,
        frozen: bool,
        classes: int,
        crop_px: int,
        batch: int,
        seed: int,
    ) -> None:
        self.scale, self.frozen, self._stale = scale, frozen, labelled.stale
        self._blocks, self._trusted = list(blocks), list(trusted)
        self._later = [_at_later_date(block) for block in blocks] if labelled.later else []
        self._classes, self._crop_px, self._batch, self._seed = classes, crop_px, batch, seed
        self._sampler = partial(CropSampler, classes=classes, crop_px=crop_px)
        self._samplers = [self._sampler([*blocks, *trusted])]
        self.class_pixels = self._samplers[0].pixels.sum(axis=0)
        self._encoded, self._apart = False, list[Floats]()

    @property
    def labelled_blocks(self) -> list[Block]:
        return [*self._blocks, *self._trusted]

    @property
    def relabel_at(self) -> Sequence[float]:
        return _RELABEL_AT if self._later else ()

    def crops(self, step: int) -> list[tuple[tuple[Floats, ...], Ints]]:
        """The image or its features, and the labels. They depend on the step alone, so a resumed
        training draws the same."""
        rng, crops = np.random.default_rng([self._seed, step]), []
        for index in range(self._batch):
            sampler = self._samplers[index * len(self._samplers) // self._batch]
            if self._encoded:
                crops.append(sampler.draw_features(rng, by_class=index % 2 == 1))
            else:
                varied = partial(vary, shadows=self._stale)
                image, labels = sampler.draw(rng, by_class=index % 2 == 1, vary=varied)
                crops.append(((image,), labels))
        return crops

    def encode(self, encoded: Callable[[Block], Block], advance: Advance) -> None:
        """From now on, crops are cut from the features that `encoded` adds to a block."""
        places = [
            (blocks, index)
            for blocks in (self._blocks, self._later, self._trusted)
            for index in range(len(blocks))
        ]
        for done, (blocks, index) in enumerate(places, 1):
            blocks[index] = encoded(blocks[index])
            advance(done / len(places))
        self._encoded, self._samplers = True, [self._sampler(self.labelled_blocks)]

    def leave_out_unusual(self, unusual_from: float) -> None:
        """With one image, take the label from ground whose bands are unusual for its class."""
        if not (self._stale and self._blocks):
            return
        means = [cell_means(block.values, CELL_PX) for block in self._blocks]
        cells = [cell_classes(block.labels, CELL_PX) for block in self._blocks]
        usual = ClassModel.fit(
            np.hstack([own.reshape(len(own), -1) for own in means]),
            np.concatenate([own.ravel() for own in cells]),
            self._classes,
        )
        for index, block in enumerate(self._blocks):
            unusual = usual.distance(means[index], cells[index]) > unusual_from
            self._blocks[index] = _unlabelled(block, wide_pixels(unusual, block.labels, self.scale))
        self._samplers = [self._sampler(self.labelled_blocks)]

    def start_from_probe(self, probe: Reader, *, ordered: bool) -> None:
        """Put the labels right as far as the probe can, before the network has seen any.

        Unless the dates are known to be `ordered`, this is also the best moment to check them.
        """
        if self._later:
            contrasts = self._contrasts(probe, 0)
            if not ordered:
                check_order([own for _, own in contrasts])
            self._label_later(contrasts, PROBE_LEVELS)
        elif self._stale and self._blocks:
            kept = self._undisputed(probe)
            self._samplers = [self._sampler([*kept, *self._trusted])]

    def relabel(self, read: Reader, steps: int) -> None:
        """Label the later image. Each round starts from the map, so mistakes do not pile up."""
        self._label_later(self._contrasts(read, steps), NETWORK_LEVELS)

    def _contrasts(self, read: Reader, steps: int) -> list[tuple[Block, Contrast]]:
        order = np.arange(len(self._later))
        if not self._encoded:
            order = np.random.default_rng([self._seed, steps]).permutation(order)
            pixels = np.cumsum([2 * self._later[index].labels.size for index in order])
            allowed_px = _RELABEL_SHARE * steps * self._batch * self._crop_px**2
            order = order[: np.searchsorted(pixels, allowed_px) + 1]
        blocks = [self._later[index] for index in order]
        readings = [(read(self._blocks[index]), read(self._later[index])) for index in order]
        # Stored features do not change, and so neither does their distance.
        if not (self._encoded and self._apart):
            self._apart = excess_distances(readings, [own.labels for own in blocks], self._classes)
        if not self._apart:
            return []
        return [
            (block, Contrast.of(block.labels, before.logits, after.logits, apart, self.scale))
            for block, (before, after), apart in zip(blocks, readings, self._apart, strict=True)
        ]

    def _label_later(
        self, contrasts: Sequence[tuple[Block, Contrast]], levels: tuple[float, float]
    ) -> None:
        if not contrasts:
            return
        blocks, focus = [], []
        for block, contrast in contrasts:
            labels, candidates = later_labels(contrast, levels)
            blocks.append(replace(block, labels=labels))
            focus.append(candidates)
        later = self._sampler(blocks, focus=focus)
        self._samplers[1:] = [later] if later.pixels.any() else []

    def _undisputed(self, probe: Reader) -> list[Block]:
        masks, lost, total = [], np.zeros(self._classes + 1), np.zeros(self._classes + 1)
        for block in self._blocks:
            masks.append(disputed(block.labels, probe(block).logits, self.scale))
            lost += np.bincount(block.labels[masks[-1]] + 1, minlength=len(lost))
            total += np.bincount(block.labels.ravel() + 1, minlength=len(total))
        # If most of a class is disputed, it is the probe that fails, and its labels stay.
        believed = lost <= total / 2
        return [
            _unlabelled(block, mask & believed[block.labels + 1])
            for block, mask in zip(self._blocks, masks, strict=True)
        ]


def _unlabelled(block: Block, mask: Bools) -> Block:
    return replace(block, labels=np.where(mask, NO_CLASS, block.labels))


def _at_later_date(block: Block) -> Block:
    """With the map's labels, where the later image has data."""
    assert block.later is not None
    shown = np.isfinite(block.later[0])
    if shown.all():
        return Block(block.later, block.labels, block.own)
    return Block(np.nan_to_num(block.later), np.where(shown, block.labels, NO_CLASS), block.own)
