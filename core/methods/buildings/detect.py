"""`buildings detect`: from the images and surface models of two dates to a result folder."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from ...alignment.views import MapView
from ...comparison.comparison import Comparison
from ...contract import kinds
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.base import LEVELS
from ...contract.jobs.buildings import DEFAULT_MMU, BuildingsDetectJob
from ...contract.options import flag
from ...contract.run_record import MAP_KEY
from ...contract.units import Mmu
from ...inference.tuning import sample_windows, tuned
from ...inputs.vectors import PlacedShapes
from ...pipeline.run import Plan, Scored, Scorer, run_detection, score_scene
from ...reporting import Reporter
from ...results.thresholds import Thresholds
from ..elevation.surfaces import describe_surfaces, surface_inputs
from .by_heights import compare_heights
from .by_network import compare_by_network, input_of
from .method import METHOD
from .register import Register, compare_with_register, open_register
from .sources import open_sources

COMPARING = "Comparing the buildings"

_SECONDS_PER_MEGAPIXEL = 0.6


def detect(job: BuildingsDetectJob, reporter: Reporter) -> Finished:
    return run_detection(job, partial(_prepare, job, reporter), reporter)


def _prepare(job: BuildingsDetectJob, reporter: Reporter) -> tuple[Plan, Scorer]:
    # A profile's minimum mapping unit comes before this method's default.
    asked = replace(job, mmu=None) if job.mmu == DEFAULT_MMU else job
    thresholds = Thresholds(mmu=Mmu.parse(DEFAULT_MMU)).altered_by(asked)
    if not (job.model or job.before_dsm or job.after_dsm):
        raise UserError(
            "Building change needs surface models or a trained model, and neither was given.",
            f"Give both {flag('before_dsm')} and {flag('after_dsm')}, or a model file.",
        )
    if job.register and not (job.before_dsm or job.after_dsm):
        raise UserError(
            "A register is checked against surface models, and none were given.",
            f"Give both {flag('before_dsm')} and {flag('after_dsm')}. With images alone, give "
            "the register to the land-cover method as its map.",
        )
    own = open_register(job.register, job.id_field, job.encoding) if job.register else None
    sources = open_sources(job, model=job.model, area=job.area, footprints=own)
    pair = sources.pair
    if own and thresholds.level == LEVELS:
        # The polygons would only repeat the objects.
        thresholds = thresholds.without_polygons()
    plan = Plan(
        METHOD,
        kinds.REGISTER_CHANGE if own else kinds.BUILDING_CHANGE,
        pair.extent,
        thresholds,
        own.crs if own else pair.after.grid.crs,
        sources.notices,
        {**sources.seconds, COMPARING: 1 + pair.extent.megapixels * _SECONDS_PER_MEGAPIXEL},
        own,
        surface_inputs(job.before_dsm, job.after_dsm) | ({MAP_KEY: job.id_field} if own else {}),
    )

    def score(work: Path, kept: Path) -> Scored:
        covered = MapView(own.reader(pair.grid.crs), pair.grid) if own else None
        dates = sources.align_on_register(covered, reporter) if covered else sources.align(reporter)
        model = pair.model
        compare: Comparison
        if model:
            samples = partial(sample_windows, input_of(dates, with_heights=model.card.layers > 0))
            model = tuned(model, samples, job.precision, kept, reporter)
            compare = partial(compare_by_network, dates, model)
        else:
            assert dates.heights
            compare = partial(compare_heights, dates, dates.heights)
        if own and covered:
            register = Register(PlacedShapes.of(own.layer.features, pair.grid.crs), covered)
            compare = partial(compare_with_register, compare, dates, register)
        with reporter.stage(COMPARING) as advance:
            observed_px = score_scene(job, plan, model, compare, work, reporter, advance)
        views = dates.before, dates.after
        return Scored(observed_px, model, views, describe_surfaces(dates.heights))

    return plan, score
