from dataclasses import replace

import numpy as np
import pytest
from cartodiff.core.inference.passes import mean_over_passes, passes_for
from forms import GRID

BATCH = np.random.default_rng(0).random((2, 3, 4, 6), np.float32)


@pytest.mark.parametrize("passes", range(1, 9))
def test_each_pass_sees_another_copy_and_is_turned_back(passes):
    seen = set()

    def run(batch):
        seen.add(batch.tobytes())
        return [batch, batch[..., ::2, ::2] * 0 + len(seen)]

    same, count = mean_over_passes(run, BATCH, passes)
    assert len(seen) == passes
    np.testing.assert_allclose(same, BATCH, rtol=1e-6)
    np.testing.assert_allclose(count, np.full((2, 3, 2, 3), (passes + 1) / 2), rtol=1e-6)


@pytest.mark.parametrize(
    ("wanted", "side_px", "passes"),
    [(None, 100, 4), (None, 5_000, 4), (None, 7_000, 2), (None, 50_000, 1), (8, 50_000, 8)],
)
def test_a_large_scene_gets_fewer_passes_unless_they_are_asked_for(wanted, side_px, passes):
    assert passes_for(wanted, replace(GRID, height=side_px, width=side_px)) == passes
