"""What a damage model makes of one tile."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Bools, Floats
from ..grid import Tile
from ..inference.card import LOGITS
from ..inference.model import Model
from ..inference.spots import enlarge
from ..inputs.rasters import sample_tiles
from ..scene import Layer

# The logits of no building and the four levels, and the logit of a building at the earlier date.
OUTPUTS = (LOGITS, "buildings")

_BUILDING_LOGIT = 0.0
_SAMPLE_PX = 256


@dataclass(frozen=True)
class Reading:
    """The logits are coarse, and cover a frame of which `part` is the tile."""

    observed: Bools
    place: Floats
    levels: Floats
    stride: int
    part: tuple[slice, slice]

    def buildings(self) -> Bools:
        found: Bools = enlarge(self.place, self.stride, self.part) > _BUILDING_LOGIT
        return found & self.observed

    def chances(self, pixels: Bools) -> Floats:
        """(level, pixel): the probability of each level, given that these pixels are buildings."""
        rows, cols = np.divmod(np.flatnonzero(pixels), pixels.shape[1])
        rows, cols = rows + self.part[0].start, cols + self.part[1].start
        cells = rows // self.stride * self.place.shape[1] + cols // self.stride
        chances: Floats = special.softmax(self.levels, axis=0).reshape(len(self.levels), -1)
        return chances.take(cells, axis=1)


def read_tile(model: Model, dates: Layer, tile: Tile) -> Reading | None:
    """None for a tile that the images do not show."""
    frame = model.frame(tile)
    pixels, part = dates.read(frame), tile.inside(frame)
    if not pixels.valid[part].any():
        return None
    levels, place = (output[0] for output in model.run(pixels.values[None], *OUTPUTS))
    # Both decoders tell buildings from ground, and their mean does it better than either.
    second = np.logaddexp.reduce(levels[1:]) - levels[0]
    return Reading(pixels.valid[part], (place[0] + second) / 2, levels[1:], model.card.stride, part)


def sample_inputs(dates: Layer, part: Tile) -> list[Floats]:
    """Inputs from all over a part of the scene."""
    places = sample_tiles(Tile(0, 0, *part.shape), across=3, size_px=_SAMPLE_PX)
    frames = (Tile(part.row + at.row, part.col + at.col, _SAMPLE_PX, _SAMPLE_PX) for at in places)
    return [pixels.values for pixels in map(dates.read, frames) if pixels.valid.any()]
