"""`detect`: align the imagery with an outdated map, train on the map, and compare."""

from __future__ import annotations

import shutil
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.views import MapView, View
from ...comparison.comparison import Comparison, Scene
from ...contract import results
from ...contract.events import Finished
from ...contract.jobs.land_cover import DetectJob
from ...inference.model import Model
from ...inference.rescaling import rescaled_layer
from ...inference.tuning import sample_windows, tuned
from ...inputs.rasters import absolute
from ...pipeline.opening import align_dates
from ...pipeline.run import Plan, Scored, Scorer, run_detection, score_scene
from ...reporting import Reporter, part_of
from ...results.thresholds import Thresholds, alike
from ...training.blocks import LabelledImage
from ...training.train import Trainer, learn
from ...update.output import lineage_of
from ..elevation.surfaces import align_surfaces, describe_surfaces, surface_inputs
from .classify import SECONDS_PER_MEGAPIXEL
from .compare import Calibration, calibrate, weigh_evidence
from .dataset import ENCODING, expected_seconds, prepare_dataset, scale_of
from .fit import check_fit
from .heights import ClassHeights, measure_class_heights, with_heights
from .method import METHOD
from .paper import as_published
from .plain import compare_plainly
from .scale import Scale
from .self_check import check_run
from .sources import Sources, on_grid, open_sources

COMPARING = "Comparing the imagery with the map"


def detect(job: DetectJob, trainer: Trainer, reporter: Reporter) -> Finished:
    job = as_published(job)
    return run_detection(job, partial(_prepare, job, trainer, reporter), reporter)


def _prepare(job: DetectJob, trainer: Trainer, reporter: Reporter) -> tuple[Plan, Scorer]:
    sources = open_sources(job).with_spare_classes(job.legend)
    plan = plan_of(job, sources)
    return plan, partial(score_land_cover, job, sources, plan, trainer, reporter)


def plan_of(job: DetectJob, sources: Sources) -> Plan:
    thresholds = Thresholds(mmu=sources.mmu).altered_by(job)
    legend, land_map = sources.legend, sources.land_map
    return Plan(
        METHOD,
        legend,
        sources.extent,
        thresholds,
        land_map.crs,
        sources.notices,
        expected_seconds_by_stage(job, sources, thresholds),
        land_map,
        inputs={
            **surface_inputs(job.before_dsm, job.after_dsm),
            "updated_map": sources.updated_map and sources.updated_map.source,
            "class_table": job.class_table and absolute(job.class_table),
            **lineage_of(land_map),
        },
        settings={
            "compare": job.compare,
            "seed": job.seed,
            "unmapped": "unknown" if legend.background is None else "background",
        },
    )


def expected_seconds_by_stage(
    job: DetectJob, sources: Sources, thresholds: Thresholds
) -> dict[str, float]:
    dates, scale = len(sources.images), _scale(job, sources, thresholds)
    return {
        ALIGNING: alignment_seconds(sources.grid, dates),
        **({} if sources.model else expected_seconds(job, sources.grid, scale)),
        COMPARING: 1 + dates * sources.extent.megapixels * scale.zoom**2 * SECONDS_PER_MEGAPIXEL,
    }


def score_land_cover(
    job: DetectJob,
    sources: Sources,
    plan: Plan,
    trainer: Trainer,
    reporter: Reporter,
    work: Path,
    kept: Path,
) -> Scored:
    """Write the scores, and the model if this run trains one."""
    views, by_class = align_scene(job, sources, reporter)
    scene = prepare_scene(job, sources, plan.thresholds, views, trainer, reporter, kept)
    model, errors = scene.model, job.compare == "evidence" and scene.before is not None
    if sources.model is None:
        shutil.copyfile(model.path, work / results.MODEL)
    with reporter.stage(COMPARING) as advance:
        calibration = None
        if job.compare == "evidence":
            # With two dates, calibrating runs the network on up to two megapixels.
            share = min(2 / sources.extent.megapixels / model.card.zoom**2, 1) / 3 * errors
            calibration = calibrate(scene, len(sources.legend), part_of(advance, 0, share))
            advance = part_of(advance, share, 1)
        compare = comparison_of(scene, calibration, by_class)
        key = {"alike": np.argwhere(scene.alike).tolist()}
        observed_px = score_scene(
            job, plan, model, compare, work, reporter, advance, key=key, map_errors=errors
        )
    check_run(job, plan, scene, partial(comparison_of, calibration=calibration), work, reporter)
    fitted = {"ground": calibration and calibration.features and calibration.features.to_json()}
    surfaces = describe_surfaces(by_class.heights if by_class else None)
    return Scored(observed_px, model, views, surfaces, fitted)


