"""The start of a run: where it works, and opening and aligning the imagery of two dates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..alignment.align import ALIGNING, align_images
from ..alignment.shifts import Shift
from ..alignment.views import MapView, View
from ..arrays import Array
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.jobs.base import PairJob
from ..contract.options import flag
from ..contract.products.kinds import describe_bands
from ..contract.run_record import MeasuredShift
from ..inference.model import Model, open_checked_model
from ..inputs.bands import chosen_alike, fit_bands, pair_bands
from ..inputs.composites import with_composites_named
from ..inputs.imagery import Image, open_image
from ..inputs.maps import LandMap
from ..inputs.masks import Mask, open_clouds, open_mask
from ..inputs.projection import crs_name
from ..inputs.working_grid import area_of_interest, resolution_of, working_grid
from ..reporting import Reporter
from ..tiling.grid import Grid, Tile

# Beyond this ratio between a model's pixels and an image's, the model sees another world.
_RESOLUTION_RATIO = 2.0
_LARGE_SHIFT_M = 10.0


@dataclass(frozen=True)
class Extent:
    """The part of the working grid that a result covers, and the area of interest within it."""

    working: Grid
    part: Tile
    mask: Mask | None = None

    @property
    def grid(self) -> Grid:
        return self.working.at(self.part)

    @property
    def megapixels(self) -> float:
        return self.grid.land_px / 1e6

    def tiles(self) -> list[Tile]:
        """In the result's own pixels, so that they line up with the blocks of its files."""
        return self.grid.tiles()

    def on_working_grid(self, tile: Tile) -> Tile:
        return Tile(tile.row + self.part.row, tile.col + self.part.col, *tile.shape)

    def wanted(self, tile: Tile) -> Array:
        return self.mask.read(self.grid.at(tile)) if self.mask else np.ones(tile.shape, bool)


def extent_of(grid: Grid, area: str | None) -> Extent:
    mask = open_mask(area, "area of interest", grid.crs) if area else None
    return Extent(grid, area_of_interest(grid, mask), mask)


@dataclass(frozen=True)
class Pair:
    """The inputs that the methods without a land-cover map share."""

    before: Image
    after: Image
    model: Model | None
    clouds: Mask | None
    extent: Extent
    notices: tuple[Notice, ...]

    @property
    def grid(self) -> Grid:
        return self.extent.working

    @property
    def images(self) -> list[Image]:
        return [self.before, self.after]


def open_pair(
    job: PairJob,
    method: str,
    *,
    model: str | None = None,
    area: str | None = None,
    polygons: LandMap | None = None,
) -> Pair:
    """`model` is the one to run or to start from. With `polygons`, the grid ends where they do."""
    opened = open_checked_model(model, device=job.device, method=method) if model else None
    after, before = open_dates(job, opened)
    if before is None:
        raise UserError("No earlier image was given.", f"Name it with {flag('before')}.")
    resolution_m = job.resolution or (opened.card.resolution_m if opened else None)
    grid = working_grid([after, before], polygons, resolution_m=resolution_m)
    clouds = open_clouds(job.cloud_mask, grid.crs)
    extent = extent_of(grid, area)
    notices = (
        Notice(introduction(extent.grid, [before, after])),
        *before.notices,
        *after.notices,
        *(clouds.notices if clouds else ()),
        *(polygons.notices if polygons else ()),
        *(model_notices(opened, [before, after]) if opened else ()),
    )
    return Pair(before, after, opened, clouds, extent, notices)


def open_dates(job: PairJob, model: Model | None) -> tuple[Image, Image | None]:
    """The later image and any earlier one, with the same bands as each other and the model."""
    opened = partial(open_image, keep_clouds=job.keep_clouds)
    after, before = opened(job.after, "later image", bands=job.bands), None
    if job.before:
        before = opened(job.before, "earlier image", bands=job.before_bands)
        if job.bands and not job.before_bands:
            before = chosen_alike(before, after)
        after, before = with_composites_named(after, before)
    if model:
        after, before = for_model(after, model), before and for_model(before, model)
    return pair_bands(after, before, for_model=bool(model)) if before else (after, None)


