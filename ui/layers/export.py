"""Copy features, as QGIS shows them, into a GeoPackage that the engine can open."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ...core.contract.errors import Cancelled, UserError


@dataclass(frozen=True)
class Snapshot:
    """Features that are fixed on the main thread, and can then be read on any other."""

    name: str
    fields: QgsFields
    geometry_type: Qgis.WkbType
    crs: QgsCoordinateReferenceSystem
    features: Callable[[], Iterable[QgsFeature]]

    @classmethod
    def of_layer(cls, layer: QgsVectorLayer, *, selected_only: bool = False) -> Snapshot:
        """With the layer's filter, unsaved edits, joins, virtual fields and chosen CRS."""
        source, request = QgsVectorLayerFeatureSource(layer), QgsFeatureRequest()
        if selected_only:
            request.setFilterFids(layer.selectedFeatureIds())
        fields, kind = layer.fields(), layer.wkbType()
        return cls(layer.name(), fields, kind, layer.crs(), lambda: source.getFeatures(request))

    @classmethod
    def of_polygon(
        cls, name: str, polygon: QgsGeometry, crs: QgsCoordinateReferenceSystem
    ) -> Snapshot:
        feature = QgsFeature()
        feature.setGeometry(polygon)
        return cls(name, QgsFields(), polygon.wkbType(), crs, lambda: [feature])

    def write(self, path: Path, is_cancelled: Callable[[], bool]) -> None:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        options.layerName = "features"
        # A field named fid would become the key, and merged or edited layers repeat its values.
        options.layerOptions = ["FID=cartodiff_fid", "SPATIAL_INDEX=NO"]
        writer = QgsVectorFileWriter.create(
            str(path),
            self.fields,
            QgsWkbTypes.multiType(self.geometry_type),
            self.crs,
            QgsCoordinateTransformContext(),
            options,
        )
        try:
            fault = writer.hasError() != QgsVectorFileWriter.WriterError.NoError
            for feature in () if fault else self.features():
                if is_cancelled():
                    raise Cancelled
                if not writer.addFeature(self._without_placeholders(feature)):
                    fault = True
                    break
            if fault:
                raise UserError(
                    f"The layer “{self.name}” could not be copied for the engine.",
                    "Save it as a GeoPackage with Export ▸ Save Features As, and use that.",
                    writer.errorMessage(),
                )
        finally:
            # Deleting the writer is the only way to close its file.
            del writer

    def _without_placeholders(self, feature: QgsFeature) -> QgsFeature:
        """An unsaved feature holds words such as 'Autogenerate' where its key will be."""
        if feature.id() < 0:
            for index, field in enumerate(self.fields):
                if field.isNumeric() and not isinstance(feature[index], (int, float)):
                    feature.setAttribute(index, _number(feature[index]))
        return feature


def _number(value: object) -> float | None:
    try:
        return float(str(value))
    except ValueError:
        return None
