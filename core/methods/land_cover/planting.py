"""Planting changes: ground of one class from the later image, pasted into another class.

A class of small features, such as houses, comes and goes by whole features, since a patch of roof
is no house. Others come in ragged patches.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage

from ...alignment.views import View
from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...inputs.imagery import Pixels
from ...tiling.grid import Tile
from ...tiling.morphology import dilated
from .plant_places import SIZE_FACTOR, Ground, QuietWindow, cell_px_for, place_feature, place_patch

_SIZES_MMU = (2, 4, 10)
# These cover an eighth of a window, and leave the network enough of the true surroundings.
_PLANTS_PER_WINDOW = 8

# A feature's eaves and shadow go with it, in a margin.
_MARGIN_SIDES = 0.25
# Features that a window cuts are not counted, hence less than half.
_SMALL_SHARE = 0.4
# A large plant often does not fit. Without further places, the small ones would prevail.
_KINDS_PER_PLANT, _PLACES_PER_KIND = 2, 4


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
class Trial:
    """A window of the working grid, and what is planted in it."""

    tile: Tile
    patches: tuple[PastedGround, ...]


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
                yield Trial(window.tile, tuple(patches))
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
        sides = Ground(window, free == earlier), Ground(donor, donor.cells == later)
        cell_px = self._cell_px
        count = math.ceil(size_px / cell_px**2)
        if covers:
            found = place_feature(window.features[earlier], count, self._margin, *sides, self._rng)
        elif whole:
            found = place_feature(
                donor.features[later], count, self._margin, *sides[::-1], self._rng
            )
            found = found and (found[1], found[0], found[2])
        else:
            found = place_patch(count, *sides, self._rng)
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

    def _is_small(self, position: int) -> bool:
        """Whether much of the class lies in features that can be planted whole."""
        windows, largest = self._windows[position], SIZE_FACTOR * self._sizes_px[-1]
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
