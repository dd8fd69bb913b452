"""From the sums of a network's answers over a building to the probability of each level.

Training shows rare levels more often than they occur, and a mean over pixels is not a probability.
So a slope and an offset for each level are fitted to buildings that training has not seen.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ...arrays import NO_CLASS, Floats, Ints
from ...contract.damage_levels import LEVELS
from ...inference.card import Card

# A setting in the card: the slope, and then the offsets.
CALIBRATION = "calibration"

# What holds without held-out buildings. It is also the prior, with a standard deviation of 1.
_AS_IT_IS = (1.0, 0.0, 0.0, 0.0, 0.0)


def probabilities(sums: Floats, card: Card) -> Floats:
    """`sums` are (building, level). A level that the model has not learnt gets 0."""
    terms = card.settings.get(CALIBRATION, _AS_IT_IS)
    return np.asarray(softmax(_logits(sums, terms, card.unlearnt), axis=1))


def whole_buildings(blocks: Iterable[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    """The sums and the levels of graded buildings, from blocks of (level, row, column) and their
    labels. One that is cut by a block's edge is left out, as training has seen the rest of it."""
    sums, levels = [], []
    for shares, labels in blocks:
        edge = ndimage.binary_dilation(labels == NO_CLASS)
        for level in LEVELS:
            numbers, _ = ndimage.label(labels == level)
            for number in np.setdiff1d(numbers, np.append(numbers[edge], 0)):
                sums.append(shares[:, numbers == number].sum(axis=1))
                levels.append(level)
    return np.reshape(sums, (-1, len(LEVELS))), np.array(levels, int)


def fit_calibration(sums: Floats, levels: Ints, unlearnt: Sequence[int]) -> list[float]:
    def cost(terms: Floats) -> float:
        fits = log_softmax(_logits(sums, terms.tolist(), unlearnt), axis=1)
        misfit = -fits[np.arange(len(levels)), levels - LEVELS[0]].sum()
        return float(misfit + ((terms - _AS_IT_IS) ** 2).sum() / 2)

    # A negative slope would turn the network's answers round.
    bounds = [(0.25, None), *[(None, None)] * len(LEVELS)]
    return [round(term, 3) for term in minimize(cost, _AS_IT_IS, bounds=bounds).x.tolist()]


def _logits(sums: Floats, terms: Sequence[float], unlearnt: Sequence[int]) -> Floats:
    logits = terms[0] * np.log(sums.astype(float) + 1e-9) + terms[1:]
    return np.where(np.isin(LEVELS, unlearnt), -np.inf, logits)
