"""What `apply` and `update` cost, by the size of the map and the number of changes.

    python benchmarks/map_update.py [--large]

The map is a coverage of crooked parcels, each about 40 m across with 24 points, and the changes
are ragged blots of 0.5 m pixels. Or it is a single polygon, and they are rectangles. A quarter are
buildings, and a tenth are corrections. The figures are those of the whole command. `--large` adds
10,000 changes in 250,000 parcels, which one road network spans.
"""

from __future__ import annotations

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely
from affine import Affine
from cartodiff.core.arrays import Array
from cartodiff.core.contract import results, verdicts
from cartodiff.core.contract.methods import LAND_COVER, METHODS
from cartodiff.core.contract.run_record import GridSize, Inputs, RunRecord
from cartodiff.core.contract.units import Mmu
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.inputs.vectors import Features
from cartodiff.core.outputs.vectors import texts, write_layer
from cartodiff.core.results.thresholds import Thresholds
from cartodiff.core.styles.palette import default_legend
from cartodiff.core.tiling.grid import Grid
from rasterio import features
from rasterio import open as open_raster
from rasterio.crs import CRS
from scipy import ndimage

UTM, ORIGIN = CRS.from_epsg(32632), np.array([500_000.0, 5_000_000.0])
CLASSES = ("building", "cropland", "grassland", "road", "water", "woodland")
PARCEL_M, PIXEL_M, POINTS_PER_SIDE, BLOCK = 40, 0.5, 6, 10
# A child starts with its parent's peak of memory, so a small process stands between the two.
MEASURED = """
import os, subprocess, sys
child = subprocess.Popen([sys.executable, "-m", "cartodiff", *sys.argv[1:]])
used = os.wait4(child.pid, 0)[2]
megabytes = used.ru_maxrss // (1 << 20 if sys.platform == "darwin" else 1 << 10)
print([used.ru_utime + used.ru_stime, megabytes])
"""


def parcels(count: int, rng: np.random.Generator) -> Features:
    """Blocks of 10 by 10 parcels lie in the holes of a single road polygon."""
    blocks = math.ceil(math.sqrt(count) / BLOCK)
    lines = (np.arange(blocks)[:, None] * (BLOCK + 0.2) + np.arange(BLOCK) + 0.2).ravel()
    steps = np.linspace(0, 1, POINTS_PER_SIDE, endpoint=False)

    def placed(x: Array, y: Array, size: int) -> Array:
        along, ones = np.concatenate([steps + at for at in range(size)]), np.ones(size * len(steps))
        ring = np.column_stack(
            [
                np.concatenate([along, size * ones, size - along, 0 * ones]),
                np.concatenate([0 * ones, along, size * ones, size - along]),
            ]
        )
        corners = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 1, 2)
        points = np.round((corners + ring) * PARCEL_M, 3)
        bent: Array = np.round(ORIGIN + points + 4 * np.sin(points[..., ::-1] / 17), 3)
        return bent

    side_m = (blocks * (BLOCK + 0.2) + 0.2) * PARCEL_M
    frame = shapely.box(*ORIGIN - 8, *ORIGIN + side_m + 8).exterior
    roads = shapely.Polygon(frame, placed(lines[::BLOCK], lines[::BLOCK], BLOCK))
    shapes = np.append(shapely.polygons(placed(lines, lines, 1)), roads)
    names = [*rng.choice(["cropland", "grassland", "woodland"], len(shapes) - 1).tolist(), "road"]
    return Features(shapes, UTM, {"class": texts(names), "plot": np.arange(len(shapes))})


def blot(rng: np.random.Generator, *, building: bool) -> shapely.Geometry:
    y, x = np.mgrid[-80:80, -80:80] * PIXEL_M
    turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
    half_m = rng.uniform(5, 14, 2) if building else rng.uniform(8, 30, 2)
    across = np.abs([turned.real / half_m[0], turned.imag / half_m[1]])
    noise = ndimage.gaussian_filter(rng.normal(size=x.shape), 4)
    field = across.max(axis=0) if building else np.hypot(*across)
    inside = field + noise / noise.std() * (0.04 if building else 0.12) < 1
    traced = features.shapes(inside.astype(np.uint8), inside, transform=Affine.scale(PIXEL_M))
    return max((shapely.geometry.shape(shape) for shape, _ in traced), key=shapely.area)


