"""A result folder's own copy of the map, so that later steps do not depend on the user's file."""

from __future__ import annotations

from pathlib import Path

from ..contract import results
from ..inputs.maps import LandMap, VectorMap
from ..styles.vector import style_map
from .vectors import write_layer


def copy_map(land_map: LandMap, folder: Path) -> None:
    """A raster map needs none: the run writes it onto the working grid."""
    if isinstance(land_map, VectorMap):
        path = folder / results.MAP_COPY
        write_layer(path, results.MAP_LAYER, land_map.layer.features)
        style_map(path, results.MAP_LAYER, land_map.legend, field=land_map.class_field)
