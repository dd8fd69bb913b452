"""The imagery around a candidate, and what it says of each pixel there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Array, Bools, Floats, Ints
from ..tiling.grid import Tile
from .points import mapped

# In a chip's `ground`.
UNOBSERVED = -2
# How far around a building is looked, in a close-up's pixels.
MARGIN_PX = 12
# Log-odds are cut off here, and colours are counted in this many bins along three axes.
_SURE, _BINS = 3.0, 16
# Shade is darker than this percentile of the roof, and than the ground by this many standard
# deviations of a band. It fades in over this many.
_SHADE_PERCENTILE, _SHADE_BELOW, _SHADE_FADE = 40, 0.3, 0.2


@dataclass(frozen=True)
class Chip:
    """`images` are standardised bands, the later date first. There may be none.

    `ground` is the old map's class, or UNOBSERVED.
    """

    tile: Tile
    images: tuple[Floats, ...]
    ground: Ints

    @property
    def corner(self) -> complex:
        return complex(self.tile.col, self.tile.row)


Reader = Callable[[Tile], Chip]


def blank(tile: Tile) -> Chip:
    return Chip(tile, (), np.zeros(tile.shape, np.int16))


def tile_around(bounds: Array | tuple[float, ...], margin_px: int) -> Tile:
    left, top, right, bottom = (int(np.floor(side)) for side in bounds)
    return Tile(top, left, bottom - top + 1, right - left + 1).grown(margin_px)


def mask_of(shape: shapely.Geometry, size: tuple[int, ...]) -> Bools:
    """The pixels of an array whose centres lie in a shape."""
    mask = np.zeros(size, bool)
    part = None if shape.is_empty else tile_around(shape.bounds, 0).overlap(Tile(0, 0, *size))
    if part:
        rows, cols = np.ogrid[part.inside(Tile(0, 0, *size))]
        mask[rows, cols] = shapely.contains_xy(shape, cols + 0.5, rows + 0.5)
    return mask


@dataclass(frozen=True)
class CloseUp:
    """A building in a chip, in pixels that are `zoom` of the chip's wide.

    That gives a typical building about the same size whatever the imagery's resolution.
    `others` is the ground of other candidates.
    """

    chip: Chip
    zoom: int
    pixels: shapely.Polygon
    others: shapely.Geometry

    @cached_property
    def shape(self) -> shapely.Polygon:
        return mapped(self.pixels, 1 / self.zoom, -self.chip.corner / self.zoom)

    def on_grid(self, shape: shapely.Geometry) -> shapely.Geometry:
        return mapped(shape, self.zoom, self.chip.corner)

    @cached_property
    def ground(self) -> Ints:
        return self.chip.ground[self.zoom // 2 :: self.zoom, self.zoom // 2 :: self.zoom]

    @cached_property
    def images(self) -> list[Floats]:
        """Without imagery, the shape's own pixels stand in for it."""
        (height, width), zoom = self.ground.shape, self.zoom
        cells = (image.reshape(-1, height, zoom, width, zoom) for image in self.chip.images)
        images = [each.mean(axis=(2, 4)) for each in cells] if zoom > 1 else list(self.chip.images)
        return images or [self.blurred[None]]

    @cached_property
    def mask(self) -> Bools:
        return mask_of(self.shape, self.ground.shape)

    @cached_property
    def blurred(self) -> Floats:
        blurred: Floats = ndimage.gaussian_filter(self.mask.astype(np.float32), 1.5)
        return blurred

    @cached_property
    def depth(self) -> Floats:
        """How far each pixel lies inside the shape. Outside, it is negative."""
        inward, outward = map(ndimage.distance_transform_edt, (self.mask, ~self.mask))
        depth: Floats = np.where(self.mask, inward - 0.5, 0.5 - outward).astype(np.float32)
        return depth

    @cached_property
    def taken(self) -> Bools:
        """The pixels that are nearer to another candidate."""
        others = mapped(self.others, 1 / self.zoom, -self.chip.corner / self.zoom)
        theirs = mask_of(others, self.mask.shape) & ~self.mask
        if not theirs.any():
            return theirs
        nearer: Bools = ndimage.distance_transform_edt(~theirs) < -self.depth + 0.5
        return nearer

    @cached_property
    def barred(self) -> Bools:
        """A shape grows only onto the mapped classes that it already lies on."""
        classes, counts = np.unique(self.ground[self.mask], return_counts=True)
        foreign = ~np.isin(self.ground, classes[counts >= counts.sum() / 20])
        barred: Bools = (foreign | self.taken) & ~self.mask
        return barred

    @cached_property
    def core(self) -> Bools:
        core: Bools = self.depth >= min(2.5, self.depth.max() / 2)
        return core

    @cached_property
    def around(self) -> Bools:
        near: Bools = (self.depth < -1.5) & (self.depth > -10) & (self.ground != UNOBSERVED)
        return near & ~self.taken

    @cached_property
    def edges(self) -> tuple[Floats, Array]:
        return structure(self.images[0])

    @cached_property
    def colour(self) -> Floats:
        """The log-odds that a pixel's colour is the shape's and not its surroundings'."""
        return colour_odds(self.images[0], self.core, self.around)

    @cached_property
    def difference(self) -> Floats:
        """The same by how much a pixel differs between the dates.

        A new building's shadow differs as much as its roof, so a difference in shade says nothing.
        """
        later, earlier = self.images[0], self.images[-1]
        if later is earlier or later.shape != earlier.shape or not self.around.any():
            return np.zeros_like(self.depth)
        size = np.log(np.sqrt(((later - earlier) ** 2).sum(axis=0)) + 0.2)
        inside, outside = size[self.mask], size[self.around]
        slope = max(inside.mean() - outside.mean(), 0) / ((inside.var() + outside.var()) / 2 + 0.01)
        odds = np.clip(slope * (size - (inside.mean() + outside.mean()) / 2), -2, 2)
        light = later.mean(axis=0)
        roof = np.percentile(light[self.core], _SHADE_PERCENTILE)
        limit = min(roof, np.median(light[self.around]) - _SHADE_BELOW)
        shade = np.clip((limit - light) / _SHADE_FADE + 0.5, 0, 1)
        lit: Floats = odds - shade * np.maximum(odds, 0)
        return lit


