"""Drawing changes that were judged in the user's own polygons."""

from __future__ import annotations

import numpy as np

from ...inputs.vectors import polygons_only
from ...outlines.drawing import Detected
from ...results.outlining import Outliner, in_pixels


class SegmentsOutliner(Outliner):
    def candidates(self, change: Detected, earlier: int, later: int | None) -> list[Detected]:
        """A polygon that has changed as a whole keeps its outline, and is never cut."""
        if self._polygons is None:
            return super().candidates(change, earlier, later)
        grid = self.chips.result.grid
        under = self._polygons.meeting(grid.placed(np.array([change.pixels]))[0])
        return self._as_mapped(change, polygons_only(in_pixels(under, grid)))
