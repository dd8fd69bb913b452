"""The polygon level: the map's own polygons in which enough has changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import Array, Bools, Floats, Ints
from ..contract import results
from ..contract.verdicts import is_most
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features, PlacedShapes
from ..outputs.rasters import SCORE_STEPS
from ..reporting import Advance
from ..tiling.grid import Tile
from ..tiling.regions import Pieces, Regions, find_regions, join, outline, paint, pieces_of_runs
from ..tiling.runner import run_tiles
from ..tiling.runs import Runs
from .objects import ChangedPixels, Objects, find_objects, main_transitions
from .result import Result
from .thresholds import Rules, Thresholds

# Fewer pixels say nothing about a polygon.
_FEWEST_PX = 9
# With one image, a part that looks unlike its polygon's class has mostly always been so, as the
# trees on a parcel have. Where it cannot be cut out anyway, its odds of a change count less.
_PART_ODDS_WITH_ONE_IMAGE = 1 / 3


@dataclass(frozen=True)
class Parcels:
    """`rows` gives each pixel of a tile its polygon, or -1. `features` gives polygons by row."""

    areas_m2: Floats
    fids: Ints
    rows: Callable[[Tile], Ints]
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
        np.asarray(layer.features.fids),
        lambda tile: placed.rasterize(result.grid.at(tile)),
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
        return Features(shapes, result.crs, {}, rows + 1)

    return Parcels(
        patches.pixels * result.grid.pixel_area,
        numbers + 1,
        lambda tile: paint(patches, numbers, tile, background=-1),
        features,
    )


@dataclass(frozen=True)
class PolygonPixels:
    """`regions` are connected pixels of one transition in one polygon, which is in `owners`.

    `classes` has rows of (polygon, class that the model sees, observed pixels, sum of scores).
    """

    regions: Regions
    owners: Ints
    classes: Ints


def measure_polygons(
    result: Result,
    read: Callable[[Tile], ChangedPixels],
    parcels: Parcels,
    advance: Advance | None = None,
) -> PolygonPixels:
    base = len(result.legend) ** 2 + 1
    tables: list[Ints] = []

    def work(tile: Tile) -> tuple[Pieces, Ints]:
        pixels, seen = read(tile), result.read_classes(results.CLASSIFICATION, tile)
        rasters = parcels.rows(tile), pixels.codes, seen, pixels.percent
        runs = Runs.of(*rasters)
        rows, codes, classes, percent = (runs.pick(own).astype(np.int64) for own in rasters)
        rows[percent == results.NOT_OBSERVED] = -1
        keys, sums = (
            np.where((rows >= 0) & (codes > 0), rows * base + codes, 0),
            percent * runs.lengths,
        )
        return pieces_of_runs(runs, keys, [sums[keys > 0]]), _tally(
            rows, classes, runs.lengths, sums
        )

    def measured() -> Iterator[tuple[Tile, Pieces]]:
        for tile, (pieces, table) in run_tiles(work, result.grid.tiles(), advance):
            tables.append(table)
            yield tile, pieces

    regions = join(measured())
    owners, codes = np.divmod(regions.keys, base)
    pairs = regions.neighbours[owners[regions.neighbours[:, 0]] == owners[regions.neighbours[:, 1]]]
    return PolygonPixels(replace(regions, keys=codes, neighbours=pairs), owners, np.vstack(tables))


def _tally(rows: Ints, classes: Ints, *amounts: Ints) -> Ints:
    """Add up the amounts of runs, by their polygon and class."""
    base = int(classes.max()) + 2
    pairs, pair = np.unique((rows + 1) * base + classes + 1, return_inverse=True)
    sums = (np.bincount(pair, values).astype(np.int64) for values in amounts)
    table: Ints = np.column_stack([pairs // base - 1, pairs % base - 1, *sums])
    return table[table[:, 0] >= 0]


@dataclass(frozen=True)
class JudgedPolygons:
    """One row for each polygon of the map. `pixels` are its changed ones, and `shares` theirs."""

    changed: Bools
    codes: Ints
    pixels: Ints
    shares: Floats
    scores: Floats

    @property
    def rows(self) -> Ints:
        """Of those that have changed, surest first."""
        rows = np.flatnonzero(self.changed)
        return rows[np.lexsort((-self.pixels[rows], -np.round(self.scores[rows], 3)))]

    @property
    def whole(self) -> Bools:
        whole: Bools = self.changed & is_most(self.shares)
        return whole


def judge_polygons(
    found: PolygonPixels, areas_m2: Floats, result: Result, thresholds: Thresholds, rules: Rules
) -> JudgedPolygons:
    """A polygon has changed if more than the MMU of it has.

    With fixed boundaries it has, too, if most of it has and its pixels together are sure enough.
    """
    regions, owners, count = found.regions, found.owners, len(areas_m2)
    pixels = np.bincount(owners, regions.pixels, count).astype(np.int64)
    scores = np.bincount(owners, regions.sums[:, 0], count) / np.maximum(pixels, 1) / SCORE_STEPS
    codes = main_transitions(owners, regions.keys, regions.pixels, count, rules)
    exact = pixels * result.grid.pixel_area / np.maximum(areas_m2, 1e-9)
    shares, changed = np.round(np.minimum(exact, 1), 3), pixels > rules.mmu_px[codes]
    if thresholds.fixed:
        if not result.run.inputs.before:
            lessened = scores * _PART_ODDS_WITH_ONE_IMAGE
            scores = lessened / (lessened + 1 - scores)
        rows, _, *tallies = found.classes.T
        seen_px, sums = (np.bincount(rows, each, count) for each in tallies)
        together = sums / np.maximum(seen_px, 1) / SCORE_STEPS
        as_a_whole = is_most(shares) & (pixels >= _FEWEST_PX)
        scores = np.maximum(scores * changed, together * as_a_whole)
        changed = (changed | as_a_whole) & (np.round(scores, 6) >= thresholds.threshold)
    return JudgedPolygons(
        changed & (exact > thresholds.polygon_share), codes, pixels, shares, scores
    )


def find_parts(found: PolygonPixels, judged: JudgedPolygons, rules: Rules) -> tuple[Objects, Ints]:
    """The changes in each changed polygon, and the polygon of each.

    They are found as objects are. Where none reaches the MMU, all that has changed is one.
    """
    regions, owners = found.regions, found.owners
    objects = find_objects(regions, rules)
    has_objects = np.isin(owners, owners[objects.of_regions >= 0])
    groups = np.where(has_objects, objects.of_regions, len(objects) + owners)
    kept = judged.changed[owners] & (groups >= 0)
    numbers, first, part = np.unique(groups[kept], return_index=True, return_inverse=True)
    of_regions = np.full(len(regions), -1)
    of_regions[kept] = part
    pixels = np.bincount(part, regions.pixels[kept]).astype(np.int64)
    scores = np.bincount(part, regions.sums[kept, 0]) / pixels / SCORE_STEPS
    codes = np.concatenate([objects.codes, judged.codes])[numbers]
    return Objects(of_regions, codes, pixels, scores), owners[kept][first]
