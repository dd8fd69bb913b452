"""Opening a satellite product's scenes as sheets, and saying what was made of it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from rasterio.dtypes import dtype_rev, typename_fwd

from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.products.delivery import may_be_product
from ..contract.products.kinds import COLOURS, RED
from ..contract.products.product import Product, find_product
from ..contract.products.scenes import ProductScene, RasterHeader
from ..contract.products.vrt import scene_vrt
from .layouts import description_of, layout_of
from .limits import MAX_SHEETS, check_limit, some_of
from .rasters import check_complete, grid_of, is_placed, open_raster
from .sheets import ImageSheet, scaling_of, scene_sheet

# Scenes further apart than the first show other seasons, and than the second, other dates.
_SEASON_DAYS, _YEAR_DAYS = 60, 366


def open_product(path: str, role: str) -> Product | None:
    """None for an ordinary image, and for a folder of those."""
    if not path or not may_be_product(Path(path)):
        return None
    product = find_product(Path(path).resolve(), partial(_read_header, role))
    if product:
        check_limit(len(product.scenes), MAX_SHEETS, f"The {role} {path}", "scenes", "Split it up.")
    return product


def product_sheets(product: Product, role: str, *, keep_clouds: bool) -> list[ImageSheet]:
    scenes = (replace(scene, mask=None) if keep_clouds else scene for scene in product.scenes)
    first, *others = (scene_sheet(scene_vrt(s), _main_file(s), s.files, role) for s in scenes)
    sensor, layout = product.scenes[0].sensor, first.layout
    usual = tuple(n for n in layout.order if not (sensor and layout.kinds[n - 1] in sensor.spare))
    layout = replace(layout, order=usual or layout.order)
    with open_raster(first.path, role) as dataset:
        if dataset.count == len(layout.plain_order):
            # A model that does not know its bands was trained on the file, not on the scene.
            layout = replace(layout, plain_order=layout_of(dataset, "").plain_order)
    return [replace(first, layout=layout), *others]


def product_notices(product: Product, role: str) -> list[Notice]:
    scenes, notices, doubts = product.scenes, [], []
    if len(scenes) > 1:
        notices.append(
            f"The {role} has {len(scenes):,} scenes. They fill each other's clouds and gaps, in "
            f"this order: {some_of(scene.name for scene in scenes)}."
        )
    if product.dropped:
        notices.append(
            f"Only some scenes of the {role} have these bands, so they are left out: "
            f"{some_of(product.dropped)}."
        )
    kinds = {band.kind for band in scenes[0].bands.values()}
    if any(kinds) and (lacking := [colour for colour in COLOURS if colour not in kinds]):
        doubts.append(f"The {role} may be incomplete, as it lacks bands: {', '.join(lacking)}.")
    if product.masks and (bare := [scene.name for scene in scenes if not scene.mask]):
        doubts.append(
            f"These scenes of the {role} have no cloud mask, so their clouds count as ground: "
            f"{some_of(bare)}."
        )
    if product.others:
        names = some_of(file.rpartition("/")[2] for file in product.others)
        doubts.append(f"These files belong to no scene of the {role}, and are left out: {names}.")
    return [*map(Notice, notices), *(Notice(text, warning=True) for text in doubts)]


def check_dates(product: Product, doubles: list[tuple[int, int]], role: str) -> list[Notice]:
    """Scenes of the same ground must be there to fill each other in, and not be two dates."""
    for first, second in doubles:
        one, other = product.scenes[first], product.scenes[second]
        masked = bool(one.mask or other.mask)
        if one.day and other.day:
            together = abs(one.day - other.day).days <= (_YEAR_DAYS if masked else _SEASON_DAYS)
        else:
            together = masked
        if not together:
            raise UserError(
                f"The scenes {one.name} and {other.name} of the {role} show the same ground, and "
                "seem to be of different dates.",
                "Give each date a folder of its own.",
            )
    days = [scene.day for scene in product.scenes if scene.day]
    if not days or (max(days) - min(days)).days <= _SEASON_DAYS:
        return []
    text = (
        f"The scenes of the {role} were taken from {min(days)} to {max(days)}. Where they meet, "
        "the seasons may show as changes."
    )
    return [Notice(text, warning=True)]


def _main_file(scene: ProductScene) -> str:
    bands = list(scene.bands.values())
    return next((band for band in bands if band.kind == RED), bands[0]).file.source


def _read_header(role: str, source: str) -> RasterHeader | None:
    with open_raster(source, role) as dataset:
        if not dataset.count:
            tags = dataset.tags(ns="SUBDATASETS")
            parts = tuple(name for key, name in tags.items() if key.endswith("_NAME"))
            return RasterHeader.of_container(source, parts) if parts else None
        if not is_placed(dataset) or dataset.driver == "VRT":
            return None
        grid = grid_of(dataset, role, assume_crs=True)
        check_complete(dataset, role)
        scales, offsets = zip(*scaling_of(dataset), strict=True)
        return RasterHeader(
            source,
            grid.width,
            grid.height,
            grid.transform.to_gdal(),
            grid.crs.to_wkt(),
            typename_fwd[dtype_rev[dataset.dtypes[0]]],
            dataset.nodata,
            tuple(description_of(dataset, band) for band in dataset.indexes),
            tuple(tag.name for tag in dataset.colorinterp),
            scales,
            offsets,
        )
