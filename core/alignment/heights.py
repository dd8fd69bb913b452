"""Two surface models made comparable: on the grid, on each other, and on one level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from affine import Affine
from scipy import ndimage

from ..arrays import Floats
from ..contract.errors import UserError
from ..inputs.imagery import Image, Pixels
from ..inputs.surfaces import FOOT_M, Surface, Surfaces
from ..inputs.working_grid import resolution_of
from ..reporting import Advance, part_of
from ..tiling.grid import Grid, Tile
from ..tiling.runner import run_tiles
from .lattice import Lattice, LatticeField
from .sampling import SamplingPlan, sample_scene
from .shifts import SEARCH_PX, Shift
from .views import MapView, View, read_aligned

_SAMPLE_STEP_PX = 5
_FEWEST_SAMPLES = 20
# Even two copies of one surface model differ by this, once one has been resampled.
_LEAST_NOISE_M = 0.05
_LEAST_CHANGE_M, _SIGNIFICANT = 2.0, 2.0
# A level of its own needs this many windows across, or one large building would set it.
_LOCAL_WINDOWS = 5
_ROUNDS = 8

# Finer pixels than these show a surface model's noise, and put its shift out of reach.
_FINEST_M = 0.5
_FAR = 4


@dataclass(frozen=True)
class Heights:
    """`offsets_m` is how far the later surface lies above the earlier on unchanged ground, and
    `noise_m` is the standard deviation of what is left there."""

    surfaces: tuple[Surface, ...]
    grid: Grid
    shifts: tuple[Shift | None, ...]
    offsets_m: LatticeField | None = None
    noise_m: float = 0.0

    @property
    def resolution_m(self) -> float:
        """Of the coarser surface model, or of the grid if that is coarser still."""
        return max(self.grid.resolution, *(resolution_of(own.raster) for own in self.surfaces))

    @property
    def offset_m(self) -> float:
        return float(np.median(self.offsets_m.values)) if self.offsets_m else 0.0

    @property
    def least_change_m(self) -> float:
        """What stands out from the noise, and is more than a car or a hedge."""
        return max(_LEAST_CHANGE_M, _SIGNIFICANT * self.noise_m)

    def read(self, tile: Tile) -> Pixels:
        """Both dates in metres, earlier first. A hole in one is a hole in both."""
        dates = [
            read_aligned(surface.raster, self.grid, tile, shift=shift)
            for surface, shift in zip(self.surfaces, self.shifts, strict=True)
        ]
        units = np.array([surface.unit_m for surface in self.surfaces], np.float32)
        values = np.concatenate([date.values for date in dates]) * units[:, None, None]
        if self.offsets_m:
            values[1:] -= self.offsets_m.at(tile)
        valid = dates[0].valid & dates[1].valid
        return Pixels(values * valid, valid)


def align_heights(
    surfaces: Surfaces,
    views: Sequence[View],
    advance: Advance,
    *,
    align_with: MapView | None = None,
    aligning: bool = True,
) -> Heights:
    """The surfaces are moved onto the map `align_with`, or else the later one onto the earlier."""
    heights = Heights(surfaces, views[0].grid, (None, None))
    if aligning:
        rasters = [surface.raster for surface in surfaces]
        shifts = align_surfaces(rasters, views, align_with, part_of(advance, 0, 0.6))
        heights = replace(heights, shifts=shifts)
    lattice = Lattice.over(heights.grid.whole)
    found = run_tiles(partial(_sample, heights), lattice.windows(), part_of(advance, 0.6, 1))
    samples = [sample for _, sample in found]
    if sum(sample.shape[1] for sample in samples) < _FEWEST_SAMPLES:
        raise UserError(
            f"The surface models {surfaces[0].raster.path} and {surfaces[1].raster.path} have "
            "hardly any heights in common where the imagery is.",
            "Check that both cover the imagery, and that their nodata values are right.",
        )
    given = [surface.unit_m for surface in surfaces]
    units = _units_m(samples, given)
    gains = np.divide(units, given)
    rises = [np.vstack([gains[1] * own[1] - gains[0] * own[0], own[2:]]) for own in samples]
    offsets, noise_m = _level(rises, lattice)
    agreed = tuple(replace(own, unit_m=unit) for own, unit in zip(surfaces, units, strict=True))
    return replace(heights, surfaces=agreed, offsets_m=offsets, noise_m=noise_m)


def _sample(heights: Heights, window: Tile) -> Floats:
    """Of some pixels: the earlier height, the later one, the row and the column."""
    pixels, thinned = heights.read(window), np.s_[::_SAMPLE_STEP_PX, ::_SAMPLE_STEP_PX]
    valid = pixels.valid[thinned]
    places = np.argwhere(valid) * _SAMPLE_STEP_PX + (window.row, window.col)
    return np.vstack([pixels.values[:, *thinned][:, valid], places.T])


def _units_m(samples: list[Floats], units_m: list[float]) -> list[float]:
    """A file whose relief is 3.28 times as high as the other's is in feet, whatever it says."""
    ratios = [
        own[1].std() / own[0].std() * units_m[0] / units_m[1]
        for own in samples
        if own.shape[1] >= _FEWEST_SAMPLES
        and own[:2].std(axis=1).min() > _LEAST_NOISE_M
        and np.asarray(np.corrcoef(own[:2]))[0, 1] > 0.8
    ]
    for units in ([1.0, FOOT_M], [FOOT_M, 1.0]):
        if ratios and 0.8 < np.median(ratios) * units[1] / units[0] < 1.25:
            return units
    return units_m


