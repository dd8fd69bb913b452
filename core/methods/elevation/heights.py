"""How much objects rose or sank, for the methods that take surface models."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Floats
from ...contract import results, verdicts
from ...outputs.vectors import AttributeTable
from ...results.heights import heights_under
from ...results.result import Result
from ...review.candidates import read_candidates, values_of
from ...review.decisions import Decision, decisions_on
from ...update.changes import Piece

_FIELDS = ("height_change_m", "volume_m3")


def height_fields(result: Result, pixels: Array, areas_m2: Floats) -> dict[str, Array]:
    """The mean change of height over the pixels that have one, and that times the whole area."""
    if not result.has(results.HEIGHT_CHANGE):
        return {}
    means_m = [heights_under(result, shape)[0] for shape in pixels]
    mean_m = np.ma.masked_invalid(np.array(means_m, float))
    return {"height_change_m": mean_m, "volume_m3": (mean_m * areas_m2).round(1)}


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
