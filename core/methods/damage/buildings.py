"""The objects that vote: the user's footprints, or the connected pixels that the model found.

Each tile's findings are stored, and then added up by building, whichever tiles it lies in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from rasterio.crs import CRS

from ...alignment.views import Layer
from ...arrays import Array, Bools, Floats, Ints
from ...contract.damage_levels import LEVELS
from ...inference.model import Model
from ...inputs.projection import project_shapes
from ...inputs.vectors import Features, PlacedShapes
from ...pipeline.opening import Extent
from ...reporting import Advance, part_of
from ...tiling.grid import Grid, Tile
from ...tiling.regions import find_regions, outline, paint
from ...tiling.runner import run_tiles
from ...tiling.tile_store import TileStore
from .voting import read_tile

# Smaller patches are cars, sheds' shadows and noise.
SMALLEST_M2 = 8.0

_OBSERVED, _FOUND, _CHANCES, _ROWS, _SUMS = "observed", "found", "chances", "rows", "sums"
_STEPS = 255


@dataclass(frozen=True)
class Buildings:
    """One row for each. `rows` gives each pixel of a tile its building, or -1.

    `sums` are over a building's observed `pixels`: each level's probability, or 0 without a model.
    """

    features: Features
    areas_m2: Floats
    pixels: Ints
    sums: Floats
    seen: Bools
    rows: Callable[[Tile], Ints]


def find_in_tile(model: Model, dates: Layer, extent: Extent, tile: Tile) -> dict[str, Array]:
    wanted = extent.wanted(tile)
    reading = read_tile(model, dates, extent.on_working_grid(tile)) if wanted.any() else None
    if reading is None:
        return {}
    found = reading.buildings() & wanted
    return {
        _OBSERVED: reading.observed & wanted,
        _FOUND: found,
        _CHANCES: np.rint(reading.chances(found) * _STEPS).astype(np.uint8),
    }


def measure_in_tile(
    model: Model | None, dates: Layer, extent: Extent, footprints: PlacedShapes, tile: Tile
) -> dict[str, Array]:
    wanted, place = extent.wanted(tile), extent.on_working_grid(tile)
    if not wanted.any():
        return {}
    rows = footprints.rasterize(extent.grid.at(tile))
    drawn = (rows >= 0) & wanted
    reading = read_tile(model, dates, place) if model and drawn.any() else None
    if reading:
        observed = reading.observed & wanted
        values = reading.chances(drawn & observed)
    else:
        observed = dates.read(place).valid & wanted
        values = np.zeros((len(LEVELS), np.count_nonzero(drawn & observed)))
    present = np.unique(rows[drawn])
    owners = np.searchsorted(present, rows[drawn & observed])
    sums = [np.bincount(owners, own, len(present)) for own in (None, *values)]
    return {_OBSERVED: observed, _ROWS: present, _SUMS: np.column_stack(sums)}


def observed_in(store: TileStore, tile: Tile) -> Bools:
    return store.read(tile, _OBSERVED).get(_OBSERVED, np.zeros(tile.shape, bool))


def found_buildings(store: TileStore, grid: Grid, crs: CRS, advance: Advance) -> Buildings:
    """From what `find_in_tile` gave. Shapes are in `crs`."""
    regions = find_regions(partial(_with_chances, store), grid, part_of(advance, 0, 0.5))
    kept = regions.pixels * grid.pixel_area >= SMALLEST_M2
    groups, pixels = np.where(kept, np.cumsum(kept) - 1, -1), regions.pixels[kept]
    shapes = outline(regions, groups, grid, part_of(advance, 0.5, 1))
    return Buildings(
        Features(project_shapes(shapes, grid.crs, crs), crs, {}),
        pixels * grid.pixel_area,
        pixels,
        regions.sums[kept] / _STEPS,
        np.ones(len(pixels), bool),
        partial(paint, regions, groups.astype(np.int32), background=-1),
    )


def own_buildings(
    store: TileStore, extent: Extent, features: Features, placed: PlacedShapes, advance: Advance
) -> Buildings:
    """From what `measure_in_tile` gave. Footprints outside the extent are left out."""
    grid, totals = extent.grid, np.zeros((len(features), 1 + len(LEVELS)))
    kept = np.zeros(len(features), bool)
    if extent.mask is None:
        # This also lists those that have no pixel, being tiny or lying under another.
        kept = shapely.within(placed.shapes, shapely.box(*grid.bounds))
    for _, stored in run_tiles(lambda t: store.read(t, _ROWS, _SUMS), extent.tiles(), advance):
        if stored:
            totals[stored[_ROWS]] += stored[_SUMS]
            kept[stored[_ROWS]] = True
    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)
    areas_m2, pixels = shapely.area(placed.shapes[kept]), totals[kept, 0].astype(np.int64)
    # A corner that peeps out from under a cloud says little about the building.
    seen = pixels * grid.pixel_area >= areas_m2 / 3
    return Buildings(
        features.take(np.flatnonzero(kept)),
        areas_m2,
        pixels,
        totals[kept, 1:],
        seen,
        lambda tile: numbers[placed.rasterize(grid.at(tile))],
    )


def _with_chances(store: TileStore, tile: Tile) -> tuple[Ints, Array]:
    stored = store.read(tile, _FOUND, _CHANCES)
    found = stored.get(_FOUND, np.zeros(tile.shape, bool))
    chances, places = np.zeros((len(LEVELS), found.size), np.uint8), np.flatnonzero(found)
    for plane, own in zip(chances, stored.get(_CHANCES, ()), strict=False):
        plane[places] = own
    return found.view(np.uint8), chances.reshape(-1, *tile.shape)
