"""Let go of the files that a job replaces, and open them again afterwards."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProject
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtXml import QDomDocument, QDomElement

from ...core.contract.errors import UserError
from .files import layer_file

OPEN_FILES_ARE_LOCKED = sys.platform == "win32"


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
