"""Show a job's files as one layer group, and let go of them before they are replaced."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.results import ResultLayer
from .files import layer_file

# Marks the groups and layers that Cartodiff added, with the path of what they show.
_OUTPUT = "cartodiff/output"
_RESULT_FILES = (
    results.CHANGES,
    results.CHANGE,
    results.TRANSITIONS,
    results.SCORE,
    results.CLASSIFICATION,
    results.MAP_COPY,
    results.MAP_RASTER,
    results.ERRORS,
    results.ERROR_RASTER,
)


def is_result(layer: QgsMapLayer) -> bool:
    path = layer_file(layer)
    return bool(path and path.name in _RESULT_FILES and path.with_name(results.RUN).exists())


def result_files(folder: Path) -> list[Path]:
    """The files of a result that QGIS can have open."""
    return [folder / name for name in _RESULT_FILES]


def show_result(
    project: QgsProject, folder: Path, *, title: str | None = None, evaluation: bool = False
) -> None:
    layers = results.result_layers(folder)
    if evaluation:
        hidden = [replace(layer, visible=False) for layer in layers]
        layers = results.evaluation_layers(folder) + hidden
    show_group(project, title or f"Cartodiff: {folder.name}", folder, layers)


def show_group(
    project: QgsProject, title: str, output: Path, layers: Sequence[ResultLayer]
) -> None:
    """Put a group on top of the layer tree, or refill the one that already shows `output`."""
    opened = [_open_layer(layer) for layer in layers]
    key, root = str(output.resolve()), project.layerTreeRoot()
    stale = [i for i, layer in project.mapLayers().items() if layer.customProperty(_OUTPUT) == key]
    project.removeMapLayers(stale)
    group = _find_group(root, key) or root.insertGroup(0, title)
    group.setCustomProperty(_OUTPUT, key)
    group.setItemVisibilityChecked(True)
    for position, (wanted, layer) in enumerate(zip(layers, opened)):
        layer.setCustomProperty(_OUTPUT, key)
        project.addMapLayer(layer, False)
        node = group.insertLayer(position, layer)
        node.setItemVisibilityChecked(wanted.visible)
        node.setExpanded(wanted.visible and not _is_photograph(layer))
        if wanted.visible and wanted.table and is_result(layer):
            node.setCustomProperty("showFeatureCount", True)
    group.setExpanded(True)


def _open_layer(wanted: ResultLayer) -> QgsMapLayer:
    """The layer in the style that is stored with its file."""
    if wanted.path.suffix == ".gpkg":
        layer = QgsVectorLayer(wanted.source, wanted.title, "ogr")
    else:
        layer = QgsRasterLayer(wanted.source, wanted.title, "gdal")
    if not layer.isValid():
        raise UserError(f"QGIS cannot open {wanted.source}.", "Run the job again.")
    return layer


class ReleasedLayers:
    """Closes the project's layers on some files, until `reopen`.

    Windows cannot replace a file that is open, and elsewhere QGIS would go on showing the old one.
    The layers keep their place and style, so a job that fails leaves the project as it was.
    """

    def __init__(self, project: QgsProject, files: Sequence[Path]) -> None:
        wanted = {file.resolve() for file in files}
        layers = [
            layer
            for layer in project.mapLayers().values()
            if (path := layer_file(layer)) and path.resolve() in wanted
        ]
        for layer in layers:
            if layer.isEditable():
                raise UserError(
                    f"The layer “{layer.name()}” is being edited, and this job replaces its file.",
                    "Stop editing it, or choose another output.",
                )
        self._project = project
        self._sources = {layer.id(): layer.source() for layer in layers}
        for layer in layers:
            layer.setDataSource("", layer.name(), layer.providerType())

    def reopen(self) -> None:
        for layer_id, source in self._sources.items():
            layer = self._project.mapLayer(layer_id)
            if layer is not None:
                layer.setDataSource(source, layer.name(), layer.providerType())
        self._sources = {}


def _find_group(root: QgsLayerTreeGroup, key: str) -> QgsLayerTreeGroup | None:
    return next((g for g in root.findGroups(True) if g.customProperty(_OUTPUT) == key), None)


def _is_photograph(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsRasterLayer) and layer.bandCount() > 1
