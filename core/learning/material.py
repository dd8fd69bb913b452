"""The crops of each training step, from the map as it is or as the last look corrected it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..compare.ground import survey_ground
from .blocks import Block, Lesson
from .crops import CropSampler
from .relabel import Judge, relabel

# Fractions of the budget at which the labels are looked over. Before the first, the network has to
# learn the classes; early on it has not yet memorised the labels that are wrong.
_LOOKS_AT = (0.3, 0.5, 0.72)
# A look reads at most this many pixels for each that training has seen, so that it stays a small
# part of any budget.
_LOOK_SHARE = 0.5


class Material:
    """`blocks` are of the first lesson, and `trusted` of the others."""

    def __init__(
        self,
        lesson: Lesson,
        blocks: Sequence[Block],
        trusted: Sequence[Block],
        *,
        classes: int,
        crop_px: int,
        batch: int,
        seed: int,
    ) -> None:
        self._lesson, self._blocks, self._trusted = lesson, blocks, trusted
        self._crop_px, self._batch, self._seed = crop_px, batch, seed
        self._sampler = partial(CropSampler, classes=classes, crop_px=crop_px)
        self._samplers = [self._sampler([*blocks, *trusted])]
        self.class_pixels = self._samplers[0].pixels.sum(axis=0)
        self.looks_at = _LOOKS_AT if lesson.later or lesson.stale else ()

    def crops(self, step: int) -> list[tuple[Floats, Ints]]:
        """They depend on the step alone, so a resumed training draws the same."""
        rng = np.random.default_rng([self._seed, step])
        return [
            self._samplers[index * len(self._samplers) // self._batch].draw(
                rng, by_class=index % 2 == 1
            )
            for index in range(self._batch)
        ]

    def look_over(self, judge: Judge, steps: int) -> None:
        """Correct the labels. Each look starts again from the map, so mistakes do not pile up."""
        lesson, ground = self._lesson, None
        if lesson.later:
            dates = lesson.view, lesson.later
            ground = survey_ground(judge.read, dates, lesson.labels, judge.classes)
        allowed_px = (
            _LOOK_SHARE * steps * self._batch * self._crop_px**2 / (2 if lesson.later else 1)
        )
        blocks, later, focus = list(self._blocks), [], []
        for index in np.random.default_rng([self._seed, steps]).permutation(len(blocks)):
            if allowed_px <= 0:
                break
            allowed_px -= blocks[index].labels.size
            corrected = relabel(blocks[index], judge, ground)
            blocks[index] = corrected.block
            if corrected.later and corrected.focus is not None:
                later.append(corrected.later)
                focus.append(corrected.focus)
        samplers = self._sampler([*blocks, *self._trusted]), self._sampler(later, focus=focus)
        self._samplers = [s for s in samplers if s.pixels.any()] or self._samplers