def write_result(folder: Path, land: Features, places: Array) -> None:
    """With a change at each of these places, in metres from the map's corner."""
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True)
    write_layer(folder / results.MAP_COPY, results.MAP_LAYER, land)
    shutil.copy(folder / results.MAP_COPY, folder.with_name("map.gpkg"))
    side_px = int((shapely.total_bounds(land.shapes)[2] - ORIGIN[0]) / PIXEL_M)
    top = ORIGIN[1] + side_px * PIXEL_M
    grid = Grid(UTM, Affine(PIXEL_M, 0, ORIGIN[0], 0, -PIXEL_M, top), side_px, side_px)
    # Without imagery, an update takes only the grid from these.
    size = {"height": side_px, "width": side_px, "count": 1, "dtype": "uint8", "nodata": 0}
    place = {"crs": UTM, "transform": grid.transform, "tiled": True, "sparse_ok": True}
    for name in (results.SCORE, results.MAP_RASTER):
        open_raster(folder / name, "w", driver="GTiff", **size, **place).close()
    run = RunRecord(
        METHODS[LAND_COVER],
        "",
        Inputs(str(folder.with_name("map.gpkg")), "class"),
        Thresholds(mmu=Mmu.parse("50m2")).as_settings({}),
        default_legend(CLASSES),
        GridSize(side_px, side_px, PIXEL_M),
        UTM.to_wkt(),
        observed_m2=0,
        forms={},
    )
    results.write_run(folder, run)

    blots = [blot(rng, building=number % 4 == 0) for number in range(200)]
    blots = blots if len(land) > 1 else [shapely.box(0, 0, 20, 15)]
    given = []
    for number, corner in enumerate(np.round(places / PIXEL_M) * PIXEL_M):
        shape = shapely.affinity.translate(blots[number % len(blots)], *ORIGIN + corner)
        verdict = verdicts.MAP_WAS_WRONG if number % 10 == 9 else verdicts.REAL_CHANGE
        later = "water" if number % 4 else "building"
        packed = verdicts.pack(shape.wkb)
        given.append(verdicts.Verdict(verdict, verdicts.OBJECT, packed, "cropland", later))
    append(folder, verdicts.Step("reviewer-a", UTM.to_wkt(), "0" * 64, tuple(given)))


def measure(title: str, land: Features, places: Array) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "result"
        write_result(folder, land, places)
        for command, *options in (["update", "--out", f"{scratch}/new.gpkg"], ["apply"]):
            words = [sys.executable, "-c", MEASURED, "--events", command, str(folder), *options]
            # With --events, the engine stops when its standard input closes.
            with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
                *_, ending, (seconds, peak_mb) = map(json.loads, child.stdout or ())
            said = ending.get("summary") or ending
            print(f"{title}, {command}: {seconds:.1f} s CPU, {peak_mb} MB. {said}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    large, rng = parser.parse_args().large, np.random.default_rng(0)
    places = rng.uniform(0, 5000, (28, 2))
    for count in (20_000, 200_000):
        land = parcels(count, rng)
        measure(f"28 changes in {count:,} polygons", land.take(np.arange(len(land) - 1)), places)
    for side in (22, 70):
        field = np.array([shapely.box(*ORIGIN - 100, *ORIGIN + 100 * side + 100)])
        places = 100 * np.indices((side, side), float).reshape(2, -1).T
        land = Features(field, UTM, {"class": texts(["cropland"])})
        measure(f"{side**2:,} changes in one polygon", land, places)
    if large:
        places = rng.uniform(0, 20_000, (10_000, 2))
        measure("10,000 changes in 250,000 polygons", parcels(250_000, rng), places)


if __name__ == "__main__":
    main()