def _level(rises: list[Floats], lattice: Lattice) -> tuple[LatticeField, float]:
    """The vertical offset and the noise, from each window's samples of (rise, row, column).

    The offset is a tilted plane, and in a large scene what whole districts add to that.
    """
    rise, *places = np.hstack(rises)
    middle = np.mean(places, axis=1)

    def terms(at: Floats) -> Floats:
        centred = at.reshape(2, -1) - middle[:, None]
        return np.column_stack([np.ones(centred.shape[1]), *centred])

    plane, seen = np.array([_commonest(rise), 0, 0]), [own for own in rises if _is_enough(own[0])]
    if len(seen) >= _LOCAL_WINDOWS:
        # A steep tilt hides the unchanged ground, except within each window.
        usual = np.array([_commonest(own[0]) for own in seen])
        plane = _fitted(plane, terms(np.transpose([own[1:].mean(axis=1) for own in seen])), usual)
    plane = _refined(plane, terms(np.array(places)), rise)
    left = [own[0] - terms(own[1:]) @ plane for own in rises]
    local = np.zeros(lattice.shape)
    if max(lattice.shape) >= _LOCAL_WINDOWS:
        levels = [_commonest(own) if _is_enough(own) else 0.0 for own in left]
        local = ndimage.median_filter(
            np.reshape(levels, local.shape), _LOCAL_WINDOWS, mode="mirror"
        )
    noise_m = _spread(np.concatenate([own - at for own, at in zip(left, local.flat, strict=True)]))
    offsets = (terms(lattice.centres()) @ plane).reshape(local.shape) + local
    return LatticeField(offsets[None].astype(np.float32), lattice.spacing_px, sloped=True), noise_m


def _fitted(plane: Floats, terms: Floats, rises: Floats) -> Floats:
    """By the least absolute misfit, which needs no good start."""
    for _ in range(2 * _ROUNDS):
        misfit = rises - terms @ plane
        plane = plane + _correction(terms, misfit, 1 / np.maximum(np.abs(misfit), _LEAST_NOISE_M))
    return plane


def _refined(plane: Floats, terms: Floats, rises: Floats) -> Floats:
    """By the samples that lie within the noise of it."""
    for _ in range(_ROUNDS):
        misfit = rises - terms @ plane
        weights = np.maximum(1 - (misfit / (1.5 * _spread(misfit))) ** 2, 0) ** 2
        plane = plane + _correction(terms, misfit, weights)
    return plane


def _correction(terms: Floats, misfit: Floats, weights: Floats) -> Floats:
    weighted = terms.T * weights
    correction: Floats = np.linalg.lstsq(weighted @ terms, weighted @ misfit, rcond=None)[0]
    return correction


def _is_enough(samples: Floats) -> bool:
    return len(samples) >= _FEWEST_SAMPLES


def _commonest(rises: Floats) -> float:
    """The middle of the densest quarter. In a razed district, the median is that of the ruins."""
    ordered, count = np.sort(rises), len(rises) // 4
    first = int(np.argmin(ordered[count:] - ordered[:-count]))
    return float(ordered[first : first + count].mean())


def _spread(misfit: Floats) -> float:
    """A standard deviation that real changes do not inflate, from the quarter that fits best."""
    return max(float(np.percentile(np.abs(misfit), 25)) / 0.3186, _LEAST_NOISE_M)


def align_surfaces(
    rasters: Sequence[Image], views: Sequence[View], land_map: MapView | None, advance: Advance
) -> tuple[Shift | None, ...]:
    """By their own edges, as a surface model need not share its image's error."""
    grid = views[0].grid
    step = max(round(max(*map(resolution_of, rasters), _FINEST_M) / grid.resolution), 1)
    match = partial(_match, rasters, grid, land_map)
    tries = [match(step, (None, None), part_of(advance, 0, 0.7))]
    if any(view.shift and view.shift.largest_px > SEARCH_PX * step / 2 for view in views):
        # That far, the images say where to look.
        guesses = [None, *(view.shift for view in views)][-2:]
        tries.append(match(step, guesses, part_of(advance, 0.7, 1)))
    elif tries[0].trusted_share < 0.5:
        # Coarse pixels see further.
        coarse = match(_FAR * step, (None, None), part_of(advance, 0.7, 0.8))
        if coarse.trusted_share:
            tries.append(match(step, coarse.shifts, part_of(advance, 0.8, 1)))
    return max(tries, key=lambda own: own.likeness).shifts


@dataclass(frozen=True)
class _Match:
    shifts: tuple[Shift | None, ...]
    likeness: float

    @property
    def trusted_share(self) -> float:
        return min(shift.trusted_share for shift in self.shifts if shift)


def _match(
    rasters: Sequence[Image],
    fine: Grid,
    land_map: MapView | None,
    step: int,
    guesses: Sequence[Shift | None],
    advance: Advance,
) -> _Match:
    """On pixels that are `step` times as wide as the grid's."""
    shape = (math.ceil(side / step) for side in fine.shape)
    grid = Grid(fine.crs, fine.transform @ Affine.scale(step), *shape)
    moves = [guess and guess.on(Lattice.over(grid.whole), step) for guess in guesses]
    on_grid = land_map and replace(land_map, grid=grid)
    sampled = sample_scene(SamplingPlan(rasters, grid, moves, on_grid), advance)
    shifts = tuple(shift and shift.enlarged(step) for shift in sampled.shifts())
    return _Match(shifts, sum(float(own.between_dates.max()) for own in sampled.windows))