def align_scene(
    job: DetectJob, sources: Sources, reporter: Reporter
) -> tuple[list[View], ClassHeights | None]:
    """The images, earlier first, and any surface models, moved onto the map."""
    labels = on_grid(sources.land_map, sources.grid)
    views = align_dates(
        job, sources.images, sources.grid, reporter, clouds=sources.clouds, align_with=labels
    )
    check_fit(job, sources, views, reporter)
    heights = align_surfaces(job, sources.surfaces, views, reporter, align_with=labels)
    return views, measure_class_heights(heights, labels, len(sources.legend)) if heights else None


def comparison_of(
    scene: Scene, calibration: Calibration | None, by_class: ClassHeights | None = None
) -> Comparison:
    """Without a calibration, by the paper's rule."""
    compare: Comparison = partial(compare_plainly, scene)
    if calibration:
        compare = partial(weigh_evidence, scene, calibration)
    return with_heights(compare, by_class) if by_class else compare


def prepare_scene(
    job: DetectJob,
    sources: Sources,
    thresholds: Thresholds,
    views: list[View],
    trainer: Trainer,
    reporter: Reporter,
    kept: Path,
) -> Scene:
    """With the job's model, or else one that is trained now, in its fastest precision."""
    labels, legend, model = on_grid(sources.land_map, sources.grid), sources.legend, sources.model
    if earlier := sources.start_from:
        design = earlier.card.network
        job = replace(job, network=design.name, from_scratch=not design.pretrained)
    if model is None:
        images, scale = (
            _labelled_images(job, sources, labels, views),
            _scale(job, sources, thresholds),
        )
        mapped = sources.land_map.legend
        dataset = partial(prepare_dataset, job, images, mapped, scale, reporter, start_from=earlier)
        model = learn(job, dataset, trainer, kept, reporter, image=sources.after, key=asdict(scale))
        reporter.skip(ENCODING)
    _warn_of_unknown_classes(sources, model, reporter)
    layers = [rescaled_layer(view, model.card.zoom) for view in views]
    model = tuned(model, partial(sample_windows, *layers), job.precision, kept, reporter)
    before, passing = views[0] if len(views) > 1 else None, alike(thresholds.profile, legend)
    return Scene(model, labels, views[-1], before, passing | sources.alike)


def _scale(job: DetectJob, sources: Sources, thresholds: Thresholds) -> Scale:
    mmu_px = thresholds.mmu.in_pixels(sources.grid.pixel_area)
    return scale_of(job, mmu_px, sources.model or sources.start_from)


def _labelled_images(
    job: DetectJob, sources: Sources, labels: MapView, views: list[View]
) -> list[LabelledImage]:
    others = []
    if sources.updated_map:
        others = [LabelledImage(views[-1], on_grid(sources.updated_map, sources.grid))]
        if not sources.before:
            labels = labels.outside(others[0].labels)
    if job.recipe == "paper":
        return others or [LabelledImage(views[-1], labels)]
    later = views[1] if sources.before and job.compare == "evidence" else None
    return [LabelledImage(views[0], labels, later, stale=not sources.before), *others]


def _warn_of_unknown_classes(sources: Sources, model: Model, reporter: Reporter) -> None:
    card = model.card
    unknown = {*card.unlearnt, *range(len(card.legend), len(sources.legend))}
    mapped = sorted(unknown & set(sources.land_map.positions.tolist()))
    if mapped:
        names = ", ".join(sources.legend.classes[position].name for position in mapped)
        reporter.warn(f"The model does not know these classes, so they are not checked: {names}.")