def for_model(image: Image, model: Model) -> Image:
    return fit_bands(image, model.card.bands, str(model.path), model.card.band_kinds)


def align_dates(
    job: PairJob,
    images: Sequence[Image],
    grid: Grid,
    reporter: Reporter,
    *,
    clouds: Mask | None,
    align_with: MapView | None = None,
    map_name: str = "the map",
) -> list[View]:
    """A view of each image, earlier first, moved onto the map or else onto the earlier image."""
    with reporter.stage(ALIGNING) as advance:
        views = align_images(
            images,
            grid,
            advance,
            align_with=align_with,
            clouds=clouds,
            align=job.align,
            radiometry=job.tones,
        )
    if job.align != "none":
        for view in views if align_with else views[1:]:
            anchor = map_name if align_with else "the earlier image"
            report_shift(view.shift, grid, view.image.role, anchor, reporter)
    return views


def introduction(grid: Grid, images: Sequence[Image]) -> str:
    bands = "; ".join(map(_bands_of, images))
    return (
        f"Working on {grid.width:,} by {grid.height:,} pixels of {grid.resolution:.3g} m in "
        f"{crs_name(grid.crs)}. Bands: {bands}."
    )


def _bands_of(image: Image) -> str:
    if not image.layout.described or image.grey:
        return f"{image.role} {','.join(map(str, image.bands))}"
    product = f" ({image.product})" if image.product else ""
    return f"{image.role}{product} {describe_bands(image.bands, image.kinds)}"


def model_notices(model: Model, images: list[Image]) -> list[Notice]:
    notices = [Notice(text, warning=True) for text in model.warnings]
    wanted_m = model.card.resolution_m
    if not wanted_m:
        notices.append(Notice("The model does not state its resolution, so the imagery's is used."))
    for image in images:
        if wanted_m and resolution_of(image) > _RESOLUTION_RATIO * wanted_m:
            text = (
                f"The model was made for pixels of {wanted_m:.3g} m, and those of the {image.role}"
            )
            text += f" are {resolution_of(image):.3g} m. Expect poor results, or learn a new model."
            notices.append(Notice(text, warning=True))
        if model.foreign and image.layout.data_type != "uint8":
            notices.append(
                Notice(f"The {image.role} is stretched to the 8 bits that the model takes.")
            )
    return notices


def report_shift(
    found: Shift | None, grid: Grid, role: str, anchor: str, reporter: Reporter
) -> None:
    shift = measure_shift(found, grid)
    if shift is None:
        reporter.say(f"The {role} has too few edges in common with {anchor} to be aligned with it.")
    elif shift.largest_m >= grid.resolution / 2:
        text = (
            f"The {role} lay {shift.east_m:+.1f} m east and {shift.north_m:+.1f} m north of "
            f"{anchor} (locally up to {shift.largest_m:.1f} m), and was moved onto it."
        )
        if math.hypot(shift.east_m, shift.north_m) > max(_LARGE_SHIFT_M, 4 * grid.resolution):
            reporter.warn(f"{text} That is far, so check the georeferencing of both.")
        else:
            reporter.say(text)


def measure_shift(shift: Shift | None, grid: Grid) -> MeasuredShift | None:
    """In metres, or None if no match could be trusted."""
    if shift is None or (shift.trusted_share == 0 and shift.largest_px == 0):
        return None
    down, across = shift.usual_px.tolist()
    east_m, north_m, largest_m = (
        round(pixels * grid.resolution, 2) + 0.0 for pixels in (across, -down, shift.largest_px)
    )
    return MeasuredShift(east_m, north_m, largest_m, round(shift.trusted_share, 2))
