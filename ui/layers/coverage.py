"""Which part of a web service or a database a job needs, and in how much detail."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsGeometry,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsReferencedRectangle,
)

from ...core.contract.errors import UserError
from .vrt import PixelGrid

MAX_MEGAPIXELS = 4000
# With nothing else to go by: the detail of common aerial imagery, or less over a large map.
_USUAL_M, _USUAL_MEGAPIXELS = 0.5, 100
# A zoom level this much coarser than wanted is taken rather than one with four times the tiles.
_TOLERANCE = 1.25


@dataclass(frozen=True)
class Coverage:
    """Imagery is needed only where all the boxes overlap."""

    boxes: tuple[QgsReferencedRectangle, ...] = ()
    resolution_m: float | None = None

    @classmethod
    def shared_by(
        cls,
        layers: Iterable[QgsMapLayer | None],
        *,
        area: QgsReferencedRectangle | None = None,
        resolution_m: float | None = None,
    ) -> Coverage:
        """Without `resolution_m`, that of the coarsest raster which has pixels of its own."""
        given = [layer for layer in layers if layer is not None and layer.isValid()]
        bounded = [layer for layer in given if not is_picture_service(layer)]
        boxes = [QgsReferencedRectangle(layer.extent(), layer.crs()) for layer in bounded]
        areas = [pixel_area_m2(layer) for layer in given if isinstance(layer, QgsRasterLayer)]
        coarsest_m = math.sqrt(max(filter(None, areas), default=0))
        return cls((*boxes, *([] if area is None else [area])), resolution_m or coarsest_m or None)

    def grid_in(self, layer: QgsRasterLayer) -> PixelGrid:
        """The pixels to fetch. They have the size of the source's own, if it has any."""
        box, whole = self._box_in(layer), layer.extent()
        if layer.width():
            across, down = layer.rasterUnitsPerPixelX(), layer.rasterUnitsPerPixelY()
        else:
            across = down = self._pixel_size(layer, box)
        left = math.floor((box.xMinimum() - whole.xMinimum()) / across + 1e-6)
        top = math.floor((whole.yMaximum() - box.yMaximum()) / down + 1e-6)
        width = math.ceil((box.xMaximum() - whole.xMinimum()) / across - 1e-6) - left
        height = math.ceil((whole.yMaximum() - box.yMinimum()) / down - 1e-6) - top
        if width * height > MAX_MEGAPIXELS * 1e6:
            raise UserError(
                f"{width:,} by {height:,} pixels of “{layer.name()}” would have to be fetched, "
                f"and the limit is {MAX_MEGAPIXELS:,} megapixels.",
                "Choose an area of interest, or a coarser resolution.",
            )
        x, y = whole.xMinimum() + left * across, whole.yMaximum() - top * down
        extent = QgsRectangle(x, y - height * down, x + width * across, y)
        return PixelGrid(layer.crs(), extent, width, height)

    def box_in(self, degrees: QgsCoordinateReferenceSystem) -> QgsRectangle:
        box = self._within(QgsRectangle(-180, -90, 180, 90), degrees)
        if box.isEmpty() or not self.boxes or not all(own.crs().isValid() for own in self.boxes):
            raise UserError(
                "The images do not say which place is meant.",
                "Choose two that overlap and have a CRS or, for web services, an area of interest.",
            )
        return box

    def _within(self, box: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
        context = QgsProject.instance().transformContext()
        for other in self.boxes:
            try:
                transform = QgsCoordinateTransform(other.crs(), crs, context)
                box = box.intersect(transform.transformBoundingBox(other))
            except QgsCsException:
                box = QgsRectangle()
        return box

    def _box_in(self, layer: QgsRasterLayer) -> QgsRectangle:
        if not self.boxes and not layer.width():
            raise UserError(
                f"“{layer.name()}” is a web service, and nothing says which part is wanted.",
                "Choose an area of interest.",
            )
        box = self._within(layer.extent(), layer.crs())
        if box.isEmpty():
            raise UserError(
                f"“{layer.name()}” does not overlap the other layers and the area of interest.",
                "Choose layers of the same place, and check that each has the right CRS.",
            )
        return box

    def _pixel_size(self, layer: QgsRasterLayer, box: QgsRectangle) -> float:
        """In the layer's units: a zoom level's if it has any."""
        area_m2 = true_area_m2(box, layer.crs()) or box.area()
        wanted_m = self.resolution_m or max(_USUAL_M, math.sqrt(area_m2 / _USUAL_MEGAPIXELS / 1e6))
        wanted = wanted_m * math.sqrt(box.area() / area_m2)
        levels: list[float] = layer.dataProvider().nativeResolutions()
        fine_enough = [level for level in levels if level <= _TOLERANCE * wanted]
        return max(fine_enough, default=min(levels, default=wanted))


def is_picture_service(layer: QgsMapLayer) -> bool:
    """WMS, WMTS, XYZ and the like, which draw whatever is asked and have no size of their own."""
    return isinstance(layer, QgsRasterLayer) and layer.isValid() and not layer.width()


def pixel_area_m2(image: QgsRasterLayer) -> float | None:
    """The true area of the pixel in the middle of an image."""
    if not image.isValid() or not image.width():
        return None
    size = image.rasterUnitsPerPixelX(), image.rasterUnitsPerPixelY()
    # Many pixels, because the ellipsoid's formula loses its digits on a single one.
    block = QgsRectangle.fromCenterAndSize(image.extent().center(), 100 * size[0], 100 * size[1])
    area_m2 = true_area_m2(block, image.crs())
    return area_m2 and area_m2 / 100**2


def true_area_m2(box: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> float | None:
    if not crs.isValid():
        return None
    measure = QgsDistanceArea()
    measure.setSourceCrs(crs, QgsProject.instance().transformContext())
    measure.setEllipsoid("EPSG:7030")
    try:
        area = float(measure.measureArea(QgsGeometry.fromRect(box)))
    except QgsCsException:
        return None
    return area if area > 0 else None
