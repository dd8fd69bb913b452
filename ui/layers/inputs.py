"""Turn the layers of one job into paths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapLayer,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.contract.errors import UserError
from ...core.contract.events import Notice
from ...core.contract.legend import Legend
from ...core.contract.options import Job, Kind
from .copies import CopyStore, Snapshot
from .coverage import Coverage, is_picture_service
from .download import Download
from .files import is_as_stored, is_plain_grid, raster_file, vector_source
from .legend import legend_of
from .origins import Origin
from .products import delivery_of, whole_product_of
from .vrt import PixelGrid, bands_of, write_redefined

_WHOLE = Coverage()
_SHAPEFILE = "ESRI Shapefile"
_OWN_ENCODING = (
    "A Shapefile that is filtered, edited or joined in QGIS is read in the encoding of its layer, "
    "not in the job's. Set that under Layer Properties ▸ Source."
)


class JobInputs:
    """Hands out what goes into a job's fields, at once and on the main thread.

    Where the engine needs a copy, that is a placeholder. `write` makes the copies, which can take
    long and so belongs on the worker thread.
    """

    def __init__(self) -> None:
        self._pending: dict[str, Callable[[CopyStore], Path]] = {}
        self._shapefiles: dict[str, str] = {}
        self.origins: dict[str, Origin] = {}
        self._products: dict[str, str] = {}
        self.downloads = False
        self.map_legend: Legend | None = None

    def of_kind(self, kind: Kind, layer: QgsMapLayer, coverage: Coverage) -> str:
        if kind is Kind.IMAGE:
            return self._imagery(layer, coverage)
        return self.source(layer, coverage if kind is Kind.HEIGHTS else _WHOLE)

    def source(self, layer: QgsMapLayer, coverage: Coverage = _WHOLE) -> str:
        """For a layer whose values mean something: a map, a mask or heights."""
        if is_picture_service(layer):
            raise UserError(
                f"The layer “{layer.name()}” is a web service that draws pictures, not data.",
                "Use the data behind it: a file, a database table, or a WFS or WCS layer.",
            )
        return self.image(layer, coverage)

    def image(self, layer: QgsMapLayer, coverage: Coverage) -> str:
        """If the layer has to be fetched, only `coverage` is."""
        if not layer.isValid():
            raise UserError(
                f"The data of the layer “{layer.name()}” cannot be found.",
                "Right-click the layer and choose Repair Data Source.",
            )
        if not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)):
            raise UserError(
                f"The layer “{layer.name()}” holds neither features nor pixels.",
                "Choose a polygon layer or a raster.",
            )
        # The engine gives an image file the map's CRS, if that fits.
        if not layer.crs().isValid() and not (
            isinstance(layer, QgsRasterLayer) and raster_file(layer)
        ):
            raise UserError(
                f"The layer “{layer.name()}” has no CRS.",
                "Right-click the layer and choose Layer CRS ▸ Set Layer CRS.",
            )
        if isinstance(layer, QgsVectorLayer):
            return self._vector(layer)
        return self._raster(layer, coverage)

    def optional_source(self, layer: QgsMapLayer | None) -> str | None:
        return None if layer is None else self.source(layer)

    def selection(self, layer: QgsVectorLayer) -> str:
        if not layer.selectedFeatureCount():
            raise UserError(f"Nothing is selected in “{layer.name()}”.", "Select some polygons.")
        return self._add(Snapshot.of_layer(layer, selected_only=True).write)

    def area(self, polygon: QgsGeometry, crs: QgsCoordinateReferenceSystem) -> str:
        if not crs.isValid():
            raise UserError("The area of interest has no CRS.", "Give the project a CRS.")
        # Straight edges bend in another CRS, which four corners alone would not show.
        return self._add(Snapshot.of_polygon("area", polygon.densifyByCount(32), crs).write)

    def legend(self, layer: QgsMapLayer, class_field: str | None) -> str | None:
        legend = self.map_legend = legend_of(layer, class_field)
        return None if legend is None else self._add(partial(_write_legend, legend))

    def write(self, job: Job, store: CopyStore) -> Job:
        """The job with the paths of the copies in place of the placeholders.

        A job that names an encoding gets the Shapefiles themselves, to read them in that one.
        """
        paths, encoding = {}, getattr(job, "encoding", None)
        # A choice of bands is by the numbers that a part of a product has in QGIS.
        chosen = getattr(job, "bands", None) or getattr(job, "before_bands", None)
        try:
            for field in fields(job):
                value = getattr(job, field.name)
                if value in self._products and not chosen:
                    paths[field.name] = self._products[value]
                elif encoding and self._shapefiles.get(value):
                    paths[field.name] = self._shapefiles[value]
                elif (write := self._pending.pop(value, None)) is not None:
                    if encoding and value in self._shapefiles:
                        store.listener(Notice(_OWN_ENCODING, warning=True))
                    paths[field.name] = str(write(store))
        except OSError as error:
            raise UserError(
                f"Copies of the layers cannot be written to {store.folder} ({error.strerror}).",
                "Free some disk space, or choose an output folder that you may write to.",
            ) from error
        finally:
            # They hold the layers' files and connections open.
            self._pending.clear()
        return replace(job, **paths)

    def _imagery(self, layer: QgsMapLayer, coverage: Coverage) -> str:
        """A product is handed over whole, so that the engine finds its scenes and cloud masks."""
        source, delivery = self.image(layer, coverage), delivery_of(layer)
        if delivery and source not in self._pending:
            return delivery
        if product := whole_product_of(layer):
            self._products[source] = product
        return source

    def _vector(self, layer: QgsVectorLayer) -> str:
        source = vector_source(layer)
        if source and layer.storageType() != _SHAPEFILE:
            return source
        # The copy has the text in the encoding that the layer has in QGIS.
        placeholder = self._add(Snapshot.of_layer(layer).write)
        self.origins[placeholder] = Origin.of(layer)
        if layer.storageType() == _SHAPEFILE:
            self._shapefiles[placeholder] = source or ""
        return placeholder

    def _raster(self, layer: QgsRasterLayer, coverage: Coverage) -> str:
        path = raster_file(layer)
        if path is not None and is_as_stored(layer):
            return str(path)
        if path is not None and is_plain_grid(layer):
            grid, bands = PixelGrid.of_layer(layer), bands_of(layer)
            return self._add(partial(write_redefined, layer.name(), grid, bands, path))
        self.downloads = True
        return self._add(Download.of_layer(layer, coverage.grid_in(layer)).write)

    def _add(self, write: Callable[[CopyStore], Path]) -> str:
        placeholder = f"<copy {len(self._pending)}>"
        self._pending[placeholder] = write
        return placeholder


def _write_legend(legend: Legend, store: CopyStore) -> Path:
    with store.draft(".json") as draft:
        legend.write(draft)
        return store.keep(draft, "legend")
