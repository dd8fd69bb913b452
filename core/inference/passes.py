"""Running a network on turned and mirrored copies of its input, and taking the mean.

A briefly trained network makes other mistakes in each copy, so many of them cancel.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..tiling.grid import Grid

# Further passes are worth a minute or two of a laptop's time, whatever the size of the scene.
_AFFORDABLE_PX, _MOST_USEFUL = 100_000_000, 4
# Whether to swap the axes, and the steps along the rows and columns. Unlike ones come first.
_TURNS = (
    (False, 1, 1),
    (False, -1, -1),
    (True, 1, 1),
    (True, -1, -1),
    (False, 1, -1),
    (False, -1, 1),
    (True, 1, -1),
    (True, -1, 1),
)


def passes_for(wanted: int | None, scene: Grid) -> int:
    """It goes by the whole scene, so that an area of interest gets the same result as within it."""
    return wanted or min(max(_AFFORDABLE_PX // scene.land_px, 1), _MOST_USEFUL)


def mean_over_passes(
    run: Callable[[Floats], list[Floats]], batch: Floats, passes: int
) -> list[Floats]:
    """The last two axes of `batch` and of each output are rows and columns."""
    sums = run(batch)
    for swap, down, across in _TURNS[1:passes]:
        mirrored = batch[..., ::down, ::across]
        outputs = run(mirrored.swapaxes(-1, -2) if swap else mirrored)
        sums = [
            total + (own.swapaxes(-1, -2) if swap else own)[..., ::down, ::across]
            for total, own in zip(sums, outputs, strict=True)
        ]
    return sums if passes == 1 else [total / np.float32(passes) for total in sums]
