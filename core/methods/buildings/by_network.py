"""Building change by a trained network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...alignment.heights import Heights
from ...alignment.views import Stack
from ...arrays import NO_CLASS, Floats
from ...comparison.comparison import Scores
from ...inference.card import LOGITS
from ...inference.model import Model
from ...inference.upsampling import enlarge
from ...inputs.imagery import Pixels
from ...tiling.grid import Grid, Tile
from ...tiling.morphology import dilated, eroded
from .sources import (
    BUILDING,
    DEMOLISHED,
    MASKS,
    NEW,
    NO_BUILDING,
    POST_CLASSIFICATION,
    Dates,
    is_published,
    variant_of,
)

# The paper's 15 and 20 pixels of 0.16 m.
_EROSION_M, _DILATION_M = 2.4, 3.2
# The focal loss stops short of certainty, and leaves scores of up to this on unchanged ground.
_FAINTEST = 0.2


@dataclass(frozen=True)
class Rise:
    """The change in height as a layer of the network's input, in metres."""

    heights: Heights
    band_count: int = 1

    @property
    def grid(self) -> Grid:
        return self.heights.grid

    def read(self, tile: Tile) -> Pixels:
        surfaces = self.heights.read(tile)
        return Pixels(np.diff(surfaces.values, axis=0), surfaces.valid)


def input_of(dates: Dates, *, with_heights: bool) -> Stack:
    rise = [Rise(dates.heights)] if dates.heights and with_heights else []
    return Stack((dates.before, dates.after, *rise))


def compare_by_network(dates: Dates, model: Model, tile: Tile) -> Scores | None:
    """A model that takes no heights still has its objects measured, if there are any."""
    frame, card = model.frame(tile), model.card
    own, pixels = tile.inside(frame), input_of(dates, with_heights=card.layers > 0).read(frame)
    observed = pixels.valid[own]
    if not observed.any():
        return None
    whole = frame.inside(frame)
    logits, masks = (
        np.stack([enlarge(cells, card.stride, whole) for cells in output[0]])
        for output in model.run(pixels.values[None], LOGITS, MASKS)
    )
    if variant_of(model) == POST_CLASSIFICATION:
        built, lost = (_opened(side, dates.after.grid.resolution) for side in _differences(masks))
    elif is_published(model):
        # From a half, the kind is the likeliest of the three classes.
        built, lost = expit(logits[1:] - logits[0])
    else:
        built, lost = expit(logits[1:] - np.logaddexp(logits[0], logits[:0:-1]))
    new, score = np.where(built > lost, NEW, DEMOLISHED)[own], np.maximum(built, lost)[own]
    score[score < _FAINTEST] = 0
    earlier, later = np.where(masks[:, *own] > 0, BUILDING, NO_BUILDING)
    # A change at any threshold must lead from the class that its kind starts with.
    earlier = np.where(score > 0, np.where(new == NEW, NO_BUILDING, BUILDING), earlier)
    classes = np.where(observed, np.where(score >= 0.5, new, later), NO_CLASS)
    change_m = None
    if dates.heights:
        rise = Pixels(pixels.values[-1:, *own], observed)
        rise = rise if card.layers else Rise(dates.heights).read(tile)
        change_m = np.where(rise.valid, rise.values[0], np.nan)
    return Scores(earlier, classes, new, observed, score, height_change_m=change_m)


def _differences(masks: Floats) -> tuple[Floats, Floats]:
    """Scores for new and for demolished, which are above a half where the two masks differ so."""
    before, after = expit(masks)
    return np.minimum(1 - before, after), np.minimum(before, 1 - after)


def _opened(score: Floats, pixel_m: float) -> Floats:
    erosion_px, dilation_px = (
        int(size / pixel_m / 2) * 2 + 1 for size in (_EROSION_M, _DILATION_M)
    )
    kept = dilated(eroded(score >= 0.5, erosion_px), dilation_px)
    opened: Floats = np.maximum(score, 0.5) * kept
    return opened
