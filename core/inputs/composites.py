"""Telling an infrared composite from a natural one of the same ground, where no band says so.

Such a composite holds near-infrared, red and green. So its last two bands differ as the first two
of the other date do, and its first two the other way round, as plants are bright in infrared.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.options import flag
from ..contract.products.kinds import COLOURS, NIR
from ..tiling.grid import Tile
from ..tiling.runner import first_results
from .imagery import Image
from .working_grid import working_grid

_KINDS = (NIR, *COLOURS[:2])
# Wide pixels match although the images are not aligned yet.
_MOST_STEP, _WINDOW_PX, _WINDOWS, _SEARCHED, _FEWEST_PIXELS = 8, 48, 12, 200, 1000
# Correlations. Between natural images of any season, the match a band off leads by under 0.1.
_MATCH, _LEAD, _APART = 0.2, 0.4, 0.03


def with_composites_named(after: Image, before: Image) -> tuple[Image, Image]:
    """Both images. If one is clearly an infrared composite, its bands now say so."""
    images = [after, before]
    plain = all(image.band_count == 3 and not image.chosen for image in images)
    if not plain or all(image.layout.described for image in images):
        return after, before
    with suppress(UserError):  # The job says later what is wrong.
        samples = _samples(images)
        for at, image in enumerate(images if samples.shape[2] >= _FEWEST_PIXELS else ()):
            if not image.layout.described and _is_infrared(samples[at], samples[1 - at]):
                images[at] = _named(image)
    return images[0], images[1]


def _samples(images: list[Image]) -> Floats:
    """(image, band, pixel), where both show the ground."""
    grid = working_grid(images)
    grid = grid.zoomed(1 / min(max(min(grid.shape) // 128, 1), _MOST_STEP))

    def read(window: Tile) -> Floats | None:
        dates = [image.read(grid.at(window)) for image in images]
        valid = dates[0].valid & dates[1].valid
        return np.stack([date.values[:, valid] for date in dates]) if valid.any() else None

    windows = grid.random_squares(_WINDOW_PX, _SEARCHED, np.random.default_rng(0))
    return np.concatenate([np.empty((2, 3, 0)), *first_results(read, windows, _WINDOWS)], axis=2)


def _is_infrared(own: Floats, other: Floats) -> bool:
    def standardised(bands: Floats) -> Floats:
        centred: Floats = bands - bands.mean(axis=-1, keepdims=True)
        return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-12))

    def correlation(one: Floats, two: Floats) -> float:
        return float((standardised(one) * standardised(two)).mean())

    def apart(bands: Floats) -> float:
        """How much less the first band has in common with the second than the third has."""
        return correlation(bands[1], bands[2]) - correlation(bands[0], bands[1])

    own, other = standardised(own), standardised(other)
    redness = other[0] - other[1]
    in_place, a_band_off = (correlation(own[at] - own[at + 1], redness) for at in (0, 1))
    shifted = in_place < 0 and a_band_off > max(_MATCH, in_place + _LEAD)
    return shifted and apart(own) > max(apart(other), 0) + _APART


def _named(image: Image) -> Image:
    known = dict(zip(image.bands, _KINDS, strict=True))
    kinds = tuple(known.get(band, own) for band, own in enumerate(image.layout.kinds, 1))
    sheets = tuple(
        replace(sheet, layout=replace(sheet.layout, kinds=kinds, described=True))
        for sheet in image.sheets
    )
    option = flag("before_bands" if image.role.startswith("earlier") else "bands")
    return (
        replace(image, sheets=sheets)
        .using(image.bands)
        .with_notice(
            f"Beside the other date, the {image.role} looks like an infrared composite, so its "
            f"bands are read as near-infrared, red and green. If they are not, set {option}.",
            warning=True,
        )
    )
