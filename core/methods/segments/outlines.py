"""Drawing changes that were judged in the user's own polygons."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import shapely

from ...inputs.vectors import PlacedShapes, polygons_only
from ...outlines.drawing import Detected
from ...results.outlining import Outliner, in_pixels


class SegmentsOutliner(Outliner):
    def candidates(self, change: Detected, earlier: int, later: int | None) -> list[Detected]:
        """A polygon that has changed as a whole keeps its outline, and is never cut."""
        if self._polygons is None:
            return super().candidates(change, earlier, later)
        tree, grid = self._polygons, self.chips.result.grid
        rows = tree.query(grid.placed(np.array([change.pixels]))[0], "intersects")
        return self._as_mapped(change, polygons_only(in_pixels(tree.geometries[rows], grid)))

    @cached_property
    def _polygons(self) -> shapely.STRtree | None:
        result = self.chips.result
        layer = result.old_map()
        if layer is None:
            return None
        return shapely.STRtree(PlacedShapes.of(layer.features, result.grid.crs).shapes)
