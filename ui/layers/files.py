"""Which file is behind a layer, and whether the engine would see in it what QGIS shows."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsPoint,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.contract.errors import UserError
from ...core.contract.jobs.folders import FolderJob
from ...core.contract.options import Job
from ...core.contract.products.delivery import home_of
from ...core.contract.project import run_of
from ...core.contract.received import has_remote_style, is_local
from ...core.contract.redaction import without_secrets
from ...core.contract.sources import split_source

AnyJob = TypeVar("AnyJob", bound=Job)

_READ_ALIKE = {".gpkg", ".fgb", ".shp"}
# Their drivers are not free, so the engine's GDAL lacks them.
_ONLY_IN_QGIS = {".ecw", ".sid"}


def layer_file(layer: QgsMapLayer) -> Path | None:
    """The local file that a layer reads, if it reads one."""
    if layer.providerType() not in ("ogr", "gdal"):
        return None
    parts = _source_parts(layer)
    local = "path" in parts and "vsiPrefix" not in parts
    return Path(parts["path"]).absolute() if local else None


def is_drawing_or_folder(path: str) -> bool:
    """Such a map is no one layer in QGIS, so the engine gets its path."""
    folder = os.path.isdir(path) and Path(path).suffix.lower() != ".gdb"  # noqa: PTH112
    return folder or path.lower().endswith(".dxf")


def vector_source(layer: QgsVectorLayer) -> str | None:
    """The source by which the engine can open a layer, or None if the layer must be exported."""
    path, parts, fields = layer_file(layer), _source_parts(layer), layer.fields()
    as_stored = (
        path is not None
        and path.suffix.lower() in _READ_ALIKE
        and set(parts) <= {"path", "layerName"}
        and not layer.subsetString()
        and not layer.isModified()
        and layer.crs() == layer.dataProvider().crs()
        and all(fields.fieldOrigin(i) == Qgis.FieldOrigin.Provider for i in range(fields.count()))
    )
    if not as_stored:
        return None
    if "layerName" in parts:
        return f"{path}|layername={parts['layerName']}"
    # Given a bare file, QGIS shows its first layer, which the engine would not guess.
    return str(path) if len(layer.dataProvider().subLayers()) == 1 else None


def raster_file(layer: QgsRasterLayer) -> Path | None:
    """The file of a raster, if the engine can open it."""
    path = layer_file(layer)
    plain = path is not None and path.exists() and set(_source_parts(layer)) == {"path"}
    return path if path and plain and path.suffix.lower() not in _ONLY_IN_QGIS else None


def is_as_stored(layer: QgsRasterLayer) -> bool:
    """False if the project sets a CRS or NoData value other than the file's."""
    provider = layer.dataProvider()
    return layer.crs() == provider.crs() and not any(
        provider.userNoDataValues(band)
        or (provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band))
        for band in range(1, layer.bandCount() + 1)
    )


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """As the engine takes it. Empty for none."""
    known = crs.authid().startswith("EPSG:")
    return str(crs.authid() if known else crs.toWkt(Qgis.CrsWktVariant.PreferredGdal))


def is_plain_grid(layer: QgsRasterLayer) -> bool:
    """False where QGIS may have warped a rotated file, scaled values, or made a band of a mask."""
    provider, extent = layer.dataProvider(), layer.extent()
    to_layer = QgsRasterDataProvider.TransformType.TransformImageToLayer
    corners = {
        (0, 0): (extent.xMinimum(), extent.yMaximum()),
        (layer.width(), 0): (extent.xMaximum(), extent.yMaximum()),
        (0, layer.height()): (extent.xMinimum(), extent.yMinimum()),
    }
    upright = all(
        provider.transformCoordinates(QgsPoint(*pixel), to_layer).distance(*place)
        < layer.rasterUnitsPerPixelX() / 100
        for pixel, place in corners.items()
    )
    last = provider.colorInterpretation(layer.bandCount())
    unscaled = provider.bandScale(1) == 1 and provider.bandOffset(1) == 0
    return upright and unscaled and last != Qgis.RasterColorInterpretation.AlphaBand


def with_consent(job: AnyJob, project: QgsProject | None) -> AnyJob:
    """A user who has added a result's remote images to the project has asked for them."""
    if not (isinstance(job, FolderJob) and "fetch" in job.options() and project):
        return job
    try:
        inputs = run_of(Path(job.folder)).inputs
    except UserError:
        return job
    sources = filter(None, (inputs.before, inputs.after, inputs.model))
    remote = {_address(source) for source in sources if _is_remote(source, job.folder)}
    shown = {_address(layer.source()) for layer in project.mapLayers().values()}
    asked: dict[str, Any] = {"fetch": True}
    return replace(job, **asked) if remote and remote <= shown else job


@lru_cache(maxsize=16)
def _is_remote(source: str, folder: str) -> bool:
    """It may look at thousands of sheets, and the review asks after each verdict."""
    return not is_local(home_of(source), Path(folder))


def _address(source: str) -> str:
    return without_secrets(source).removeprefix("/vsicurl/").replace("\\", "/")


def open_stored(source: str, title: str) -> QgsVectorLayer:
    """A layer of a result, in its stored style unless that would fetch symbols from a network."""
    options, path = QgsVectorLayer.LayerOptions(), Path(split_source(source)[0])
    options.loadDefaultStyle = not has_remote_style(path)
    return QgsVectorLayer(source, title, "ogr", options)


def _source_parts(layer: QgsMapLayer) -> dict[str, str]:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return {
        key: value for key, value in parts.items() if value or (key == "layerId" and value == 0)
    }
