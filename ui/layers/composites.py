"""Showing three of a layer's bands as red, green and blue, with a stretch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import PurePath

from qgis.core import (
    Qgis,
    QgsContrastEnhancement,
    QgsMultiBandColorRenderer,
    QgsRasterLayer,
    QgsRectangle,
)

from ...core.contract.products.kinds import COLOURS, NIR
from ...core.contract.products.providers import kinds_in_file

# The values that are shown as black and as full brightness.
Limits = tuple[float, float]

_SAMPLE_PX = 100
_CLIPPED_SHARE = 0.01
_STRETCH = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum


def band_numbers(layer: QgsRasterLayer, kinds: Sequence[str]) -> list[int] | None:
    """None unless the layer has them all. The last of four bands without names is infrared."""
    provider, numbers = layer.dataProvider(), range(1, layer.bandCount() + 1)
    descriptions = [provider.bandDescription(number) for number in numbers]
    own = dict(zip(kinds_in_file(PurePath(layer.source()).stem, descriptions), numbers))
    if not any(own) and len(numbers) == 4 and not _is_transparency(layer, 4):
        shown = shown_bands(layer)
        own = dict(zip((*COLOURS, NIR), (*shown, 4))) if sorted(shown) == [1, 2, 3] else own
    return [own[kind] for kind in kinds] if all(kind in own for kind in kinds) else None


def shown_bands(layer: QgsRasterLayer) -> list[int]:
    renderer = layer.renderer()
    if not isinstance(renderer, QgsMultiBandColorRenderer):
        return []
    return [renderer.redBand(), renderer.greenBand(), renderer.blueBand()]


def limits_of(layer: QgsRasterLayer, bands: Sequence[int], box: QgsRectangle) -> list[Limits]:
    """From a sample. QGIS's own statistics would leave a file beside the user's."""
    limits = []
    for band in bands:
        values = sorted(_sample(layer, band, box)) or [0.0, 1.0]
        clipped = int(_CLIPPED_SHARE * len(values))
        low, high = values[clipped], values[-1 - clipped]
        limits.append((low, high if high > low else low + 1))
    return limits


def show_bands(layer: QgsRasterLayer, bands: Sequence[int], limits: Sequence[Limits]) -> None:
    provider = layer.dataProvider()
    renderer = QgsMultiBandColorRenderer(provider, *bands)
    setters = (
        renderer.setRedContrastEnhancement,
        renderer.setGreenContrastEnhancement,
        renderer.setBlueContrastEnhancement,
    )
    for band, (low, high), use in zip(bands, limits, setters):
        stretch = QgsContrastEnhancement(provider.dataType(band))
        stretch.setMinimumValue(low)
        stretch.setMaximumValue(high)
        stretch.setContrastEnhancementAlgorithm(_STRETCH)
        use(stretch)
    layer.setRenderer(renderer)


def _sample(layer: QgsRasterLayer, band: int, box: QgsRectangle) -> list[float]:
    """Without 0, which is often fill."""
    block = layer.dataProvider().block(band, box, _SAMPLE_PX, _SAMPLE_PX)
    cells = range(_SAMPLE_PX**2) if block.isValid() else ()
    values = (block.value(cell) for cell in cells if not block.isNoData(cell))
    return [value for value in values if value and math.isfinite(value)]


def _is_transparency(layer: QgsRasterLayer, band: int) -> bool:
    """GDAL tags any fourth band of bytes as alpha. Real alpha is on or off."""
    provider = layer.dataProvider()
    if not layer.width() or provider.name() != "gdal":
        return True
    if provider.colorInterpretation(band) != Qgis.RasterColorInterpretation.AlphaBand:
        return False
    middle = layer.extent().center()
    side = _SAMPLE_PX * layer.rasterUnitsPerPixelX()
    values = _sample(layer, band, QgsRectangle.fromCenterAndSize(middle, side, side))
    return not values or values.count(max(values)) > len(values) / 2
