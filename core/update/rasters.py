"""An updated raster map, on the user's own grid."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import Resampling

from ..contract.errors import UserError
from ..contract.legend import Legend
from ..grid import TILE_PX
from ..inputs.maps import RasterMap
from ..inputs.vectors import Features, PlacedShapes
from ..outputs.map_copy import copy_raster
from ..styles.raster import style_classes
from .editing import Piece
from .rings import shape_array


def write_raster(path: Path, old: RasterMap, rounds: Sequence[Sequence[Piece]]) -> None:
    """A pixel changes if its centre lies in a piece. Later rounds are painted over earlier ones."""
    copy_raster(old.source, path)
    grid = old.grid
    with rasterio.open(path, "r+") as dataset:
        for pieces in filter(None, rounds):
            numbers = {
                p: _number(p, old.legend, dataset) for p in {piece.later for piece in pieces}
            }
            values = np.array([numbers[piece.later] for piece in pieces])
            shapes = shape_array(piece.shape for piece in pieces)
            placed = PlacedShapes.of(Features(shapes, old.crs, {}), old.crs)
            for tile in grid.whole.split(TILE_PX):
                rows = placed.burn(grid.at(tile))
                if (changed := rows >= 0).any():
                    band = dataset.read(1, window=tile.window)
                    band[changed] = values[rows[changed]]
                    dataset.write(band, 1, window=tile.window)
        factors = [2**level for level in range(1, 16) if max(grid.shape) > 2**level * 128]
        dataset.build_overviews(factors, Resampling.nearest)
    own = [land_class.value for land_class in old.legend.classes]
    if not path.with_suffix(".qml").exists() and own == list(map(str, old.legend.codes())):
        style_classes(path, old.legend)


def _number(position: int, legend: Legend, dataset: rasterio.io.DatasetWriter) -> float:
    if position == legend.background and dataset.nodata is not None:
        return float(dataset.nodata)
    value, kind = legend.classes[position].value, np.dtype(dataset.dtypes[0])
    try:
        number = float(value)
    except ValueError:
        number = np.nan
    limits = np.finfo(kind) if kind.kind == "f" else np.iinfo(kind)
    if not limits.min <= number <= limits.max or number == dataset.nodata:
        raise UserError(
            f"The raster map holds {kind} numbers, so it cannot take the class '{value}'.",
            "Correct the class of those changes in the review, or match the model's classes with "
            "the map's (--class-table).",
        )
    return number
