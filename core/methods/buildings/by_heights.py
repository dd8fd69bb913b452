"""Building change without a model: what rose or sank, and looks like a building.

The weights are log-odds, and are the same for every scene. No indicator is needed, as each fails on
some data: an image may have no colour, and a surface from satellite stereo has no sharp walls.
docs/buildings.md explains each term.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ...alignment.heights import Heights
from ...arrays import NO_CLASS, Bools, Floats
from ...comparison.comparison import Scores
from ...comparison.vegetation import read_vegetation
from ...inputs.imagery import Pixels
from ...tiling.grid import Tile
from ...tiling.morphology import dilated, eroded, opened
from .sources import BUILDING, DEMOLISHED, NEW, NO_BUILDING, Dates

# Walls never quite coincide at two dates, and leave slivers up to this wide.
_NARROWEST_M, _NARROWEST_CELLS = 3.5, 3
# Noise makes smaller patches by the thousand, and they are too small to show a shape.
_SMALLEST_M2 = 20
# A blurred wall stands at about this share of the building's height.
_WALL_SHARE = 0.4
_TIERS = 2
# Around each patch, this much is kept for scoring it.
_SURROUNDINGS_M = 8.0

Box = tuple[slice, slice]

# Edges are measured at this scale, or at the pixels' if they are coarser.
_DETAIL_M = 0.5
# Edges of random directions seem this square, divided by the root of their area in details.
_CHANCE = 3.0
_ONE_WAY = 0.5
_TEMPERATURE = 2

# What reaches further than this beyond a tile is scored by the part that shows.
_HALO_M, _LARGEST_HALO_PX = 48, 192
# Holes up to twice this wide do not cut a building in two.
_BRIDGED_M = 1.5
_GREEN_PATCH_M = 3.0
_WIDEST_SMOOTHING_M = 1.5


@dataclass(frozen=True)
class Candidate:
    """`mask` lies in the `box` of a frame, which includes its surroundings."""

    box: Box
    mask: Bools


def find_candidates(
    rise_m: Floats, green: Bools | None, *, least_m: float, pixel_m: float, cell_m: float
) -> Iterator[Candidate]:
    """Where `rise_m` is above `least_m`. `cell_m` is the surface models' own resolution."""
    width_px = max(_NARROWEST_M, _NARROWEST_CELLS * cell_m) / pixel_m
    margin_px = round(max(_SURROUNDINGS_M / pixel_m, width_px))
    whole = slice(0, rise_m.shape[0]), slice(0, rise_m.shape[1])

    def parts(box: Box, mask: Bools) -> Iterator[Candidate]:
        labels, _ = ndimage.label(_without_slivers(mask, width_px))
        areas_m2 = np.bincount(labels.ravel()) * pixel_m**2
        for number, spans in enumerate(ndimage.find_objects(labels), 1):
            if areas_m2[number] < _SMALLEST_M2:
                continue
            rows, cols = (
                slice(max(span.start - margin_px, 0), min(span.stop + margin_px, side))
                for span, side in zip(spans, mask.shape, strict=True)
            )
            placed = _moved(rows, box[0].start), _moved(cols, box[1].start)
            yield Candidate(placed, labels[rows, cols] == number)

    def tiers(patch: Candidate, left: int) -> Iterator[Candidate]:
        """A tower apart from the trees or the annex that it touches, and without its blur."""
        own = rise_m[patch.box]
        high = patch.mask & (own > _WALL_SHARE * np.percentile(own[patch.mask], 90))
        if np.array_equal(high, patch.mask):
            yield patch
            return
        yield from parts(patch.box, high)
        if left > 1 and np.count_nonzero(patch.mask & ~high) * pixel_m**2 >= _SMALLEST_M2:
            for lower in parts(patch.box, patch.mask & ~high):
                yield from tiers(lower, left - 1)

    risen = rise_m > least_m
    for mask in (risen,) if green is None else (risen & ~green, risen & green):
        for patch in parts(whole, mask):
            yield from tiers(patch, _TIERS)


def _without_slivers(mask: Bools, width_px: float) -> Bools:
    """An opening by a square that fits in a disc of this width, so at any angle. What touches the
    rest stays, or slanted corners would be lost."""
    return mask & dilated(opened(mask, 2 * round((0.85 * width_px - 1) / 2) + 1), 3)


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


