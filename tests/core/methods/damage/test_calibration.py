import numpy as np
import pytest
from cartodiff.core.methods.damage.calibration import fit_calibration, whole_buildings


def test_the_fit_undoes_a_timid_network_that_favours_rare_levels():
    rng = np.random.default_rng(0)
    true = rng.dirichlet([2, 1, 0.5, 0.5], 3000)
    levels = 1 + rng.multinomial(1, true).argmax(axis=1)
    sums = np.sqrt(true * [1, 2, 4, 8]) * rng.uniform(50, 900, (len(true), 1))
    slope, *offsets = fit_calibration(sums, levels, ())
    assert slope == pytest.approx(2, abs=0.15)
    assert np.diff(offsets) == pytest.approx([-np.log(2)] * 3, abs=0.15)


def test_only_graded_buildings_that_lie_whole_in_a_block_count():
    labels = np.array([[-1, 2, 2, 0, 3, 3, 1, 0, 5, 0, -1]])
    sums, levels = whole_buildings([(np.full((4, *labels.shape), 0.25), labels)])
    assert (levels.tolist(), sums.sum(axis=1).tolist()) == ([1, 3], [1, 2])
