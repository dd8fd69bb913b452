"""Which objects become samples, and with which label."""

from dataclasses import replace

import numpy as np
import pytest
from builders import write_raster
from cartodiff.core.arrays import NO_CLASS
from cartodiff.core.contract import kinds
from cartodiff.core.contract.jobs.segments import SegmentsTrainJob
from cartodiff.core.methods.segments.dataset import prepare_dataset
from cartodiff.core.methods.segments.indicators import (
    CHANGED,
    UNCHANGED,
    Indicators,
    label_by_indicators,
    label_by_keypoints,
)
from cartodiff.core.methods.segments.labelled_objects import (
    LabelledObjects,
    first_round,
    held_out,
    second_round,
)
from cartodiff.core.methods.segments.labels import open_labels
from cartodiff.core.pipeline.opening import Extent
from cartodiff.core.tiling.grid import Tile

RNG = np.random.default_rng


def census_of(labels, side=20):
    """Objects of 10 px, in rows of `side`."""
    places = 10 * np.column_stack(np.divmod(np.arange(len(labels)), side))
    return LabelledObjects(
        places // 512 * 512, np.hstack([places, np.full_like(places, 10)]), labels
    )


def test_the_first_round_keeps_a_rare_class_and_spreads_a_common_one():
    homes = np.repeat([[0, 0], [0, 512]], [900, 100], axis=0)
    labels = (np.arange(1000) < 30).astype(int)
    kept = first_round(LabelledObjects(homes, np.zeros((1000, 4), int), labels), 100, RNG(0))
    assert np.bincount(labels[kept]).tolist() == [100, 30]
    assert (kept >= 900).sum() == 50


def test_the_second_round_keeps_a_fifth_and_spares_small_clusters():
    labels = np.repeat([0, 1], [2000, 15])
    features = RNG(0).normal(size=(2015, 2)).astype(np.float32)
    common, rare = np.bincount(labels[second_round(features, labels, 20, RNG(0))])
    assert (400 <= common <= 405, rare) == (True, 15)


def test_held_out_ground_is_whole_squares_and_leaves_a_rare_class_to_learn():
    labelled = census_of((np.arange(10_000) < 12).astype(int), side=100)
    squares = [tuple(corner) for corner in labelled.boxes[:, :2] // 128]
    for seed in range(30):
        apart = held_out(labelled, RNG(seed))
        assert not (apart & (labelled.labels == 1)).any()
        assert len(set(zip(squares, apart, strict=True))) == len(set(squares))
    assert 0.03 < apart.mean() < 0.15


def test_batches_favour_a_rare_class_and_the_loss_makes_up_for_it(segmenter):
    labelled = census_of((np.arange(1000) % 10 == 0).astype(int), side=50)
    job = SegmentsTrainJob()
    dataset = prepare_dataset(job, segmenter, labelled, kinds.ANY_CHANGE, float, self_sampled=False)
    shares, leanings = dataset.samples.balance(dataset.samples.pool)
    drawn = dataset.samples.pool.labels[dataset.samples.pool.draw(20_000, shares, RNG(0))]
    assert drawn.mean() == pytest.approx(1 / 4, abs=0.02)
    expected = shares / np.exp(leanings)
    assert expected[1] / expected[0] == pytest.approx(9**-0.75, rel=0.1)


def test_indicators_call_changed_only_what_has_lost_its_matches_together_with_its_neighbours():
    centres = 20.0 * np.column_stack(np.divmod(np.arange(400), 20))
    razed, woods, water = (centres[:, 0] // 60 == band for band in (0, 2, 4))
    parked_car = np.arange(400) == 370
    kept = ~(razed | woods | water | parked_car)
    measured = Indicators(
        green=1.0 * woods,
        points=np.full(400, 10.0),
        matches=3.0 * kept,
        matched=np.zeros(400, bool),
        likeness=0.8 * kept,
        texture=1.0 - water,
    )
    labels = label_by_indicators(measured, centres)
    assert (labels[razed] == CHANGED).all()
    assert (labels[kept | woods | water] == UNCHANGED).all()
    assert labels[parked_car] == NO_CLASS
    assert CHANGED not in label_by_indicators(replace(measured, matches=np.full(400, 3.0)), centres)
    # The paper's rule knows nothing of texture, so water is a change to it.
    by_paper = label_by_keypoints(replace(measured, matched=kept), centres)
    assert (by_paper[razed | water] == CHANGED).all()
    assert (by_paper[kept | woods] == UNCHANGED).all()


@pytest.mark.parametrize(
    ("marks", "nodata", "expected"),
    [
        ([0, 1, 255], None, [0, 1, NO_CLASS]),
        ([0, 255, 255], None, [0, 1, 1]),
        ([0, 7, 9], 9, [0, 1, NO_CLASS]),
        ([0, 1, 1], 0, [0, 1, 1]),
    ],
)
def test_a_mask_of_changes_is_read_by_its_own_convention(
    segmenter, tmp_path, marks, nodata, expected
):
    values = np.tile(np.array(marks, np.uint8), (40, 20))
    job = SegmentsTrainJob(changes=write_raster(tmp_path / "mask.tif", values, nodata=nodata))
    labels = open_labels(job, Extent(segmenter.grid, segmenter.grid.whole))
    assert labels.view.read(Tile(0, 0, 1, 3)).tolist() == [expected]
