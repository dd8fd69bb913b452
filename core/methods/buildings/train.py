"""`buildings train`: from the images, surface models and footprints of two dates to a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...alignment.views import MapView
from ...arrays import Floats, Ints
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.buildings import BuildingsTrainJob
from ...contract.kinds import BUILDING_CHANGE
from ...contract.options import flag
from ...inference.model import Model
from ...inputs.vector_maps import BB, BN, NB, NN, VectorMap, footprint_changes, open_footprints
from ...pipeline.training import run_training
from ...reporting import Reporter
from ...training.blocks import FEWEST_PIXELS, Block, LabelledImage, read_blocks
from ...training.crops import CropSampler, vary_dates
from ...training.schedule import SAMPLING, TRAINING, Budget, Recipe
from ...training.train import Dataset, Preset, Trainer, learn
from .by_network import input_of
from .patches import PatchList, cut_patches
from .sources import (
    PAPER,
    POST_CLASSIFICATION,
    WITH_HEIGHTS,
    WITHOUT_HEIGHTS,
    open_sources,
    variant_of,
)

FATES = len((NN, NB, BN, BB))

_MEMORY_BYTES = 500_000_000
_STEPS, _PAPER_EPOCHS = 3000, 200
# Each fate with the dates exchanged. The last keeps a pixel without a label as it is.
_BACKWARDS = np.array([NN, BN, NB, BB, -1], np.int16)


PRESETS = {
    "fast": Preset(Recipe(128, 6, 2e-3, 0.01), width=48, stride=2, frozen=True),
    PAPER: Preset(Recipe(224, 32, 1.1e-4, 0.0, "constant"), width=128, stride=1),
}

_SECONDS_PER_STEP = 0.15


@dataclass(frozen=True)
class FootprintCrops:
    """Values are both dates' bands, and then any change in height. Labels are NN, NB, BN or BB.

    `height_range_m` is the largest change in height that the paper's patches show.
    """

    variant: str
    layers: int
    sampler: CropSampler | PatchList
    height_range_m: float = 1.0

    def crops(self, dataset: BuildingsDataset, step: int) -> list[tuple[Floats, Ints]]:
        """They depend on the step alone, so a resumed training draws the same.

        Unless they are the paper's, half of them run backwards in time, so a pair with demolitions
        shows new buildings too.
        """
        if isinstance(self.sampler, PatchList):
            return self.sampler.batch(step, dataset.preset.recipe.batch, dataset.job.seed)
        rng, crops = np.random.default_rng([dataset.job.seed, step]), []
        vary = partial(_vary, bands=dataset.bands)
        for index in range(dataset.preset.recipe.batch):
            values, fates = self.sampler.draw(rng, by_class=index % 3 > 0, vary=vary)
            if rng.random() < 0.5:
                before, after, rise = np.split(values, [dataset.bands, 2 * dataset.bands])
                values, fates = np.concatenate([after, before, -rise]), _BACKWARDS[fates]
            crops.append((values, fates))
        return crops


BuildingsDataset = Dataset[FootprintCrops, list[Block] | PatchList]


def budget_of(job: BuildingsTrainJob) -> Budget:
    return Budget.of(job, steps=_STEPS)


def prepare_dataset(
    job: BuildingsTrainJob,
    variant: str,
    labelled: LabelledImage,
    reporter: Reporter,
    *,
    bands: int,
    start_from: Model | None,
) -> BuildingsDataset:
    preset, budget = PRESETS[job.recipe], budget_of(job)
    layers, resolution_m = labelled.view.band_count - 2 * bands, labelled.view.grid.resolution
    crop_px, sizes = preset.recipe.crop_px, {"memory_bytes": _MEMORY_BYTES, "classes": FATES}
    held_out: list[Block] | PatchList
    with reporter.stage(SAMPLING) as advance:
        rng = np.random.default_rng(job.seed)
        if job.recipe == PAPER:
            split = cut_patches(labelled, advance, size_px=crop_px, rng=rng, **sizes)
            held_out, pixels = split.validation, split.pixels
            crops = FootprintCrops(variant, layers, split.training, max(split.peak * layers, 1.0))
            if budget.stops_early:
                epoch = split.training.steps_per_epoch(preset.recipe.batch)
                budget = Budget(None, _PAPER_EPOCHS * epoch)
        else:
            blocks, held_out = read_blocks(labelled, advance, crop_px=crop_px, rng=rng, **sizes)
            sampler = CropSampler(blocks, classes=FATES, crop_px=crop_px)
            crops, pixels = FootprintCrops(variant, layers, sampler), sampler.pixels.sum(axis=0)
    if pixels.sum() - pixels[NN] < FEWEST_PIXELS:
        raise UserError(
            "There are hardly any footprints where every input has data.",
            "Check that the footprints and the imagery show the same place.",
        )
    if pixels[NB] + pixels[BN] < FEWEST_PIXELS and variant != POST_CLASSIFICATION:
        raise UserError(
            "The footprints of the two dates hardly differ, so they show no change to learn from.",
            f"Give each date its own footprints, or choose the variant {POST_CLASSIFICATION}.",
        )
    if not held_out:
        reporter.warn("The area is too small to hold any back, so the model is not validated.")
    plan = job, preset, budget
    return Dataset(*plan, BUILDING_CHANGE, bands, resolution_m, crops, held_out, (), start_from)


def _vary(crop: Floats, rng: np.random.Generator, *, bands: int) -> Floats:
    """Another town has taller or lower buildings, and another pair is levelled less well."""
    values = vary_dates(crop, rng, bands=bands)
    values[2 * bands :] *= np.exp(rng.normal(0.1, 0.3))
    values[2 * bands :] += rng.normal(0, 0.2)
    return values


def train(job: BuildingsTrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    before = open_footprints(job.before_buildings, "earlier footprint layer", allow_empty=True)
    after = open_footprints(job.after_buildings, "later footprint layer", allow_empty=True)
    footprints = _fuller(before, after)
    sources = open_sources(job, model=job.start_from, footprints=footprints, recipe=job.recipe)
    earlier, grid = sources.pair.model, sources.pair.grid
    variant = variant_of(earlier) if earlier else job.variant
    if variant != WITH_HEIGHTS:
        sources = replace(sources, surfaces=None)
    elif not sources.surfaces:
        raise UserError(
            "This network learns from heights too, and no surface models were given.",
            f"Give both {flag('before_dsm')} and {flag('after_dsm')}, or choose the variant "
            f"{WITHOUT_HEIGHTS}.",
        )
    labels = MapView(footprint_changes(before, after, grid), grid)

    def dataset() -> BuildingsDataset:
        dates = sources.align(reporter, align_with=labels)
        labelled, bands = (
            LabelledImage(input_of(dates, with_heights=True), labels),
            dates.after.band_count,
        )
        return prepare_dataset(job, variant, labelled, reporter, bands=bands, start_from=earlier)

    def fit(kept: Path) -> Model:
        reporter.tell([*sources.notices, *before.notices, *after.notices])
        if earlier:
            reporter.say(f"The model keeps its network and its variant, {variant}.")
        training_s = 3 + budget_of(job).expected_s(_SECONDS_PER_STEP)
        reporter.expect({**sources.seconds, SAMPLING: 5, TRAINING: training_s})
        return learn(job, dataset, trainer, kept, reporter, image=sources.pair.after)

    return run_training(job, fit)


def _fuller(before: VectorMap, after: VectorMap) -> VectorMap:
    """The layer with more footprints. Beyond it, there may be buildings that nobody drew."""
    fuller = max(before, after, key=lambda own: len(own.layer.features))
    if not len(fuller.layer.features):
        raise UserError(
            "Neither layer of footprints has any polygons.", "Choose the buildings of each date."
        )
    return fuller
