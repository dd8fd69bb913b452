"""Which file is behind a layer, and whether the engine would see in it what QGIS shows."""

from __future__ import annotations

from pathlib import Path

from qgis.core import Qgis, QgsMapLayer, QgsProviderRegistry, QgsRasterLayer, QgsVectorLayer

from ...core.contract.errors import UserError

# Not Shapefile: only QGIS knows in which encoding the user has chosen to read one.
_SELF_DESCRIBING = {".gpkg", ".fgb"}
_SAVE_AS = "Right-click it, choose Export ▸ Save As, and use the saved GeoTIFF."


def layer_file(layer: QgsMapLayer) -> Path | None:
    """The local file that a layer reads, if it reads one."""
    if layer.providerType() not in ("ogr", "gdal"):
        return None
    parts = _source_parts(layer)
    return Path(parts["path"]).absolute() if "path" in parts and "vsiPrefix" not in parts else None


def vector_source(layer: QgsVectorLayer) -> str | None:
    """The source by which the engine can open a layer, or None if the layer must be exported."""
    path, parts, fields = layer_file(layer), _source_parts(layer), layer.fields()
    as_stored = (
        path is not None
        and path.suffix.lower() in _SELF_DESCRIBING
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


def raster_source(layer: QgsRasterLayer) -> str:
    """The path by which the engine can open a layer. Refuses one that it would misread."""
    name, provider, path = layer.name(), layer.dataProvider(), layer_file(layer)
    if layer.providerType() != "gdal":
        raise UserError(
            f"The layer “{name}” is not a file: Cartodiff cannot read WMS, XYZ or other services.",
            f"{_SAVE_AS} Untick “Create VRT” there, and set the extent and resolution.",
        )
    if path is None or not path.exists() or set(_source_parts(layer)) != {"path"}:
        raise UserError(f"The layer “{name}” is not a plain file on this computer.", _SAVE_AS)
    if layer.crs() != provider.crs():
        raise UserError(
            f"The CRS of “{name}” is set in this project only, and differs from its file's.",
            "Store it in the file with Raster ▸ Projections ▸ Assign Projection, "
            "then add the layer again.",
        )
    for band in range(1, layer.bandCount() + 1):
        ignored = provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band)
        if ignored or provider.userNoDataValues(band):
            raise UserError(
                f"The NoData value of “{name}” is set in this project only.",
                "Store it in a copy with Raster ▸ Conversion ▸ Translate, and use the copy.",
            )
    return str(path)


def _source_parts(layer: QgsMapLayer) -> dict[str, str]:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return {
        key: value for key, value in parts.items() if value or (key == "layerId" and value == 0)
    }
