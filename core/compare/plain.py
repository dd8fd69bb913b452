"""The paper's rule: a pixel has changed if its likeliest class is not the map's."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..arrays import NO_CLASS
from ..grid import Tile
from ..inference.logits import doubt, likeliest
from .comparison import Scene, Scores


def compare_plainly(scene: Scene, tile: Tile) -> Scores:
    """Such pixels score from 0.5 to 1, by how unlikely the map's class is; the others score 0."""
    model, frame = scene.model, scene.model.frame(tile)
    part, stride = tile.inside(frame), model.card.stride
    mapped, pixels = scene.land_map.read(tile), scene.after.read(frame)
    logits = model.read(pixels.values, scene.after).logits
    classes = np.where(pixels.valid[part], likeliest(logits, stride, part), NO_CLASS)
    observed = pixels.valid[part] & scene.judged(mapped)
    against = expit(doubt(logits, stride, part, mapped, scene.alike).odds)
    differs = observed & ~scene.alike[mapped, classes]
    return Scores(mapped, classes, classes, observed, np.maximum(against, 0.5) * differs)
