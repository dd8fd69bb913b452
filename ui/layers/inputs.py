"""Turn the layers of one job into paths."""

from __future__ import annotations

import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.contract.errors import UserError
from ...core.contract.legend import Legend
from .export import Snapshot
from .files import raster_source, vector_source
from .legend import legend_of


class JobInputs:
    """Paths are handed out at once, on the main thread.

    The temporary files behind some of them can take long to write. They exist only inside
    `written`, which belongs on the worker thread.
    """

    def __init__(self) -> None:
        self._folder = Path(QgsProcessingUtils.tempFolder(), f"cartodiff-{uuid.uuid4().hex[:8]}")
        self._pending: dict[Path, Snapshot | Legend] = {}
        self.map_legend: Legend | None = None

    def source(self, layer: QgsMapLayer) -> str:
        if not layer.isValid():
            raise UserError(
                f"The data of the layer “{layer.name()}” cannot be found.",
                "Right-click the layer and choose Repair Data Source.",
            )
        if isinstance(layer, QgsRasterLayer):
            return raster_source(layer)
        if not isinstance(layer, QgsVectorLayer):
            raise UserError(
                f"The layer “{layer.name()}” holds neither features nor pixels.",
                "Choose a polygon layer or a raster.",
            )
        return vector_source(layer) or self._add(layer.name(), ".gpkg", Snapshot.of_layer(layer))

    def optional_source(self, layer: QgsMapLayer | None) -> str | None:
        return None if layer is None else self.source(layer)

    def selection(self, layer: QgsVectorLayer) -> str:
        if not layer.selectedFeatureCount():
            raise UserError(f"Nothing is selected in “{layer.name()}”.", "Select some polygons.")
        return self._add(layer.name(), ".gpkg", Snapshot.of_layer(layer, selected_only=True))

    def area(self, polygon: QgsGeometry, crs: QgsCoordinateReferenceSystem) -> str:
        if not crs.isValid():
            raise UserError("The area of interest has no CRS.", "Give the project a CRS.")
        # Straight edges bend in another CRS, which four corners alone would not show.
        outline = polygon.densifyByCount(32)
        return self._add("area", ".gpkg", Snapshot.of_polygon("area of interest", outline, crs))

    def legend(self, layer: QgsMapLayer, class_field: str | None) -> str | None:
        legend = self.map_legend = legend_of(layer, class_field)
        return None if legend is None else self._add("legend", ".json", legend)

    @contextmanager
    def written(self, is_cancelled: Callable[[], bool]) -> Iterator[None]:
        try:
            for path, content in self._pending.items():
                path.parent.mkdir(parents=True)
                if isinstance(content, Legend):
                    content.write(path)
                else:
                    content.write(path, is_cancelled)
            self._pending.clear()
            yield
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _add(self, name: str, suffix: str, content: Snapshot | Legend) -> str:
        # The engine's messages name files, so a copy is named after its layer.
        stem = re.sub(r"\W+", "_", name)[:40]
        path = self._folder / str(len(self._pending)) / f"{stem}_copy{suffix}"
        self._pending[path] = content
        return str(path)
