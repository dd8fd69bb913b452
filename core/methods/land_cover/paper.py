"""`--recipe paper`: land cover as in Zhang et al. (2019), sections 2 and 4.1.

FACNN learns from the later image alone, cut into seamless tiles that are neither chosen nor varied.
Its classification is then compared with the map, pixel by pixel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ...arrays import NO_CLASS, Floats, Ints
from ...contract.jobs.land_cover import DetectJob, LearningJob
from ...contract.legend import Legend
from ...inference.model import Model
from ...reporting import Advance, Reporter
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles
from ...training.blocks import LabelledImage
from ...training.schedule import SAMPLING, Budget, Recipe
from ...training.train import Dataset, Preset
from .scale import Scale
from .unlearnt import unlearnt_classes

RECIPE = Recipe(crop_px=512, batch=4, learning_rate=1e-4, weight_decay=0.0, schedule="constant")
# The paper does not say how long it trains.
_EPOCHS, _FEWEST_STEPS = 50, 3000

AnyJob = TypeVar("AnyJob", bound=LearningJob)


def as_published(job: AnyJob) -> AnyJob:
    """The recipe also decides the network and the comparison. With a given model it is unused."""
    if job.recipe != "paper":
        return job
    if isinstance(job, DetectJob):
        return job if job.model else replace(job, network="facnn", compare="plain")
    return replace(job, network="facnn")


@dataclass(frozen=True)
class Tiles:
    """Every tile that has a label. They are read as they are needed, so any number fits."""

    labelled: LabelledImage
    places: Sequence[Tile]
    class_pixels: Ints
    scale: Scale
    seed: int

    @classmethod
    def of(
        cls, labelled: LabelledImage, classes: int, scale: Scale, seed: int, advance: Advance
    ) -> Tiles:
        def count(tile: Tile) -> Ints:
            return np.bincount(_read(labelled, tile)[1].ravel() + 1, minlength=classes + 1)[1:]

        side_px = RECIPE.crop_px
        squares = [tile.snapped(side_px) for tile in labelled.view.grid.tiles(side_px)]
        counts = dict(run_tiles(count, squares, advance))
        places = [tile for tile in squares if counts[tile].any()]
        return cls(labelled, places, np.sum([*counts.values()], axis=0), scale, seed)

    def budget(self, job: LearningJob) -> Budget:
        steps = max(math.ceil(_EPOCHS * len(self.places) / RECIPE.batch), _FEWEST_STEPS)
        return replace(Budget.of(job, steps=steps), stops_early=False)

    def drawn(self, step: int) -> list[Tile]:
        """An epoch shows each tile once, in an order of its own."""
        tiles, count = [], len(self.places)
        for turn in range(step * RECIPE.batch, (step + 1) * RECIPE.batch):
            order = np.random.default_rng([self.seed, turn // count]).permutation(count)
            tiles.append(self.places[order[turn % count]])
        return tiles

    def batch(self, step: int) -> list[tuple[Floats, Ints]]:
        """Values and labels."""
        return list(map(partial(_read, self.labelled), self.drawn(step)))


def tiled_dataset(
    job: LearningJob,
    labelled: LabelledImage,
    legend: Legend,
    scale: Scale,
    reporter: Reporter,
    start_from: Model | None,
) -> Dataset[Tiles, None]:
    """`labelled` has the network's pixels."""
    with reporter.stage(SAMPLING) as advance:
        tiles = Tiles.of(labelled, len(legend), scale, job.seed, advance)
    unlearnt = unlearnt_classes(tiles.class_pixels, start_from)
    image = labelled.view.band_count, labelled.view.grid.resolution * scale.zoom
    budget = tiles.budget(job)
    return Dataset(job, Preset(RECIPE), budget, legend, *image, tiles, None, unlearnt, start_from)


def _read(labelled: LabelledImage, tile: Tile) -> tuple[Floats, Ints]:
    pixels = labelled.view.read(tile)
    return pixels.values, np.where(pixels.valid, labelled.labels.read(tile), NO_CLASS)