def structure(image: Floats) -> tuple[Floats, Array]:
    """Summed over the bands: the squared length of the gradient, and its square as a complex."""
    down, across = np.gradient(ndimage.gaussian_filter(image, (0, 0.85, 0.85)), axis=(1, 2))
    return (down**2 + across**2).sum(axis=0), ((across + 1j * down) ** 2).sum(axis=0)


def edge_across(energy: Floats, square: Array, normal: Array | complex) -> Floats:
    """From what `structure` gives, the strength of an edge with this normal."""
    strength: Floats = np.sqrt(np.maximum(energy + (square / normal**2).real, 0) / 2)
    return strength


def colour_odds(image: Floats, inside: Bools, outside: Bools) -> Floats:
    """By the two samples' histograms along the three main axes of their colours."""
    if not inside.any() or not outside.any():
        return np.zeros(inside.shape, np.float32)
    values = image.reshape(len(image), -1)
    spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(values[:, (inside | outside).ravel()])))
    # Whitening lets a slight hue count as much as light and shade.
    whiten = axes[:, -3:] / np.sqrt(np.abs(spread[-3:]) + spread[-1] / 100 + 1e-6)
    centred = values - values[:, inside.ravel()].mean(axis=1, keepdims=True)
    steps = (np.tanh(whiten.T.astype(np.float32) @ centred / 2) + 1) * (_BINS / 2)
    size = (_BINS,) * len(steps)
    bins = np.ravel_multi_index(tuple(steps.astype(int)), size, mode="clip").reshape(inside.shape)
    count = _BINS ** len(size)
    shares = np.array(
        [np.bincount(bins[own], None, count) / own.sum() for own in (inside, outside)]
    )
    smooth = ndimage.gaussian_filter(shares.reshape(2, *size), (0, *[1] * len(size)), truncate=2)
    ours, theirs = smooth.reshape(2, -1) + 0.3 / count
    odds: Floats = np.clip(np.log(ours / theirs), -_SURE, _SURE).astype(np.float32)[bins]
    return odds
