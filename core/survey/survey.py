"""The survey: it looks at sampled windows, and turns images into views."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.jobs import ALIGNMENTS, TONES
from ..grid import Grid, Tile
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..runner import run_tiles
from ..scene import MapView, View
from .lattice import Lattice
from .matching import SEARCH_PX, correlate, image_edges, map_edges
from .shifts import Shift, align_to_map
from .tones import match_tones

SURVEYING = "Surveying the scene"

_SAMPLE_STEP_PX = 7


@dataclass(frozen=True)
class _Findings:
    """Of one window: for each image, sampled values (bands, pixels) and its match with the map."""

    samples: list[Floats]
    with_map: list[Floats]
    between_dates: Floats | None


def survey_images(
    images: Sequence[Image],
    grid: Grid,
    advance: Advance,
    *,
    align_with: MapView | None = None,
    clouds: Mask | None = None,
    align: str = ALIGNMENTS[0],
    tones: str = TONES[0],
) -> list[View]:
    """A view of each image, earlier first. The area of interest plays no part in it."""
    lattice = Lattice.over(grid.whole)
    first_pass = part_of(advance, 0, 0.7) if len(images) > 1 else advance
    look = partial(_look, images, grid, align_with, clouds)
    found = [findings for _, findings in run_tiles(look, lattice.windows(), first_pass)]

    def on_lattice(surfaces: list[Any]) -> Floats:
        return np.reshape(surfaces, (*lattice.shape, *surfaces[0].shape))

    shifts: Sequence[Shift | None] = [None] * len(images)
    if align_with and align != "none":
        shifts = align_to_map(
            [on_lattice([f.with_map[date] for f in found]) for date in range(len(images))],
            on_lattice([f.between_dates for f in found]) if len(images) > 1 else None,
            lattice.spacing_px,
        )
    views = []
    for date, (image, shift) in enumerate(zip(images, shifts, strict=True)):
        mean, deviation = _statistics(np.concatenate([f.samples[date] for f in found], 1), image)
        views.append(View(image, grid, mean, deviation, shift, clouds))
    if len(views) > 1 and tones != "none":
        views[1] = replace(
            views[1], tones=match_tones(views[0], views[1], part_of(advance, 0.7, 1))
        )
    return views


def survey_seconds(grid: Grid, images: int) -> float:
    """A guess, for the time left."""
    return 0.2 + 0.012 * images * math.prod(Lattice.over(grid.whole).shape)


def describe_view(view: View) -> dict[str, Any]:
    """What the survey found, for the result folder."""
    return {
        "bands": list(view.image.bands),
        "mean": view.mean.tolist(),
        "deviation": view.deviation.tolist(),
        "shift": view.shift.to_json() if view.shift else None,
        "tones": view.tones.to_json() if view.tones else None,
    }


def _look(
    images: Sequence[Image], grid: Grid, land_map: MapView | None, clouds: Mask | None, window: Tile
) -> _Findings:
    frame = window.grown(SEARCH_PX)
    clear = ~clouds.read(grid.at(frame)) if clouds else True
    rows, cols = (window.overlap(grid.whole) or window).inside(frame)
    sampled = np.zeros(frame.shape, bool)
    sampled[rows, cols][::_SAMPLE_STEP_PX, ::_SAMPLE_STEP_PX] = True
    samples, edges = [], []
    for image in images:
        pixels = image.read(grid.at(frame))
        samples.append(pixels.values[:, sampled & pixels.valid & clear])
        if land_map:
            edges.append(image_edges(pixels.values, pixels.valid & clear))
    if land_map is None:
        return _Findings(samples, [], None)
    drawn = map_edges(land_map.read(frame))
    between_dates = correlate(edges[0], edges[1]) if len(images) > 1 else None
    return _Findings(samples, [correlate(drawn, own) for own in edges], between_dates)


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