@dataclass(frozen=True)
class Sight:
    """A frame at the date when its candidates stood. `brightness` is standardised, and `rise_m`
    is how much higher the surface was than at the other date. Heights are `known` where they are
    `valid`, and in narrow holes."""

    brightness: Floats
    green: Floats | None
    surface_m: Floats
    rise_m: Floats
    valid: Bools
    known: Bools
    pixel_m: float
    cell_m: float
    least_m: float
    noise_m: float


@dataclass(frozen=True)
class BuildingIndicators:
    """`square_image` and `square_walls` run from 0, for edges in all directions, to 1."""

    square_image: float
    square_walls: float
    brightness: float
    green: float | None
    roughness_m: float
    above_ground_m: float
    height_m: float
    width_m: float
    fullness: float


def indicators_of(candidate: Candidate, sight: Sight) -> BuildingIndicators:
    box, mask = candidate.box, candidate.mask
    detail_px, cell_px = max(_DETAIL_M / sight.pixel_m, 1), sight.cell_m / sight.pixel_m
    surface, rise, seen = sight.surface_m[box], sight.rise_m[box], sight.valid[box]
    inside = mask & seen if (mask & seen).any() else mask
    near = dilated(mask, 2 * round(max(detail_px, cell_px)) + 1)
    roof = eroded(inside, 4 * round(cell_px) + 1)
    around = surface[~near & seen]
    # A plane, level or pitched, equals the mean of its surroundings. A crown does not.
    bumps = np.abs(surface - ndimage.uniform_filter(surface, 2 * round(cell_px) + 1))
    return BuildingIndicators(
        square_image=_squareness(sight.brightness[box], near & seen, detail_px),
        square_walls=_squareness(rise, near & seen, max(detail_px, cell_px)),
        brightness=float(np.percentile(sight.brightness[box][inside], 75)),
        green=None if sight.green is None else float(sight.green[box][inside].mean()),
        roughness_m=float(np.median(bumps[roof])) if roof.any() else 0.0,
        above_ground_m=float(
            np.median(surface[inside]) - np.percentile(around, 25) if len(around) else np.inf
        ),
        height_m=float(np.median(rise[inside])),
        width_m=2 * sight.pixel_m * float(ndimage.distance_transform_edt(np.pad(mask, 1)).max()),
        fullness=_fullness(mask),
    )


def score_of(indicators: BuildingIndicators, sight: Sight) -> float:
    """How surely the candidate is a building, from 0 to 1."""
    # Noise roughens roofs too.
    smooth_m = max(0.2 * sight.noise_m, 0.15)
    evidence = (
        -1.0
        + np.clip(22 * (indicators.square_image - 0.06), -1.5, 4)
        + np.clip(12 * (indicators.square_walls - 0.25), 0, 6)
        + np.clip(2.5 * (indicators.brightness - 0.1), -2.5, 1.5)
        + np.clip(2 * np.log(indicators.height_m / (3 * sight.least_m)), -1.5, 2)
        + np.clip(2.5 * np.log(indicators.width_m / 11), -2.5, 1)
        - np.clip(8 * (0.8 - indicators.fullness), 0, 1.5)
        + (0 if indicators.green is None else 3 - 8 * indicators.green)
        - np.clip(3 * (indicators.roughness_m / smooth_m - 1), 0, 5)
        # A pit that was dug or filled never stood above the ground.
        - np.clip(12 * (1 - indicators.above_ground_m / sight.least_m), 0, 16)
    )
    return float(expit(evidence / _TEMPERATURE))


def _fullness(mask: Bools) -> float:
    """Its area over that of the rectangle with the same moments: 1 for one, less for a sprawl."""
    places = np.argwhere(mask)
    moments = np.cov(places.T, bias=True) + np.eye(2) / 12
    return float(len(places) / (12 * np.linalg.det(moments) ** 0.5))


