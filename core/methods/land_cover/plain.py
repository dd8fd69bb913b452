"""The paper's rule: a pixel has changed if its likeliest class is not the map's."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ...arrays import NO_CLASS
from ...comparison.comparison import Scene, Scores
from ...inference.logits import doubt, likeliest
from ...inference.upsampling import Positions
from ...tiling.grid import Tile


def compare_plainly(scene: Scene, tile: Tile) -> Scores | None:
    """Such pixels score from 0.5 to 1, by how unlikely the map's class is; the others score 0."""
    model, frame = scene.model, scene.model.frame(tile)
    part, stride = tile.inside(frame), model.stride
    pixels = scene.after.read(frame)
    if not pixels.valid[part].any():
        return None
    mapped = scene.land_map.read(tile)
    logits = model.read(pixels.values, scene.after, pixels.valid).logits
    classes = np.where(pixels.valid[part], likeliest(logits, stride, part), NO_CLASS)
    observed = pixels.valid[part] & scene.judged(mapped)
    places = Positions.of(observed & ~scene.alike[mapped, classes], part)
    against = expit(doubt(logits, stride, places, mapped, scene.alike).odds)
    return Scores(mapped, classes, classes, observed, places.spread(np.maximum(against, 0.5)))
