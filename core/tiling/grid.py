"""Grids of pixels and their tiles. This is arithmetic alone: no pixels are involved."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import shapely
from affine import Affine
from rasterio.crs import CRS
from rasterio.windows import Window

from ..arrays import Array

Bounds = tuple[float, float, float, float]

TILE_PX = 1024


@dataclass(frozen=True)
class Tile:
    """A rectangle of a grid's pixels. It may reach beyond the grid."""

    row: int
    col: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def window(self) -> Window:
        return Window(self.col, self.row, self.width, self.height)

    def grown(self, halo_px: int) -> Tile:
        return Tile(
            self.row - halo_px,
            self.col - halo_px,
            self.height + 2 * halo_px,
            self.width + 2 * halo_px,
        )

    def snapped(self, step_px: int) -> Tile:
        """The smallest tile around this one whose edges lie on multiples of `step_px`."""
        row, col = self.row // step_px * step_px, self.col // step_px * step_px
        bottom = math.ceil((self.row + self.height) / step_px) * step_px
        right = math.ceil((self.col + self.width) / step_px) * step_px
        return Tile(row, col, bottom - row, right - col)

    def zoomed(self, zoom: float) -> Tile:
        """In pixels of which `zoom` lie along one of these. Its edges have to fall on theirs."""
        return Tile(*(round(side * zoom) for side in (self.row, self.col, *self.shape)))

    def overlap(self, other: Tile) -> Tile | None:
        row, col = max(self.row, other.row), max(self.col, other.col)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.col + self.width, other.col + other.width) - col
        return Tile(row, col, height, width) if height > 0 and width > 0 else None

    def relative_to(self, outer: Tile) -> Tile:
        return Tile(self.row - outer.row, self.col - outer.col, self.height, self.width)

    def inside(self, outer: Tile) -> tuple[slice, slice]:
        """Where this tile lies in an array that holds `outer`."""
        row, col = self.row - outer.row, self.col - outer.col
        return slice(row, row + self.height), slice(col, col + self.width)

    def split(self, size_px: int) -> list[Tile]:
        """Cover this tile exactly, row by row, cutting on multiples of `size_px`."""
        outer = self.snapped(size_px)
        squares = (
            Tile(row, col, size_px, size_px)
            for row in range(outer.row, outer.row + outer.height, size_px)
            for col in range(outer.col, outer.col + outer.width, size_px)
        )
        return [part for square in squares if (part := square.overlap(self))]


@dataclass(frozen=True)
class Grid:
    """Shape, transform and CRS as one value.

    `land` is set where most of a grid is empty: boxes in its CRS, outside which there is nothing.
    """

    crs: CRS
    transform: Affine
    height: int
    width: int
    land: tuple[Bounds, ...] | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def whole(self) -> Tile:
        return Tile(0, 0, self.height, self.width)

    @property
    def pixel_area(self) -> float:
        """In the CRS's units, which on a working grid are true metres."""
        return float(abs(self.transform.determinant))

    @property
    def resolution(self) -> float:
        return math.sqrt(self.pixel_area)

    @property
    def bounds(self) -> Bounds:
        return _envelope(self.transform, (0, 0, self.width, self.height))

    def at(self, tile: Tile) -> Grid:
        transform = self.transform @ Affine.translation(tile.col, tile.row)
        return Grid(self.crs, transform, tile.height, tile.width, land=self.land)

    def tiles(self, size_px: int = TILE_PX) -> list[Tile]:
        """Those of `whole.split` that hold land, and at least one. A pass goes through these."""
        if self.land is None:
            return self.whole.split(size_px)
        squares = {t for part in self._parts() for t in part.snapped(size_px).split(size_px)}
        ordered = sorted(squares, key=lambda t: (t.row, t.col)) or [Tile(0, 0, size_px, size_px)]
        return [part for square in ordered if (part := square.overlap(self.whole))]

    def random_squares(self, size_px: int, most: int, rng: np.random.Generator) -> list[Tile]:
        """Some of `tiles` in a random order, each whole. A large grid's are not all listed."""
        rows, cols = (math.ceil(side / size_px) for side in self.shape)
        held = self.land and [
            t.row // size_px * cols + t.col // size_px for t in self.tiles(size_px)
        ]
        count = len(held) if held else rows * cols
        drawn = rng.choice(held or count, min(count, most), replace=False).tolist()
        return [Tile(n // cols * size_px, n % cols * size_px, size_px, size_px) for n in drawn]

    @property
    def land_px(self) -> int:
        """How many pixels may hold anything. The work follows this."""
        parts = [self.whole] if self.land is None else self._parts()
        return max(sum(part.height * part.width for part in parts), 1)

    def land_in(self, tile: Tile) -> Tile:
        """The box around a tile's land."""
        parts = [own for part in self._parts() if (own := part.overlap(tile))]
        if not parts:
            return tile
        row, col = min(part.row for part in parts), min(part.col for part in parts)
        bottom, right = max(p.row + p.height for p in parts), max(p.col + p.width for p in parts)
        return Tile(row, col, bottom - row, right - col)

    def _parts(self) -> list[Tile]:
        parts = (self.covering(box).overlap(self.whole) for box in self.land or ())
        return [part for part in parts if part]

    def zoomed(self, zoom: float) -> Grid:
        """The same ground in pixels of which `zoom` lie along one of these."""
        height, width = (math.ceil(side * zoom) for side in self.shape)
        return Grid(
            self.crs, self.transform @ Affine.scale(1 / zoom), height, width, land=self.land
        )

    def placed(self, shapes: Array) -> Array:
        """Shapes that are in columns and rows, in the CRS."""
        placed: Array = shapely.transform(
            shapes, lambda xy: np.column_stack(self.transform @ (xy[:, 0], xy[:, 1]))
        )
        return placed

    def covering(self, bounds: Bounds) -> Tile:
        """The pixels that a box in this grid's CRS touches."""
        left, top, right, bottom = (round(v, 6) for v in _envelope(~self.transform, bounds))
        row, col = math.floor(top), math.floor(left)
        return Tile(row, col, math.ceil(bottom) - row, math.ceil(right) - col)

    def locate(self, other: Grid) -> Tile | None:
        """The tile of this grid that has the very pixels of `other`, if there is one."""
        tile = self.covering(other.bounds)
        drift = ~self.at(tile).transform @ other.transform
        same = tile.shape == other.shape and drift.almost_equals(Affine.identity(), 1e-6)
        return tile if same and self.crs == other.crs else None


def _envelope(transform: Affine, box: Bounds) -> Bounds:
    corners = [transform @ (x, y) for x in box[0::2] for y in box[1::2]]
    xs, ys = zip(*corners, strict=True)
    return min(xs), min(ys), max(xs), max(ys)