def _squareness(values: Floats, where: Bools, scale_px: float) -> float:
    """How far the edges follow two directions at a right angle, beyond what chance gives.

    Four times an edge's angle is the same for all four sides of a rectangle. Edges that all run
    one way, as along a kerb or a row of trees, count for less.
    """
    across, down = (
        ndimage.gaussian_filter(values, 0.8 * scale_px, order=order)[where]
        for order in ((0, 1), (1, 0))
    )
    strength = np.hypot(across, down)
    if not strength.any():
        return 0.0
    doubled = np.exp(2j * np.arctan2(down, across))
    square, straight = (own @ strength / strength.sum() for own in (doubled**2, doubled))
    return float(abs(square) - _ONE_WAY * abs(straight) - _CHANCE * scale_px / len(strength) ** 0.5)


def compare_heights(dates: Dates, heights: Heights, tile: Tile) -> Scores | None:
    frame = tile.grown(min(round(_HALO_M / heights.grid.resolution), _LARGEST_HALO_PX))
    own, surfaces = tile.inside(frame), heights.read(frame)
    if not surfaces.valid[own].any():
        return None
    sights = sights_of(dates, heights, surfaces, frame)
    score, new = np.zeros(frame.shape, np.float32), np.full(frame.shape, NEW, np.int16)
    wanted = np.zeros(frame.shape, bool)
    wanted[own] = True
    for sight, kind in zip(sights, (DEMOLISHED, NEW), strict=True):
        for candidate in candidates_in(denoised(sight.rise_m, sight), sight):
            box, mask = candidate.box, candidate.mask
            if wanted[box][mask].any():
                score[box][mask] = score_of(indicators_of(candidate, sight), sight)
                new[box][mask] = kind
    # Heights alone do not say what the rest of the ground is.
    later, valid = np.where(score[own] >= 0.5, new[own], NO_CLASS), sights[0].valid[own]
    earlier = np.where(new[own] == DEMOLISHED, BUILDING, NO_BUILDING)
    change_m = np.where(surfaces.valid, surfaces.values[1] - surfaces.values[0], np.nan)
    return Scores(earlier, later, new[own], valid, score[own], height_change_m=change_m[own])


def sights_of(dates: Dates, heights: Heights, surfaces: Pixels, frame: Tile) -> list[Sight]:
    """Earlier first. `surfaces` are the frame's heights."""
    views, pixel_m = (dates.before, dates.after), heights.grid.resolution
    images = [view.read(frame) for view in views]
    # Stray heights in a hole are mismatches on a wall, and would fray the outlines.
    valid = opened(surfaces.valid & images[0].valid & images[1].valid, 3)
    reach_px = max(round(_BRIDGED_M / pixel_m), 1)
    filled, known = _bridged(surfaces.values, surfaces.valid, reach_px)
    return [
        Sight(
            _bridged(images[date].values[:3].mean(axis=0)[None], valid, reach_px)[0][0],
            read_vegetation(view, frame),
            filled[date],
            (filled[date] - filled[1 - date]) * known,
            valid,
            known,
            pixel_m,
            heights.resolution_m,
            heights.least_change_m,
            heights.noise_m,
        )
        for date, view in enumerate(views)
    ]


def denoised(heights_m: Floats, sight: Sight) -> Floats:
    """Noise would punch holes in a low roof, so a noisy pair is smoothed more."""
    reach_m = max(sight.cell_m, min(sight.noise_m, _WIDEST_SMOOTHING_M))
    smooth: Floats = ndimage.uniform_filter(heights_m, 2 * round(reach_m / sight.pixel_m) + 1)
    return smooth


def candidates_in(heights_m: Floats, sight: Sight) -> Iterator[Candidate]:
    green = None
    if sight.green is not None:
        patch_px = 2 * round(_GREEN_PATCH_M / sight.pixel_m / 2) + 1
        green = ndimage.uniform_filter(sight.green, patch_px) > 0.5
    sizes = {"least_m": sight.least_m, "pixel_m": sight.pixel_m, "cell_m": sight.cell_m}
    return find_candidates(heights_m, green, **sizes)


def _bridged(values: Floats, valid: Bools, reach_px: int) -> tuple[Floats, Bools]:
    """Layers whose holes have the mean of the values within reach, and where there are any."""
    if valid.all():
        return values, valid
    size_px = 2 * reach_px + 1
    share = ndimage.uniform_filter(valid.astype(np.float32), size_px)
    known = share > 0.5 / size_px**2
    means = ndimage.uniform_filter(values * valid, size_px, axes=(1, 2)) / np.where(known, share, 1)
    return np.where(valid, values, means), known
