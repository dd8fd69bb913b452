"""All that the land-cover trainer needs, prepared without torch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...contract.jobs.land_cover import DetectJob, LearningJob
from ...contract.legend import Legend
from ...inference.model import Model
from ...inference.rescaling import rescaled_layer, rescaled_map
from ...reporting import Reporter, part_of
from ...tiling.grid import Grid
from ...training.blocks import Block, LabelledImage, read_blocks
from ...training.schedule import SAMPLING, TRAINING, Budget, Recipe
from ...training.train import Dataset, Preset
from . import paper
from .samples import Samples
from .scale import Scale
from .unlearnt import unlearnt_classes
from .weights import Scoring

ENCODING = "Extracting features"

_MEMORY_BYTES, _ENCODED_MEMORY_BYTES = 500_000_000, 760_000_000
_FEATURE_BYTES_PER_PX = 14
# The default steps: the fewest, and those added for each megapixel raised to a power. One date
# or a small scene offers less to learn, and further steps would memorise the labels that are stale.
_STEPS = {
    # By whether the encoder is frozen, and whether there are two dates.
    (False, False): (900, 338, 0.5),
    (False, True): (1200, 450, 0.5),
    (True, False): (100, 60, 0.5),
    (True, True): (220, 54.35, 1.25),
}
# For a whole network these take two cores about ten minutes.
_MOST_STEPS = 3200
# Loading torch, fitting the probe and exporting take as long as reading this many pixels.
_SET_UP_PX = 8_000_000
_SECONDS_PER_STEP, _SECONDS_PER_DECODER_STEP = 0.15, 0.06
_ENCODED_MEGAPIXELS, _SECONDS_PER_ENCODED_MEGAPIXEL = 36, 0.7

RECIPES = {
    "fast": Recipe(crop_px=128, batch=8, learning_rate=2e-3, weight_decay=0.01),
    "paper": paper.RECIPE,
}


_DECODER_RECIPE = replace(RECIPES["fast"], batch=4, learning_rate=3e-3, muon=True)

LandCoverDataset = Dataset[Samples, list[Block]]


def scale_of(job: LearningJob, mmu_px: float, start_from: Model | None = None) -> Scale:
    """A model keeps its scale. The paper's network answers for each pixel, so it never enlarges."""
    if start_from:
        return Scoring.of(start_from.card).scale
    scale = Scale.for_mmu(mmu_px)
    as_it_is = job.recipe == "paper" or (job.network == "facnn" and scale.zoom > 1)
    return Scale.for_mmu(mmu_px, zoom=1) if as_it_is else scale


def freezes_encoder(job: LearningJob) -> bool:
    """`detect` trains on the very images that it then reads, so their features can be stored.

    A model from `train` has to carry over to other light, so it learns from varied crops.
    """
    default = job.network != "facnn" and job.recipe == "fast" and not job.from_scratch
    return default and isinstance(job, DetectJob) and job.compare == "evidence"


def budget_of(job: LearningJob, grid: Grid) -> Budget:
    """`grid` has the network's pixels."""
    frozen = freezes_encoder(job)
    fewest, added, power = _STEPS[frozen, isinstance(job, DetectJob) and bool(job.before)]
    steps = min(fewest + round(added * _megapixels(grid) ** power), _MOST_STEPS)
    budget = Budget.of(job, steps=steps)
    # The decoder's agreement with the map levels off long before it has adapted to the changes.
    return replace(budget, stops_early=False) if frozen else budget


def training_px(job: LearningJob, steps: int) -> int:
    """A training's work, as the pixels that the finished network reads in that time."""
    # A step is a pass forward and one back, which costs two. The decoder has about half the work.
    recipe, passes = _recipe_of(job), 1.5 if freezes_encoder(job) else 3
    return _SET_UP_PX + round(passes * steps * recipe.batch * recipe.crop_px**2)


def expected_seconds(job: LearningJob, grid: Grid, scale: Scale) -> dict[str, float]:
    """Guesses for the stages of learning."""
    grid, frozen = grid.zoomed(scale.zoom), freezes_encoder(job)
    dates = 2 if isinstance(job, DetectJob) and job.before else 1
    encoded = min(dates * _megapixels(grid), _ENCODED_MEGAPIXELS)
    step_s = _SECONDS_PER_DECODER_STEP if frozen else _SECONDS_PER_STEP
    return {
        SAMPLING: 1 + min(_megapixels(grid) / 5, 20),
        **({ENCODING: 2 + encoded * _SECONDS_PER_ENCODED_MEGAPIXEL} if frozen else {}),
        TRAINING: budget_of(job, grid).expected_s(step_s) + 3,
    }


def prepare_dataset(
    job: LearningJob,
    labelled_images: Sequence[LabelledImage],
    legend: Legend,
    scale: Scale,
    reporter: Reporter,
    *,
    start_from: Model | None = None,
) -> Dataset[Any, Any]:
    rng, frozen = np.random.default_rng(job.seed), freezes_encoder(job)
    resolution_m = labelled_images[0].view.grid.resolution
    labelled_images = [_rescaled(labelled, scale.zoom) for labelled in labelled_images]
    if job.recipe == "paper":
        return paper.tiled_dataset(job, labelled_images[-1], legend, scale, reporter, start_from)
    recipe = _recipe_of(job)
    sizes = {"classes": len(legend), "crop_px": recipe.crop_px}
    training: list[list[Block]] = []
    validation: list[Block] = []
    with reporter.stage(SAMPLING) as advance:
        for index, labelled in enumerate(labelled_images):
            part = part_of(
                advance, index / len(labelled_images), (index + 1) / len(labelled_images)
            )
            room = (_ENCODED_MEMORY_BYTES if frozen else _MEMORY_BYTES) // len(labelled_images)
            blocks, held_out = read_blocks(
                labelled,
                part,
                memory_bytes=room,
                rng=rng,
                feature_bytes=_FEATURE_BYTES_PER_PX * frozen,
                **sizes,
            )
            training.append(blocks)
            validation += held_out
        trusted = [block for blocks in training[1:] for block in blocks]
        drawing = {"batch": recipe.batch, "seed": job.seed}
        samples = Samples(
            labelled_images[0], training[0], trusted, scale=scale, frozen=frozen, **sizes, **drawing
        )

    unlearnt, view = unlearnt_classes(samples.class_pixels, start_from), labelled_images[0].view
    scoring = Scoring.for_training(scale, resolution_m, view.band_count, by_probe=None)
    samples.leave_out_unusual(scoring.one_date.unusual_from)
    if not validation:
        reporter.warn("The map is too small to hold any of it back, so the model is not validated.")
    return Dataset(
        job,
        Preset(recipe),
        budget_of(job, view.grid),
        legend,
        view.band_count,
        resolution_m,
        samples,
        validation,
        unlearnt,
        start_from,
    )


def _recipe_of(job: LearningJob) -> Recipe:
    if job.network == "facnn" and job.recipe == "fast":
        # Its widest kernel reaches 144 px, so on crops of 128 px only the centre would learn.
        return replace(RECIPES["fast"], crop_px=192, batch=4)
    return _DECODER_RECIPE if freezes_encoder(job) else RECIPES[job.recipe]


def _rescaled(labelled: LabelledImage, zoom: float) -> LabelledImage:
    view, labels = rescaled_layer(labelled.view, zoom), rescaled_map(labelled.labels, zoom)
    later = labelled.later and rescaled_layer(labelled.later, zoom)
    return LabelledImage(view, labels, later, labelled.stale)


def _megapixels(grid: Grid) -> float:
    return grid.land_px / 1e6
