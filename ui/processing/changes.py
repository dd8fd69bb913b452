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
from ...core.contract.methods import BUILDINGS, DAMAGE
from ...core.contract.verdicts import LAYERS

_TABLES = {
    "OBJECTS": ("Changed objects", results.OBJECTS),
    "POLYGONS": ("Changed polygons", results.POLYGONS),
    "GRADED": ("Buildings with their levels of damage", results.BUILDINGS),
}
_RASTERS = {
    "CHANGE": ("Change mask", results.CHANGE),
    "SCORE": ("Change score", results.SCORE),
    "CLASSIFICATION": ("New classification", results.CLASSIFICATION),
    "DAMAGE": ("Levels of damage", results.DAMAGE),
    "HEIGHT_CHANGE": ("Change in height", results.HEIGHT_CHANGE),
}
_FIGURES = {
    "OBJECT_COUNT": ("Number of changed objects", "objects"),
    "POLYGON_COUNT": ("Number of changed polygons", "polygons"),
    "CHANGED_AREA": ("Changed area in square metres", "changed_area_m2"),
    "NEW_COUNT": ("Number of new buildings", "new"),
    "DEMOLISHED_COUNT": ("Number of demolished buildings", "demolished"),
    "NO_DAMAGE_COUNT": ("Number of buildings without damage", "no-damage"),
    "MINOR_COUNT": ("Number of buildings with minor damage", "minor-damage"),
    "MAJOR_COUNT": ("Number of buildings with major damage", "major-damage"),
    "DESTROYED_COUNT": ("Number of destroyed buildings", "destroyed"),
}
_OF_DAMAGE = ("NO_DAMAGE_COUNT", "MINOR_COUNT", "MAJOR_COUNT", "DESTROYED_COUNT")
_ONLY_OF = {
    **dict.fromkeys(("GRADED", "DAMAGE", *_OF_DAMAGE), DAMAGE),
    **dict.fromkeys(("HEIGHT_CHANGE", "NEW_COUNT", "DEMOLISHED_COUNT"), BUILDINGS),
}


def change_outputs(method: str | None = None) -> list[QgsProcessingOutputDefinition]:
    """Without `method`, those of any."""
    outputs = [
        *(QgsProcessingOutputVectorLayer(name, title) for name, (title, _) in _TABLES.items()),
        *(QgsProcessingOutputRasterLayer(name, title) for name, (title, _) in _RASTERS.items()),
        *(QgsProcessingOutputNumber(name, title) for name, (title, _) in _FIGURES.items()),
    ]
    return [output for output in outputs if _belongs(output.name(), method)]


def change_values(
    folder: Path, figures: dict[str, Any], method: str | None = None
) -> dict[str, Any]:
    """What the result lacks is None."""
    run = results.read_run(folder)
    written = {LAYERS.get(level) for level in run["settings"]["level"]}
    written |= {results.BUILDINGS} if run["method"] == DAMAGE else set()
    tables = {table: f"{folder / results.CHANGES}|layername={table}" for table in written}
    files = {path.name: str(path) for path in folder.iterdir()}
    figures = figures | figures.get("damage", {})
    values = {
        "OUTPUT": str(folder),
        **{name: tables.get(table) for name, (_, table) in _TABLES.items()},
        **{name: files.get(file) for name, (_, file) in _RASTERS.items()},
        **{name: figures.get(key) for name, (_, key) in _FIGURES.items()},
    }
    return {name: value for name, value in values.items() if _belongs(name, method)}


def _belongs(output: str, method: str | None) -> bool:
    return method is None or _ONLY_OF.get(output, method) == method
