"""The classes of which a map has too little to learn them."""

from __future__ import annotations

import numpy as np

from ...arrays import Ints
from ...contract.errors import UserError
from ...inference.model import Model
from ...training.blocks import FEWEST_PIXELS


def unlearnt_classes(class_pixels: Ints, start_from: Model | None) -> tuple[int, ...]:
    """Their positions. What the model to start from has learnt stays known."""
    known = class_pixels >= FEWEST_PIXELS
    if known.sum() < (1 if start_from else 2):
        raise UserError(
            "The map has fewer than two classes to learn from where the imagery has data.",
            "Check the class field, and that the map and the image show the same place.",
        )
    if start_from:
        earlier = start_from.card
        known[[p for p in range(len(earlier.legend)) if p not in earlier.unlearnt]] = True
    return tuple(np.flatnonzero(~known).tolist())
