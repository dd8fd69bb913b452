"""The polygon level: the map's own polygons in which enough has changed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..grid import Tile
from ..outputs.rasters import SCORE_STEPS
from .objects import commonest
from .parcels import Parcels
from .pixels import ChangedPixels
from .rules import Rules


@dataclass(frozen=True)
class ChangedPolygons:
    """One row for each changed polygon, surest first. `pixels` are its changed ones."""

    rows: Ints
    codes: Ints
    pixels: Ints
    scores: Floats


def tally(parcels: Parcels, tile: Tile, changed: ChangedPixels) -> Ints:
    """Rows of (polygon, transition, changed pixels, sum of their scores) for one tile."""
    places = np.flatnonzero(changed.codes)
    if not len(places):
        return np.empty((0, 4), np.int64)
    rows, codes = parcels.rows(tile).ravel()[places], changed.codes.ravel()[places]
    base = int(codes.max()) + 1
    pairs, pair = np.unique((rows.astype(np.int64) + 1) * base + codes, return_inverse=True)
    sums = np.bincount(pair, changed.percent.ravel()[places]).astype(np.int64)
    table = np.column_stack([pairs // base - 1, pairs % base, np.bincount(pair), sums])
    inside: Ints = table[table[:, 0] >= 0]
    return inside


def find_polygons(
    tallies: Ints, parcels: Parcels, rules: Rules, *, share: float, pixel_area_m2: float
) -> ChangedPolygons:
    owners, codes, counts, sums = tallies.T
    pixels = np.bincount(owners, counts, len(parcels)).astype(np.int64)
    scores = np.bincount(owners, sums, len(parcels)) / np.maximum(pixels, 1) / SCORE_STEPS
    main = commonest(owners, codes, counts, len(parcels))
    large = (pixels > rules.mmu_px[main]) & (pixels * pixel_area_m2 > share * parcels.areas_m2)
    rows = np.flatnonzero(large)
    rows = rows[np.lexsort((-pixels[rows], -np.round(scores[rows], 3)))]
    return ChangedPolygons(rows, main[rows], pixels[rows], scores[rows])
