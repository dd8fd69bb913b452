"""A change score from independent evidence."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..arrays import NO_CLASS
from ..grid import Tile
from ..inference.logits import doubt, likeliest
from .comparison import Scene, Scores


def weigh_evidence(scene: Scene, tile: Tile) -> Scores:
    model, frame, near = scene.model, scene.model.frame(tile), tile.grown(4)
    part, stride, own = near.inside(frame), model.card.stride, tile.inside(near)
    mapped, pixels = scene.land_map.read(near), scene.after.read(frame)
    logits = model.read(pixels.values).logits
    classes = np.where(pixels.valid[part], likeliest(logits, stride, part), NO_CLASS)
    observed = pixels.valid[part] & scene.judged(mapped)
    later = doubt(logits, stride, part, mapped, scene.alike)
    change = ndimage.grey_opening(expit(later.odds - 2.2) * observed, 5)
    return Scores(mapped[own], classes[own], later.rival[own], observed[own], change[own])
