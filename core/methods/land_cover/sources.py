"""Opening all that a job names, so that a mistake shows before any long work starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...alignment.views import MapView
from ...arrays import Bools
from ...contract.errors import UserError
from ...contract.events import Notice
from ...contract.jobs.land_cover import CheckJob, DetectJob, LearningJob, TrainJob
from ...contract.legend import Legend
from ...contract.options import flag
from ...contract.units import Mmu, describe_area
from ...inference.matching import Matching, link_classes, match_classes, matching_notices
from ...inference.model import Model, open_checked_model
from ...inputs.imagery import Image, open_image
from ...inputs.limits import MAX_CLASSES, some_of
from ...inputs.maps import (
    GeometryErrors,
    LandMap,
    geometry_errors_on,
    joined,
    open_map,
    settle_unmapped,
    with_background,
    with_legend,
)
from ...inputs.masks import Mask, open_clouds
from ...inputs.surfaces import Surfaces, open_surfaces
from ...inputs.vector_maps import VectorMap
from ...inputs.working_grid import working_grid
from ...pipeline.opening import (
    Extent,
    extent_of,
    for_model,
    introduction,
    model_notices,
    open_dates,
)
from ...results.thresholds import chosen_mmu
from ...tiling.grid import Grid
from .mmu import default_mmu


@dataclass(frozen=True)
class Sources:
    """Both maps are read in `legend`, which starts with the model's classes if there is a model.

    `model` is used as it is, and `start_from` is trained further.
    """

    legend: Legend
    land_map: LandMap
    updated_map: LandMap | None
    after: Image
    before: Image | None
    model: Model | None
    clouds: Mask | None
    extent: Extent
    mmu: Mmu
    notices: tuple[Notice, ...] = ()
    matching: Matching | None = None
    geometry_errors: GeometryErrors | None = None
    surfaces: Surfaces | None = None
    start_from: Model | None = None

    @property
    def grid(self) -> Grid:
        return self.extent.working

    @property
    def images(self) -> list[Image]:
        """Earlier first."""
        return [self.before, self.after] if self.before else [self.after]

    @property
    def alike(self) -> Bools:
        """`alike[a, b]` lets class b pass for class a, as the model has one class for both."""
        alike = np.eye(len(self.legend), dtype=bool)
        if self.matching:
            known = len(self.matching.alike)
            alike[:known, :known] = self.matching.alike
        return alike

    def with_spare_classes(self, legend_file: str | None) -> Sources:
        """Those that the map's domain or style has, but no polygon. Only reviewers give them."""
        if not isinstance(self.land_map, VectorMap) or self.legend.background is not None:
            return self
        styled = Legend.read(Path(legend_file)).classes if legend_file else ()
        legend = self.legend
        for own in (*styled, *self.land_map.spare):
            known = legend.find(own.value) is not None or legend.find(own.name) is not None
            if own.value.strip() and not known and len(legend) < MAX_CLASSES:
                legend = replace(legend, classes=(*legend.classes, own))
        return replace(self, legend=legend)


def open_sources(job: DetectJob) -> Sources:
    if job.model and job.updated_map:
        raise UserError(
            "Updated sheets serve to train a model, but a finished model was given too.",
            "Leave out one of the two.",
        )
    if job.class_table and not job.model:
        raise UserError(
            "A class table matches a model's classes with the map's, but no model was given.",
            "Choose the model, or leave out the table.",
        )
    if job.model and job.start_from:
        raise UserError(
            "There is a model to train further, but a finished model was given too.",
            f"Leave out {flag('model')} or {flag('start_from')}.",
        )
    model = open_checked_model(job.model, device=job.device) if job.model else _open_start(job)
    after, before = open_dates(job, model)
    land_map, matching = _open_labels(job, model, after, job.class_table)
    sources = _gather(job, land_map, after, before, matching)
    if job.updated_map:
        sources = _with_updated_map(sources, job.updated_map, job.encoding)
    clouds = open_clouds(job.cloud_mask, sources.grid.crs)
    notices = (*sources.notices, *(clouds.notices if clouds else ()))
    extent = extent_of(sources.grid, job.area)
    sources = replace(sources, clouds=clouds, extent=extent, notices=notices)
    if surfaces := open_surfaces(job.before_dsm, job.after_dsm, after, unit=job.height_unit):
        notices = (*sources.notices, *surfaces[0].notices, *surfaces[1].notices)
        sources = replace(sources, surfaces=surfaces, notices=notices)
    return sources if isinstance(job, CheckJob) else _introduced(sources)


