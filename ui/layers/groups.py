"""A job's files as one layer group, which lets go of them while a job replaces them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtXml import QDomDocument, QDomElement

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.received import has_remote_style
from ...core.contract.results import ResultLayer
from .files import layer_file, open_stored

# Marks the groups and layers that Cartodiff added, with the path of what they show.
_OUTPUT = "cartodiff/output"

OPEN_FILES_ARE_LOCKED = sys.platform == "win32"


def is_result(layer: QgsMapLayer) -> bool:
    path = layer_file(layer)
    return bool(path and path.name in results.FILES and path.with_name(results.RUN).exists())


def result_files(folder: Path) -> list[Path]:
    return [folder / name for name in results.FILES]


def shown_results(project: QgsProject) -> list[Path]:
    """The result folders that have a layer in the project, from the top of the layer tree."""
    layers = (node.layer() for node in project.layerTreeRoot().findLayers())
    files = (layer_file(layer) for layer in layers if layer is not None and is_result(layer))
    return list(dict.fromkeys(file.parent for file in files if file))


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
    """Put a group on top of the layer tree, or renew the one that already shows `output`.

    A layer that is there already keeps its id, name and place, so layouts and themes still find it.
    """
    key, root = str(output.resolve()), project.layerTreeRoot()
    ours = [layer for layer in project.mapLayers().values() if layer.customProperty(_OUTPUT) == key]
    present = {layer.source(): layer for layer in ours if layer.isValid()}
    shown = [present.get(wanted.source) or _open_layer(wanted) for wanted in layers]
    project.removeMapLayers([layer.id() for layer in ours if layer not in shown])
    group = _find_group(root, key) or root.insertGroup(0, title)
    group.setCustomProperty(_OUTPUT, key)
    group.setItemVisibilityChecked(True)
    group.setExpanded(True)
    for position, (wanted, layer) in enumerate(zip(layers, shown)):
        if wanted.source in present:
            # The legend lists the transitions that occur, and those have changed.
            if not has_remote_style(wanted.path):
                layer.loadDefaultStyle()
            layer.triggerRepaint()
        else:
            # No feature counts: QGIS 3.44 counts on a thread that can crash while layers are added.
            project.addMapLayer(layer, False)
            node = group.insertLayer(min(position, len(group.children())), layer)
            node.setItemVisibilityChecked(wanted.visible)
            node.setExpanded(wanted.visible and not _is_photograph(layer))
        layer.setCustomProperty(_OUTPUT, key)
    lead = next((layer for wanted, layer in zip(layers, shown) if wanted.visible), None)
    if lead is not None and (node := root.findLayer(lead)) is not None:
        node.setItemVisibilityChecked(True)


def hide_group(project: QgsProject, output: Path) -> None:
    """Of a project, those of its sheets."""
    for group in _groups_within(project, output):
        group.setItemVisibilityChecked(False)


def remove_groups(project: QgsProject, within: Path, *, but: Path) -> None:
    """Layers that the user has put into such a group, or is editing, stay."""
    for group in _groups_within(project, within):
        if (key := group.customProperty(_OUTPUT)) != str(but.resolve()):
            ours = (
                own for own in project.mapLayers().values() if own.customProperty(_OUTPUT) == key
            )
            project.removeMapLayers([layer.id() for layer in ours if not layer.isEditable()])
            if not group.children():
                group.parent().removeChildNode(group)


def _groups_within(project: QgsProject, folder: Path) -> list[QgsLayerTreeGroup]:
    groups, home = project.layerTreeRoot().findGroups(True), folder.resolve()
    return [g for g in groups if Path(g.customProperty(_OUTPUT) or "").is_relative_to(home)]


def _open_layer(wanted: ResultLayer) -> QgsMapLayer:
    """The layer in the style that is stored with its file."""
    if wanted.table or wanted.path.suffix == ".gpkg":
        layer = open_stored(wanted.source, wanted.title)
    else:
        layer = QgsRasterLayer(wanted.source, wanted.title, "gdal")
    if not layer.isValid():
        raise UserError(f"QGIS cannot open {wanted.source}.", "Run the job again.")
    return layer


def _find_group(root: QgsLayerTreeGroup, key: str) -> QgsLayerTreeGroup | None:
    return next((g for g in root.findGroups(True) if g.customProperty(_OUTPUT) == key), None)


def _is_photograph(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsRasterLayer) and layer.bandCount() > 1


class _Files(QObject):
    """For whoever has such files open outside the project. Both signals carry a list of paths."""

    releasing = pyqtSignal(list)
    reopened = pyqtSignal(list)


FILES = _Files()


class ReleasedLayers:
    """The project's layers on some files, from a job's start until `reopen`.

    Windows cannot replace a file that is open, so there the layers are closed meanwhile. Elsewhere
    they go on showing the old files until the end. They keep their place and style, so a job that
    fails leaves the project as it was.
    """

    def __init__(self, project: QgsProject, files: Sequence[Path]) -> None:
        self._project = project
        self._files = list(files)
        self._closed: dict[str, str] = {}
        for layer in self._layers():
            if layer.isEditable():
                raise UserError(
                    f"The layer “{layer.name()}” is being edited, and this job replaces its file.",
                    "Stop editing it, or choose another output.",
                )
        if self._files:
            FILES.releasing.emit(self._files)
            project.writeMapLayer.connect(self._save_true_source)
        if OPEN_FILES_ARE_LOCKED:
            self._close()

    def reopen(self) -> None:
        if not self._files:
            return
        # All are closed first, because the layers of one GeoPackage share a connection to it.
        self._close()
        for layer_id, source in self._closed.items():
            layer = self._project.mapLayer(layer_id)
            if layer is not None:
                layer.setDataSource(source, layer.name(), layer.providerType())
        self._project.writeMapLayer.disconnect(self._save_true_source)
        files, self._files, self._closed = self._files, [], {}
        FILES.reopened.emit(files)

    def _layers(self) -> list[QgsMapLayer]:
        wanted = {file.resolve() for file in self._files}
        return [
            layer
            for layer in self._project.mapLayers().values()
            if (path := layer_file(layer)) and path.resolve() in wanted
        ]

    def _close(self) -> None:
        for layer in self._layers():
            if not layer.isEditable():
                self._closed[layer.id()] = layer.source()
                layer.setDataSource("", layer.name(), layer.providerType())

    def _save_true_source(self, layer: QgsMapLayer, saved: QDomElement, xml: QDomDocument) -> None:
        """A project that is saved meanwhile must not forget where its layers are."""
        if layer.id() in self._closed:
            source = xml.createElement("datasource")
            source.appendChild(xml.createTextNode(self._closed[layer.id()]))
            saved.replaceChild(source, saved.firstChildElement("datasource"))
