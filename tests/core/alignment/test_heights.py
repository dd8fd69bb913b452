"""Aligning and levelling two surface models."""

import numpy as np
import pytest
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from cartodiff.core.methods.buildings.sources import open_sources
from cartodiff.core.reporting import Reporter
from estates import DATES, Estate


def aligned(estate, folder):
    job = BuildingsDetectJob(**estate.write(folder))
    return open_sources(job, model=None).align(Reporter()).heights


def test_a_shift_beyond_the_usual_search_is_found(tmp_path):
    estate = Estate((384, 384))
    for row, col, tall_m in estate.rng.integers([100, 0, 4], [300, 360, 15], (30, 3)):
        estate.house(row, col, 12 + tall_m, 30 - tall_m, tall_m, *DATES)
    estate.heights["after"] = np.roll(estate.heights["after"], 50, 0)
    assert aligned(estate, tmp_path).shifts[1].usual_px == pytest.approx([50, 0], abs=0.5)


def test_a_tilt_is_removed_and_a_razed_district_does_not_set_the_level(tmp_path):
    estate = Estate((256, 1300), noise_m=1)
    estate.heights["after"] += 20 + 0.004 * np.arange(1300)
    for row, col in np.ndindex(8, 28):
        estate.house(32 * row, 400 + 32 * col, 26, 26, estate.rng.uniform(3, 12), "before")
    heights = aligned(estate, tmp_path)
    before, after = heights.read(heights.grid.whole).values
    streets = (after - before)[28::32]
    assert np.abs(streets.reshape(8, 13, 100).mean(axis=(0, 2))).max() < 0.3
