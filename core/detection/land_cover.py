"""The main method's slow work: survey the scene, learn from the map, and compare."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..compare.comparison import Comparison, Scene
from ..compare.evidence import weigh_evidence
from ..compare.ground import survey_ground
from ..compare.plain import compare_plainly
from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs import DetectJob
from ..inference.model import Model
from ..learning.blocks import Lesson
from ..learning.course import Trainer
from ..learning.teaching import learn
from ..levels.cut import Cut
from ..levels.rules import alike
from ..outputs.resuming import RESUME, job_key, resumable
from ..reporting import Reporter, part_of
from ..result import write_json
from ..scene import MapView, View
from ..survey.survey import SURVEYING, survey_images
from .classify import running_on
from .record import describe_run, describe_shift, describe_survey
from .scoring import write_scores
from .sources import Sources, on_grid

COMPARING = "Comparing the imagery with the map"


def score_land_cover(
    job: DetectJob, sources: Sources, cut: Cut, trainer: Trainer, work: Path, reporter: Reporter
) -> dict[str, Any]:
    """Write the model, the survey and the scores, and return the run's record so far."""
    labels, kept = on_grid(sources.land_map, sources.grid), work.parent / RESUME
    with reporter.stage(SURVEYING) as advance:
        views = survey_images(
            sources.images, sources.grid, advance, align_with=labels, clouds=sources.clouds
        )
    dates = dict(zip(("before", "after")[-len(views) :], views, strict=True))
    for view in views:
        _report_shift(view, reporter)

    model = sources.model
    if model is None:
        lessons = _lessons(job, sources, labels, views)
        model = learn(job, lessons, sources.legend, trainer, kept, reporter)
        shutil.copyfile(model.path, work / results.MODEL)
    _warn_of_unknown_classes(sources, model, reporter)

    before, after = dates.get("before"), dates["after"]
    scene = Scene(model, labels, after, before, alike(cut.profile, sources.legend) | sources.alike)
    key = {**job_key(job), "model": model.sha256, "alike": np.argwhere(scene.alike).tolist()}
    tiles = resumable(kept / "comparison", key, reporter)
    with running_on(model, reporter), reporter.stage(COMPARING) as advance:
        errors, ground = job.compare == "evidence" and before is not None, None
        if errors and before and not model.foreign:
            # The survey reads up to four megapixels.
            share = min(4 / sources.extent.megapixels, 1) / 3
            first, advance = part_of(advance, 0, share), part_of(advance, share, 1)
            ground = survey_ground(model.read, (before, after), labels, len(sources.legend), first)
        compare: Comparison = partial(weigh_evidence, scene, ground)
        if job.compare == "plain":
            compare = partial(compare_plainly, scene)
        observed_px = write_scores(
            compare, sources.extent, sources.legend, work, advance, map_errors=errors, tiles=tiles
        )
    if not observed_px:
        raise UserError(
            "There is no place where the map has a class and the imagery has data.",
            "Check the area of interest, the cloud mask and the images' nodata values.",
        )
    write_json(work / results.SURVEY, describe_survey(dates, ground, sources.extent.part))
    return {
        **describe_run(job, sources, model),
        "shifts": {date: describe_shift(view) for date, view in dates.items()},
        "observed_m2": round(observed_px * sources.grid.pixel_area, 2),
    }


def _lessons(job: DetectJob, sources: Sources, labels: MapView, views: list[View]) -> list[Lesson]:
    others = []
    if sources.updated_map:
        others = [Lesson(views[-1], on_grid(sources.updated_map, sources.grid))]
        if not sources.before:
            labels = labels.outside(others[0].labels)
    later = views[1] if sources.before and job.compare == "evidence" else None
    return [Lesson(views[0], labels, later, stale=not sources.before), *others]


def _report_shift(view: View, reporter: Reporter) -> None:
    shift, role = describe_shift(view), view.image.role
    if shift is None:
        reporter.say(f"The {role} has too few edges in common with the map to be aligned with it.")
    elif shift["largest_m"] >= view.grid.resolution / 2:
        reporter.say(
            f"The {role} lay {shift['east_m']:+.1f} m east and {shift['north_m']:+.1f} m north of "
            f"the map (locally up to {shift['largest_m']:.1f} m), and was moved onto it."
        )


def _warn_of_unknown_classes(sources: Sources, model: Model, reporter: Reporter) -> None:
    card = model.card
    unknown = {*card.unlearnt, *range(len(card.legend), len(sources.legend))}
    mapped = sorted(unknown & set(sources.land_map.positions.tolist()))
    if mapped:
        names = ", ".join(sources.legend.classes[position].name for position in mapped)
        reporter.warn(f"The model does not know these classes, so they are not checked: {names}.")
