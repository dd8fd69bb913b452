"""Where verdicts lie, and which shapes are the same place."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from rasterio.crs import CRS
from rasterio.errors import CRSError

from ..arrays import Array, Floats, Ints
from ..contract.errors import UserError
from ..contract.verdicts import Signed, unpack
from ..inputs.projection import project_shapes
from ..inputs.vectors import polygons_only


def shapes_of(verdicts: Sequence[Signed], crs: CRS, *, outlines: bool = False) -> Array:
    """What was judged or, with `outlines`, what was drawn in its stead. None if it has no area."""
    packed = [(outlines and each.verdict.outline) or each.verdict.shape for each in verdicts]
    wkb = np.array([unpack(text) for text in packed], dtype=object)
    shapes = polygons_only(shapely.from_wkb(wkb, on_invalid="fix"))
    rows_by_crs = defaultdict(list)
    for row, each in enumerate(verdicts):
        rows_by_crs[each.step.crs].append(row)
    for wkt, rows in rows_by_crs.items():
        try:
            source = CRS.from_wkt(wkt)
        except CRSError as error:
            raise UserError(
                f"Verdicts of {verdicts[rows[0]].step.reviewer} have an unknown coordinate system.",
                "Move that reviewer's log out of the result's folder 'verdicts'.",
                str(error),
            ) from error
        if source != crs:
            shapes[rows] = polygons_only(project_shapes(shapes[rows], source, crs))
    return shapes


def overlaps(these: Array, those: Array) -> tuple[Ints, Ints, Floats]:
    """The rows of all pairs that share some area, and that area."""
    left, right = shapely.STRtree(those).query(these)
    shared = shapely.area(these[left])
    differ = ~shapely.equals_exact(these[left], those[right])
    shared[differ] = shapely.area(shapely.intersection(these[left[differ]], those[right[differ]]))
    return left[shared > 0], right[shared > 0], shared[shared > 0]
