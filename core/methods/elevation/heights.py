"""How much objects rose or sank, for the methods that take surface models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...contract import results
from ...inputs.vectors import Features
from ...outputs.vectors import AttributeTable
from ...results.heights import heights_under
from ...results.result import Result
from ...review.decisions import Decision
from ...update.changes import Piece

_FIELDS = ("height_change_m", "volume_m3")


def height_fields(result: Result, objects: Features) -> dict[str, Array]:
    if not result.has(results.HEIGHT_CHANGE):
        return {}
    pairs = zip(objects.shapes, objects.columns["to_class"], strict=True)
    rows = np.array([heights_under(result, *pair) for pair in pairs], float).reshape(-1, 2)
    return dict(zip(_FIELDS, np.ma.masked_invalid(rows.T.copy()), strict=True))


def piece_heights(
    result: Result, decided: Sequence[Decision], pieces: Sequence[Piece]
) -> AttributeTable:
    """Each piece is measured under the outline with which it is written."""
    if not result.has(results.HEIGHT_CHANGE):
        return AttributeTable({}, {})
    rows = (heights_under(result, own.shape, decided[own.decision].to_class) for own in pieces)
    return AttributeTable(dict.fromkeys(_FIELDS, "REAL"), dict(enumerate(rows)))
