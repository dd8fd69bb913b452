"""Images, from one file, a folder of sheets or a satellite product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Bools, Floats
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.options import flag
from ..contract.products.delivery import home_of
from ..contract.products.kinds import ABSENT, UNKNOWN, describe_bands
from ..contract.sources import on_disk
from ..tiling.grid import Grid
from .folders import doubles_in, grid_over, in_one_unit, open_folder, refuse_doubles
from .layouts import Layout
from .limits import MAX_BANDS, check_limit
from .products import check_dates, open_product, product_notices, product_sheets
from .projection import project_bounds
from .rasters import absolute
from .sheets import ImageSheet, open_sheet


@dataclass(frozen=True)
class Pixels:
    """Values (bands, rows, columns) together with where they were observed. The rest is zero."""

    values: Floats
    valid: Bools


@dataclass(frozen=True)
class Image:
    """An image file, a folder of them, or the scenes of a product.

    `bands` are the file's band numbers, red, green and blue first if they are known. With `grey`,
    they are averaged into one. `kinds` say what each band that is read is, or stands in for.
    `chosen` means that the user named the bands.
    """

    path: str
    role: str
    grid: Grid
    bands: tuple[int, ...]
    sheets: tuple[ImageSheet, ...] = field(repr=False)
    grey: bool = False
    _notices: tuple[Notice, ...] = ()
    _boxes: shapely.STRtree | None = field(default=None, compare=False, repr=False)
    kinds: tuple[str, ...] = ()
    chosen: bool = False
    keep_clouds: bool = False
    # The titles of the provider's product and of its cloud mask, where there are any.
    product: str = ""
    cloud_mask: str = ""

    @property
    def band_count(self) -> int:
        return 1 if self.grey else len(self.bands)

    @property
    def layout(self) -> Layout:
        return self.sheets[0].layout

    @property
    def files(self) -> list[str]:
        """Every file whose change would change the image: sheets, a VRT's parts, world files."""
        return [file for sheet in self.sheets for file in sheet.files]

    @property
    def as_stored(self) -> bool:
        """Whether it is plain rasters, without scales, offsets and cloud masks."""
        return not any(sheet.vrt or sheet.scaling or sheet.layout.clouds for sheet in self.sheets)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Of the bands as they are now, after any matching with the other date or a model."""
        return self._notices if self.chosen else (*_band_notices(self), *self._notices)

    def read(self, grid: Grid) -> Pixels:
        values = self._mosaic(grid) if self._boxes else self.sheets[0].read(grid, self.bands)
        missing = np.isnan(values[0])
        if self.grey:
            values = values.mean(axis=0, keepdims=True)
        if missing.any():
            np.copyto(values, 0, where=missing)
        return Pixels(values, ~missing)

    def using(self, bands: Sequence[int], kinds: Sequence[str] = ()) -> Image:
        own = kinds or [self.layout.kinds[band - 1] for band in bands]
        kinds = (UNKNOWN,) if self.grey else tuple(own)
        return replace(self, bands=tuple(bands), kinds=kinds)

    def with_notice(self, text: str, *, warning: bool = False) -> Image:
        return replace(self, _notices=(*self._notices, Notice(text, warning)))

    def _mosaic(self, grid: Grid) -> Floats:
        """Where sheets overlap, the first by name that has data counts."""
        values = np.full((len(self.bands), *grid.shape), np.nan, np.float32)
        bounds = project_bounds(grid.bounds, grid.crs, self.grid.crs)
        if bounds and self._boxes:
            for index in sorted(self._boxes.query(shapely.box(*bounds))):
                sheet = self.sheets[index]
                own = project_bounds(sheet.grid.bounds, sheet.grid.crs, grid.crs)
                if own and (part := grid.covering(own).overlap(grid.whole)):
                    place = values[:, *part.inside(grid.whole)]
                    if (gaps := np.isnan(place[0])).any():
                        np.copyto(place, sheet.read(grid.at(part), self.bands), where=gaps)
        return values


def open_image(
    path: str,
    role: str = "image",
    *,
    bands: Sequence[int] | None = None,
    grey: bool = False,
    keep_clouds: bool = False,
    as_stored: bool = False,
) -> Image:
    """Open a raster, a folder of sheets or a product. Without `bands`, take all that show ground.

    `as_stored` takes files as plain rasters, without their scales, offsets and cloud masks.
    """
    image = open_whole(path, role, grey=grey, keep_clouds=keep_clouds, as_stored=as_stored)
    return with_bands(image, bands) if bands else _within_limit(image)


def open_whole(
    path: str,
    role: str = "image",
    *,
    grey: bool = False,
    keep_clouds: bool = False,
    as_stored: bool = False,
) -> Image:
    """As `open_image`, with however many bands it has."""
    product = None if as_stored else open_product(path, role)
    folder = bool(path) and on_disk(path) and Path(path).is_dir()
    if product:
        sheets = product_sheets(product, role, keep_clouds=keep_clouds)
        notices = product_notices(product, role)
    elif folder:
        sheets, notices = open_folder(Path(path), role)
    elif home_of(path) != path:
        raise UserError(
            f"The {role} {path} is a product's metadata, but its bands are not with it.",
            "Unpack the whole product, or choose its archive.",
        )
    else:
        sheets, notices = [open_sheet(path, role, alone=True)], []
    grid, boxes = grid_over(sheets, path) if folder or len(sheets) > 1 else (sheets[0].grid, None)
    if boxes and product:
        notices += check_dates(product, doubles_in(boxes), role)
    elif boxes:
        refuse_doubles(sheets, boxes)
    if keep_clouds or as_stored:
        sheets = [replace(sheet, layout=replace(sheet.layout, clouds=None)) for sheet in sheets]
    if as_stored:
        sheets = [replace(sheet, scaling=()) for sheet in sheets]
    sheets, doubts = in_one_unit(sheets, role)
    layout = sheets[0].layout
    image = Image(absolute(path), role, grid, (), tuple(sheets), grey, (*notices, *doubts), boxes)
    mask = "" if keep_clouds or not product else product.masks
    image = replace(
        image.using(layout.order),
        keep_clouds=keep_clouds,
        product=product.title if product else "",
        cloud_mask=mask or (layout.clouds[1].title if layout.clouds else ""),
    )
    if image.cloud_mask:
        image = image.with_notice(
            f"Clouds and their shadows in the {role} count as not observed, by its "
            f"{image.cloud_mask}."
        )
    elif image.product and not keep_clouds:
        text = f"The {role} came without a cloud mask, so any clouds count as ground."
        image = image.with_notice(text, warning=True)
    if any(sheet.slow for sheet in sheets):
        image = image.with_notice(f"The {role} has no tiles. As a COG it would be read far faster.")
    return image


def with_bands(image: Image, bands: Sequence[int]) -> Image:
    """The user's own choice overrules colour tags, which are often wrong."""
    layout = image.layout
    present = [number for number, kind in enumerate(layout.kinds, 1) if kind != ABSENT]
    if absent := [band for band in bands if band not in present]:
        listed = describe_bands(present, [layout.kinds[band - 1] for band in present])
        raise UserError(
            f"The {image.role} {image.path} has no band {absent[0]}.",
            f"Choose from: {listed}."
            if ABSENT in layout.kinds
            else f"Choose bands from 1 to {layout.count}.",
        )
    image = image.using(bands, () if layout.described else [UNKNOWN] * len(bands))
    return _within_limit(replace(image, chosen=True))


def _band_notices(image: Image) -> Iterator[Notice]:
    layout = image.layout
    if layout.false_alpha in image.bands:
        yield Notice(
            f"Band {layout.false_alpha} of the {image.role} is tagged as transparency, but holds a "
            "picture, so it is used as a band."
        )
    if unused := sorted(set(layout.plain_order) - {*layout.order, *image.bands}):
        listed = describe_bands(unused, [layout.kinds[band - 1] for band in unused])
        yield Notice(
            f"These bands of the {image.role} are left out, unless you choose them: {listed}."
        )
    known = any(layout.kinds[band - 1] for band in image.bands)
    if image.sheets[0].vrt and image.band_count > 2 and not known:
        yield Notice(
            f"Nothing says what the bands of the {image.role} are, so the first three are taken "
            "for red, green and blue. If they are not, choose the bands.",
            warning=True,
        )


def _within_limit(image: Image) -> Image:
    subject, remedy = f"The {image.role} {image.path}", f"Choose some with {flag('bands')}."
    check_limit(len(image.bands), MAX_BANDS, subject, "bands", remedy)
    return image
