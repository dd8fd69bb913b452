"""The outputs of a result folder, for the next step of a model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingOutputDefinition,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
)

from ...core.contract import results

_RASTERS = {
    "CHANGE": ("Change mask", results.CHANGE),
    "SCORE": ("Change score", results.SCORE),
    "CLASSIFICATION": ("New classification", results.CLASSIFICATION),
}
_FIGURES = {
    "OBJECT_COUNT": ("Number of changed objects", "objects"),
    "POLYGON_COUNT": ("Number of changed polygons", "polygons"),
    "CHANGED_AREA": ("Changed area in square metres", "changed_area_m2"),
}


def change_outputs() -> list[QgsProcessingOutputDefinition]:
    return [
        QgsProcessingOutputVectorLayer("OBJECTS", "Changed objects"),
        QgsProcessingOutputVectorLayer("POLYGONS", "Changed polygons"),
        *(QgsProcessingOutputRasterLayer(name, title) for name, (title, _) in _RASTERS.items()),
        *(QgsProcessingOutputNumber(name, title) for name, (title, _) in _FIGURES.items()),
    ]


def change_values(folder: Path, figures: dict[str, Any]) -> dict[str, Any]:
    tables = {layer.table: layer.source for layer in results.result_layers(folder)}
    return {
        "OUTPUT": str(folder),
        "OBJECTS": tables.get("objects"),
        "POLYGONS": tables.get("polygons"),
        **{name: str(folder / file) for name, (_, file) in _RASTERS.items()},
        **{name: figures.get(key) for name, (_, key) in _FIGURES.items()},
    }
