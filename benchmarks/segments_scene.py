"""A scene with all four classes: Santa Rosa, and beside it the same pair read backwards."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
import shapely
from cartodiff.core.contract.jobs.segments import SegmentsTrainJob
from cartodiff.core.inputs.vectors import Features, read_polygons
from cartodiff.core.outputs.rasters import read_grid
from cartodiff.core.outputs.vectors import write_layer
from cartodiff.core.tiling.grid import Tile
from rasterio.transform import rowcol

# The northern row of the case's 16 tiles, in both halves. No tile adjoins another on the ground.
TEST = Tile(0, 0, 1024, 8192)


def write_scene(case: Path, folder: Path) -> SegmentsTrainJob:
    """The job that learns from the footprints of all but the test tiles."""
    grid = read_grid(case / "truth.tif")
    both = replace(grid, width=2 * grid.width)
    paths = {}
    for name, halves in (("before", ("before", "after")), ("after", ("after", "before"))):
        paths[name] = str(folder / f"{name}.tif")
        place = {"crs": both.crs, "transform": both.transform, "dtype": "uint8", "tiled": True}
        with rasterio.open(paths[name], "w", "GTiff", both.width, both.height, 3, **place) as image:
            for index, half in enumerate(halves):
                with rasterio.open(case / f"{half}.tif") as source:
                    window = replace(grid.whole, col=index * grid.width).window
                    image.write(source.read(), window=window)

    houses = read_polygons(str(case / "footprints.gpkg"), "footprints").features.shapes
    with rasterio.open(case / "truth.tif") as truth:
        inside = shapely.get_coordinates(shapely.point_on_surface(houses))
        standing = houses[truth.read(1)[rowcol(grid.transform, *inside.T)] != 1]
    east = grid.bounds[2] - grid.bounds[0], 0
    south = Tile(TEST.height, 0, both.height - TEST.height, both.width)
    layers = {
        "before_buildings": [*houses, *shapely.transform(standing, lambda xy: xy + east)],
        "after_buildings": [*standing, *shapely.transform(houses, lambda xy: xy + east)],
        "area": [shapely.box(*both.at(south).bounds)],
    }
    for name, shapes in layers.items():
        paths[name] = str(folder / f"{name}.gpkg")
        Path(paths[name]).unlink(missing_ok=True)
        write_layer(Path(paths[name]), name, Features(np.array(shapes), grid.crs, {}))
    return SegmentsTrainJob(**paths)  # type: ignore[arg-type]
