"""Learning from grades, on simulated embeddings whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from cartodiff.core.contract.damage_levels import ANY_DAMAGE, UNGRADED
from cartodiff.core.methods.damage.embeddings import BuildingEmbeddings
from cartodiff.core.methods.damage.learner import WEIGHTS, learn

COUNT = 2000


def town(centres, seed=0):
    """Each level lies around its centre, with a deviation of 1. Over half are undamaged."""
    rng = np.random.default_rng(seed)
    true = rng.choice([1, 2, 3, 4], COUNT, p=[0.55, 0.15, 0.15, 0.15])
    features = np.array(centres, float)[true - 1] + rng.normal(size=(COUNT, 2))
    features = np.hstack([features, rng.normal(size=(COUNT, 4))])
    features /= np.sqrt(features.var(axis=0).sum())
    places_m, nothing = rng.uniform(0, 3000, (COUNT, 2)), np.zeros((COUNT, 0))
    seen, usual = np.ones(COUNT, bool), np.zeros(COUNT)
    return BuildingEmbeddings(
        np.arange(COUNT), places_m, seen, features, usual, nothing, WEIGHTS
    ), true


def first(true, count):
    return np.where(np.arange(COUNT) < count, true, -1)


APART = [(0, 0), (7, 0), (7, 7), (0, 7)]
BLURRED = [(0, 0), *[(2, 0)] * 3]


@pytest.mark.parametrize(
    ("centres", "named"),
    [
        (APART, {2, 3, 4}),
        (BLURRED, {ANY_DAMAGE}),
        ([(0, 0), (7, 0), (7, 0), (0, 7)], {4, ANY_DAMAGE}),
    ],
)
def test_only_levels_that_can_be_told_apart_are_named(centres, named):
    buildings, true = town(centres)
    estimate = learn(buildings, first(true, 150))
    assert set(estimate.levels) == {1, *named}
    assert ("says only" in estimate.reliability.untold) == (ANY_DAMAGE in named)


def test_after_a_fire_the_one_level_that_occurs_is_named():
    buildings, true = town([(0, 0), *[(7, 0)] * 3])
    assert set(learn(buildings, first(np.where(true > 1, 4, 1), 40)).levels) == {1, 4}


def test_a_confidence_and_the_expected_errors_mean_what_they_say():
    gaps = []
    for seed in range(5):
        buildings, true = town(BLURRED, seed)
        estimate, harmed = learn(buildings, first(true, 200)), true[200:] > 1
        called, sure, own = (
            estimate.levels[200:] > 1,
            estimate.confidence[200:],
            estimate.reliability,
        )
        right, high = called == harmed, sure > np.median(sure)
        assert right[high].mean() > right[~high].mean() + 0.1
        gaps.append([(sure - right)[high].mean(), (sure - right)[~high].mean()])
        gaps[-1] += [
            own.rightly / own.called - harmed[called].mean(),
            own.damaged / harmed.sum() - 1,
        ]
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.06


def test_grades_that_the_imagery_does_not_explain_are_not_reported_as_learnt():
    buildings, true = town([(0, 0)] * 4)
    true = np.where(np.arange(COUNT) % 2, true, 1)
    own = learn(buildings, first(true, 150)).reliability
    assert own.is_weak
    assert own.grades == 150
    assert sum(own.recognised(level)[0] for level in (2, 3, 4)) < own.recognised(2, 3, 4)[1] / 2


def test_too_few_or_equal_grades_teach_nothing_and_a_hidden_building_gets_no_level():
    buildings, true = town(APART)
    assert learn(buildings, first(true, 11)) is None
    assert learn(buildings, first(np.ones(COUNT, int), 50)) is None
    estimate = learn(replace(buildings, seen=np.arange(COUNT) != 99), first(true, 50))
    assert (estimate.levels[99], estimate.priorities.argmin()) == (UNGRADED, 99)


def test_a_networks_levels_stay_until_grades_contradict_them():
    buildings, true = town([(0, 0)] * 4)
    buildings = replace(buildings, chances=np.eye(4)[true - 1] * 0.96 + 0.01)
    assert (learn(buildings, first(true, 20)).levels == true).mean() > 0.99
    stricter = np.where(true == 2, 1, true)
    assert ((learn(buildings, first(stricter, 200)).levels > 1) == (stricter > 1)).mean() > 0.9


def test_what_is_like_the_shapes_that_were_no_building_is_dropped_unless_it_is_a_footprint():
    buildings, true = town(APART)
    true[true == 3] = 0
    assert 0 not in learn(buildings, first(true, 100)).levels
    levels = learn(replace(buildings, found=True), first(true, 100)).levels
    assert ((levels == 0) == (true == 0)).mean() > 0.98
