"""The same ground as another flight might have shown it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Floats


def vary(crop: Floats, rng: np.random.Generator) -> Floats:
    """Another light, haze and colour balance, and sometimes blur or noise.

    Painted shadows are left out on purpose: they teach that calm, dark water is land.
    """
    bands = (len(crop), 1, 1)
    gain = np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.06, bands)).astype(np.float32)
    offset = (rng.normal(0, 0.25) + rng.normal(0, 0.1, bands)).astype(np.float32)
    values: Floats = crop.astype(np.float32) * gain + offset
    if rng.random() < 0.3:
        values = ndimage.gaussian_filter(values, rng.uniform(0.4, 1.1), truncate=2, axes=(1, 2))
    if rng.random() < 0.5:
        grey = values.mean(axis=0)
        values = grey + (values - grey) * float(np.exp(rng.normal(0, 0.4)))
    if rng.random() < 0.3:
        values += rng.standard_normal(values.shape, np.float32) * rng.uniform(0, 0.15)
    return values
