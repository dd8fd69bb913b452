"""Names for the kinds of array that the engine passes around."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# In an array of positions in a legend: the map says nothing here, or nothing was observed.
NO_CLASS = -1


def ranges(starts: Ints, ends: Ints) -> Ints:
    """All the numbers from each start up to its end, one range after another."""
    lengths = ends - starts
    numbers: Ints = np.repeat(ends - np.cumsum(lengths), lengths)
    return numbers + np.arange(len(numbers))
