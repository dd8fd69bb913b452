"""`next`: a new run or project that starts where a finished one ended."""

from __future__ import annotations

from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

from ..contract import project as files
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.land_cover import DetectJob
from ..contract.jobs.projects import NextJob, ProjectCreateJob
from ..contract.jobs.update import UPDATED, ApplyJob, UpdateJob
from ..contract.options import flag
from ..contract.project import is_project, project_of, read_project
from ..contract.received import fetching, is_at_hand
from ..contract.relocation import has_left_its_map
from ..contract.run_record import FIXED, FREE
from ..contract.sources import split_source
from ..contract.units import Mmu, counted
from ..contract.verdicts_log import log_files
from ..inputs.job_crs import assuming_for
from ..inputs.limits import some_of
from ..inputs.vector_files import LAYER_MARK
from ..methods.land_cover.detect import detect
from ..methods.land_cover.method import METHOD
from ..reporting import Reporter
from ..results.result import Result, open_result
from ..results.stored_views import views_of
from ..review.embeddings import model_of
from ..training.train import Trainer
from ..update.apply import apply
from ..update.planning import outcomes_of
from ..update.summary import ACTIONS
from ..update.update import update
from .counting import count_sheet, not_applied, standing_lists
from .create import create
from .whole import named_by, open_whole

# In the new cycle's folder: the last cycle's updated map, unless that lies elsewhere.
LAST_UPDATE, LAST_LEGEND = "last_update.gpkg", "last_legend.json"
_KEPT = ("compare", "unmapped", "seed")


def next_cycle(job: NextJob, trainer: Trainer, reporter: Reporter) -> Finished:
    folder, out = Path(job.folder).resolve(), Path(job.out).resolve()
    last = open_whole(folder, reporter.warn) if is_project(folder) else open_result(folder)
    if not last.method.has_map:
        cause = f"The result in {folder} is not of a land-cover map, so it has no next cycle."
        raise UserError(cause, "Detect anew with the later pair of images.")
    if out == folder or (out / results.RUN).exists() or is_project(out):
        raise UserError(f"The folder {out} holds a result already.", "Choose a new folder.")
    if home := project_of(folder):
        raise UserError(f"{folder} is only one sheet.", f"Choose its project, {home}.")
    options = _carried_over(job, last)
    if left := sum(count_sheet(each.folder)[0] for each in last.sheets or [last]):
        reporter.warn(
            f"The last cycle has {counted(left, 'candidate')} without a verdict. Real changes "
            "among them will show as errors of the old map."
        )
    out.mkdir(parents=True, exist_ok=True)
    last.legend.write(out / LAST_LEGEND)
    options |= {
        "map": job.map or _updated_map(last, out, reporter),
        "legend": str(out / LAST_LEGEND),
    }
    reporter.say(f"The old map is {options['map']}, and the earlier image {options['before']}.")
    new = DetectJob(**options)
    if last.sheets:
        margin_m = read_project(folder).margin_px * last.grid.resolution
        new = ProjectCreateJob(**options, sheets=str(folder / files.INDEX), margin=f"{margin_m:f}")
    with fetching(True), assuming_for(new, reporter.warn):
        new.check()
        if isinstance(new, ProjectCreateJob):
            return create(new, trainer, reporter)
        return detect(new, trainer, reporter)


def _carried_over(job: NextJob, last: Result) -> dict[str, Any]:
    run, inputs, settings = last.run, last.run.inputs, last.run.settings
    named, model = partial(named_by, last), model_of(last)
    image, pixel_m2 = views_of(last)["after"].view.image, last.grid.pixel_area
    start: dict[str, str | None] = {"start_from": str(model.path)}
    if model.foreign:
        table = named(inputs.others.get("class_table"), "class table")
        start = {"model": str(model.path), "class_table": table}
    mmu_m2 = Mmu.parse(settings.mmu).in_pixels(pixel_m2) * pixel_m2
    return {
        **{name: getattr(job, name) for name in job.options() if name in DetectJob.options()},
        **{name: value for name, value in settings.others.items() if name in _KEPT},
        **start,
        "before": inputs.after,
        "before_bands": None if image.product else image.bands,
        "before_dsm": job.after_dsm and named(inputs.others.get("after_dsm"), "surface model"),
        "keep_clouds": image.keep_clouds,
        "crs": job.crs or run.assumed_crs,
        "class_field": inputs.class_field,
        "area": named(inputs.area, "area of interest"),
        "level": settings.level,
        "mmu": f"{mmu_m2:f}m2" if settings.mmu.endswith("px") else settings.mmu,
        "threshold": settings.threshold,
        "polygon_share": settings.polygon_share,
        "min_width": f"{settings.min_width_m:f}" if settings.min_width_m else None,
        "profile": str(last.folder / results.PROFILE) if settings.profile else None,
        "boundaries": FIXED if settings.fixed else FREE,
    }


def _updated_map(last: Result, out: Path, reporter: Reporter) -> str:
    """The map that the changes were applied to, or else a copy that has them."""
    parts = last.sheets or [last]
    targets = {own.source for each in parts for own in standing_lists(each.folder)}
    if not targets:
        job = UpdateJob(str(last.folder), str(out / LAST_UPDATE))
        rasters: dict[str, str] = update(job, last, METHOD.update, reporter).figures["rasters"]
        return rasters.get(UPDATED, f"{job.out}{LAYER_MARK}{UPDATED}")
    target, *others = sorted(targets)
    path, now = (split_source(source)[0] for source in (target, last.run.inputs.map_source))
    # The map may have moved along with the result.
    if PureWindowsPath(path).name == Path(now).name and not is_at_hand(path, last.folder):
        target, path = now + target.removeprefix(path), now
    alone = not (others or has_left_its_map(last.run, last.folder))
    usable = alone and is_at_hand(path, last.folder)
    geopackage = target if usable and Path(path).suffix.lower() == ".gpkg" else None
    if behind := [each.folder.name for each in parts if _is_behind(each, geopackage)]:
        raise UserError(
            f"Some accepted changes are applied to the map, but not all of {some_of(behind)}.",
            f"Apply the rest, or name the map to go on with in {flag('map')}.",
        )
    if not usable:
        cause = f"The changes were applied to {some_of(sorted(targets))}."
        raise UserError(cause, f"Name the map to go on with in {flag('map')}.")
    return target


def _is_behind(result: Result, geopackage: str | None) -> bool:
    """Whether the map lacks an accepted change. The journal knows nothing of a restored backup."""
    if geopackage and log_files(result.folder):
        job = ApplyJob(str(result.folder), to=geopackage, dry_run=True, skip_conflicts=True)
        figures = apply(job, Reporter()).figures
        return any(figures[name] for name in (*ACTIONS, "conflicting_keys"))
    # What would change nothing is never written.
    outcomes = outcomes_of(result, not_applied(result.folder, result.run))
    return any(own.transitions for own in outcomes)
