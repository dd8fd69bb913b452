"""Digests of what an image or a map shows, whatever its file's name, format, style or overviews.

They are stored with verdicts, so a change of method would set every stored verdict aside.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np
import shapely

from ..contract.legend import class_text
from ..tiling.grid import Grid, Tile
from .maps import LandMap, VectorMap
from .projection import project_bounds
from .rasters import open_raster, sample_tiles

# Up to this size every pixel counts. Of more, windows do: another date differs in all of them.
WHOLE_UP_TO_PX = 16_000_000
_MOST_FILES, _WINDOWS_ACROSS, _WINDOW_PX, _TILE_PX = 64, 8, 128, 1024


def raster_digest(paths: Sequence[str], role: str) -> str:
    """Of one raster, or of a mosaic's sheets in any order."""
    chosen, parts = sorted(paths)[:: len(paths) // _MOST_FILES + 1], []
    for path in chosen:
        with open_raster(path, role) as dataset:
            whole = Tile(0, 0, dataset.height, dataset.width)
            tiles = whole.split(_TILE_PX)
            if dataset.height * dataset.width * len(chosen) > WHOLE_UP_TO_PX:
                across = max(2, round(_WINDOWS_ACROSS / len(chosen) ** 0.5))
                tiles = sample_tiles(whole, across=across, size_px=_WINDOW_PX)
            place = " ".join(f"{number:.9g}" for number in dataset.transform[:6])
            digest = hashlib.sha256(f"{dataset.shape} {place}".encode())
            for tile in tiles:
                for band in dataset.indexes[:3]:
                    digest.update(dataset.read(band, window=tile.window))
        parts.append(digest.digest())
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


def map_digest(land_map: LandMap, near: Grid) -> str:
    """Of a vector map, the classes, boxes and areas of the features that reach a grid count."""
    if not isinstance(land_map, VectorMap):
        return raster_digest([land_map.source], "map")
    features = land_map.layer.features
    left, bottom, right, top = (
        project_bounds(near.bounds, near.crs, features.crs) or land_map.own_bounds
    )
    boxes, areas = shapely.bounds(features.shapes), shapely.area(features.shapes)
    reach = (boxes[:, :2] < (right, top)) & (boxes[:, 2:] > (left, bottom))
    rows = np.flatnonzero(reach.all(axis=1) & (areas > 0))
    column = features.columns.get(land_map.class_field, np.full(len(features), None))
    # In single precision, an area does not depend on the node at which a ring starts.
    sizes = np.column_stack([boxes[rows], areas[rows].astype(np.float32)]).astype("<f8")
    lines = (
        size.tobytes() + (b"" if value is None else class_text(value).encode(errors="replace"))
        for size, value in zip(sizes, column[rows].tolist(), strict=True)
    )
    return hashlib.sha256(b"\n".join(sorted(lines))).hexdigest()
