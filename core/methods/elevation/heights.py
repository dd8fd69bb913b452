"""How much objects rose or sank, for the methods that take surface models."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Ints
from ...contract import results, verdicts
from ...outputs.rasters import HEIGHT_STEPS, NO_HEIGHT
from ...outputs.vectors import AttributeTable
from ...results.heights import heights_under
from ...results.objects import Objects
from ...results.result import Result
from ...review.candidates import read_candidates, values_of
from ...review.decisions import Decision, decisions_on
from ...tiling.grid import Tile
from ...tiling.regions import Regions, paint, tiles_of
from ...tiling.runner import run_tiles
from ...update.changes import Piece

_FIELDS = ("height_change_m", "volume_m3")


def height_fields(result: Result, regions: Regions, objects: Objects) -> dict[str, Array]:
    """The mean change of height over the pixels that have one, and that times the whole area."""
    if not result.has(results.HEIGHT_CHANGE):
        return {}

    def measure(tile: Tile) -> tuple[Ints, Ints]:
        rows = paint(regions, objects.of_regions, tile, background=-1)
        steps = result.read(results.HEIGHT_CHANGE, tile)
        known = (rows >= 0) & (steps != NO_HEIGHT)
        return rows[known], steps[known]

    sums, counts = np.zeros((2, len(objects)))
    for _, (rows, steps) in run_tiles(measure, tiles_of(regions, objects.of_regions)):
        sums += np.bincount(rows, steps, len(objects))
        counts += np.bincount(rows, minlength=len(objects))
    mean_m = np.ma.masked_array(sums / np.maximum(counts, 1) / HEIGHT_STEPS, counts == 0)
    return {
        "height_change_m": mean_m.round(2),
        "volume_m3": (mean_m * objects.pixels * result.grid.pixel_area).round(1),
    }


def piece_heights(
    result: Result, decided: Sequence[Decision], pieces: Sequence[Piece]
) -> AttributeTable:
    """Each piece has the height change of its object, and its share of the volume.

    Under an outline that a person drew, both are measured anew.
    """
    if not result.has(results.HEIGHT_CHANGE):
        return AttributeTable({}, {})
    known = {}
    if objects := read_candidates(result).get(verdicts.OBJECT):
        measures = list(zip(*(values_of(objects.features, name) for name in _FIELDS), strict=True))
        known = {id(d): measures[row] for row, d in decisions_on(objects.shapes, decided).items()}
    areas: dict[int, float] = defaultdict(float)
    for piece in pieces:
        areas[piece.decision] += piece.shape.area
    rows = {}
    for row, piece in enumerate(pieces):
        height, volume = known.get(id(decided[piece.decision]), (None, None))
        rows[row] = height, volume and round(volume * piece.shape.area / areas[piece.decision], 1)
        if decided[piece.decision].edited:
            rows[row] = heights_under(result, piece.shape)
    return AttributeTable(dict.fromkeys(_FIELDS, "REAL"), rows)
