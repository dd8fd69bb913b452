"""`segments detect`: from two images, by the network's class for each object, to a result."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import softmax

from ...alignment.views import Stack
from ...arrays import NO_CLASS, Floats, Ints
from ...comparison.comparison import Scores
from ...contract import kinds, results
from ...contract.events import Finished
from ...contract.jobs.segments import SegmentsDetectJob
from ...inference.card import LOGITS
from ...inference.model import Model
from ...inference.tuning import tuned
from ...pipeline.run import Plan, Scored, Scorer, run_detection, score_scene
from ...reporting import Reporter
from ...results.thresholds import Thresholds
from ...tiling.grid import Tile
from ...training.schedule import TRAINING
from ...training.train import Trainer
from .dataset import NothingChangedError
from .indicators import CHANGED, UNCHANGED
from .labels import FATES
from .method import METHOD
from .objects import CellImagery, Segmenter, cells_of
from .samples import chips_of
from .sources import open_sources
from .train import SegmentsTraining

COMPARING = "Comparing the segments"

_SECONDS_PER_MEGAPIXEL = 0.6

_BATCH = 32
_SAMPLE_CELLS, _SAMPLES_PER_CELL = 16, 32
# A smaller area is done before quantising the model would have paid for itself.
_FEWEST_CELLS = 32


def detect(job: SegmentsDetectJob, trainer: Trainer, reporter: Reporter) -> Finished:
    return run_detection(job, partial(_prepare, job, trainer, reporter), reporter)


def _prepare(job: SegmentsDetectJob, trainer: Trainer, reporter: Reporter) -> tuple[Plan, Scorer]:
    sources = open_sources(job, model=job.model)
    thresholds = Thresholds(mmu=sources.mmu).altered_by(job)
    pair, polygons = sources.pair, sources.polygons
    training = SegmentsTraining(job, sources, None, trainer, reporter)
    plan = Plan(
        METHOD,
        pair.model.card.legend if pair.model else kinds.ANY_CHANGE,
        pair.extent,
        thresholds,
        polygons.crs if polygons else pair.after.grid.crs,
        sources.notices,
        {
            **sources.seconds,
            **({} if pair.model else training.seconds),
            COMPARING: 1 + pair.extent.megapixels * sources.zoom**2 * _SECONDS_PER_MEGAPIXEL,
        },
        polygons,
        settings={"segmenter": job.segmenter, "segment_on": job.segment_on, "seed": job.seed},
    )

    def score(work: Path, kept: Path) -> Scored:
        segmenter = sources.align(reporter)
        model = pair.model or _learn(training, segmenter, work, kept)
        if model:
            chips = partial(sample_chips, segmenter, model, pair.extent.part)
            model = tuned(model, chips, job.precision, kept, reporter)
        with reporter.stage(COMPARING) as advance:
            compare = partial(score_objects, segmenter, model)
            observed_px = score_scene(job, plan, model, compare, work, reporter, advance)
        return Scored(observed_px, model, (segmenter.before, segmenter.after))

    return plan, score


def _learn(
    training: SegmentsTraining, segmenter: Segmenter, work: Path, kept: Path
) -> Model | None:
    try:
        model = training.fit(segmenter, kept)
    except NothingChangedError as error:
        training.reporter.skip(TRAINING)
        training.reporter.warn(f"{error.cause} {error.remedy}")
        return None
    shutil.copyfile(model.path, work / results.MODEL)
    return model


def score_objects(segmenter: Segmenter, model: Model | None, tile: Tile) -> Scores | None:
    """Without a model, all that was observed is unchanged."""
    place = segmenter.covering(tile)
    numbers: Ints = np.full(place.shape, -1, np.int32)
    by_cell: list[Floats] = []
    for cell in cells_of(place):
        ground = segmenter.read(cell, model.card.halo_px if model else 0)
        objects, part = segmenter.objects(cell, ground), cell.overlap(place) or cell
        own = objects.numbers[part.inside(cell)]
        wanted = np.bincount(own.ravel() + 1, minlength=len(objects) + 1)[1:] > 0
        if wanted.any():
            places = np.append(sum(map(len, by_cell)) + np.cumsum(wanted) - 1, -1)
            numbers[part.inside(place)] = places[own]
            by_cell.append(chances_of(model, ground, objects.boxes[wanted]))
    if not by_cell:
        return None
    earlier, new, change = transitions(np.concatenate(by_cell))
    numbers = _on_working_grid(numbers, segmenter, tile)

    def painted(classes: Ints) -> Ints:
        return np.append(classes, NO_CLASS).astype(np.int8)[numbers]

    later = np.where(change >= 0.5, new, earlier)
    score = np.append(change, np.float32(0))[numbers]
    return Scores(painted(earlier), painted(later), painted(new), numbers >= 0, score)


def _on_working_grid(numbers: Ints, segmenter: Segmenter, tile: Tile) -> Ints:
    if segmenter.zoom >= 1:
        times = round(segmenter.zoom)
        return numbers[times // 2 :: times, times // 2 :: times]
    times = round(1 / segmenter.zoom)
    spread = numbers.repeat(times, axis=0).repeat(times, axis=1)[tile.inside(tile.snapped(times))]
    # A reduced pixel may hold gaps, which were not observed.
    return np.where(Stack((segmenter.before, segmenter.after)).read(tile).valid, spread, -1)


def sample_chips(segmenter: Segmenter, model: Model, area: Tile) -> list[Floats]:
    """Inputs from all over the area, on which a quantised model is calibrated and checked."""
    rng, cells = np.random.default_rng(0), cells_of(segmenter.covering(area))
    chips: list[Floats] = []
    if len(cells) < _FEWEST_CELLS:
        return chips
    for index in rng.permutation(len(cells))[: 8 * _SAMPLE_CELLS]:
        ground = segmenter.read(cells[index], model.card.halo_px)
        boxes = rng.permutation(segmenter.objects(cells[index], ground).boxes)
        if len(boxes):
            chips += list(chips_of(ground, boxes[:_SAMPLES_PER_CELL], model.card.halo_px))
        if len(chips) >= _SAMPLE_CELLS * _SAMPLES_PER_CELL:
            break
    return chips


def chances_of(model: Model | None, ground: CellImagery, boxes: Ints) -> Floats:
    """Each object's probability of each class."""
    if model is None:
        return np.tile(np.array([1, 0], np.float32), (len(boxes), 1))
    batches = (boxes[first : first + _BATCH] for first in range(0, len(boxes), _BATCH))
    logits = np.concatenate(
        [model.run(chips_of(ground, own, model.card.halo_px), LOGITS)[0] for own in batches]
    )
    logits[:, list(model.card.unlearnt)] = -np.inf
    chances: Floats = softmax(logits, axis=1)
    return chances


def transitions(chances: Floats) -> tuple[Ints, Ints, Floats]:
    """Each object's earlier class, the class that a change gives it, and the chance of that."""
    count = len(chances)
    if chances.shape[1] == len(kinds.ANY_CHANGE):
        return np.full(count, UNCHANGED), np.full(count, CHANGED), chances[:, CHANGED]
    never, new, demolished, always = FATES
    built = chances[:, demolished] + chances[:, always] > 0.5
    kind = np.where(built, demolished, new)
    return np.where(built, always, never), kind, chances[np.arange(count), kind]
