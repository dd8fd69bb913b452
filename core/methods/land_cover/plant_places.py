"""Where a planted change fits, and with which outline.

Places and outlines are worked out on cells of about a tenth of the MMU's side, so that this costs
the same at any pixel size. A `count` is a size in those cells.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...tiling.grid import Tile
from ...tiling.morphology import dilated, eroded

# A feature stands for a size up to this factor off.
SIZE_FACTOR = 1.55

_CELLS_PER_SIDE = 10
# An outline reaches this many times as far as a disc of its area, so none is a thin strip.
_REACH = 1.8
_RAGGEDNESS = 0.22


@dataclass(frozen=True, eq=False)
class QuietWindow:
    """A tile of the working grid. `cells` has the class of ground that shows no change, and `seen`
    the class that the model gives it."""

    tile: Tile
    cells: Ints
    seen: Ints

    @cached_property
    def classes(self) -> dict[int, int]:
        """How many cells each has."""
        found, counts = np.unique(self.cells[self.cells != NO_CLASS], return_counts=True)
        return dict(zip(found.tolist(), counts.tolist(), strict=True))

    @cached_property
    def depth(self) -> Floats:
        """How far each cell lies inside its class."""
        padded = np.pad(self.cells, 1, constant_values=NO_CLASS)
        inner = ndimage.maximum_filter(padded, 3) == ndimage.minimum_filter(padded, 3)
        depth: Floats = ndimage.distance_transform_edt(inner & (padded != NO_CLASS))[1:-1, 1:-1]
        return depth.astype(np.float32) + 1

    @cached_property
    def features(self) -> dict[int, list[tuple[Tile, Bools]]]:
        """By class, the box and the cells of each patch that lies wholly in the window."""
        inner = Tile(0, 0, *self.cells.shape).grown(-1)
        found: dict[int, list[tuple[Tile, Bools]]] = {position: [] for position in self.classes}
        for position, own in found.items():
            parts, _ = ndimage.label(self.cells == position)
            for number, (rows, cols) in enumerate(ndimage.find_objects(parts), 1):
                box = Tile(rows.start, cols.start, rows.stop - rows.start, cols.stop - cols.start)
                if box.overlap(inner) == box:
                    own.append((box, parts[rows, cols] == number))
        return found


def cell_px_for(mmu_px: float) -> int:
    return max(1, int(math.sqrt(mmu_px) / _CELLS_PER_SIDE))


def window_of(tile: Tile, classes: Ints, seen: Ints, cell_px: int) -> QuietWindow:
    """A cell has a class if all its pixels do."""
    rows, cols = (side // cell_px * cell_px for side in tile.shape)
    cells = classes[:rows:cell_px, :cols:cell_px].copy()
    for down, across in np.ndindex(cell_px, cell_px):
        cells[classes[down:rows:cell_px, across:cols:cell_px] != cells] = NO_CLASS
    return QuietWindow(tile, cells, seen[:rows:cell_px, :cols:cell_px].copy())


@dataclass(frozen=True)
class Ground:
    """The cells of a window that a plant may be taken from, or put on."""

    window: QuietWindow
    allowed: Bools

    def box(self, radius: float, shape: Sequence[int], rng: np.random.Generator) -> Tile:
        """Around a cell that lies deep in its class, or as deep as any does.

        The check is to give a ceiling, so it takes one that the model reads rightly if it can.
        """
        depth = self.window.depth * self.allowed
        deep = depth >= min(1.2 * radius, 0.8 * depth.max())
        clear = deep & (self.window.seen == self.window.cells)
        row, col = rng.choice(np.argwhere(clear if clear.any() else deep)).tolist()
        return Tile(row - shape[0] // 2, col - shape[1] // 2, *shape)

    def within(self, box: Tile) -> Bools:
        whole, values = Tile(0, 0, *self.allowed.shape), np.zeros(box.shape, bool)
        if part := box.overlap(whole):
            values[part.inside(box)] = self.allowed[part.inside(whole)]
        return values


def place_feature(
    features: Sequence[tuple[Tile, Bools]],
    count: int,
    margin: int,
    own: Ground,
    other: Ground,
    rng: np.random.Generator,
) -> tuple[Tile, Tile, Bools] | None:
    """A feature's box, a box with room for it in the other ground, and its outline."""
    factors = [np.count_nonzero(cells) / count for _, cells in features]
    if not len(fitting := np.flatnonzero(np.abs(np.log(factors)) <= math.log(SIZE_FACTOR))):
        return None
    box, cells = features[rng.choice(fitting)]
    if not own.within(box)[cells].all():
        return None
    outline = dilated(np.pad(cells, 2 * margin + 2), 2 * margin + 1)
    room = other.box(math.hypot(*box.shape) / 2 + margin, outline.shape, rng)
    return (box.grown(2 * margin + 2), room, outline) if other.within(room)[outline].all() else None


def place_patch(
    count: int, host: Ground, donor: Ground, rng: np.random.Generator
) -> tuple[Tile, Tile, Bools] | None:
    radius = math.sqrt(count / math.pi)
    shape = (2 * math.ceil(_REACH * radius) + 5,) * 2
    target, source = host.box(radius, shape, rng), donor.box(radius + 1, shape, rng)
    # The donor's outermost cells are mixed ground, and the map is seldom exact.
    room = host.within(target) & eroded(donor.within(source), 3)
    outline = _grow(room, count, radius, rng)
    return None if outline is None else (target, source, outline)


def _grow(room: Bools, count: int, radius: float, rng: np.random.Generator) -> Bools | None:
    """The cells of `room` that are nearest to its middle, by a distance that varies at random."""
    middle = len(room) // 2
    down, across = np.indices(room.shape) - middle
    distance, angle = np.hypot(down, across), np.arctan2(down, across)
    parts, _ = ndimage.label(room & (distance <= _REACH * radius))
    usable = (parts == parts[middle, middle]) & room[middle, middle]
    if usable.sum() < count:
        return None
    lobes = sum(np.sin(n * angle + rng.uniform(0, math.tau)) / n for n in range(2, 6))
    cost = np.where(usable, distance * np.exp(2 * _RAGGEDNESS * lobes), np.inf)
    outline = np.zeros(room.shape, bool)
    outline.ravel()[np.argsort(cost, axis=None, kind="stable")[:count]] = True
    return outline if ndimage.label(outline)[1] == 1 else None
