"""A scene's sampling windows: their pixels, and their matches with the map and between dates."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..tiling.grid import Grid, Tile
from ..tiling.runner import run_tiles
from .lattice import Lattice, LatticeField, land_windows
from .radiometry import Unchanged, unchanged_ground
from .shifts import (
    SEARCH_PX,
    Shift,
    best_fit,
    correlate,
    image_edges,
    map_edges,
    peak,
    shift_between,
    shift_following,
    shift_from_map,
    spectrum,
)
from .views import MapView, read_aligned

_SAMPLE_STEP_PX = 7
# A lattice with more nodes than this is first sampled in every other row and column...
ALL_AT_ONCE = 100
# ...which is enough for an image's statistics if this many windows have data.
ENOUGH_WINDOWS = 20
_NO_MATCH = np.zeros((2 * SEARCH_PX + 1,) * 2, np.float32)


@dataclass(frozen=True)
class SamplingPlan:
    """What to sample, and for what. `moves` are applied to the images beforehand."""

    images: Sequence[Image]
    grid: Grid
    moves: Sequence[Shift | None]
    land_map: MapView | None = None
    clouds: Mask | None = None
    aligning: bool = True
    radiometric: bool = False

    @property
    def lattice(self) -> Lattice:
        return Lattice.over(self.grid.whole)


@dataclass(frozen=True)
class WindowSample:
    """Of one window: for each image, sampled values (bands, pixels) and its match with the map."""

    samples: list[Floats]
    with_map: list[Floats]
    between_dates: Floats
    unchanged: Unchanged | None


@dataclass(frozen=True)
class SceneSample:
    """The samples of windows that form rows and columns of this `shape`, row by row."""

    plan: SamplingPlan
    windows: list[WindowSample]
    shape: tuple[int, ...]

    @property
    def anchor(self) -> int:
        """The image that fits the map best, or without a map, the earlier one."""
        return best_fit([self._with_map(date) for date in range(len(self.plan.images))])

    def shifts(self) -> list[Shift | None]:
        """Of each image, its move included. None for one that stays where it is."""
        plan, anchor, spacing_px = self.plan, self.anchor, self.plan.lattice.spacing_px
        shifts: list[Shift | None] = [None] * len(plan.images)
        from_map = shifts[anchor] = self.from_map() if plan.land_map else None
        if from_map and self.shape != plan.lattice.shape:
            everywhere = np.tile(from_map.usual_px[:, None, None], plan.lattice.shape)
            shifts[anchor] = replace(from_map, offsets=LatticeField(everywhere, spacing_px))
        if len(shifts) > 1 and plan.aligning:
            between = self._arranged([window.between_dates for window in self.windows])
            if from_map:
                between = between[..., ::-1, ::-1] if anchor else between
                shifts[1 - anchor] = shift_following(from_map, between, self._with_map(1 - anchor))
            else:
                shifts[1] = shift_between(between, spacing_px)
        pairs = zip(shifts, plan.moves, strict=True)
        return [shift.plus(move) if shift else move for shift, move in pairs]

    def from_map(self) -> Shift:
        return shift_from_map(self._with_map(self.anchor), self.plan.lattice.spacing_px)

    def _with_map(self, date: int) -> Floats:
        return self._arranged([window.with_map[date] for window in self.windows])

    def _arranged(self, surfaces: list[Floats]) -> Floats:
        return np.reshape(surfaces, (*self.shape, *_NO_MATCH.shape))


def sample_scene(plan: SamplingPlan, advance: Advance, *, briefly: bool = False) -> SceneSample:
    """Every window, or only some: if `briefly`, or if a lone image lies evenly on its map."""
    if plan.grid.land:
        return _sample_land(plan, advance)
    lattice = plan.lattice
    windows = lattice.windows(plan.images[-1].grid.locate(plan.grid))
    nodes = np.arange(math.prod(lattice.shape)).reshape(lattice.shape)
    found: dict[int, WindowSample] = {}

    def sample_at(wanted: Ints) -> SceneSample:
        new = [node for node in wanted.ravel().tolist() if node not in found]
        progress = part_of(advance, len(found) / nodes.size, wanted.size / nodes.size)
        results = run_tiles(
            partial(_sample_window, plan), [windows[node] for node in new], progress
        )
        found.update(zip(new, [sample for _, sample in results], strict=True))
        return SceneSample(plan, [found[node] for node in wanted.ravel().tolist()], wanted.shape)

    if nodes.size > ALL_AT_ONCE:
        some = sample_at(nodes[::2, ::2])
        if briefly or _suffices(some):
            advance(1)
            return some
    return sample_at(nodes)


def _sample_land(plan: SamplingPlan, advance: Advance) -> SceneSample:
    """A node pools the windows in its cell. One without any takes the matches of the nearest."""
    lattice, by_node = plan.lattice, defaultdict(list)
    for window, own in run_tiles(partial(_sample_window, plan), land_windows(plan.grid), advance):
        by_node[window.row // lattice.spacing_px, window.col // lattice.spacing_px].append(own)
    pooled = {node: _pooled(windows) for node, windows in by_node.items()}
    held = [node for node, own in pooled.items() if all(s.size for s in own.samples)] or [*pooled]
    windows = []
    for node in np.ndindex(lattice.shape):
        own = pooled[min(held, key=partial(math.dist, node))]
        if node not in held:
            ground = own.unchanged and replace(
                own.unchanged, samples=own.unchanged.samples[..., :0]
            )
            own = replace(own, samples=[each[:, :0] for each in own.samples], unchanged=ground)
        windows.append(own)
    return SceneSample(plan, windows, lattice.shape)


def _pooled(windows: Sequence[WindowSample]) -> WindowSample:
    unchanged = None
    if ground := [window.unchanged for window in windows if window.unchanged]:
        shares = np.array([own.share for own in ground]) + 1e-12
        moments = np.average([own.moments for own in ground], axis=0, weights=shares)
        samples = np.concatenate([own.samples for own in ground], axis=2)
        unchanged = Unchanged(float(shares.max()), moments, samples)
    return WindowSample(
        [np.concatenate(date, axis=1) for date in zip(*(w.samples for w in windows), strict=True)],
        list(np.mean([window.with_map for window in windows], axis=0)),
        np.mean([window.between_dates for window in windows], axis=0),
        unchanged,
    )


def _suffices(some: SceneSample) -> bool:
    """Whether more windows would add nothing."""
    seen = sum(window.samples[0].size > 0 for window in some.windows)
    if len(some.plan.images) > 1 or seen < ENOUGH_WINDOWS:
        return False
    if not some.plan.land_map:
        return True
    shift = some.from_map()
    spread_px = np.abs(shift.offsets.values - shift.usual_px[:, None, None]).max()
    return bool(shift.trusted_share > 0.5 and spread_px < 0.75)


def _sample_window(plan: SamplingPlan, window: Tile) -> WindowSample:
    grid, land_map, pair = plan.grid, plan.land_map, len(plan.images) > 1
    dates = [
        read_aligned(image, grid, window, shift=move, clouds=plan.clouds)
        for image, move in zip(plan.images, plan.moves, strict=True)
    ]
    rows, cols = (window.overlap(grid.whole) or window).inside(window)
    at = tuple(slice(span.start, span.stop, _SAMPLE_STEP_PX) for span in (rows, cols))
    samples = [pixels.values[:, *at][:, pixels.valid[at]] for pixels in dates]
    with_map, between_dates = [_NO_MATCH] * len(dates), _NO_MATCH
    if land_map or (pair and plan.aligning):
        spectra = [spectrum(image_edges(pixels.values, pixels.valid)) for pixels in dates]
        between_dates = correlate(spectra[0], spectra[1]) if pair else _NO_MATCH
        if land_map:
            drawn = spectrum(map_edges(land_map.read(window)))
            with_map = [correlate(drawn, own) for own in spectra]
    # Where the window's own match is wrong, it finds hardly any unchanged ground, so has no say.
    unchanged = (
        unchanged_ground(dates[0], dates[1], peak(between_dates)[0]) if plan.radiometric else None
    )
    return WindowSample(samples, with_map, between_dates, unchanged)
