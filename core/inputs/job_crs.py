"""What a job offers an input that has no CRS: the one that it names, or its other inputs'."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, partial

from rasterio.crs import CRS

from ..contract.errors import UserError
from ..contract.jobs.base import ImageJob
from ..contract.options import Kind, flag
from .imagery import open_image
from .missing_crs import Assumption, PlacedInput, assuming
from .rasters import is_on_earth, is_raster
from .vectors import place_of

# The first that fits counts.
_KINDS = (Kind.MAP, Kind.POLYGONS, Kind.IMAGE, Kind.HEIGHTS)


def assuming_for(job: ImageJob, warn: Callable[[str], None]) -> AbstractContextManager[None]:
    named = None
    if job.crs:
        with suppress(ValueError):
            named = CRS.from_user_input(f"EPSG:{job.crs}" if job.crs.isdigit() else job.crs)
        if not is_on_earth(named):
            raise UserError(
                f"'{job.crs}' is no coordinate reference system of the Earth.",
                f"Give {flag('crs')} a code such as EPSG:25832, or WKT.",
            )
    return assuming(Assumption(named, cache(partial(_placed_inputs, job)), warn))


def _placed_inputs(job: ImageJob) -> list[PlacedInput]:
    """One that cannot be read says so when the job opens it."""
    placed = []
    for option in (o for kind in _KINDS for o in job.options().values() if o.kind is kind):
        if source := getattr(job, option.name):
            role = option.label.lower()
            with suppress(UserError), assuming(None):
                if option.kind in (Kind.IMAGE, Kind.HEIGHTS) or is_raster(source):
                    grid = open_image(source, role).grid
                    placed.append(PlacedInput(role, grid.crs, grid.bounds))
                else:
                    placed.append(PlacedInput(role, *place_of(source, role)))
    return placed
