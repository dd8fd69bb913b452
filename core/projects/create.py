"""`project create`: all that a run does before it compares, once for the whole area."""

from __future__ import annotations

import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ..alignment.views import View
from ..comparison.comparison import Scene
from ..contract import project as files
from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.projects import ProjectCreateJob
from ..contract.options import flag
from ..contract.planted import headed
from ..contract.profile import write_profile
from ..contract.project import Project, read_project, write_project
from ..contract.run_record import KEY_FIELD, ModelUsed
from ..contract.units import counted
from ..inference.model import open_checked_model
from ..inputs.maps import RasterMap, VectorMap
from ..inputs.vectors import PlacedShapes
from ..methods.elevation.surfaces import describe_surfaces
from ..methods.land_cover.compare import calibrate
from ..methods.land_cover.detect import COMPARING, align_scene, plan_of, prepare_scene
from ..methods.land_cover.heights import ClassHeights
from ..methods.land_cover.learnt import judge_scene
from ..methods.land_cover.paper import as_published
from ..methods.land_cover.sources import Sources, open_sources
from ..outputs.map_copy import copy_map
from ..outputs.resuming import RESUME
from ..outputs.staging import recover, staged_folder
from ..pipeline.opening import Extent
from ..pipeline.run import Plan, Scored, check_plan, record_of
from ..reporting import Reporter
from ..results.forms import with_forms
from ..results.result import Result
from ..results.stored_views import store_views
from ..review.subject import settle_subject
from ..training.train import Trainer
from ..update.keys import key_field
from .fitted import STORED_FITTED, Fitted, HeightsFit, ModelFit, RasterClasses
from .index import SheetIndex, make_index, margin_of, windows_of, write_index
from .shared import CONVERTED, brightness_of

CALIBRATING = "Measuring what is usual for each class"

# With fixed boundaries, a polygon of up to the longer of these is judged whole, by one sheet.
_LONGEST_PX, _LONGEST_M = 4096, 2000


def create(job: ProjectCreateJob, trainer: Trainer, reporter: Reporter) -> Finished:
    job, folder = as_published(job), Path(job.out).resolve()
    recover(folder)
    _check_folder(folder)
    sources = open_sources(job).with_spare_classes(job.legend)
    plan, margin_px = plan_of(job, sources), margin_of(job, sources)
    check_plan(job, plan, folder)
    if plan.thresholds.fixed and isinstance(sources.land_map, RasterMap):
        raise UserError(
            "A project can keep boundaries fixed only in a map of polygons, and this is a raster.",
            f"Convert the map to polygons, or leave {flag('boundaries')} free.",
        )
    index, notices = make_index(job, sources)
    reporter.tell([*plan.notices, *notices])
    if job.scheduler:
        reporter.say(f"This step stays on this computer. Give {flag('scheduler')} when sheets run.")
    reporter.expect({name: s for name, s in plan.seconds.items() if name != COMPARING})
    with staged_folder(folder, clears=RESUME) as work:
        _check_folder(folder)
        subject = settle_subject(folder, job, sources.land_map)
        copy_map(sources.land_map, work, within=plan.extent.grid)
        views, by_class = align_scene(job, sources, reporter)
        store_views(work, views, sources.grid.whole, {})
        scene = prepare_scene(
            job, sources, plan.thresholds, views, trainer, reporter, folder / RESUME
        )
        fit = _keep_model(scene, len(plan.legend), job.compare, work / results.MODEL, reporter)
        if not_learnt := judge_scene(job, scene, len(plan.legend)):
            reporter.warn(not_learnt)
        findings = describe_surfaces(by_class.heights if by_class else None)
        scored = Scored(0, scene.model, views, findings)
        uncut = replace(plan, extent=Extent(sources.grid, sources.grid.whole))
        run = replace(record_of(job, uncut, scored, work), subject=subject)
        result = with_forms(Result(work, run, sources.grid, plan.crs))
        run = replace(
            result.run,
            findings=run.findings | ({KEY_FIELD: key} if (key := key_field(result)) else {}),
            figures={"learnt": not not_learnt},
            timings_s=reporter.timings_s,
            warnings=tuple(reporter.warnings),
        )
        if plan.thresholds.profile:
            write_profile(plan.thresholds.profile, work / results.PROFILE)
        write_index(work, index, sources.grid)
        fitted = STORED_FITTED.write(_fitted(sources, plan, index, margin_px, views, fit, by_class))
        crs = sources.grid.crs.to_wkt()
        project = Project(run, results.MODEL, crs, margin_px, fitted, index.sheets)
        write_project(work, project)
    figures = {"sheets": len(index.sheets), "margin_m": margin_px * sources.grid.resolution}
    summary = f"Created a project of {counted(len(index.sheets), 'sheet')}.\nRun it to detect them."
    return Finished(headed(summary, run.figures), str(folder), run.figures | figures)


