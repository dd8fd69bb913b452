"""Aligning a job's images: band statistics, shifts and radiometry, from a sample of the scene."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.jobs.base import ALIGNMENTS, TONES
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..tiling.grid import Grid
from .coarse import coarse_matches
from .homography import as_shift, find_homography
from .lattice import Lattice
from .radiometry import invariant_radiometry, local_radiometry
from .sampling import SamplingPlan, SceneSample, sample_scene
from .shifts import (
    Shift,
)
from .views import MapView, View

ALIGNING = "Aligning the images"

# With this share of trusted windows, an image cannot lie further off than they see.
_SETTLED_SHARE = 0.75
_CERTAIN_LEAD, _CLEAR_GAIN = 1.6, 0.2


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
