"""The demo scene as files: two photographs, the old map, and the true newer map."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from numpy.typing import NDArray
from rasterio.enums import Resampling
from rasterio.transform import Affine
from shapely import Polygon

from ..outputs.layer_copy import GPKG_OPTIONS
from ..styles.palette import default_legend
from ..styles.vector import style_map
from .camera import JUNE, SEPTEMBER, Flight, draw_noise, photograph
from .canvas import PIXEL_M, Pixels
from .parts import CLASSES
from .town import HEIGHT_M, WIDTH_M, Town, build_towns, land_cover

CRS = "EPSG:32632"
LAYER = "land_cover"
CLASS_FIELD = "class"
FULL_SIZE_PX = (round(WIDTH_M / PIXEL_M), round(HEIGHT_M / PIXEL_M))

_WEST, _NORTH = 561_000.0, 5_762_000.0
# A smaller scene is cut around this point, where the river, the fields and the new estate meet.
_CENTRE_M = (200, 400)


@dataclass(frozen=True)
class SceneFiles:
    before: Path
    after: Path
    map: Path
    current: Path

    @classmethod
    def inside(cls, folder: Path) -> SceneFiles:
        names = ("before.tif", "after.tif", "map.gpkg", "current.gpkg")
        return cls(*(folder / name for name in names))


def write_scene(folder: Path, *, size_px: tuple[int, int] = FULL_SIZE_PX) -> SceneFiles:
    """Write the scene's four files, replacing any of the same names.

    `size_px` is the width and height of a part of the town. From 384 by 384 it shows every class.
    """
    if not all(0 < side <= full for side, full in zip(size_px, FULL_SIZE_PX, strict=True)):
        raise ValueError(f"the town measures {FULL_SIZE_PX} px and has no part of {size_px} px")
    width_m, height_m = size_px[0] * PIXEL_M, size_px[1] * PIXEL_M
    x = min(max(_CENTRE_M[0] - width_m // 2, 0), WIDTH_M - width_m)
    y = min(max(_CENTRE_M[1] - height_m // 2, 0), HEIGHT_M - height_m)
    transform = Affine(PIXEL_M, 0, _WEST + x, 0, -PIXEL_M, _NORTH - y)

    folder.mkdir(parents=True, exist_ok=True)
    scene, rng = SceneFiles.inside(folder), np.random.default_rng([0, 1])
    noise = draw_noise(rng, size_px)
    sensors = rng.standard_normal((2, *size_px[::-1], 3), dtype=np.float32)

    def write_date(town: Town, flight: Flight, sensor: Pixels, image: Path) -> None:
        _write_image(image, photograph(town, flight, noise, sensor, corner_m=(x, y)), transform)

    towns, images = build_towns(), (scene.before, scene.after)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_date, towns, (JUNE, SEPTEMBER), sensors, images))
    for town, land_map in zip(towns, (scene.map, scene.current), strict=True):
        _write_map(land_map, town, shapely.box(x, y, x + width_m, y + height_m))
    return scene


def _write_image(path: Path, pixels: NDArray[np.uint8], transform: Affine) -> None:
    height, width, count = pixels.shape
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=width,
        height=height,
        count=count,
        dtype="uint8",
        crs=CRS,
        transform=transform,
        photometric="RGB",
        tiled=True,
        compress="deflate",
        predictor=2,
    ) as raster:
        raster.write(pixels.transpose(2, 0, 1))
        raster.build_overviews([2, 4], Resampling.average)


def _write_map(path: Path, town: Town, frame: Polygon) -> None:
    polygons, classes = zip(*land_cover(town, frame), strict=True)
    placed = shapely.transform(polygons, lambda xy: xy * (1, -1) + (_WEST, _NORTH))
    path.unlink(missing_ok=True)
    pyogrio.raw.write(
        path,
        shapely.to_wkb(placed),
        [np.arange(1, len(classes) + 1), np.array(classes, dtype=object)],
        ["id", CLASS_FIELD],
        layer=LAYER,
        geometry_type="Polygon",
        crs=CRS,
        dataset_options=GPKG_OPTIONS,
    )
    style_map(path, LAYER, default_legend(CLASSES), field=CLASS_FIELD)
