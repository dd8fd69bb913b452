"""Surface models as further evidence, when imagery is compared with a map.

The map tells how high each class stands. A change between a tall class and a low one must then show
in the heights, and one that does not is doubted. Between classes of one height, a change in height
speaks for a change, and its absence says nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...alignment.heights import Heights
from ...alignment.lattice import shuffled_windows
from ...alignment.views import MapView
from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...comparison.comparison import Comparison, Scores
from ...comparison.pooling import CandidatePixels
from ...tiling.grid import Tile
from ...tiling.morphology import opened
from ...tiling.runner import run_tiles

# The ground is what remains when all that is narrower than this is shaved off.
_WIDEST_ROOF_M = 60
_MOST_WINDOWS = 64
_SAMPLE_STEP_PX = 4
_FEWEST_SAMPLES = 30
# Log-odds: for the expected change in height, against if there is none, and for any other.
_AS_EXPECTED, _NOT_AS_EXPECTED, _UNEXPECTED = 3.0, -4.0, 1.5
# What the imagery's evidence counts as, where it made no candidate but sees another class.
_OVERLOOKED = -2.0


@dataclass(frozen=True)
class ClassHeights:
    """How high each class usually stood above the ground, or NaN. NO_CLASS has the last place."""

    heights: Heights
    usual_m: Floats

    def evidence(self, rise_m: Floats, mapped: Ints, new: Ints) -> tuple[Floats, Bools]:
        """Log-odds for each pixel's change, and where its height changed just as that calls for."""
        least_m = self.heights.least_change_m
        expected_m = np.nan_to_num(self.usual_m[new] - self.usual_m[mapped])
        due, known = np.abs(expected_m) > least_m, np.isfinite(rise_m)
        shown = np.nan_to_num(np.where(due, rise_m * np.sign(expected_m), np.abs(rise_m))) / least_m
        evidence = np.where(
            due,
            np.interp(shown, [0.2, 1], [_NOT_AS_EXPECTED, _AS_EXPECTED]),
            np.interp(shown, [0.7, 1.5], [0, _UNEXPECTED]),
        )
        return evidence * known, due & (shown > 1)


def with_heights(compare: Comparison, by_class: ClassHeights) -> Comparison:
    """Finished scores, as the paper's rule gives, stay as they are and are only measured."""
    return partial(_compare, compare, by_class)


def measure_class_heights(heights: Heights, land_map: MapView, classes: int) -> ClassHeights:
    windows = shuffled_windows(heights.grid)[:_MOST_WINDOWS]
    found = run_tiles(partial(_sample, heights, land_map), windows)
    mapped, above_m = np.hstack([sample for _, sample in found])
    usual_m = np.full(classes + 1, np.nan, np.float32)
    for position in range(classes):
        if len(own := above_m[mapped == position]) >= _FEWEST_SAMPLES:
            usual_m[position] = np.median(own)
    return ClassHeights(heights, usual_m)


def _sample(heights: Heights, land_map: MapView, window: Tile) -> Floats:
    """Of some pixels: the class, and the earlier surface's height above the ground."""
    pixels, thinned = heights.read(window), np.s_[::_SAMPLE_STEP_PX, ::_SAMPLE_STEP_PX]
    surface_m = np.where(pixels.valid, pixels.values[0], np.inf)[thinned]
    mapped = land_map.read(window)[thinned]
    size = 2 * round(_WIDEST_ROOF_M / heights.grid.resolution / _SAMPLE_STEP_PX / 2) + 1
    ground_m = ndimage.grey_opening(surface_m, max(size, 3), mode="nearest")
    known = pixels.valid[thinned] & (mapped != NO_CLASS)
    return np.vstack([mapped[known], surface_m[known] - ground_m[known]])


def _compare(compare: Comparison, by_class: ClassHeights, tile: Tile) -> Scores | None:
    scores = compare(tile)
    if scores is None:
        return None
    surfaces = by_class.heights.read(tile)
    rise_m = np.where(surfaces.valid, surfaces.values[1] - surfaces.values[0], np.nan)
    change = scores.change
    if isinstance(change, CandidatePixels):
        seen = change.packed > 0
        # Only where the network sees another class than the map's can heights make a candidate.
        asked = seen | (scores.observed & (scores.classes != scores.mapped))
        evidence, due = np.zeros(tile.shape, np.float32), np.zeros(tile.shape, bool)
        evidence[asked], due[asked] = by_class.evidence(
            rise_m[asked], scores.mapped[asked], scores.new[asked]
        )
        evidence += np.where(seen, change.evidence, _OVERLOOKED)
        candidate = seen | opened(due, max(1, round(change.by_size.side_px / 4)))
        change = CandidatePixels.of(candidate, evidence[candidate], change.by_size)
    return replace(scores, change=change, height_change_m=rise_m)
