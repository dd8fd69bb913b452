import numpy as np
import pytest
from cartodiff.core.comparison.pooling import CandidatePixels, SizeTerms, pool
from cartodiff.core.tiling.grid import TILE_PX, Tile
from cartodiff.core.tiling.morphology import dilated, opened
from scipy import ndimage


def pooled(evidence, codes=None, width_weight=2.0):
    suspect = np.isfinite(evidence)
    packed = CandidatePixels.of(suspect, evidence[suspect], SizeTerms(20, width_weight)).packed
    codes, area = np.ones(packed.shape, int) if codes is None else codes, Tile(0, 0, *packed.shape)
    regions = pool(
        lambda tile: (packed[tile.inside(area)], codes[tile.inside(area)]),
        area,
        by_size=SizeTerms(20, width_weight),
    )
    scores = np.zeros(area.shape)
    for tile in area.split(TILE_PX):
        scores[tile.inside(area)] = regions.at(tile)
    return scores


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("size_px", [1, 3, 5, 11])
def test_morphology_agrees_with_scipy(seed, size_px):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(50, 70)), 4) > 0
    assert (dilated(mask, size_px) == ndimage.maximum_filter(mask, size_px)).all()
    assert (opened(mask, size_px) == ndimage.grey_opening(mask, size_px)).all()


def test_a_sure_core_carries_its_whole_outline_across_tiles():
    evidence = np.full((60, TILE_PX + 60), np.nan)
    evidence[10:50, TILE_PX - 10 : TILE_PX + 30] = -1
    evidence[20:40, TILE_PX : TILE_PX + 20] = 7
    scores = pooled(evidence, width_weight=0)
    assert scores[np.isfinite(evidence)] == pytest.approx(1 / (1 + np.exp(-0.5)))
    assert not scores[np.isnan(evidence)].any()


def test_a_sliver_scores_lower_than_a_block_with_the_same_evidence():
    evidence = np.full((80, 400), np.nan)
    evidence[5:10, 5:365] = evidence[30:72, 5:47] = 0
    scores = pooled(evidence)
    assert scores[7, 20] < 0.4 and scores[50, 20] > 0.6


def test_a_change_does_not_lend_its_score_to_another_transition():
    evidence, codes = np.full((40, 80), -8.0), np.ones((40, 80), int)
    evidence[:, 40:], codes[:, 40:] = 8, 2
    scores = pooled(evidence, codes)
    assert scores[20, 20] < 0.1 and scores[20, 60] > 0.9


def scores_of(evidence, by_size):
    whole, candidate = Tile(0, 0, *evidence.shape), np.isfinite(evidence)
    packed = CandidatePixels.of(candidate, evidence[candidate], by_size).packed
    return pool(lambda _: (packed, np.ones(packed.shape, int)), whole, by_size=by_size).at(whole)


def test_a_larger_region_is_surer_up_to_a_point():
    evidence = np.full((100, 200), np.nan)
    for col, side in ((0, 10), (20, 20), (50, 40), (100, 90)):
        evidence[:side, col : col + side] = 0
    small, middle, large, largest = scores_of(evidence, SizeTerms(10, 0, 1))[0, [0, 20, 50, 100]]
    assert small == 0.5 < middle < large == largest


def test_faint_pixels_keep_their_own_score_and_leave_the_outline_alone():
    evidence, by_size = np.full((60, 60), np.nan), SizeTerms(10, 3, floor=-1)
    evidence[20:30, 20:30] = 2
    alone = scores_of(evidence, by_size)[25, 25]
    scores = scores_of(np.nan_to_num(evidence, nan=-2), by_size)
    assert (scores[20:30, 20:30] == alone).all() and round(float(scores[0, 0]), 2) == 0.27
