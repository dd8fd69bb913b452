"""`damage detect`: from two images to a level of damage for each building."""

from __future__ import annotations

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.views import Stack
from ...contract import results
from ...contract.damage_jobs import DEFAULT_MMU, LEGEND, DamageDetectJob
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.kinds import NO_BUILDING
from ...contract.methods import DAMAGE
from ...contract.options import flag
from ...contract.units import counted
from ...contract.verdicts import MIN_GRADES
from ...contract.verdicts_log import count_grades, log_files
from ...inference.model import Model
from ...inference.tuning import sample_windows, tuned
from ...inputs.maps import VectorMap
from ...inputs.rasters import absolute
from ...inputs.vectors import PlacedShapes
from ...outputs.resuming import job_key, resumable
from ...pipeline.opening import open_pair
from ...pipeline.run import Plan, Scored, run_detection, running_on
from ...reporting import Reporter, part_of
from ...results.result import open_result
from ...results.thresholds import Thresholds
from ...review.decisions import decisions
from ...review.subject import settle_subject
from ...tiling.tile_store import TileStore
from ...training.train import Trainer
from . import buildings as objects
from .footprints import open_footprints, open_reviewed
from .grades import count_levels, describe_levels, read_buildings
from .method import METHOD
from .train import DamageTraining, align_on_footprints
from .voting import abstain, decide, grading_order, parse_weights, passes_of, vote, weights_of
from .writing import write_buildings, write_rasters

ASSESSING = "Assessing the buildings"

_SECONDS_PER_MEGAPIXEL = 0.4
# What a second run into the same folder has to repeat.
_SETTINGS = (
    *("bands", "before_bands", "resolution", "align", "tones", "vote_weights", "device"),
    "keep_clouds",
    "encoding",
    *("precision", "passes", "network", "width", "recipe", "minutes", "steps", "seed"),
)


def detect(job: DamageDetectJob, trainer: Trainer, reporter: Reporter) -> Finished:
    thresholds = Thresholds().altered_by(replace(job, mmu=job.mmu or DEFAULT_MMU))
    if job.vote_weights:
        parse_weights(job.vote_weights)
    if not (job.model or job.buildings):
        raise UserError(
            "Neither a model nor footprints were given.",
            f"Give {flag('model')}, or give {flag('buildings')} to grade some yourself.",
        )
    footprints = open_footprints(job.buildings, job.encoding) if job.buildings else None
    pair = open_pair(job, DAMAGE, model=job.model, area=job.area, polygons=footprints)
    folder, training = Path(job.out), None
    subject = settle_subject(folder, job, None) if log_files(folder) else None
    graded = count_grades(folder, subject) if subject else 0
    if _are_enough(graded, job, reporter):
        labels = open_reviewed(folder, footprints, reporter.warn, subject)
        training = DamageTraining(job, pair, labels, trainer, reporter)
        training.check()
    passes = passes_of(job.passes, pair.model, pair.grid)
    plan = Plan(
        METHOD,
        LEGEND,
        pair.extent,
        thresholds,
        footprints.crs if footprints else pair.after.grid.crs,
        pair.notices,
        {
            ALIGNING: alignment_seconds(pair.grid, 2),
            **(training.seconds if training else {}),
            ASSESSING: 1 + passes * pair.extent.megapixels * _SECONDS_PER_MEGAPIXEL,
        },
        footprints,
        {
            "buildings": footprints and footprints.source,
            "weights": job.weights and absolute(job.weights),
        },
        {name: getattr(job, name) for name in _SETTINGS},
    )
    counts: dict[str, int] = {}

    def score(work: Path, kept: Path) -> Scored:
        views, model = align_on_footprints(job, pair, footprints, reporter), pair.model
        dates = Stack(tuple(views))
        if training:
            model = training.fit(views, kept)
            shutil.copyfile(model.path, work / results.MODEL)
        if model:
            samples = partial(sample_windows, dates)
            model = tuned(model, samples, job.precision, kept, reporter, decide=decide)
            model = replace(model, passes=passes)
        key = {
            **job_key(job),
            "vote_weights": None,
            "model": model and (model.sha256, model.precision),
        }
        store = TileStore(resumable(kept / "comparison", key, reporter))
        with running_on(model, reporter):
            observed_px, found = _assess(job, plan, model, dates, footprints, store, work, reporter)
        counts.update(found)
        return Scored(observed_px, model, views, {"damage": found})

    finished = run_detection(job, plan, score, reporter)
    if graded:
        # As in the review and the report, people's grades count before the model's.
        counts = count_levels(read_buildings(folder, decisions(open_result(folder))))
    total = counted(sum(counts.values()) - counts[NO_BUILDING.value], "building")
    summary = (
        f"Assessed {total}: {describe_levels(counts)}."
        if job.model or training
        else f"Set out {total}. Grade a few dozen in the review, then run this again."
    )
    return replace(finished, summary=summary, figures={**finished.figures, "damage": counts})


def _are_enough(count: int, job: DamageDetectJob, reporter: Reporter) -> bool:
    if 0 < count < MIN_GRADES:
        cause = f"{job.out} holds only {counted(count, 'grade')}, too few to learn from."
        if not job.model:
            raise UserError(cause, f"Grade at least {MIN_GRADES} buildings in the review.")
        reporter.warn(f"{cause} The model is used as it is.")
    return count >= MIN_GRADES


def _assess(
    job: DamageDetectJob,
    plan: Plan,
    model: Model | None,
    dates: Stack,
    footprints: VectorMap | None,
    store: TileStore,
    work: Path,
    reporter: Reporter,
) -> tuple[int, dict[str, int]]:
    """Returns how many pixels were observed, and how many buildings have each level."""
    extent, grid = plan.extent, plan.extent.grid
    with reporter.stage(ASSESSING) as advance:
        reading, joining = part_of(advance, 0, 0.8), part_of(advance, 0.8, 0.9)
        if footprints:
            own = footprints.layer.features
            placed = PlacedShapes.of(own, grid.crs)
            measure = partial(objects.measure_in_tile, model, dates, extent, placed)
            store.fill(measure, extent.tiles(), reading)
            buildings = objects.own_buildings(store, extent, own, placed, joining)
        else:
            assert model is not None
            store.fill(partial(objects.find_in_tile, model, dates, extent), extent.tiles(), reading)
            buildings = objects.found_buildings(store, grid, plan.crs, joining)
        if model:
            usual = weights_of(model.card)
            weights = parse_weights(job.vote_weights) if job.vote_weights else usual
            votes = vote(buildings.sums, weights, model.card.unlearnt, buildings.seen)
            scores = votes.score
        else:
            votes, differences = abstain(len(buildings.seen)), buildings.sums[:, 0]
            scores = grading_order(differences / buildings.pixels.clip(1), buildings.seen, job.seed)
        observed = partial(objects.observed_in, store)
        observed_px = write_rasters(
            work, grid, buildings, votes, observed, part_of(advance, 0.9, 1)
        )
        write_buildings(work, buildings, votes, scores)
    if not observed_px:
        raise UserError(
            "There is no place where both images have data.",
            "Check the area of interest, the cloud mask and the images' nodata values.",
        )
    if hidden := int(np.count_nonzero(~buildings.seen)):
        reporter.warn(f"The images show too little of {counted(hidden, 'building')} for a level.")
    counts = np.bincount(votes.levels, minlength=len(LEGEND)).tolist()
    return observed_px, {own.value: n for own, n in zip(LEGEND.classes, counts, strict=True)}