def replace_model(folder: Path, path: Path) -> Path:
    """Let another file of the same network detect the sheets from now on. Returns its copy.

    The precision and the calibration hold for it too. The old file stays, as sheets name it.
    """
    with staged_folder(folder) as work:
        project, model = read_project(folder), open_checked_model(str(path), device="cpu")
        names = (f"model-{number}.onnx" for number in count(2))
        name = next(name for name in names if not (folder / name).exists())
        shutil.copyfile(path, work / name)
        used = ModelUsed(model.sha256, model.card.network, model.card.training)
        write_project(work, replace(project, run=replace(project.run, model=used), model=name))
    return folder / name


def _check_folder(folder: Path) -> None:
    titles = {files.PROJECT: "a project", results.RUN: "a result"}
    for name in (*titles, files.SHEETS, files.INDEX):
        if (folder / name).exists():
            taken = titles.get(name, f"'{name}'")
            raise UserError(f"The folder {folder} holds {taken} already.", "Choose a new folder.")


def _keep_model(
    scene: Scene, classes: int, compare: str, path: Path, reporter: Reporter
) -> ModelFit:
    """Write it in both precisions, and calibrate it."""
    model, features, spectral = scene.model, None, None
    shutil.copyfile(model.path, path)
    if converted := model.precision != "float32":
        path.with_name(CONVERTED).write_bytes(model.content)
    if compare == "evidence":
        with reporter.stage(CALIBRATING) as advance:
            calibration = calibrate(scene, classes, advance)
        features, spectral = calibration.features, calibration.spectral
    known = len(model.card.legend), model.groups, tuple(model.card.unlearnt)
    return ModelFit(*known, scene.alike, converted, features, spectral)


def _fitted(
    sources: Sources,
    plan: Plan,
    index: SheetIndex,
    margin_px: int,
    views: list[View],
    model: ModelFit,
    by_class: ClassHeights | None,
) -> Fitted:
    grid, land_map, polygons, longest_m = sources.grid, sources.land_map, np.empty(0, object), 0.0
    reach = raster = heights = None
    if isinstance(land_map, VectorMap):
        reach = land_map.reach.shapes[0] if land_map.reach else None
        if plan.thresholds.as_settings({}).main_level == "polygon":
            polygons = PlacedShapes.of(land_map.layer.features, grid.crs).shapes
            longest_m = margin_px * grid.resolution
        if plan.thresholds.fixed:
            longest_m = max(_LONGEST_PX * grid.resolution, _LONGEST_M)
    else:
        raster = RasterClasses(land_map.values, land_map.positions, land_map.colours)
    if by_class:
        own, units_m = by_class.heights, tuple(s.unit_m for s in by_class.heights.surfaces)
        heights = HeightsFit(units_m, own.shifts, own.offsets_m, own.noise_m, by_class.usual_m)
    return Fitted(
        tuple(grid.transform[:6]),
        None if grid.land is None else np.array(grid.land),
        plan.extent.part,
        tuple(windows_of(index, grid, margin_px, polygons, longest_m)),
        longest_m,
        brightness_of(views),
        model,
        reach,
        raster,
        heights,
    )
