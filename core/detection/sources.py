"""Opening all that a detection names, so that a mistake shows before any long work starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from ..contract.errors import UserError
from ..contract.jobs import DetectJob, LearningJob
from ..contract.legend import Legend
from ..grid import Grid
from ..inference.model import Model, check_bands, open_model
from ..inputs.imagery import Image, open_image
from ..inputs.maps import LandMap, joined, open_map, translate, with_legend
from ..inputs.masks import Mask, open_mask
from ..inputs.working_grid import area_of_interest, working_grid
from ..scene import MapView
from .scoring import Extent


@dataclass(frozen=True)
class Sources:
    """Both maps are read in `legend`, which starts with the model's classes if there is a model."""

    legend: Legend
    land_map: LandMap
    updated_map: LandMap | None
    after: Image
    before: Image | None
    model: Model | None
    clouds: Mask | None
    extent: Extent

    @property
    def grid(self) -> Grid:
        return self.extent.working

    @property
    def images(self) -> list[Image]:
        """Earlier first."""
        return [self.before, self.after] if self.before else [self.after]


def open_sources(job: DetectJob) -> Sources:
    if job.model and job.updated_map:
        raise UserError(
            "Updated sheets serve to train a model, but a finished model was given too.",
            "Leave out one of the two.",
        )
    after = open_image(job.after, "later image")
    before = open_image(job.before, "earlier image") if job.before else None
    images = [after, before] if before else [after]
    model = open_model(job.model, device=job.device) if job.model else None
    if model:
        check_bands(model, images)
    elif before and before.band_count != after.band_count:
        raise UserError(
            f"The earlier image {before.path} has {before.band_count} bands, and the later image "
            f"{after.path} has {after.band_count}.",
            "Use the same bands at both dates.",
        )
    land_map = open_labels(job, model)
    updated = None
    if job.updated_map:
        updated = open_map(job.updated_map, class_field=land_map.class_field, role="updated map")
        land_map = with_legend(land_map, joined(land_map.legend, updated.legend))
        updated = with_legend(updated, land_map.legend)
    resolution_m = job.resolution or (model.card.resolution_m if model else None)
    grid = working_grid(images, land_map, resolution_m=resolution_m)
    clouds = open_mask(job.cloud_mask, "cloud mask", grid.crs) if job.cloud_mask else None
    extent = extent_of(grid, job.area)
    return Sources(land_map.legend, land_map, updated, after, before, model, clouds, extent)


def open_labels(job: LearningJob, model: Model | None) -> LandMap:
    """The job's map, in its own names and colours, with a model's classes first."""
    land_map = open_map(job.map, class_field=job.class_field)
    own = land_map.legend
    if job.legend:
        own = own.dressed_as(Legend.read(Path(job.legend)))
    land_map = replace(land_map, legend=own)
    if model is None:
        return land_map
    matches = translate(model.card.legend, own).tolist()
    if max(matches) < 0:
        raise UserError(
            f"The model {model.path} knows none of the classes of the map {job.map}: it knows "
            f"{', '.join(c.name for c in model.card.legend.classes[:12])}.",
            "Check the class field, or let Cartodiff learn a model from this map.",
        )
    pairs = zip(model.card.legend.classes, matches, strict=True)
    known = Legend(tuple(own.classes[match] if match >= 0 else c for c, match in pairs))
    return with_legend(land_map, joined(known, own))


def extent_of(grid: Grid, area: str | None) -> Extent:
    mask = open_mask(area, "area of interest", grid.crs) if area else None
    return Extent(grid, area_of_interest(grid, mask), mask)


def on_grid(land_map: LandMap, grid: Grid) -> MapView:
    return MapView(land_map.reader(grid.crs), grid)
