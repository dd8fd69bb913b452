"""The default comparison: independent evidence from the map and from each image."""

from __future__ import annotations

import numpy as np

from ..arrays import NO_CLASS
from ..grid import Tile
from ..inference.logits import likeliest
from .clues import REACH_PX, Place, one_date, two_dates
from .comparison import Scene, Scores
from .ground import Ground


def weigh_evidence(scene: Scene, ground: Ground | None, tile: Tile) -> Scores | None:
    model, near = scene.model, tile.grown(REACH_PX)
    frame, own, stride = model.frame(tile), tile.inside(near), model.card.stride
    frame = frame if frame.overlap(near) == near else model.frame(near)
    part, pixels = near.inside(frame), scene.after.read(frame)
    if not pixels.valid[part].any():
        return None
    mapped, after = scene.land_map.read(near), model.read(pixels.values, scene.after)
    classes = likeliest(after.logits, stride, tile.inside(frame))
    classes[~pixels.valid[part][own]] = NO_CLASS
    observed = pixels.valid[part] & scene.judged(mapped)
    if scene.before is None:
        clues = one_date(Place(mapped, observed, part, stride, scene.alike), after)
    else:
        earlier = scene.before.read(frame)
        observed &= earlier.valid[part]
        place = Place(mapped, observed, part, stride, scene.alike)
        clues = two_dates(place, model.read(earlier.values, scene.before), after, ground)
    map_error = clues.map_error.part(*own) if clues.map_error else None
    new = np.ascontiguousarray(clues.new[own])
    return Scores(mapped[own], classes, new, observed[own], clues.change.part(*own), map_error)
