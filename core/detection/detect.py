"""`detect`: from an outdated map and new imagery to a result folder."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..compare.comparison import Comparison, Scene
from ..compare.evidence import weigh_evidence
from ..compare.plain import compare_plainly
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs import DetectJob
from ..inference.model import Model, open_model
from ..learning.blocks import Lesson
from ..learning.course import Trainer, expected_seconds, prepare_course
from ..levels.cut import Cut
from ..levels.rules import alike, compile_rules
from ..levels.writing import OUTLINING, summarise, write_levels
from ..outputs.map_copy import copy_map
from ..outputs.staging import check_result_folder, refuse_to_overwrite, staged_folder
from ..reporting import Reporter
from ..result import Result, write_json
from ..scene import MapView, View
from ..survey.survey import SURVEYING, describe_view, survey_images, survey_seconds
from .classify import SECONDS_PER_MEGAPIXEL, say_device
from .record import describe_run, describe_shift
from .scoring import write_scores
from .sources import Sources, on_grid, open_sources
from .train import report_learning

COMPARING = "Comparing the imagery with the map"


def detect(job: DetectJob, trainer: Trainer, reporter: Reporter) -> Finished:
    folder = Path(job.out).absolute()
    check_result_folder(folder)
    cut = Cut(split=job.compare != "plain").altered_by(job)
    sources = open_sources(job)
    if cut.profile:
        cut.profile.check(sources.legend)
        compile_rules(cut, sources.legend, sources.grid)
    # A run may use the model or the profile that an earlier one left in this folder.
    reused = sources.model and sources.model.path == (folder / results.MODEL).resolve()
    outdated = [name for name in results.FILES if not (reused and name == results.MODEL)]
    inputs = [job.map, job.before, job.after, job.updated_map, job.area, job.cloud_mask]
    refuse_to_overwrite([folder / name for name in outdated], inputs)

    _expect(job, sources, reporter)
    with staged_folder(folder, outdates=outdated) as work:
        run = _score(job, sources, cut, trainer, work, reporter)
        with reporter.stage(OUTLINING) as advance:
            copy_map(sources.land_map, work)
            run["files"] = sorted({path.name for path in work.iterdir()} & set(results.NEEDED))
            result = Result(work, run, sources.extent.grid, sources.land_map.crs, sources.legend)
            run["figures"] = write_levels(result, cut, work, advance)
        run["settings"] |= cut.to_json()
        run |= {"timings_s": reporter.timings_s, "warnings": reporter.warnings}
        write_json(work / results.RUN, run)
    return Finished(summarise(run["figures"]), str(folder), run["figures"])


def _expect(job: DetectJob, sources: Sources, reporter: Reporter) -> None:
    dates, megapixels = len(sources.images), sources.extent.megapixels
    reporter.expect(
        {
            SURVEYING: survey_seconds(sources.grid, dates),
            **({} if sources.model else expected_seconds(job, sources.grid)),
            COMPARING: 1 + dates * megapixels * SECONDS_PER_MEGAPIXEL,
            OUTLINING: 0.5 + megapixels / 15,
        }
    )


def _score(
    job: DetectJob, sources: Sources, cut: Cut, trainer: Trainer, work: Path, reporter: Reporter
) -> dict[str, Any]:
    """Write the model, the survey and the scores, and return the run's record so far."""
    labels = on_grid(sources.land_map, sources.grid)
    with reporter.stage(SURVEYING) as advance:
        views = survey_images(
            sources.images, sources.grid, advance, align_with=labels, clouds=sources.clouds
        )
    dates = dict(zip(("before", "after")[-len(views) :], views, strict=True))
    shifts = {date: describe_shift(view) for date, view in dates.items()}
    for date, view in dates.items():
        _report_shift(view, shifts[date], reporter)

    model = sources.model or _learn(job, sources, labels, views, trainer, work, reporter)
    _warn_of_unknown_classes(sources, model, reporter)
    say_device(model, reporter)
    before = dates.get("before")
    scene = Scene(model, labels, views[-1], before, alike(cut.profile, sources.legend))
    survey: dict[str, Any] = {
        "format": 1,
        "shape_px": sources.grid.shape,
        "origin_px": (sources.extent.part.row, sources.extent.part.col),
        **{date: describe_view(view) for date, view in dates.items()},
    }
    with reporter.stage(COMPARING) as advance:
        compare: Comparison = partial(compare_plainly, scene)
        if job.compare == "evidence":
            compare = partial(weigh_evidence, scene)
        errors = False
        observed_px = write_scores(
            compare, sources.extent, sources.legend, work, advance, map_errors=errors
        )
    if not observed_px:
        raise UserError(
            "There is no place where the map has a class and the imagery has data.",
            "Check the area of interest, the cloud mask and the images' nodata values.",
        )
    write_json(work / results.SURVEY, survey)
    observed_m2 = round(observed_px * sources.grid.pixel_area, 2)
    return {**describe_run(job, sources, model), "shifts": shifts, "observed_m2": observed_m2}


def _learn(
    job: DetectJob,
    sources: Sources,
    labels: MapView,
    views: list[View],
    trainer: Trainer,
    work: Path,
    reporter: Reporter,
) -> Model:
    adapt = len(views) > 1 and job.compare == "evidence"
    lessons = [Lesson(views[0], labels, views[1] if adapt else None)]
    if sources.updated_map:
        lessons.append(Lesson(views[-1], on_grid(sources.updated_map, sources.grid)))
    if sources.updated_map and not sources.before:
        # Without an earlier image, the old labels are stale wherever an updated sheet differs.
        lessons[0] = replace(lessons[0], labels=labels.outside(lessons[1].labels))
    trainer(prepare_course(job, lessons, sources.legend, reporter), work / results.MODEL, reporter)
    model = open_model(work / results.MODEL, device=job.device)
    report_learning(model.card, reporter)
    return model


def _report_shift(view: View, shift: dict[str, float] | None, reporter: Reporter) -> None:
    if shift is None:
        reporter.say(f"The {view.image.role} has too few edges in common with the map to align it.")
    elif shift["largest_m"] >= view.grid.resolution / 2:
        reporter.say(
            f"The {view.image.role} lay {shift['east_m']:+.1f} m east and {shift['north_m']:+.1f} m "
            f"north of the map (locally up to {shift['largest_m']:.1f} m), and was moved onto it."
        )


def _warn_of_unknown_classes(sources: Sources, model: Model, reporter: Reporter) -> None:
    card = model.card
    unknown = {*card.unlearnt, *range(len(card.legend), len(sources.legend))}
    mapped = sorted(unknown & set(sources.land_map.positions.tolist()))
    if mapped:
        names = ", ".join(sources.legend.classes[position].name for position in mapped)
        reporter.warn(f"The model does not know these classes, so they are not checked: {names}.")
