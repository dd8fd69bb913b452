"""From a few grades to a level for every building, in a fraction of a second.

Three questions follow each other: is it damaged, if so at least heavily, and if so destroyed? Each
starts from a network's answer, or else from how unusually the dates differ. A Gaussian process on
the embeddings and the places learns how far the grades depart from that start. It gives, in closed
form, what it would have said of each graded building without that grade. These leave-one-out
answers calibrate the probabilities, and measure the accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

from ...arrays import Array, Bools, Floats, Ints
from ...contract.damage_levels import ANY_DAMAGE, LEVELS, UNGRADED
from ...contract.estimates import Reliability
from ...contract.verdicts import MIN_GRADES
from .embeddings import BuildingEmbeddings

# What it costs to overlook each level, against calling a whole building damaged. Together they
# count for at most so much, or after a fire the least doubt would make a house damaged.
WEIGHTS, _MOST_COST = (1.0, 1.6, 4.0, 30.0), 6.0

# For each level, what the process is to give for each question.
_TARGETS = np.array([[0, 0, 0], [0.9, 0, 0], [1.2, 1, 0], [1.4, 1, 1]])
# Each question's log-odds for a usual building, and for each standard deviation of `unusual`.
_USUAL, _PER_UNUSUAL = np.array([-1.25, -1.3, -1.15]), np.array([0.2, 0.5, 0.9])
# The kernel: its variance and decay in the embeddings and on the ground, and the grades' noise.
_VARIANCE, _DECAY, _NEARBY, _REACH_M, _NOISE = 1.7, 0.3, 0.5, 700.0, 0.6
# The log-odds for a unit of what the process adds. Then how far the grades may move the offset,
# the trust in the start, and that.
_PER_RESIDUAL, _FREEDOM = 4.5, np.array([1.5, 0.6, 2.0])
# A level is named if it is told from the other damage at this kappa, or is nearly all of it. That
# takes so many grades of it, and of any damage.
_KAPPA, _NEARLY_ALL, _LEAST_OF_EACH, _LEAST_DAMAGED = 0.6, 0.9, 4, 8
# A network has learnt its levels elsewhere, and it takes this many damaged grades to doubt them.
_DOUBTING_FROM = 20
# So much chance in the queue keeps the grades varied enough to calibrate on.
_SHUFFLE = 0.1
_MOST_GRADES, _ROWS_AT_ONCE = 2000, 4096
_NO_BUILDING_FROM = 0.6


@dataclass(frozen=True)
class Prediction:
    """One row for each building. A graded one has what the other grades say of it.

    `likeliest` is from 1 to 4. `levels` have ANY_DAMAGE in place of one that cannot be told from
    the others, and `confidence` is the probability that they are right. `score` is from a half
    for a damaged building. `priorities` say how much a grade of each would teach.
    """

    likeliest: Ints
    levels: Ints
    confidence: Floats
    score: Floats
    priorities: Floats
    reliability: Reliability


def learn(buildings: BuildingEmbeddings, grades: Ints) -> Prediction | None:
    """`grades` are levels, 0 for no building, or negative. None if they are too few or alike."""
    rows = _spread(np.flatnonzero((grades > 0) & buildings.seen))
    given, has_network = grades[rows], buildings.chances.size > 0
    if len(rows) < MIN_GRADES or (len(set(given)) < 2 and not has_network):
        return None
    chances = _chances(buildings, rows, given)
    weighted = chances * buildings.weights
    missed = weighted[:, 1:].sum(axis=1)
    choice: Array = weighted
    if np.array_equal(buildings.weights, WEIGHTS):
        missed, choice = np.minimum(missed, _MOST_COST * (1 - chances[:, 0])), chances
    if not has_network:
        choice = choice * np.isin(LEVELS, given)
    score, harm = missed / (missed + weighted[:, 0]), choice[:, 1:].argmax(axis=1) + LEVELS[1]
    likeliest = np.where(score >= 0.5, harm, LEVELS[0])
    told = _told_apart(given[given > 1], harm[rows][given > 1], has_network=has_network)
    named = np.isin(likeliest, told)
    levels = np.where(named, likeliest, ANY_DAMAGE)
    confidence = np.where(named, chances[np.arange(len(score)), likeliest - 1], 1 - chances[:, 0])
    priorities = np.log(score * (1 - score) + 1e-12)
    priorities += _SHUFFLE * np.random.default_rng(0).gumbel(size=len(score))
    counted = buildings.seen & (grades < 0)
    if buildings.found and (grades == 0).sum() >= _LEAST_OF_EACH:
        false = _no_building(buildings, grades)
        dropped = false > _NO_BUILDING_FROM
        levels, confidence = np.where(dropped, 0, levels), np.where(dropped, false, confidence)
        priorities, counted = priorities - 2 * false, counted & ~dropped
    damaged, called = 1 - chances[counted, 0], score[counted] >= 0.5
    confusion = np.zeros((len(LEVELS),) * 2, int)
    np.add.at(confusion, (given - 1, likeliest[rows] - 1), 1)
    expected = int(called.sum()), float(damaged[called].sum()), float(damaged.sum())
    return Prediction(
        np.where(buildings.seen, likeliest, UNGRADED),
        np.where(buildings.seen, levels, UNGRADED),
        np.where(buildings.seen, confidence, np.nan),
        score * buildings.seen,
        np.where(buildings.seen, priorities, -np.inf),
        Reliability(tuple(map(tuple, confusion.tolist())), told, *expected),
    )


def _spread(rows: Ints) -> Ints:
    return rows[:: len(rows) // _MOST_GRADES + 1]


def _chances(buildings: BuildingEmbeddings, rows: Ints, given: Ints) -> Floats:
    """(building, level)"""
    start = _USUAL + _PER_UNUSUAL * buildings.unusual[:, None]
    if buildings.chances.size:
        at_least = np.cumsum(buildings.chances[:, ::-1] + 1e-4, axis=1)[:, ::-1]
        start = logit((at_least[:, 1:] / at_least[:, :-1]).clip(0.01, 0.99))
    usual = _by_level(expit(start[rows])) @ _TARGETS
    residuals = _regress(buildings, rows, _TARGETS[given - 1] - usual)
    answers = [
        _calibrated(start[:, n], residuals[:, n], rows[given > n], given[given > n] > n + 1)
        for n in range(len(LEVELS) - 1)
    ]
    return _by_level(np.column_stack(answers))


def _by_level(answers: Floats) -> Floats:
    at_least = np.cumprod(answers, axis=1)
    return -np.diff(at_least, axis=1, prepend=1, append=0)


def _no_building(buildings: BuildingEmbeddings, grades: Ints) -> Floats:
    rows = _spread(np.flatnonzero((grades >= 0) & buildings.seen))
    false = grades[rows] == 0
    residuals = _regress(buildings, rows, false[:, None] - 0.3)[:, 0]
    return _calibrated(np.full(len(grades), -1.0), residuals, rows, false)


def _regress(buildings: BuildingEmbeddings, rows: Ints, targets: Floats) -> Floats:
    """The process's mean for every building. For one in `rows`, its own target is left out."""
    features = np.hstack([buildings.features, buildings.chances], dtype=np.float32)
    places_m = buildings.places_m
    lengths, known = np.einsum("nc,nc->n", features, features), features[rows]

    def kernel(some: Ints | slice) -> Floats:
        squares = lengths[some, None] + lengths[rows] - 2 * features[some] @ known.T
        nearby = np.exp(cdist(places_m[some], places_m[rows]) / -_REACH_M)
        return np.asarray(_VARIANCE * np.exp(-_DECAY * squares) + _NEARBY * nearby)

    inverse = np.linalg.inv(kernel(rows) + _NOISE * np.eye(len(rows)))
    weights, starts = inverse @ targets, range(0, len(features), _ROWS_AT_ONCE)
    means = np.vstack([kernel(slice(at, at + _ROWS_AT_ONCE)) @ weights for at in starts])
    means[rows] = targets - weights / np.diag(inverse)[:, None]
    return means


