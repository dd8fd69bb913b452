"""Planting changes: ground of one class from the later image, pasted into another class.

A class of small features, such as houses, comes and goes by whole features, since a patch of roof
is no house. Others come in ragged patches. Places and outlines are worked out on cells of about a
tenth of the MMU's side, so that this costs the same at any pixel size.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...alignment.views import View
from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...inputs.imagery import Pixels
from ...tiling.grid import Tile
from ...tiling.morphology import dilated, eroded

_SIZES_MMU = (2, 4, 10)
# These cover an eighth of a window, and leave the network enough of the true surroundings.
_PLANTS_PER_WINDOW = 8

_CELLS_PER_SIDE = 10
# An outline reaches this many times as far as a disc of its area, so none is a thin strip.
_REACH = 1.8
_RAGGEDNESS = 0.22
# A feature stands for a size up to this factor off. Its eaves and shadow go with it, in a margin.
_SIZE_FACTOR, _MARGIN_SIDES = 1.55, 0.25
# Features that a window cuts are not counted, hence less than half.
_SMALL_SHARE = 0.4
# A large plant often does not fit. Without further places, the small ones would prevail.
_KINDS_PER_PLANT, _PLACES_PER_KIND = 2, 4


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


@dataclass(frozen=True)
class PastedGround:
    """The image at `source` goes to `target`. `opacity` is over a half within the outline."""

    earlier: int
    later: int
    size_px: int
    source: Tile
    target: Tile
    opacity: Floats


@dataclass(frozen=True)
class Trial(Tile):
    """A window of the working grid, and what is planted in it."""

    patches: tuple[PastedGround, ...]

    @property
    def tile(self) -> Tile:
        return Tile(self.row, self.col, *self.shape)


@dataclass(frozen=True)
class PlantedView(View):
    patches: tuple[PastedGround, ...] = ()

    @classmethod
    def of(cls, view: View, patches: Sequence[PastedGround]) -> PlantedView:
        own = {field.name: getattr(view, field.name) for field in fields(View)}
        return cls(**own, patches=tuple(patches))

    def read(self, tile: Tile) -> Pixels:
        pixels = super().read(tile)
        for patch in self.patches:
            if part := patch.target.overlap(tile):
                within, pasted = part.inside(patch.target), super().read(patch.source)
                opacity = (patch.opacity * pasted.valid)[within] * pixels.valid[part.inside(tile)]
                ground = pixels.values[:, *part.inside(tile)]
                ground += opacity * (pasted.values[:, *within] - ground)
        return pixels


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
class _Ground:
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


class Planter:
    """Tries each kind of change about equally often, however rare its classes are.

    `wanted[a, b]` says whether a change from a to b is to be planted.
    """

    def __init__(
        self, windows: Sequence[QuietWindow], wanted: Bools, mmu_px: float, seed: int
    ) -> None:
        self._wanted, self._cell_px = wanted, cell_px_for(mmu_px)
        self._sizes_px = [math.ceil(size * max(mmu_px, 1)) for size in _SIZES_MMU]
        self._margin = round(_MARGIN_SIDES * math.sqrt(mmu_px) / self._cell_px)
        self._rng = np.random.default_rng(seed)
        self._tried: Counter[tuple[object, ...]] = Counter()
        self._windows: dict[int, list[QuietWindow]] = {}
        for window in windows:
            for position in self._ample(window):
                self._windows.setdefault(position, []).append(window)
        self._small = {position for position in self._windows if self._is_small(position)}

    def trials(self, count: int) -> Iterator[Trial]:
        """Up to this many. A window may come again, with other patches."""
        for _ in range(2 * count if self._windows else 0):
            window = self._window_with(self._least("window", sorted(self._windows)))
            if patches := self._fill(window):
                yield Trial(window.tile.row, window.tile.col, *window.tile.shape, tuple(patches))
                if not (count := count - 1):
                    return

    def _fill(self, window: QuietWindow) -> list[PastedGround]:
        free, hosts, patches = window.cells.copy(), self._ample(window), list[PastedGround]()
        for _ in range(_KINDS_PER_PLANT * _PLANTS_PER_WINDOW):
            earlier = self._least("from", hosts)
            others = [own for own in sorted(self._windows) if self._wanted[earlier, own]]
            if not others:
                continue
            later = self._least(("to", earlier), others)
            size_px = self._least(("size", earlier, later), self._sizes_px)
            kind = earlier, later, size_px
            small = len(self._small & {earlier, later})
            # Two classes of small features, such as fields, seldom have room for each other's.
            ways = [bool(small)] * _PLACES_PER_KIND + [False] * (small == 2)
            tries = (self._fit(window, free, *kind, whole) for whole in ways)
            if patch := next(filter(None, tries), None):
                patches.append(patch)
            if len(patches) == _PLANTS_PER_WINDOW:
                break
        return patches

    def _fit(
        self, window: QuietWindow, free: Ints, earlier: int, later: int, size_px: int, whole: bool
    ) -> PastedGround | None:
        """Find an outline that lies in both classes, and take its surroundings out of `free`."""
        covers = whole and earlier in self._small
        # Ground from afar, in the shape of a house, would look like another roof.
        donor = window if covers and later in self._ample(window) else self._window_with(later)
        sides = _Ground(window, free == earlier), _Ground(donor, donor.cells == later)
        cell_px = self._cell_px
        count = math.ceil(size_px / cell_px**2)
        if covers:
            found = self._with_feature(window.features[earlier], count, *sides)
        elif whole:
            found = self._with_feature(donor.features[later], count, *sides[::-1])
            found = found and (found[1], found[0], found[2])
        else:
            found = self._with_patch(count, *sides)
        if found is None:
            return None
        target, source, outline = found
        near = target.grown(gap := math.ceil(math.sqrt(self._sizes_px[0]) / cell_px))
        if part := near.overlap(all_cells := Tile(0, 0, *free.shape)):
            taken = dilated(np.pad(outline, gap), 2 * gap + 1)[part.inside(near)]
            free[part.inside(all_cells)][taken] = NO_CLASS
        pixels = outline.repeat(cell_px, axis=0).repeat(cell_px, axis=1).astype(np.float32)
        blur_px = max(0.6, 0.6 * self._margin * covers) * cell_px
        opacity = np.clip(1.5 * ndimage.gaussian_filter(pixels, blur_px) - 0.2, 0, 1)
        places = (
            Tile(at.tile.row + box.row * cell_px, at.tile.col + box.col * cell_px, *pixels.shape)
            for at, box in ((donor, source), (window, target))
        )
        return PastedGround(earlier, later, size_px, next(places), next(places), opacity)

    def _with_feature(
        self, features: Sequence[tuple[Tile, Bools]], count: int, own: _Ground, other: _Ground
    ) -> tuple[Tile, Tile, Bools] | None:
        """A feature's box, a box with room for it in the other ground, and its outline."""
        factors = [np.count_nonzero(cells) / count for _, cells in features]
        if not len(fitting := np.flatnonzero(np.abs(np.log(factors)) <= math.log(_SIZE_FACTOR))):
            return None
        box, cells = features[self._rng.choice(fitting)]
        if not own.within(box)[cells].all():
            return None
        outline = dilated(np.pad(cells, 2 * self._margin + 2), 2 * self._margin + 1)
        room = other.box(math.hypot(*box.shape) / 2 + self._margin, outline.shape, self._rng)
        return (
            (box.grown(2 * self._margin + 2), room, outline)
            if other.within(room)[outline].all()
            else None
        )

    def _with_patch(
        self, count: int, host: _Ground, donor: _Ground
    ) -> tuple[Tile, Tile, Bools] | None:
        radius = math.sqrt(count / math.pi)
        shape = (2 * math.ceil(_REACH * radius) + 5,) * 2
        target, source = host.box(radius, shape, self._rng), donor.box(radius + 1, shape, self._rng)
        # The donor's outermost cells are mixed ground, and the map is seldom exact.
        room = host.within(target) & eroded(donor.within(source), 3)
        outline = _grow(room, count, radius, self._rng)
        return None if outline is None else (target, source, outline)

    def _is_small(self, position: int) -> bool:
        """Whether much of the class lies in features that can be planted whole."""
        windows, largest = self._windows[position], _SIZE_FACTOR * self._sizes_px[-1]
        sizes = [np.count_nonzero(cells) for own in windows for _, cells in own.features[position]]
        small = sum(size for size in sizes if size * self._cell_px**2 <= largest)
        return bool(small > _SMALL_SHARE * sum(own.classes[position] for own in windows))

    def _ample(self, window: QuietWindow) -> list[int]:
        """The classes that have room for the smallest plant."""
        least = 1.2 * self._sizes_px[0] / self._cell_px**2
        return [position for position, count in window.classes.items() if count >= least]

    def _window_with(self, position: int) -> QuietWindow:
        windows = self._windows[position]
        counts = np.array([window.classes[position] for window in windows])
        return windows[self._rng.choice(len(windows), p=counts / counts.sum())]

    def _least(self, choice: object, options: Sequence[int]) -> int:
        """One of the options that this choice has taken least often."""
        shuffled: list[int] = self._rng.permutation(options).tolist()
        chosen = min(shuffled, key=lambda option: self._tried[choice, option])
        self._tried[choice, chosen] += 1
        return chosen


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
