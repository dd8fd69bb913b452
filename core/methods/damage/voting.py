"""What a damage model says of each pixel, and the vote that gives a building one level."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...alignment.views import Layer
from ...arrays import Array, Bools, Floats, Ints
from ...contract.damage_levels import LEVELS, UNGRADED
from ...contract.errors import UserError
from ...contract.options import flag
from ...inference.card import LOGITS, Card
from ...inference.logits import likeliest
from ...inference.model import Model
from ...inference.passes import passes_for
from ...inference.upsampling import enlarge
from ...tiling.grid import Grid, Tile
from .calibration import probabilities

# The logits of no building and the four levels, and the logit of a building at the earlier date.
OUTPUTS = (LOGITS, "buildings")

# A setting in the card. With it, a model is read as in the paper: in one pass, one decoder alone
# finds the buildings, and a pixel has one vote, for its likeliest class, which may be no building.
VOTE, BY_LABELS = "vote", "labels"

_BUILDING_LOGIT = 0.0
# Where all of a building's pixels say "no building", the probabilities still give it a level.
_TIE_BREAK = 0.02

# By the recipe that trained the model. The paper's sees mostly whole buildings, and its authors
# make up for that in the vote. The fast one has seen the rare levels more often, and needs less.
# Major damage lies between two other levels, and can nearly vanish if it weighs less than they do.
WEIGHTS = {"fast": (2.0, 3.0, 4.0, 4.0), "paper": (8.0, 38.0, 25.0, 11.0)}


@dataclass(frozen=True)
class DamageReading:
    """The logits are coarse, and cover a frame of which `part` is the tile.

    `labels` are the tile's likeliest classes, if the model votes by those.
    """

    observed: Bools
    place: Floats
    levels: Floats
    stride: int
    part: tuple[slice, slice]
    labels: Ints | None = None

    def buildings(self) -> Bools:
        found: Bools = enlarge(self.place, self.stride, self.part) > _BUILDING_LOGIT
        return found & self.observed

    def chances(self, pixels: Bools) -> Floats:
        """(level, pixel): each level's share of the vote, given that these pixels are buildings."""
        rows, cols = np.divmod(np.flatnonzero(pixels), pixels.shape[1])
        rows, cols = rows + self.part[0].start, cols + self.part[1].start
        cells = rows // self.stride * self.place.shape[1] + cols // self.stride
        by_cell = special.softmax(self.levels, axis=0).reshape(len(self.levels), -1)
        chances: Floats = by_cell.take(cells, axis=1)
        if self.labels is not None:
            chosen = np.equal.outer(LEVELS, self.labels[pixels])
            chances += (1 - _TIE_BREAK) * (chosen - chances)
        return chances


def weights_of(card: Card) -> tuple[float, ...]:
    return WEIGHTS.get(card.training.recipe or "", WEIGHTS["fast"])


def passes_of(wanted: int | None, model: Model | None, scene: Grid) -> int:
    return passes_for(wanted or (1 if model and _by_labels(model) else None), scene)


def read_tile(model: Model, dates: Layer, tile: Tile) -> DamageReading | None:
    """None for a tile that the images do not show."""
    frame = model.frame(tile)
    pixels, part = dates.read(frame), tile.inside(frame)
    if not pixels.valid[part].any():
        return None
    (place,), (damage,) = _logits(model, pixels.values[None])
    stride = model.card.stride
    labels = likeliest(damage, stride, part) if _by_labels(model) else None
    return DamageReading(pixels.valid[part], place, damage[1:], stride, part, labels)


def decide(model: Model, batch: Floats) -> Array:
    """What `damage.tif` would hold for each cell, without the vote."""
    place, damage = _logits(model, batch)
    return np.where(place > _BUILDING_LOGIT, damage[:, 1:].argmax(axis=1) + 1, 0)


def _by_labels(model: Model) -> bool:
    return model.card.settings.get(VOTE) == BY_LABELS


def _logits(model: Model, batch: Floats) -> tuple[Floats, Floats]:
    """That of a building, and those of no building and the four levels."""
    damage, place = model.run(batch, *OUTPUTS)
    if _by_labels(model):
        return place[:, 0], damage
    levels = damage[:, 1:]
    top = levels.max(axis=1)
    any_level = top + np.log(np.exp(levels - top[:, None]).sum(axis=1))
    # Both decoders tell buildings from ground, and their mean does it better than either.
    return (place[:, 0] + any_level - damage[:, 0]) / 2, damage


@dataclass(frozen=True)
class Votes:
    """One row for each building. `confidence` is the probability of its level.

    `harm` is the likeliest of the three levels that mean damage, and `score` is that level's
    weighted share against no damage. So a building is damaged from a score of a half.
    """

    levels: Ints
    confidence: Floats
    harm: Ints
    score: Floats


def parse_weights(text: str) -> tuple[float, ...]:
    try:
        weights = tuple(map(float, re.split(r"[\s,;]+", text.strip())))
    except ValueError:
        weights = ()
    if len(weights) != len(LEVELS) or not all(0 < weight < math.inf for weight in weights):
        raise UserError(
            f"{flag('vote_weights')} is '{text}'.",
            "Give four numbers above 0, from no damage to destroyed, such as 8,38,25,11.",
        )
    return weights


def vote(sums: Floats, weights: Floats, card: Card, seen: Bools) -> Votes:
    """`sums` add up each level's share over a building's pixels, as (building, level).

    No building gets a level that the model has not learnt, and one that was not `seen` gets none.
    """
    weighted = (sums + 1e-9) * (weights / weights.max()) * ~np.isin(LEVELS, card.unlearnt)
    whole, worst = weighted[:, 0], weighted[:, 1:].max(axis=1)
    harm = weighted[:, 1:].argmax(axis=1) + LEVELS[1]
    score = worst / (worst + whole)
    levels = np.where(score >= 0.5, harm, LEVELS[0])
    confidence = probabilities(sums, card)[np.arange(len(levels)), levels - LEVELS[0]]
    return Votes(
        np.where(seen, levels, UNGRADED), np.where(seen, confidence, np.nan), harm, score * seen
    )


def grading_order(differences: Floats, seen: Bools, seed: int) -> Floats:
    """Scores that shuffle the buildings. Those that look most different tend to come early, or a
    few dozen grades would show little damage. Those that cannot be seen come last."""
    ranks = np.argsort(np.argsort(differences)) / max(len(differences), 1)
    turns = np.random.default_rng(seed).exponential(size=len(ranks)) / (0.1 + ranks**6)
    return 1 - np.argsort(np.lexsort((turns, ~seen))) / max(len(turns), 1)
