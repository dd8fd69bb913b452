"""A job's inputs on their working grid, ready to be read tile by tile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .arrays import NO_CLASS, Floats, Ints
from .grid import Grid, Tile
from .inputs.imagery import Image, Pixels
from .inputs.maps import ClassReader
from .inputs.masks import Mask
from .survey.lattice import Field
from .survey.shifts import Shift


class Layer(Protocol):
    """Channels of a network's input."""

    @property
    def grid(self) -> Grid: ...
    @property
    def band_count(self) -> int: ...
    def read(self, tile: Tile) -> Pixels: ...


@dataclass(frozen=True)
class View:
    """An image as a network sees it: on the grid, moved onto the map, each band standardised.

    `tones` are each band's local gain and then its offset, which match it to the other date.
    """

    image: Image
    grid: Grid
    mean: Floats
    deviation: Floats
    shift: Shift | None = None
    clouds: Mask | None = None
    tones: Field | None = None

    @property
    def band_count(self) -> int:
        return self.image.band_count

    def read(self, tile: Tile) -> Pixels:
        raw = read_aligned(self.image, self.grid, tile, shift=self.shift, clouds=self.clouds)
        values = (raw.values - self.mean[:, None, None]) / self.deviation[:, None, None]
        if self.tones:
            gain, offset = np.split(self.tones.at(tile), 2)
            values = values * gain + offset
        return Pixels((values * raw.valid).astype(np.float32, copy=False), raw.valid)


@dataclass(frozen=True)
class Stack:
    """Layers as one, such as both dates and their heights. A pixel is valid if it is in each."""

    layers: tuple[Layer, ...]

    @property
    def grid(self) -> Grid:
        return self.layers[0].grid

    @property
    def band_count(self) -> int:
        return sum(layer.band_count for layer in self.layers)

    def read(self, tile: Tile) -> Pixels:
        parts = [layer.read(tile) for layer in self.layers]
        valid = np.logical_and.reduce([part.valid for part in parts])
        return Pixels(np.concatenate([part.values for part in parts]), valid)


@dataclass(frozen=True)
class MapView:
    """A map on the grid."""

    reader: ClassReader
    grid: Grid

    def read(self, tile: Tile) -> Ints:
        """Positions in the legend. Beyond the grid there are none."""
        classes = np.full(tile.shape, NO_CLASS, np.int16)
        if part := tile.overlap(self.grid.whole):
            classes[part.inside(tile)] = self.reader(self.grid.at(part))
        return classes

    def outside(self, other: MapView) -> MapView:
        """This map where the other has no class."""
        return MapView(partial(_outside, self.reader, other.reader), self.grid)


def _outside(reader: ClassReader, other: ClassReader, grid: Grid) -> Ints:
    return np.where(other(grid) == NO_CLASS, reader(grid), NO_CLASS)


def read_aligned(
    image: Image, grid: Grid, tile: Tile, *, shift: Shift | None = None, clouds: Mask | None = None
) -> Pixels:
    """An image's own values. Pixels move by whole steps, as interpolating would blur one date."""
    reach_px = shift.reach_px(tile) if shift else 0
    frame = grid.at(tile.grown(reach_px))
    pixels = image.read(frame)
    valid = pixels.valid & ~clouds.read(frame) if clouds else pixels.valid
    if shift is None or reach_px == 0:
        return Pixels(pixels.values, valid)
    down, across = np.rint(shift.offsets.at(tile)).astype(np.int32) + reach_px
    source = (down + np.arange(tile.height)[:, None]) * frame.width + across + np.arange(tile.width)
    return Pixels(pixels.values.reshape(image.band_count, -1).take(source, 1), valid.take(source))
