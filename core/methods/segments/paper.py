"""`--recipe paper`: the samples of Liu, Yang and Lunga (2021), sections 4.1.1 and 4.2."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Ints
from ...contract.jobs.base import NetworkJob
from ...contract.legend import Legend
from ...training.schedule import Budget, Recipe
from .labelled_objects import LabelledObjects, turns
from .labels import changes_in
from .samples import CHIP_PX

SELECTING = "Selecting the samples"
RECIPE = Recipe(CHIP_PX, 1500, 0.1, 1e-4, "stairs", 0.8)

_EPOCHS = 150
_GRID_PX, _UNCHANGED_PER_GRID = 9000, 5000


def first_round(labelled: LabelledObjects, legend: Legend, rng: np.random.Generator) -> Ints:
    """The rows of all changed objects, and of 5,000 of each unchanged class in each square."""
    groups = np.column_stack([labelled.boxes[:, :2] // _GRID_PX, labelled.labels])
    drawn = turns(groups, rng.random(len(labelled))) < _UNCHANGED_PER_GRID
    return np.flatnonzero(drawn | np.isin(labelled.labels, changes_in(legend)))


def random_fifth(samples: int, seed: int) -> Ints:
    """The rows from which the network that selects the samples learns."""
    return np.random.default_rng(seed).permutation(samples)[: math.ceil(samples / 5)]


def budget(job: NetworkJob, samples: int) -> Budget:
    """Of one network, which learns from this many samples."""
    own = Budget.of(job, steps=_EPOCHS * _steps_per_epoch(samples))
    return Budget(own.seconds, own.steps)


def batch(samples: int, step: int, seed: int) -> Ints:
    """The rows of a step. An epoch shows each sample once, in an order of its own."""
    steps = _steps_per_epoch(samples)
    order = np.random.default_rng([seed, step // steps]).permutation(samples)
    return np.array_split(order, steps)[step % steps]


def _steps_per_epoch(samples: int) -> int:
    return math.ceil(samples / RECIPE.batch)
