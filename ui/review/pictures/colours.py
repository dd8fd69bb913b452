"""False colour in the pictures, and its key. Both dates get the same stretch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsRasterLayer,
    QgsRasterRenderer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter

from ....core.contract.products.kinds import COLOURS, GREEN, NIR, RED, SWIR1
from ...layers.composites import Limits, band_numbers, limits_of, show_bands
from ...layers.products import delivery_of, without_clouds
from ..state.matching import moved

INFRARED = "I"

_TITLES = {NIR: "NIR", SWIR1: "SWIR", RED: "red", GREEN: "green"}
_CHANNELS = ("#ff4040", "#30d030", "#4080ff")
# Dates whose values spread this many times as far as each other's are in different units.
_OTHER_UNITS = 5
_MARGIN = 6


@dataclass(frozen=True)
class Composite:
    """`kinds` are the bands that are shown as red, green and blue."""

    kinds: tuple[str, ...]
    meaning: str


_FALSE_COLOURS = (
    Composite((NIR, RED, GREEN), "Plants red, buildings pale, water dark"),
    Composite((SWIR1, NIR, RED), "Plants green, bare land pink, water dark"),
)


class Colours:
    """Of the dates' own copies of their layers. `shown` is None for their usual colours.

    Stretches are measured in `box`, the ground that the run compared. `shared` is false where the
    dates' values are too unlike for one.
    """

    def __init__(
        self,
        layers: Sequence[QgsRasterLayer],
        box: QgsRectangle | None,
        crs: QgsCoordinateReferenceSystem,
    ) -> None:
        self._layers, self._box, self._crs = layers, box, crs
        self._limits: dict[tuple[str, ...], tuple[list[list[Limits]], bool]] = {}
        self._usual: list[QgsRasterRenderer] = []
        self.shown: Composite | None = None
        self.shared = True
        self.offered = [each for each in _FALSE_COLOURS if self._bands(each.kinds)]
        # Other layers are as the user has styled them.
        if all(map(delivery_of, layers)) and self._bands(COLOURS):
            self._show(COLOURS)

    def advance(self) -> None:
        """To the next false colour, and after the last, back."""
        cycle = [None, *self.offered, None]
        self.use(cycle[cycle.index(self.shown) + 1])

    def use(self, composite: Composite | None) -> None:
        if self.shown is None:
            self._usual = [layer.renderer().clone() for layer in self._layers if composite]
        self.shown = composite
        if composite:
            self._show(composite.kinds)
        else:
            for layer, renderer in zip(self._layers, self._usual):
                layer.setRenderer(renderer.clone())

    def paint_key(self, painter: QPainter, top_px: float, width_px: float) -> None:
        if self.shown is None:
            return
        metrics = painter.fontMetrics()
        line, side = metrics.height() + 2, metrics.height() - 6
        titles = [_TITLES[kind] for kind in self.shown.kinds]
        steps = [side + metrics.horizontalAdvance(title) + 2 * _MARGIN for title in titles]
        note = "" if self.shared else "stretched by date"
        room = int(width_px) - 4 * _MARGIN
        meaning = metrics.elidedText(self.shown.meaning, Qt.TextElideMode.ElideRight, room)
        widest = max(
            sum(steps) + metrics.horizontalAdvance(note), metrics.horizontalAdvance(meaning)
        )
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(0, 0, 0, 205))
        painter.drawRoundedRect(QRectF(_MARGIN, top_px, widest + 2 * _MARGIN, 2 * line + 2), 3, 3)
        painter.setPen(QColor("white"))
        left, centred = 2.0 * _MARGIN, Qt.AlignmentFlag.AlignVCenter
        painter.drawText(QRectF(left, top_px + line, room, line), centred, meaning)
        for title, colour, step in zip(titles, _CHANNELS, steps):
            painter.fillRect(QRectF(left, top_px + 5, side, side), QColor(colour))
            painter.drawText(QRectF(left + side + 4, top_px + 1, room, line), centred, title)
            left += step
        painter.drawText(QRectF(left, top_px + 1, room, line), centred, note)

    def _bands(self, kinds: Sequence[str]) -> list[list[int]]:
        """Empty unless each date has them, as unlike pictures would look like change."""
        found = [band_numbers(layer, kinds) for layer in self._layers]
        return [bands for bands in found if bands] if all(found) else []

    def _show(self, kinds: tuple[str, ...]) -> None:
        dates = list(zip(self._layers, self._bands(kinds)))
        if kinds not in self._limits:
            own = [limits_of(without_clouds(x), bands, self._box_in(x)) for x, bands in dates]
            common = _common(own)
            self._limits[kinds] = ([common] * len(own), True) if common else (own, False)
        limits, self.shared = self._limits[kinds]
        for (layer, bands), stretch in zip(dates, limits):
            show_bands(layer, bands, stretch)

    def _box_in(self, layer: QgsRasterLayer) -> QgsRectangle:
        if self._box is None:
            return layer.extent()
        box = moved(QgsGeometry.fromRect(self._box), self._crs, layer.crs()).boundingBox()
        return box.intersect(layer.extent()) if box.intersects(layer.extent()) else layer.extent()


def _common(dates: Sequence[Sequence[Limits]]) -> list[Limits] | None:
    """For each band, what spans all dates. None if one of them would hardly show in that."""
    common = []
    for limits in zip(*dates):
        low, high = min(low for low, _ in limits), max(high for _, high in limits)
        if any(high - low > _OTHER_UNITS * (top - bottom) for bottom, top in limits):
            return None
        common.append((low, high))
    return common
