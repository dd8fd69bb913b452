"""The user's labels: a mask of changes, or the footprints of two dates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...alignment.views import MapView
from ...arrays import NO_CLASS, Ints
from ...contract import kinds
from ...contract.errors import UserError
from ...contract.events import Notice
from ...contract.jobs.segments import SegmentsTrainJob
from ...contract.legend import Legend
from ...contract.options import flag
from ...contract.results import NOT_OBSERVED
from ...inputs.maps import ClassReader, RasterMap, open_map
from ...inputs.masks import Mask, open_mask
from ...inputs.rasters import is_raster, read_categories
from ...inputs.vector_maps import footprint_changes, open_footprints
from ...pipeline.opening import Extent
from ...tiling.grid import Grid

_ROLE = "mask of changes"
# The positions of NN, NB, BN and BB in the legend.
FATES = np.array(
    [
        kinds.BUILDING_CHANGE.classes.index(kind)
        for kind in (kinds.NO_BUILDING, kinds.NEW, kinds.DEMOLISHED, kinds.BUILDING)
    ],
    np.int16,
)


@dataclass(frozen=True)
class Labels:
    view: MapView
    legend: Legend
    notices: tuple[Notice, ...] = ()


def open_labels(job: SegmentsTrainJob, extent: Extent) -> Labels | None:
    """None if the job has none, and so learns from the images alone."""
    grid, footprints = extent.working, (job.before_buildings, job.after_buildings)
    if job.changes and any(footprints):
        raise UserError(
            "Both a mask of changes and footprints were given.",
            f"Give {flag('changes')} for any change, or the footprints for buildings.",
        )
    if job.changes:
        reader = partial(_within, extent.mask, _changes_reader(job.changes, grid))
        return Labels(MapView(reader, grid), kinds.ANY_CHANGE)
    if not any(footprints):
        return None
    if not job.before_buildings or not job.after_buildings:
        raise UserError(
            "The footprints of only one date were given.",
            f"Give both {flag('before_buildings')} and {flag('after_buildings')}.",
        )
    before = open_footprints(job.before_buildings, "earlier footprint layer", allow_empty=True)
    after = open_footprints(job.after_buildings, "later footprint layer", allow_empty=True)
    reader = partial(_within, extent.mask, partial(_fates, footprint_changes(before, after, grid)))
    return Labels(MapView(reader, grid), kinds.BUILDING_CHANGE, (*before.notices, *after.notices))


def changes_in(legend: Legend) -> list[int]:
    """The positions of the classes that are changes."""
    return [legend.classes.index(kind) for kind in kinds.kinds_in(legend)]


def _changes_reader(source: str, grid: Grid) -> ClassReader:
    if not is_raster(source):
        return partial(_covered, open_mask(source, _ROLE, grid.crs))
    raster = open_map(source, role=_ROLE)
    assert isinstance(raster, RasterMap)
    return partial(_marked, raster.source, frozenset(raster.values.tolist()))


def _covered(mask: Mask, grid: Grid) -> Ints:
    return mask.read(grid).astype(np.int16)


def _marked(path: str, values: frozenset[float], grid: Grid) -> Ints:
    """255 means "unknown", as in a result, unless it is all that marks a change. Nodata does
    too, unless it is all that marks unchanged ground."""
    marks = read_categories(path, _ROLE, grid)
    unknown = np.isnan(marks) & (0 in values)
    if values - {0, NOT_OBSERVED}:
        unknown |= marks == NOT_OBSERVED
    return np.where(unknown, NO_CLASS, np.nan_to_num(marks) != 0).astype(np.int16)


def _fates(reader: ClassReader, grid: Grid) -> Ints:
    return FATES[reader(grid)]


def _within(area: Mask | None, reader: ClassReader, grid: Grid) -> Ints:
    return np.where(area.read(grid), reader(grid), NO_CLASS) if area else reader(grid)
