"""Quantities that vary slowly over a scene, kept at a bounded number of evenly spaced nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..inputs.rasters import sample_tiles
from ..tiling.grid import Grid, Tile

WINDOW_PX = 256
_MAX_NODES = 400
# From this spacing on, a window can move onto a corner of a file's blocks and stay inside its cell.
_SNAPPED_FROM_PX = 2 * WINDOW_PX


@dataclass(frozen=True)
class Lattice:
    """Square cells over a scene, each sampled by one window at its centre.

    Up to 26 megapixels, the windows cover all of the scene.
    """

    scene: Tile
    spacing_px: int

    @classmethod
    def over(cls, scene: Tile) -> Lattice:
        spacing_px = max(WINDOW_PX, math.ceil(math.sqrt(scene.height * scene.width / _MAX_NODES)))
        return cls(scene, spacing_px)

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = (math.ceil(side / self.spacing_px) for side in self.scene.shape)
        return rows, cols

    def windows(self, blocks: Tile | None = None) -> list[Tile]:
        """Row by row. Each is whole, and lies inside the scene if that is large enough.

        `blocks` is where the scene lies in a file. A window is read with a margin, so one around a
        corner of the file's blocks touches four of them, and any other up to nine.
        """

        def start(first: int, length: int, limit: int, origin: int) -> int:
            centred = first + (length - WINDOW_PX) // 2
            if self.spacing_px >= _SNAPPED_FROM_PX:
                centred = (centred + origin) // WINDOW_PX * WINDOW_PX + WINDOW_PX // 2 - origin
            return max(0, min(centred, limit - WINDOW_PX))

        blocks = blocks or self.scene
        return [
            Tile(
                start(cell.row, cell.height, self.scene.height, blocks.row),
                start(cell.col, cell.width, self.scene.width, blocks.col),
                WINDOW_PX,
                WINDOW_PX,
            )
            for cell in self.scene.split(self.spacing_px)
        ]

    def centres(self) -> Floats:
        """The nodes' places (row and column, rows, columns), where a pixel's centre is whole."""
        places: Floats = (np.indices(self.shape) + 0.5) * self.spacing_px - 0.5
        return places


def spread_windows(grid: Grid, *, across: int, size_px: int) -> list[Tile]:
    """Up to `across` by `across` whole windows, spread evenly over a grid or over its land."""
    if grid.land is None:
        return sample_tiles(grid.whole, across=across, size_px=size_px)
    tiles, (height, width) = grid.tiles(size_px), (min(size_px, side) for side in grid.shape)
    chosen = np.linspace(0, len(tiles) - 1, min(len(tiles), across**2)).astype(int)
    return [
        Tile(min(tile.row, grid.height - height), min(tile.col, grid.width - width), height, width)
        for tile in (tiles[at] for at in chosen)
    ]


def land_windows(grid: Grid) -> list[Tile]:
    """In place of a lattice's windows, most of which would miss the land of a sparse grid."""
    windows = spread_windows(grid, across=math.isqrt(_MAX_NODES), size_px=WINDOW_PX)
    return [Tile(window.row, window.col, WINDOW_PX, WINDOW_PX) for window in windows]


def shuffled_windows(grid: Grid) -> list[Tile]:
    windows = land_windows(grid) if grid.land else Lattice.over(grid.whole).windows()
    return [windows[index] for index in np.random.default_rng(0).permutation(len(windows))]


@dataclass(frozen=True)
class LatticeField:
    """Values (quantities, rows, columns) at the centres of a lattice's cells.

    Beyond the outermost nodes the values stay level, or if `sloped`, keep their slope.
    """

    values: Floats
    spacing_px: int
    sloped: bool = False

    def at(self, tile: Tile, *, step: int = 1) -> Floats:
        """The quantities at each pixel of a tile, or at the middle of each square of `step`."""
        down = self._weights(tile.row, tile.height, self.values.shape[1], step)
        across = self._weights(tile.col, tile.width, self.values.shape[2], step)
        rows, cols = down.any(axis=0), across.any(axis=0)
        near = self.values[:, rows][:, :, cols]
        values: Floats = np.einsum(
            "qrj,jc->qrc", down[:, rows] @ near, np.ascontiguousarray(across[:, cols].T)
        )
        return values

    def to_json(self) -> dict[str, Any]:
        values = np.round(self.values.astype(float), 3).tolist()
        return {"spacing_px": self.spacing_px, "values": values, "sloped": self.sloped}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> LatticeField:
        values = np.array(record["values"], np.float32)
        return cls(values, record["spacing_px"], record.get("sloped", False))

    def _weights(self, first: int, length: int, nodes: int, step: int = 1) -> Floats:
        place = (np.arange(first, first + length, step) + step / 2) / self.spacing_px - 0.5
        distance = np.abs(np.clip(place, 0, nodes - 1)[:, None] - np.arange(nodes))
        weights: Floats = np.maximum(0, 1 - distance).astype(np.float32)
        if self.sloped and nodes > 1:
            weights[:, :2] += np.maximum(-place, 0)[:, None] * [1, -1]
            weights[:, -2:] += np.maximum(place - (nodes - 1), 0)[:, None] * [-1, 1]
        return weights
