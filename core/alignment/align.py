"""Measuring band statistics, shifts and radiometry in a scene's sampling windows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..contract.base_jobs import ALIGNMENTS, TONES
from ..contract.errors import UserError
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..tiling.grid import Grid, Tile
from ..tiling.runner import run_tiles
from .coarse import coarse_matches
from .homography import as_shift, find_homography
from .lattice import Lattice, LatticeField, land_windows
from .radiometry import Unchanged, invariant_radiometry, local_radiometry, unchanged_ground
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
from .views import MapView, View, read_aligned

ALIGNING = "Aligning the images"

_SAMPLE_STEP_PX = 7
# A lattice with more nodes than this is first sampled in every other row and column...
ALL_AT_ONCE = 100
# ...which is enough for an image's statistics if this many windows have data.
ENOUGH_WINDOWS = 20
# With this share of trusted windows, an image cannot lie further off than they see.
_SETTLED_SHARE = 0.75
_CERTAIN_LEAD, _CLEAR_GAIN = 1.6, 0.2
_NO_MATCH = np.zeros((2 * SEARCH_PX + 1,) * 2, np.float32)


def align_images(
    images: Sequence[Image],
    grid: Grid,
    advance: Advance,
    *,
    align_with: MapView | None = None,
    clouds: Mask | None = None,
    align: str = ALIGNMENTS[0],
    radiometry: str = TONES[0],
) -> list[View]:
    """A view of each image, earlier first. The area of interest plays no part in it.

    The images are moved onto the map `align_with`, or else the later one onto the earlier.
    """
    pair, aligning = len(images) > 1, align != "none"
    land_map, unmoved = align_with if aligning else None, [None] * len(images)
    plan = SamplingPlan(images, grid, unmoved, land_map, clouds, aligning)
    if pair and align == "homography":
        plan = replace(plan, moves=_homography(plan, part_of(advance, 0, 0.7)))
        advance = part_of(advance, 0.7, 1)
    plan = replace(plan, radiometric=pair and radiometry != "none")
    sampled = sample_scene(plan, part_of(advance, 0, 0.8))
    if aligning and (land_map or pair) and not any(plan.moves):
        sampled = _searched_further(sampled, part_of(advance, 0.8, 1))
    views = []
    for date, (image, shift) in enumerate(zip(images, sampled.shifts(), strict=True)):
        samples = np.concatenate([window.samples[date] for window in sampled.windows], axis=1)
        views.append(View(image, grid, *_statistics(samples, image), shift, clouds))
    if ground := [window.unchanged for window in sampled.windows if window.unchanged]:
        match = invariant_radiometry if radiometry == "invariant" else local_radiometry
        views[1] = replace(views[1], radiometry=match(ground, views, plan.lattice))
    return views


def alignment_seconds(grid: Grid, images: int) -> float:
    """A guess, for the time left."""
    return 0.2 + 0.002 * images**2 * math.prod(Lattice.over(grid.whole).shape)


def _searched_further(near: SceneSample, advance: Advance) -> SceneSample:
    """The sample with the images moved by a coarse search, if that is certain or is confirmed."""
    plan = near.plan
    if min(_trusted_shares(near)) >= _SETTLED_SHARE:
        return near
    matches = coarse_matches(plan.images, plan.grid, plan.land_map, plan.clouds)
    moves = [
        Shift.uniform(m.offset_px, plan.lattice) if m.offset_px.any() else None for m in matches
    ]
    if not any(moves):
        return near
    far = sample_scene(replace(plan, moves=moves), advance)
    # A coarse map matches only on coarse pixels, so a very clear match needs no confirming.
    leads = [match.lead for match in matches if match.lead and match.offset_px.any()]
    certain = min(leads, default=0) > _CERTAIN_LEAD
    gain = sum(_trusted_shares(far)) - sum(_trusted_shares(near))
    return far if certain or gain > _CLEAR_GAIN else near


def _trusted_shares(sampled: SceneSample) -> list[float]:
    """Of the windows' own matches, whatever moved the images beforehand."""
    own = replace(sampled, plan=replace(sampled.plan, moves=[None] * len(sampled.plan.images)))
    return [shift.trusted_share for shift in own.shifts() if shift]


def _homography(plan: SamplingPlan, advance: Advance) -> list[Shift | None]:
    """The move of one image onto the other. With a map, the one that fits it stays in place."""
    images, fixed = plan.images, 0
    if plan.land_map:
        fixed = sample_scene(plan, part_of(advance, 0, 0.1), briefly=True).anchor
    matrix = find_homography(
        images[fixed], images[1 - fixed], plan.grid, plan.clouds, part_of(advance, 0.1, 1)
    )
    moves: list[Shift | None] = [None, None]
    moves[1 - fixed] = None if matrix is None else as_shift(matrix, plan.lattice)
    return moves


def _statistics(samples: Floats, image: Image) -> tuple[Floats, Floats]:
    if samples.shape[1] < 2 or not np.ptp(samples, axis=1).any():
        raise UserError(
            f"The {image.role} {image.path} shows nothing where it is needed.",
            "Check that it has data over the map, and that its nodata value is right.",
        )
    # A few saturated or undeclared nodata pixels must not set the scale.
    low, high = np.percentile(samples, [0.1, 99.9], axis=1, keepdims=True)
    usual = np.clip(samples, low, high).astype(np.float64)
    deviation = usual.std(axis=1)
    return usual.mean(axis=1).astype("f4"), np.where(deviation > 0, deviation, 1).astype("f4")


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