def open_training(job: TrainJob) -> Sources:
    """The image is `after`."""
    image = open_image(job.image, bands=job.bands, keep_clouds=job.keep_clouds)
    if model := _open_start(job):
        image = for_model(image, model)
    land_map, matching = _open_labels(job, model, image, None)
    return _introduced(_gather(job, land_map, image, None, matching))


def _open_start(job: DetectJob | TrainJob) -> Model | None:
    model = open_checked_model(job.start_from, device="cpu") if job.start_from else None
    if model and model.foreign:
        raise UserError(
            f"The model {model.path} was made for Deepness, and cannot be trained further.",
            "Train a new model.",
        )
    return model


def on_grid(land_map: LandMap, grid: Grid) -> MapView:
    return MapView(land_map.reader(grid.crs), grid)


def _open_labels(
    job: LearningJob, model: Model | None, image: Image, table: str | None
) -> tuple[LandMap, Matching | None]:
    """The job's map, in its own names and colours, with a model's classes first."""
    land_map = open_map(
        job.map,
        class_field=job.class_field,
        within=image.grid,
        unmapped=job.unmapped,
        encoding=job.encoding,
    )
    learnt_background = model is not None and model.card.legend.background is not None
    land_map = settle_unmapped(
        land_map,
        job.unmapped,
        model_has_background=learnt_background,
        detecting=isinstance(job, DetectJob),
    )
    if job.legend:
        land_map = replace(
            land_map, legend=land_map.legend.styled_as(Legend.read(Path(job.legend)))
        )
    if model is None:
        return land_map, None
    own = land_map.legend
    links, problems = link_classes(model, own, table)
    # The check goes on, as its figures are what the user needs to put the table right.
    if problems and not isinstance(job, CheckJob):
        raise problems[0]
    notices = [Notice(str(problem), warning=True) for problem in problems]
    notices += matching_notices(model.card.legend, own, links, by_table=bool(table))
    matching = match_classes(model, own, links)
    land_map = replace(land_map, notices=(*land_map.notices, *notices))
    return with_legend(land_map, matching.legend, matching.moves), matching


def _gather(
    job: DetectJob | TrainJob,
    land_map: LandMap,
    after: Image,
    before: Image | None,
    matching: Matching | None,
) -> Sources:
    images, model = [after, before] if before else [after], matching.model if matching else None
    if job.start_from and model and model.groups:
        raise UserError(
            f"The model {job.start_from} has several classes for the background of {job.map}.",
            f"Choose that gaps are unknown ({flag('unmapped')} unknown), or train a new model.",
        )
    resolution_m = job.resolution or (model.card.resolution_m if model else None)
    grid = working_grid(images, land_map, resolution_m=resolution_m)
    geometry_errors = geometry_errors_on(land_map, grid)
    notices = (
        *(notice for image in images for notice in image.notices),
        *land_map.notices,
        *(geometry_errors.notices() if geometry_errors else ()),
        *(model_notices(model, images) if model else ()),
    )
    extent = Extent(grid, grid.whole)
    mmu = chosen_mmu(job.mmu, job.profile) or default_mmu(land_map, grid)
    return Sources(
        land_map.legend,
        land_map,
        None,
        after,
        before,
        None if job.start_from else model,
        None,
        extent,
        mmu,
        notices,
        matching,
        geometry_errors,
        start_from=model if job.start_from else None,
    )


def _introduced(sources: Sources) -> Sources:
    """With a first notice that says briefly what was understood."""
    land_map = sources.land_map
    own = sources.matching.moves if sources.matching else range(len(sources.legend))
    names = some_of((sources.legend.classes[position].name for position in own), 8)
    field = f" (field '{land_map.class_field}')" if land_map.class_field else ""
    text = f"{introduction(sources.extent.grid, sources.images)} Classes{field}: {names}."
    mmu_px = sources.mmu.in_pixels(sources.grid.pixel_area)
    mmu = describe_area(mmu_px * sources.grid.pixel_area)
    text += f" Minimum mapping unit: {mmu} ({mmu_px:,.0f} pixels)."
    return replace(sources, notices=(Notice(text), *sources.notices))


def _with_updated_map(sources: Sources, source: str, encoding: str | None) -> Sources:
    land_map = sources.land_map
    updated = open_map(
        source,
        class_field=land_map.class_field,
        role="updated map",
        within=sources.grid,
        encoding=encoding,
    )
    if land_map.legend.background is not None:
        # Beyond the updated sheets nothing is known, so their background ends with them.
        updated = with_background(updated, reach_m=0)
    legend = joined(land_map.legend, updated.legend)
    return replace(
        sources,
        legend=legend,
        land_map=with_legend(land_map, legend),
        updated_map=with_legend(updated, legend),
        notices=(*sources.notices, *updated.notices),
    )
