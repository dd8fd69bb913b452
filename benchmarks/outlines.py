"""How well the written outlines fit, with every object accepted unseen, and what drawing costs.

    python benchmarks/outlines.py CASE RESULT OUT [--scorer PATH] [--pictures N]

RESULT is a finished detection of the case, which is copied to OUT and refined there. The scorer
takes the case and the updated map. The pictures show the later image with the pixels in red, the
outlines in yellow, and in cyan what is written.
"""

from __future__ import annotations

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rasterio
import shapely
from cartodiff.api import Progress, RefineJob, ReviewJob, UpdateJob, run
from cartodiff.core.arrays import Array
from cartodiff.core.contract import results
from cartodiff.core.inputs.vectors import PlacedShapes, read_polygons
from cartodiff.core.outlines.chips import tile_around
from cartodiff.core.pipeline.finishing import OUTLINING
from cartodiff.core.results.outlining import Chips, in_pixels
from cartodiff.core.results.result import Result, open_result
from cartodiff.core.tiling.grid import Grid
from PIL import Image, ImageDraw

_PICTURE_PX, _COLUMNS = 320, 5


def placed(path: Path, layer: str, grid: Grid) -> PlacedShapes:
    layer_read = read_polygons(f"{path}|layername={layer}", "layer", allow_empty=True)
    return PlacedShapes.of(layer_read.features, grid.crs)


def pixel_f1(shapes: PlacedShapes, truth: Array, grid: Grid) -> float:
    found, true = (shapes.rasterize(grid) >= 0) & (truth != 255), truth == 1
    return round(float(2 * (found & true).sum() / (found.sum() + true.sum())), 3)


def outlining_seconds(folder: Path) -> float:
    """Of CPU time, for the stage that also thresholds the scores and writes the levels."""
    times: list[float] = []

    def listen(event: object) -> None:
        if isinstance(event, Progress) and event.stage == OUTLINING:
            times.append(time.process_time())

    run(RefineJob(str(folder)), listener=listen)
    return round(times[-1] - times[0], 1)


def draw_pictures(result: Result, layers: dict[str, PlacedShapes], count: int, path: Path) -> None:
    lines = {colour: in_pixels(own.shapes, result.grid) for colour, own in layers.items()}
    chosen, chips = lines["red"][:: max(1, len(lines["red"]) // count)][:count], Chips(result)
    sheet = Image.new("RGB", (_COLUMNS * _PICTURE_PX, -(-len(chosen) // _COLUMNS) * _PICTURE_PX))
    for number, shape in enumerate(chosen):
        half = int(0.65 * max(tile_around(shape.bounds, 6).shape))
        tile = tile_around(shape.envelope.centroid.bounds, half)
        bands = np.resize(chips(tile).images[0][:3], (3, *tile.shape))
        colours = np.clip(120 + 45 * bands.transpose(1, 2, 0), 0, 255).astype(np.uint8)
        picture = Image.fromarray(colours).resize((_PICTURE_PX, _PICTURE_PX))
        for colour, shapes in lines.items():
            for ring in shapely.get_rings(shapely.get_parts(shapes)):
                points = shapely.get_coordinates(ring) - (tile.col, tile.row)
                flat = (points * _PICTURE_PX / tile.width).ravel().tolist()
                ImageDraw.Draw(picture).line(flat, colour, 1 + (colour == "yellow"))
        sheet.paste(picture, (number % _COLUMNS * _PICTURE_PX, number // _COLUMNS * _PICTURE_PX))
    sheet.save(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("case", "result", "out", "--scorer"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--pictures", type=int, default=0)
    given = parser.parse_args()
    folder, updated = given.out / "result", given.out / "updated.gpkg"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(given.result, folder, ignore=shutil.ignore_patterns(results.VERDICTS_FOLDER))
    figures: dict[str, object] = {"outlining_s": outlining_seconds(folder)}
    run(ReviewJob(str(folder), accept_above=0))
    run(UpdateJob(str(folder), out=str(updated)))

    result = open_result(folder)
    truth_name = json.loads((given.case / "case.json").read_bytes())["truth"]
    with rasterio.open(given.case / truth_name) as dataset:
        truth, grid = dataset.read(1), Grid(dataset.crs, dataset.transform, *dataset.shape)
    layers = {
        "pixels": (folder / results.PIXELS, results.OBJECTS),
        "outlines": (folder / results.CHANGES, results.OBJECTS),
        "written": (updated, "changes"),
    }
    for name, source in layers.items():
        figures[f"f1_of_{name}"] = pixel_f1(placed(*source, grid), truth, grid)
    figures["forms"] = {name: form.kind for name, form in (result.run.forms or {}).items()}
    if given.scorer:
        command = [sys.executable, given.scorer, given.case, updated]
        figures |= json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    print(given.case.name, json.dumps(figures), flush=True)
    if given.pictures:
        shown = {"red": layers["pixels"], "cyan": layers["written"], "yellow": layers["outlines"]}
        shapes = {colour: placed(*source, result.grid) for colour, source in shown.items()}
        draw_pictures(result, shapes, given.pictures, given.out / "outlines.png")


if __name__ == "__main__":
    main()
