"""`damage detect`: from two images to a level of damage for each building.

The buildings are the user's footprints, or those that a network finds, or else those that are like
the ones outlined in the review. Their levels come from a network, from people's grades, or both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.views import Stack
from ...arrays import Array, Floats, Ints
from ...contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.damage import DEFAULT_MMU, DamageDetectJob
from ...contract.kinds import BY_LEVEL, NO_BUILDING, NOT_GRADED
from ...contract.methods import DAMAGE
from ...contract.units import counted
from ...contract.verdicts import MIN_GRADES
from ...contract.verdicts_log import log_files
from ...inference.model import Model
from ...inference.tuning import sample_windows, tuned
from ...inputs.maps import VectorMap
from ...inputs.projection import project_shapes
from ...inputs.rasters import absolute
from ...inputs.vectors import Features, PlacedShapes
from ...outputs.resuming import job_key, resumable
from ...outputs.vectors import NO_ID
from ...pipeline.opening import open_pair
from ...pipeline.run import Plan, Scored, Scorer, run_detection, running_on
from ...reporting import Reporter, part_of
from ...results.result import open_result
from ...results.thresholds import Thresholds
from ...review.decisions import Decision, decisions, decisions_in
from ...review.subject import settle_subject
from ...tiling.tile_store import TileStore
from . import buildings as objects
from . import finder, learner
from .calibration import probabilities
from .embeddings import STAGES, BuildingEmbeddings, embed
from .encoder import FrozenEncoder, open_encoder
from .footprints import align_on_footprints, open_footprints
from .grades import assess, count_levels, describe_levels, grades_in, grades_on
from .method import METHOD
from .regrading import show_levels
from .voting import Votes, decide, grading_order, parse_weights, passes_of, vote, weights_of
from .writing import write_buildings, write_rasters

FINDING, ASSESSING = "Finding the buildings", "Assessing the buildings"
EMBEDDING, WRITING = "Learning what the buildings look like", "Writing the levels"

_SECONDS_PER_MEGAPIXEL, _SECONDS_PER_BUILDING = 0.4, 0.008
# Buildings in a megapixel.
_USUAL_DENSITY = 100
# What a second run into the same folder has to repeat.
_SETTINGS = (
    *("bands", "before_bands", "resolution", "align", "tones", "vote_weights", "device"),
    *("keep_clouds", "encoding", "precision", "passes", "from_scratch", "seed"),
)


def detect(job: DamageDetectJob, reporter: Reporter) -> Finished:
    return _summed_up(run_detection(job, partial(_prepare, job, reporter), reporter), reporter)


def _prepare(job: DamageDetectJob, reporter: Reporter) -> tuple[Plan, Scorer]:
    thresholds = Thresholds().altered_by(replace(job, mmu=job.mmu or DEFAULT_MMU))
    if job.vote_weights:
        parse_weights(job.vote_weights)
    if job.minutes or job.steps:
        reporter.say("Grades are learnt from at once, so no training time or steps are needed.")
    footprints = open_footprints(job.buildings, job.encoding) if job.buildings else None
    pair = open_pair(job, DAMAGE, model=job.model, area=job.area, polygons=footprints)
    folder, megapixels = Path(job.out), pair.extent.megapixels
    crs = footprints.crs if footprints else pair.after.grid.crs
    subject = settle_subject(folder, job, None) if log_files(folder) else None
    decided = decisions_in(folder, crs, reporter.warn, subject=subject) if subject else []
    enough = int((grades_in(decided).levels > 0).sum()) >= MIN_GRADES
    finds, embeds = enough and not (footprints or job.model), enough or not job.model
    passes = passes_of(job.passes, pair.model, pair.grid)
    count = len(footprints.layer.features) if footprints else _USUAL_DENSITY * megapixels * enough
    plan = Plan(
        METHOD,
        LEGEND,
        pair.extent,
        thresholds,
        crs,
        pair.notices,
        {
            ALIGNING: alignment_seconds(pair.grid, 2),
            **({FINDING: 3 + megapixels * _SECONDS_PER_MEGAPIXEL} if finds else {}),
            ASSESSING: 1 + (passes if job.model else 0.2) * megapixels * _SECONDS_PER_MEGAPIXEL,
            **({EMBEDDING: count * _SECONDS_PER_BUILDING} if embeds and count else {}),
            WRITING: megapixels / 20,
        },
        footprints,
        {
            "buildings": footprints and footprints.source,
            "weights": job.weights and absolute(job.weights),
        },
        {name: getattr(job, name) for name in _SETTINGS},
    )

    def score(work: Path, kept: Path) -> Scored:
        views, model = align_on_footprints(job, pair, footprints, reporter), pair.model
        dates = Stack(tuple(views))
        if model:
            samples = partial(sample_windows, dates)
            model = tuned(model, samples, job.precision, kept, reporter, decide=decide)
            model = replace(model, passes=passes)
        run = _Run(job, plan, model, dates, decided, kept, reporter)
        with running_on(model, reporter):
            observed_px, findings = run.write(work, footprints, finds=finds, embeds=embeds)
        return Scored(observed_px, model, views, findings)

    return plan, score


def _summed_up(finished: Finished, reporter: Reporter) -> Finished:
    """As in the review and the report, people's grades count before the model's."""
    result = open_result(finished.output)
    assessed = assess(result.folder, decisions(result))
    show_levels(result, assessed.buildings, reporter.warn)
    counts, reliability = count_levels(assessed.buildings), assessed.reliability
    total = counted(sum(counts.values()) - counts[NO_BUILDING.value], "building")
    summary = f"Assessed {total}: {describe_levels(counts)}."
    if reliability:
        summary += f"\n{reliability.outlook} {reliability.untold}".rstrip()
    elif result.run.findings.get("outlined") == 0:
        summary = (
            f"The images are ready. Click and grade at least {MIN_GRADES} buildings in the review, "
            "then run this again to find the others."
        )
    elif not result.run.model and counts[NOT_GRADED.value]:
        summary = (
            f"Set out {total}. Grade at least {MIN_GRADES}, of two levels, in the review, and the "
            "rest follow."
        )
    return replace(finished, summary=summary, figures={**finished.figures, "damage": counts})


@dataclass(frozen=True)
class _Run:
    """`kept` is the folder that outlives an interruption."""

    job: DamageDetectJob
    plan: Plan
    model: Model | None
    dates: Stack
    decided: Sequence[Decision]
    kept: Path
    reporter: Reporter

    def write(
        self, work: Path, footprints: VectorMap | None, *, finds: bool, embeds: bool
    ) -> tuple[int, dict[str, object]]:
        """Returns how many pixels were observed, and the findings for the record."""
        findings: dict[str, object] = {"embedded": embeds}
        features = footprints.layer.features if footprints else None
        if not (footprints or self.model):
            features = self._like_the_outlines() if finds else self._in_result(np.empty(0, object))
            findings["outlined"] = int((grades_in(self.decided).levels > 0).sum()) * finds
        store = self._store("comparison", graded=finds)
        buildings = self._measure(features, store)
        embeddings = replace(self._embed(buildings, with_features=embeds), found=finds)
        estimate = learner.learn(embeddings, grades_on(buildings.features.repaired, self.decided))
        if estimate:
            harm = estimate.likeliest.clip(LEVELS[1], LEVELS[-1])
            votes = Votes(estimate.likeliest, estimate.confidence, harm, estimate.score)
            levels, scores = estimate.levels, estimate.score
            findings["learnt_from"] = estimate.reliability.grades
        elif self.model:
            votes = vote(buildings.sums, embeddings.weights, self.model.card, buildings.seen)
            levels, scores = votes.levels, votes.score
        else:
            levels = np.full(len(buildings.seen), UNGRADED)
            votes = Votes(levels, np.full(len(levels), np.nan), levels, np.zeros(len(levels)))
            scores = grading_order(embeddings.unusual, buildings.seen, self.job.seed)
        observed = partial(objects.observed_in, store)
        with self.reporter.stage(WRITING) as advance:
            grid = self.plan.extent.grid
            observed_px = write_rasters(work, grid, buildings, votes, observed, advance)
        if not observed_px:
            raise UserError(
                "There is no place where both images have data.",
                "Check the area of interest, the cloud mask and the images' nodata values.",
            )
        write_buildings(work, buildings, levels, votes.confidence, scores)
        embeddings.write(work)
        if hidden := int(np.count_nonzero(~buildings.seen)):
            text = f"The images show too little of {counted(hidden, 'building')} for a level."
            self.reporter.warn(text)
        counts = np.bincount(levels, minlength=len(BY_LEVEL)).tolist()
        findings["damage"] = {own.value: n for own, n in zip(BY_LEVEL, counts, strict=True)}
        return observed_px, findings

    def _store(self, name: str, *, graded: bool, encoder: FrozenEncoder | None = None) -> TileStore:
        key = {
            **job_key(self.job),
            "vote_weights": None,
            "model": self.model and (self.model.sha256, self.model.precision),
            "grades": [(each.time, each.to_class) for each in self.decided] if graded else None,
            "encoder": encoder and encoder.session is not None,
        }
        return TileStore(resumable(self.kept / name, key, self.reporter))

    def _in_result(self, shapes: Array) -> Features:
        crs = self.plan.crs
        return Features(project_shapes(shapes, self.plan.extent.grid.crs, crs), crs, {})

    def _like_the_outlines(self) -> Features:
        extent, grades = self.plan.extent, grades_in(self.decided)
        placed = project_shapes(grades.shapes, self.plan.crs, extent.grid.crs)
        encoder, earlier = (
            open_encoder(self.job, finder.STAGES, self.reporter),
            self.dates.layers[0],
        )
        store = self._store("search", graded=True, encoder=encoder)
        with self.reporter.stage(FINDING) as advance:
            others = finder.find_buildings(
                encoder, earlier, extent, replace(grades, shapes=placed), store, advance
            )
        shapes = [grades.shapes[grades.levels > 0], self._in_result(others).shapes]
        return Features(np.concatenate(shapes), self.plan.crs, {})

    def _measure(self, features: Features | None, store: TileStore) -> objects.Buildings:
        """Without `features`, the network finds the buildings. All have ids afterwards."""
        extent, model, dates = self.plan.extent, self.model, self.dates
        with self.reporter.stage(ASSESSING) as advance:
            reading, joining = part_of(advance, 0, 0.9), part_of(advance, 0.9, 1)
            if features is None:
                assert model is not None
                work = partial(objects.find_in_tile, model, dates, extent)
                store.fill(work, extent.tiles(), reading)
                found = objects.found_buildings(store, extent.grid, self.plan.crs, joining)
            else:
                placed = PlacedShapes.of(features, extent.grid.crs)
                work = partial(objects.measure_in_tile, model, dates, extent, placed)
                store.fill(work, extent.tiles(), reading)
                found = objects.own_buildings(store, extent, features, placed, joining)
        return replace(found, features=replace(found.features, fids=_ids(found.features)))

    def _embed(self, buildings: objects.Buildings, *, with_features: bool) -> BuildingEmbeddings:
        extent, seen = self.plan.extent, buildings.seen & (buildings.pixels > 0)
        shapes = PlacedShapes.of(buildings.features, extent.grid.crs).shapes[seen]
        places_m, unusual = np.zeros((len(seen), 2)), np.zeros(len(seen))
        places_m[seen] = shapely.get_coordinates(shapely.centroid(shapes))
        chances: Floats = np.zeros((len(seen), 0))
        features = chances
        if with_features and seen.any():
            finds = not (self.job.buildings or self.model)
            encoder = open_encoder(self.job, STAGES, self.reporter)
            store = self._store("embedding", graded=finds, encoder=encoder)
            with self.reporter.stage(EMBEDDING) as advance:
                own, unusual[seen] = embed(encoder, self.dates, extent, shapes, store, advance)
            # As they will be read again, so that the review gives the same levels.
            features = np.zeros((len(seen), own.shape[1]), np.float32)
            features[seen] = own.astype(np.float16)
        weights: Sequence[float] = learner.WEIGHTS
        if self.model:
            chances = probabilities(buildings.sums, self.model.card)
            weights = weights_of(self.model.card)
        if self.job.vote_weights:
            weights = parse_weights(self.job.vote_weights)
        fids, costs = _ids(buildings.features), np.array(weights)
        return BuildingEmbeddings(fids, places_m, seen, features, unusual, chances, costs)


def _ids(features: Features) -> Ints:
    own = features.fids
    usable = own is not None and len({*own.tolist()} - {NO_ID}) == len(own)
    return own if usable and own is not None else np.arange(1, len(features) + 1)