def _calibrated(start: Floats, residuals: Floats, rows: Ints, truths: Bools) -> Floats:
    """Platt scaling, with a prior that holds until there are enough grades to move it."""
    columns = np.column_stack([np.ones(len(start)), start - start.mean(), residuals]) * _FREEDOM
    usual = start + _PER_RESIDUAL * residuals

    def cost(weights: Floats) -> tuple[float, Floats]:
        odds = usual[rows] + columns[rows] @ weights
        misfit = np.sum(np.logaddexp(0, odds) - truths * odds)
        return misfit + weights @ weights / 2, (expit(odds) - truths) @ columns[rows] + weights

    weights = minimize(cost, np.zeros(len(_FREEDOM)), jac=True, method="L-BFGS-B").x
    return np.asarray(expit(usual + columns @ weights))


def _told_apart(given: Ints, called: Ints, *, has_network: bool) -> tuple[int, ...]:
    """The levels that may be named, by the damaged buildings' grades and cross-validated levels."""
    if has_network and len(given) < _DOUBTING_FROM:
        return LEVELS
    return LEVELS[0], *(n for n in LEVELS[1:] if _is_reliable(given == n, called == n))


def _is_reliable(true: Bools, called: Bools) -> bool:
    if len(true) < _LEAST_DAMAGED or true.sum() < _LEAST_OF_EACH:
        return False
    by_chance = true.mean() * (~called).mean() + (~true).mean() * called.mean()
    return bool(true.mean() >= _NEARLY_ALL or (true != called).mean() <= (1 - _KAPPA) * by_chance)
