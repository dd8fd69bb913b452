"""Segments, the user's polygons, and their chips."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from affine import Affine
from builders import METRES, UTM, box, write_raster
from cartodiff.core.arrays import NO_CLASS
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from cartodiff.core.inputs.vectors import Features, PlacedShapes
from cartodiff.core.methods.segments.detect import score_objects
from cartodiff.core.methods.segments.objects import (
    LARGEST_PX,
    SEGMENT_PX,
    CellObjects,
    cells_of,
    cut,
)
from cartodiff.core.methods.segments.samples import chips_of, resized
from cartodiff.core.methods.segments.sources import open_sources
from cartodiff.core.tiling.grid import Tile
from village import BUILT, SHAPE, texture


def objects_in(segmenter, index=0):
    cell = cells_of(segmenter.grid.whole)[index]
    return segmenter.objects(cell, segmenter.read(cell, 0))


def with_polygons(segmenter, *shapes):
    return replace(segmenter, polygons=PlacedShapes.of(Features(np.array(shapes), UTM, {}), UTM))


@pytest.mark.parametrize("full_resolution", [False, True])
@pytest.mark.parametrize("segmenter", ["slic", "quickshift"])
def test_segments_follow_an_edge_to_the_pixel(segmenter, full_resolution):
    house = np.zeros((128, 128), bool)
    house[33:70, 41:92] = True
    image = 2 * house + np.random.default_rng(0).normal(0, 0.05, (3, 128, 128))
    segments = cut([image.astype(np.float32)], segmenter, full_resolution=full_resolution)
    sizes = np.bincount(segments.ravel())
    inside = np.bincount(segments.ravel(), house.ravel())
    assert np.minimum(inside, sizes - inside).sum() <= 10
    assert SEGMENT_PX**2 / 4 < sizes.mean() < SEGMENT_PX**2 * 4


def test_only_segments_of_both_images_outline_new_houses(village, segmenter):
    new = np.zeros((512, 512), np.int16)
    new[: SHAPE[0]] = village.fates[:, :512] == BUILT

    def wrong_px(segment_on):
        objects = objects_in(replace(segmenter, segment_on=segment_on))
        return (np.append(objects.majority(new, 2), 0)[objects.numbers] != new).sum()

    assert wrong_px("both") < 0.02 * new.sum() < 0.2 * new.sum() < wrong_px("before")


def test_objects_cover_what_was_observed_and_nothing_else(segmenter):
    objects = objects_in(segmenter, 1)
    assert (objects.numbers[: SHAPE[0], : SHAPE[1] - 512] >= 0).all()
    assert (objects.numbers >= 0).sum() == SHAPE[0] * (SHAPE[1] - 512)


def test_a_polygon_across_two_cells_has_one_box_and_one_home(segmenter):
    own = with_polygons(segmenter, box(10, 500, 20, 40))
    west, east = objects_in(own, 0), objects_in(own, 1)
    assert west.boxes.tolist() == east.boxes.tolist() == [[10, 500, 20, 40]]
    assert (west.at_home().tolist(), east.at_home().tolist()) == ([False], [True])
    chips = [chips_of(own.read(part.cell, 16), part.boxes, 16) for part in (west, east)]
    np.testing.assert_array_equal(*chips)


def test_a_worker_of_a_cluster_gets_the_same_objects(segmenter):
    own = with_polygons(segmenter, box(0, 0, 100, 300), box(200, 0, 30, 30))
    sent = pickle.loads(pickle.dumps(own))
    np.testing.assert_array_equal(objects_in(sent).numbers, objects_in(own).numbers)


def test_a_large_polygon_is_judged_in_segments(segmenter):
    objects = objects_in(with_polygons(segmenter, box(0, 0, 100, 300), box(200, 0, 30, 30)))
    assert (objects.numbers >= 0).sum() == 100 * 300 + 30 * 30
    assert len(np.unique(objects.numbers[:100, :300])) > 30
    assert len(np.unique(objects.numbers[200:230, :30])) == 1
    assert objects.boxes[:, 2:].max() <= LARGEST_PX


def test_an_object_takes_the_label_of_most_of_its_pixels():
    numbers = np.array([[0, 0, 0, 1, 1, 1, -1]])
    labels = np.array([[2, 2, 0, 1, NO_CLASS, NO_CLASS, 1]])
    objects = CellObjects(Tile(0, 0, 1, 7), numbers, np.zeros((2, 4), int))
    assert objects.majority(labels, 3).tolist() == [2, NO_CLASS]


def test_a_chip_keeps_its_sides_and_a_shrunk_one_loses_no_line():
    halves = np.repeat([[[0.0, 0.0, 1.0, 1.0]]], 9, axis=1)
    chip = resized(halves)
    assert chip.shape == (1, 64, 64)
    np.testing.assert_allclose(chip[0, :, [0, 23, 40, 63]].mean(axis=1), [0, 0, 1, 1], atol=1e-6)
    for col in range(100, 104):
        line = np.zeros((1, 256, 256))
        line[..., col] = 1
        assert resized(line).mean() == pytest.approx(1 / 256)


@pytest.mark.parametrize(
    ("pixel_m", "options", "resolution_m", "zoom"),
    [
        (0.1, {}, 0.5, 1),
        (0.1, {"resolution": 0.1}, 0.1, 1),
        (0.1, {"mmu": "4m2"}, 0.1, 1),
        (0.3, {}, 0.3, 1),
        (0.5, {"mmu": "500m2"}, 0.5, 1 / 2),
        (10, {}, 10, 2),
        (30, {"mmu": "2ha"}, 30, 4),
        (10, {"recipe": "paper"}, 10, 1),
    ],
)
def test_the_scale_follows_the_pixels_and_the_mmu(tmp_path, pixel_m, options, resolution_m, zoom):
    values = (120 + 20 * texture(np.random.default_rng(0))).astype(np.uint8)
    path = write_raster(tmp_path / "a.tif", values, transform=METRES @ Affine.scale(pixel_m))
    for job in (SegmentsDetectJob, SegmentsTrainJob):
        sources = open_sources(job(before=path, after=path, **options), model=None)
        assert sources.pair.grid.resolution == pytest.approx(resolution_m, rel=0.01)
        assert sources.zoom == zoom


@pytest.mark.parametrize("zoom", [1 / 4, 2])
def test_at_any_scale_a_polygon_is_scored_where_it_lies_in_any_tile(segmenter, zoom):
    own = replace(with_polygons(segmenter, box(40, 240, 32, 48)), zoom=zoom)
    expected = np.zeros(SHAPE, bool)
    expected[40:72, 240:288] = True
    for tile in (own.before.grid.whole, Tile(45, 251, 50, 61)):
        observed = score_objects(own, None, tile).observed
        np.testing.assert_array_equal(observed, expected[tile.inside(own.before.grid.whole)])
