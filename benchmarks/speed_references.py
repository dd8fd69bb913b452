"""What `detect` is timed against. Each takes a model and an image, and gives megapixels a second.

None compares with a map, and none counts its start-up. They run at a steady pace, so they are timed
on a corner of the image.
"""

from __future__ import annotations

import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
import shapely
from cartodiff.api import ExportJob, run
from cartodiff.core.inference.card import INPUT
from cartodiff.core.inference.model import open_model
from cartodiff.core.inference.precisions import as_int8
from cartodiff.core.inputs.vectors import Features
from cartodiff.core.outputs.vectors import write_layer
from cartodiff.core.tiling.grid import TILE_PX, Tile
from cartodiff.core.tiling.runner import run_tiles
from rasterio import features

_CORNER = Tile(0, 0, 4 * TILE_PX, 4 * TILE_PX)
_MEAN, _DEVIATION = 110, 45
_WINDOW_PX, _OVERLAP = 512, 0.15


def _corner(source: rasterio.DatasetReader) -> Tile:
    return Tile(0, 0, *(min(side // 32 * 32, _CORNER.height) for side in source.shape))


def _speed(corner: Tile, started: float) -> float:
    return corner.height * corner.width / 1e6 / (time.perf_counter() - started)


def plain_torch(model: Path, image: str) -> float:
    """A loop that reads a tile, classifies it and writes it. No halo."""
    import torch
    from cartodiff.models.export import restore
    from cartodiff.models.networks.layers import enlarge
    from cartodiff.models.tasks.land_cover import NETWORKS

    card = open_model(model).card
    network = NETWORKS[card.network.name](card.bands, len(card.legend), card.network.width or 0)
    restore(network, model)
    network.eval()
    with rasterio.open(image) as source, tempfile.TemporaryDirectory() as folder, torch.no_grad():
        profile = {**source.profile, "count": 1, "compress": "deflate", "photometric": None}
        with rasterio.open(f"{folder}/classes.tif", "w", sparse_ok=True, **profile) as target:
            corner, started = _corner(source), time.perf_counter()
            for tile in corner.split(TILE_PX):
                values = torch.from_numpy(source.read(window=tile.window)).float()
                logits = enlarge(network((values[None] - _MEAN) / _DEVIATION)[0], card.stride)
                target.write(logits[0].numpy().argmax(0).astype(np.uint8), 1, window=tile.window)
            return _speed(corner, started)


def bare_int8(path: Path, image: str) -> float:
    """The network alone in int8, on a tile with its halo that is in memory already."""
    model = open_model(path, device="cpu")
    with rasterio.open(image) as source:
        corner = _corner(source)
        frame = model.frame(corner.split(TILE_PX)[0])
        values = source.read(window=frame.window, boundless=True, out_dtype="f4")
    values = (values - _MEAN) / _DEVIATION
    model = model.in_precision("int8", as_int8(model.content, [values[None, :, :256, :256]]))
    model.read(values)
    started = time.perf_counter()
    for _ in run_tiles(lambda _: model.read(values), corner.split(TILE_PX)):
        pass
    return _speed(corner, started)


def like_deepness(model: Path, image: str) -> float:
    """An imitation of the plugin: float32 ONNX Runtime on all cores, one window of 512 px after the
    other with 15% overlap, the classes in one array, and then polygons."""
    import onnxruntime  # Only after the engine has turned its telemetry off.

    with rasterio.open(image) as source, tempfile.TemporaryDirectory() as folder:
        run(ExportJob(str(model), image, f"{folder}/model.onnx", tile_size=_WINDOW_PX))
        providers = ["CPUExecutionProvider"]
        session = onnxruntime.InferenceSession(f"{folder}/model.onnx", providers=providers)
        corner, started = _corner(source), time.perf_counter()
        rim = round(_WINDOW_PX * _OVERLAP / 2)
        step = _WINDOW_PX - 2 * rim
        counts = [max(1, round((side - 2 * rim) / step)) for side in corner.shape]
        classes = np.zeros([count * step + 2 * rim for count in counts], np.uint8)
        for row, col in product(*(range(0, count * step, step) for count in counts)):
            window = Tile(row, col, _WINDOW_PX, _WINDOW_PX)
            values = source.read(window=window.window, out_shape=window.shape, out_dtype="f4")
            (chances,) = session.run(None, {INPUT: (values[None] - _MEAN) / _DEVIATION})
            kept = window.grown(-rim)
            classes[kept.inside(corner)] = chances[0].argmax(axis=0)[kept.inside(window)]
        traced = list(features.shapes(classes, transform=source.transform))
        shapes = np.array([shapely.geometry.shape(shape) for shape, _ in traced], object)
        columns = {"class": np.array([value for _, value in traced])}
        write_layer(Path(folder) / "classes.gpkg", "classes", Features(shapes, source.crs, columns))
        return _speed(Tile(0, 0, *classes.shape), started)
