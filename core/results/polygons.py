"""The polygon level: the map's own polygons in which enough has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array, Floats, Ints
from ..contract import results
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features, PlacedShapes
from ..outputs.rasters import SCORE_STEPS
from ..tiling.grid import Tile
from ..tiling.regions import Pieces, find_regions, outline, paint
from .objects import ChangedPixels, main_transitions
from .result import Result
from .thresholds import Rules


@dataclass(frozen=True)
class Parcels:
    """`rows` gives each pixel of a tile its polygon, or -1; if it is given boxes, at least there.

    `features` gives polygons by row.
    """

    areas_m2: Floats
    rows: Callable[[Tile, Ints | None], Ints]
    features: Callable[[Ints], Features]

    def __len__(self) -> int:
        return len(self.areas_m2)


def parcels_of(result: Result) -> Parcels:
    """Tiles must be those of `result.grid.tiles()`."""
    layer = result.old_map()
    if layer is None:
        return _patches(result)
    placed = PlacedShapes.of(layer.features, result.grid.crs)
    return Parcels(
        np.nan_to_num(shapely.area(placed.shapes)),
        lambda tile, near: placed.rasterize(result.grid.at(tile), near=near),
        layer.features.take,
    )


def _patches(result: Result) -> Parcels:
    def source(tile: Tile) -> tuple[Ints, Array]:
        return result.read_classes(results.MAP_RASTER, tile) + 1, np.empty((0, *tile.shape))

    patches = find_regions(source, result.grid)
    numbers = np.arange(len(patches))

    def features(rows: Ints) -> Features:
        groups = np.full(len(patches), -1)
        groups[rows] = np.arange(len(rows))
        shapes = project_shapes(outline(patches, groups, result.grid), result.grid.crs, result.crs)
        return Features(shapes, result.crs, {})

    return Parcels(
        patches.pixels * result.grid.pixel_area,
        lambda tile, _: paint(patches, numbers, tile, background=-1),
        features,
    )


@dataclass(frozen=True)
class ChangedPolygons:
    """One row for each changed polygon, surest first. `pixels` are its changed ones."""

    rows: Ints
    codes: Ints
    pixels: Ints
    scores: Floats


def tally(parcels: Parcels, tile: Tile, changed: ChangedPixels, pieces: Pieces) -> Ints:
    """Rows of (polygon, transition, changed pixels, sum of their scores) for one tile.

    `pieces` are those of its changed pixels.
    """
    if not len(pieces.keys):
        return np.empty((0, 4), np.int64)
    places = np.flatnonzero(pieces.labels)
    rows, codes = (
        parcels.rows(tile, pieces.boxes()).take(places),
        changed.codes.take(places),
    )
    first = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]) | (codes[1:] != codes[:-1])))
    percent = np.add.reduceat(changed.percent.take(places), first, dtype=np.int64)
    rows, codes, counts = rows[first], codes[first], np.diff(first, append=len(places))
    base = int(codes.max()) + 1
    pairs, pair = np.unique((rows.astype(np.int64) + 1) * base + codes, return_inverse=True)
    sums = (np.bincount(pair, values).astype(np.int64) for values in (counts, percent))
    table = np.column_stack([pairs // base - 1, pairs % base, *sums])
    inside: Ints = table[table[:, 0] >= 0]
    return inside


def find_polygons(
    tallies: Ints, parcels: Parcels, rules: Rules, *, share: float, pixel_area_m2: float
) -> ChangedPolygons:
    owners, codes, counts, sums = tallies.T
    pixels = np.bincount(owners, counts, len(parcels)).astype(np.int64)
    scores = np.bincount(owners, sums, len(parcels)) / np.maximum(pixels, 1) / SCORE_STEPS
    main = main_transitions(owners, codes, counts, len(parcels), rules)
    large = (pixels > rules.mmu_px[main]) & (pixels * pixel_area_m2 > share * parcels.areas_m2)
    rows = np.flatnonzero(large)
    rows = rows[np.lexsort((-pixels[rows], -np.round(scores[rows], 3)))]
    return ChangedPolygons(rows, main[rows], pixels[rows], scores[rows])
