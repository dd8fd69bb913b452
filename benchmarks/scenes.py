"""Large scenes for the benchmarks of speed: a real case, laid side by side as often as needed."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np
import rasterio
import shapely
from cartodiff.api import DetectJob
from cartodiff.core.inputs.vectors import Features, read_polygons
from cartodiff.core.outputs.vectors import texts, write_layer
from cartodiff.core.tiling.grid import Tile

_BLOCK_PX, _STRIP_PX = 1024, 200


def repeated(case: Path, megapixels: float, folder: Path, *, crossed: bool = False) -> DetectJob:
    """A job on a square scene, which is made unless it is there. Images are stored as the case's.

    A `crossed` scene has one image, and its largest class is one polygon under all others. A strip
    of another class crosses the whole scene, to be found as one change.
    """
    facts = json.loads((case / "case.json").read_bytes())
    side_px = round(math.sqrt(megapixels * 1e6))
    folder.mkdir(parents=True, exist_ok=True)
    dates = ["after"] if crossed or "before" not in facts else ["after", "before"]
    for date in dates:
        if not (folder / f"{date}.tif").exists():
            repeat_image(case / facts[date], side_px, folder / f"{date}.tif")
    if not (folder / "map.gpkg").exists():
        with rasterio.open(case / facts["after"]) as image:
            step_m = (image.width * image.res[0], image.height * image.res[1])
            # A black collar is not observed, and would cut the strip.
            black = (image.read().max(axis=0) < 10).sum(axis=1)
            row = int(np.convolve(black, np.ones(_STRIP_PX), "valid").argmin())
        with rasterio.open(folder / "after.tif") as image:
            scene = shapely.box(*image.bounds)
            strip = shapely.box(*image.window_bounds(Tile(row, 0, _STRIP_PX, side_px).window))
        features = _repeat_map(case / facts["map"], step_m, scene)
        draft = folder / "draft.gpkg"
        draft.unlink(missing_ok=True)
        write_layer(draft, "map", _crossed(features, scene, strip) if crossed else features)
        draft.replace(folder / "map.gpkg")
    paths = {date: str(folder / f"{date}.tif") for date in dates}
    return DetectJob(map=str(folder / "map.gpkg"), mmu=f"{facts['mmu_m2']}m2", **paths)  # type: ignore[arg-type]


def repeat_image(source: Path, side_px: int, path: Path) -> None:
    with rasterio.open(source) as image:
        values, profile = image.read(), image.profile
    profile.update(height=side_px, width=side_px, bigtiff="if_safer", num_threads="all_cpus")
    draft = path.with_suffix(".part")
    with rasterio.open(draft, "w", jpeg_quality=90, **profile) as copy:
        for tile in Tile(0, 0, side_px, side_px).split(_BLOCK_PX):
            row, col = tile.row % values.shape[1], tile.col % values.shape[2]
            part = values[:, row : row + tile.height, col : col + tile.width]
            if part.shape[1:] != tile.shape:
                part = values.take(range(row, row + tile.height), 1, mode="wrap")
                part = part.take(range(col, col + tile.width), 2, mode="wrap")
            copy.write(part, window=tile.window)
    draft.replace(path)


def _repeat_map(source: Path, step_m: tuple[float, float], scene: shapely.Polygon) -> Features:
    features = read_polygons(str(source), "map").features
    left, bottom, right, top = scene.bounds
    copies = [
        shapely.transform(features.shapes, lambda xy, move=(east, -south): xy + move)
        for south in np.arange(0, top - bottom, step_m[1])
        for east in np.arange(0, right - left, step_m[0])
    ]
    shapes = np.concatenate(copies)
    classes = np.tile(features.columns["class"].data, len(copies))
    inside = shapely.intersects(shapely.envelope(shapes), scene)
    return Features(shapes[inside], features.crs, {"class": classes[inside]})


def _crossed(features: Features, scene: shapely.Polygon, strip: shapely.Polygon) -> Features:
    names, numbers = np.unique(features.columns["class"], return_inverse=True)
    by_area = np.argsort(np.bincount(numbers, shapely.area(features.shapes)))
    kept = np.flatnonzero(
        (numbers != by_area[-1]) & ~shapely.intersects(features.shapes, strip.buffer(1))
    )
    shapes = np.append(features.shapes[kept], [strip, scene])
    classes = texts([*names[numbers[kept]], names[by_area[0]], names[by_area[-1]]])
    return Features(shapes, features.crs, {"class": classes})
