"""A run of any method, from top to bottom: check, score the scene, record, and finish."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from rasterio.crs import CRS

from ..alignment.views import View
from ..comparison.comparison import Comparison
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished, Notice
from ..contract.jobs.base import PairJob, ResultJob
from ..contract.kinds import REGISTER_CHANGE
from ..contract.legend import Legend
from ..contract.options import flag
from ..contract.project import SHEETS, is_project
from ..contract.relocation import with_places
from ..contract.run_record import GridSize, Inputs, ModelUsed, RunRecord
from ..contract.verdicts_log import describe_set_aside
from ..inference.model import Model
from ..inference.runtime import describe_device
from ..inputs.maps import LandMap
from ..inputs.missing_crs import assumed_crs
from ..inputs.rasters import absolute
from ..inputs.vector_files import LAYER_MARK
from ..outputs.map_copy import copy_map
from ..outputs.resuming import RESUME, files_named_by, job_key, resumable
from ..outputs.staging import check_result_folder, refuse_to_overwrite, staged_folder
from ..reporting import Advance, Reporter
from ..results.result import Result
from ..results.stored_views import store_views
from ..results.thresholds import Thresholds, compile_rules
from ..review.subject import settle_subject
from ..tiling.open_files import keeping_inputs_open
from ..tiling.runner import on_cluster
from .finishing import OUTLINING, finish_result
from .method import Method
from .opening import Extent, measure_shift
from .scoring import write_scores


@dataclass(frozen=True)
class Plan:
    """What a method has made of a job's inputs, before any long work.

    Vector results are in `crs`. `polygons` are the user's, which give the polygon level. `inputs`
    and `settings` add to those in the record, and `seconds` guesses the method's stages.
    """

    method: Method
    legend: Legend
    extent: Extent
    thresholds: Thresholds
    crs: CRS
    notices: Sequence[Notice]
    seconds: Mapping[str, float]
    polygons: LandMap | None = None
    inputs: Mapping[str, object] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Scored:
    """What a method has to say once its scores are written. `views` come earlier first.

    `findings` go into `run.json`, and `alignment` into `survey.json`.
    """

    observed_px: int
    model: Model | None
    views: Sequence[View]
    findings: Mapping[str, object] = field(default_factory=dict)
    alignment: Mapping[str, object] = field(default_factory=dict)


# The method's own work: it aligns the images, trains a model if it has none, and writes the scores.
# It takes the work folder, and the folder that outlives an interruption.
Scorer = Callable[[Path, Path], Scored]


def run_detection(
    job: ResultJob, prepare: Callable[[], tuple[Plan, Scorer]], reporter: Reporter
) -> Finished:
    """All is written into a work folder, and moves into place only when the result is whole.

    What `prepare` opens, such as the map and the model, is out of memory before the outlining.
    """
    with ExitStack() as running:
        result, method, thresholds = _score(job, *prepare(), reporter, running)
        return finish_result(result, method, thresholds, result.folder, reporter)


def _score(
    job: ResultJob, plan: Plan, score: Scorer, reporter: Reporter, running: ExitStack
) -> tuple[Result, Method, Thresholds]:
    folder, grid = Path(job.out).absolute(), plan.extent.grid
    thresholds = plan.thresholds if plan.polygons else plan.thresholds.without_polygons()
    assert isinstance(job, PairJob)
    outdated = check_plan(job, plan, folder)
    reporter.tell(plan.notices)
    reporter.expect({**plan.seconds, OUTLINING: outlining_seconds(plan.extent)})
    running.enter_context(on_cluster(job.scheduler, reporter))
    staged = staged_folder(folder, outdates=outdated, clears=RESUME, warn=reporter.warn)
    work = running.enter_context(staged)
    running.enter_context(keeping_inputs_open(folder))
    checked = plan.method.spec.has_map or plan.legend == REGISTER_CHANGE
    subject = settle_subject(folder, job, plan.polygons if checked else None)
    if text := describe_set_aside(folder, subject):
        reporter.warn(text)
    if plan.polygons:
        copy_map(plan.polygons, work, within=grid)
    scored = score(work, folder / RESUME)
    store_views(work, scored.views, plan.extent.part, scored.alignment)
    run = replace(record_of(job, plan, scored, work), subject=subject)
    return Result(work, run, grid, plan.crs), plan.method, thresholds


def check_plan(job: ResultJob, plan: Plan, folder: Path) -> list[str]:
    """Refuse now what would fail after the long work. Returns the files that the run outdates."""
    _refuse_project(folder.resolve())
    check_result_folder(folder)
    if plan.thresholds.profile:
        plan.thresholds.profile.check(plan.legend)
    compile_rules(plan.thresholds, plan.legend, plan.extent.grid)
    # A run may use the model that an earlier one left in this folder.
    reused = job.model and Path(job.model).resolve() == (folder / results.MODEL).resolve()
    outdated = [name for name in results.FILES if not (reused and name == results.MODEL)]
    refuse_to_overwrite([folder / name for name in outdated], files_named_by(job))
    return outdated


def _refuse_project(folder: Path) -> None:
    """Its sheets must fit each other."""
    home = folder.parent.parent if folder.parent.name == SHEETS else folder
    if is_project(home):
        raise UserError(
            f"The output folder {folder} belongs to the project {home}.",
            f"Choose another folder. To detect a sheet anew, run the project with {flag('again')}.",
        )


def score_scene(
    job: ResultJob,
    plan: Plan,
    model: Model | None,
    compare: Comparison,
    work: Path,
    reporter: Reporter,
    advance: Advance,
    *,
    key: Mapping[str, object] | None = None,
    map_errors: bool = False,
) -> int:
    """Compare every tile, write the rasters of scores, and return how many pixels were observed.

    An interrupted job keeps its finished tiles, unless the job, the model or `key` has changed.
    """
    variant = model and (model.sha256, model.precision)
    key = {**job_key(job), "model": variant, **(key or {})}
    tiles = resumable(work.parent / RESUME / "comparison", key, reporter)
    with running_on(model, reporter):
        observed_px = write_scores(
            compare,
            plan.extent,
            plan.legend,
            work,
            advance,
            map_errors=map_errors,
            tiles=tiles,
            compared=model.release_memory if model else None,
        )
    if not observed_px:
        wanted = "the map has a class and the imagery" if plan.polygons else "every input"
        raise UserError(
            f"There is no place where {wanted} has data.",
            "Check the area of interest, the cloud mask and the images' nodata values.",
        )
    return observed_px


@contextmanager
def running_on(model: Model | None, reporter: Reporter) -> Iterator[None]:
    """Say how a model runs, and afterwards whether it had to give up the GPU."""
    if model:
        device = describe_device(model.device)
        passes = f", in {model.passes} passes" if model.passes > 1 else ""
        text = f"Running the model on the {device}, in {model.precision}{passes}."
        reporter.say(f"{text} {model.device_note}".strip())
    yield
    for text in model.warnings if model else ():
        reporter.warn(text)


def record_of(job: ResultJob, plan: Plan, scored: Scored, work: Path) -> RunRecord:
    grid, polygons, model = plan.extent.grid, plan.polygons, scored.model
    assert isinstance(job, PairJob)
    inputs = Inputs(
        polygons.source if polygons else None,
        polygons.class_field if polygons else None,
        whole_source(job.before),
        whole_source(job.after),
        whole_source(job.model),
        whole_source(job.area),
        whole_source(job.cloud_mask),
        dict(plan.inputs),
    )
    dates = zip(("before", "after")[-len(scored.views) :], scored.views, strict=True)
    run = RunRecord(
        plan.method.spec,
        datetime.now(UTC).isoformat(timespec="seconds"),
        inputs,
        plan.thresholds.as_settings(plan.settings),
        plan.legend,
        GridSize(grid.width, grid.height, grid.resolution),
        plan.crs.to_wkt(),
        round(scored.observed_px * grid.pixel_area, 2),
        model=ModelUsed(model.sha256, model.card.network, model.card.training) if model else None,
        device=model.device if model else "cpu",
        precision=model.precision if model else None,
        passes=model.passes if model else None,
        shifts={date: measure_shift(view.shift, view.grid) for date, view in dates},
        files=tuple(name for name in results.NEEDED if (work / name).exists()),
        findings=dict(scored.findings),
        assumed_crs=assumed_crs(),
    )
    return with_places(run, work.parent)


def whole_source(source: str | None) -> str | None:
    path, mark, layer = (source or "").partition(LAYER_MARK)
    return absolute(path) + mark + layer if path else None


def outlining_seconds(extent: Extent) -> float:
    return 1 + extent.megapixels / 50
