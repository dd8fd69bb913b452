"""Shapes are in pixels. A scene has true shapes in plain colours, on noisy ground."""

import numpy as np
import pytest
import shapely
from cartodiff.core.contract.forms import CURVED, RIBBON, SQUARED, STRAIGHT
from cartodiff.core.outlines.chips import Chip, blank, mask_of
from cartodiff.core.outlines.drawing import Detected, draw
from cartodiff.core.outlines.points import overlap, points_of
from cartodiff.core.tiling.grid import Tile
from rasterio import features
from scipy import ndimage
from shapely import box
from shapely.affinity import rotate, translate

SIZE, PAD = (200, 200), 64
CENTRE = shapely.Point(100, 100)
ELL = box(70, 75, 130, 125).difference(box(100, 75, 130, 100))


def patches(mask):
    return [shapely.geometry.shape(s) for s, _ in features.shapes(mask.astype(np.uint8), mask)]


def as_detected(shape, blur_px=2.0):
    """In pixels, and with its corners rounded off."""
    (patch,) = patches(ndimage.gaussian_filter(mask_of(shape, SIZE) * 1.0, blur_px) > 0.5)
    return patch


def scene(*shapes, zoom=1, other_class=None):
    size = (zoom * SIZE[0], zoom * SIZE[1])
    image, ground = np.zeros((3, *size), np.float32), np.zeros(size, np.int16)
    for shape in shapes:
        image[:, mask_of(shape, size)] = np.array([[1.5], [0.5], [1]])
    image = ndimage.gaussian_filter(image, (0, 0.6, 0.6))
    image += np.random.default_rng(0).normal(0, 0.1, image.shape)
    if other_class:
        ground[mask_of(other_class, size)] = 1
    image, ground = np.pad(image, ((0, 0), (PAD, PAD), (PAD, PAD))), np.pad(ground, PAD)

    def read(tile):
        part = tile.inside(Tile(0, 0, *size).grown(PAD))
        return Chip(tile, (image[:, *part],), ground[part])

    return read


def drawn(kind, *pixels, read=blank, typical_px=1000, mmu_px=50):
    candidates = [Detected(own, kind, typical_px, 8, mmu_px) for own in pixels]
    return [own.shape for own in draw(candidates, read, lambda done: None)]


def is_square(ring):
    return np.allclose(np.cos(np.diff(np.angle(np.diff(points_of(ring))))), 0, atol=1e-6)


@pytest.mark.parametrize("angle", [0, 7, 30, 45, 71])
@pytest.mark.parametrize("kind", [STRAIGHT, SQUARED])
@pytest.mark.parametrize("seen", [False, True])
def test_straight_sides_and_sharp_corners_come_back(angle, kind, seen):
    true = rotate(ELL, angle, CENTRE)
    (outline,) = drawn(kind, as_detected(true), read=scene(true) if seen else blank)
    assert len(outline.exterior.coords) == 7
    assert outline.hausdorff_distance(true) < 1.5
    assert is_square(outline.exterior) or kind != SQUARED


@pytest.mark.parametrize("zoom", [1, 3])
def test_a_round_blob_takes_the_axis_and_the_walls_of_the_roof_under_it(zoom):
    roof = shapely.transform(rotate(box(82, 85, 118, 115), 23), lambda xy: xy * zoom)
    (blob,) = patches(mask_of(translate(roof.centroid, 2, 1).buffer(18 * zoom), (200 * zoom,) * 2))
    (outline,) = drawn(SQUARED, blob, read=scene(roof, zoom=zoom), typical_px=roof.area)
    assert len(outline.exterior.coords) == 5 and outline.hausdorff_distance(roof) < 1.2


@pytest.mark.parametrize("angle", [0, 25])
def test_a_new_house_does_not_take_in_its_shadow(angle):
    roof, shadow = (rotate(box(86, top, 114, 110), angle, CENTRE) for top in (90, 85))
    lit, cast, before = scene(roof), scene(shadow.difference(roof)), scene()

    def read(tile):
        later = lit(tile).images[0] - 1.5 * cast(tile).images[0]
        return Chip(tile, (later, before(tile).images[0]), lit(tile).ground)

    (outline,) = drawn(SQUARED, as_detected(roof), read=read)
    assert outline.hausdorff_distance(roof) < 1.2


@pytest.mark.parametrize("kind", [STRAIGHT, CURVED])
def test_a_line_moves_onto_the_edge_in_the_image(kind):
    true = rotate(box(50, 60, 150, 140), 15) if kind == STRAIGHT else CENTRE.buffer(45, 32)
    detected = as_detected(translate(true, 2.5, 0))
    (outline,) = drawn(kind, detected, read=scene(true))
    assert overlap(detected, true) < 0.95 < 0.975 < overlap(outline, true)


@pytest.mark.parametrize("kind", [STRAIGHT, SQUARED])
def test_no_outline_grows_onto_another_class_of_the_map(kind):
    true, road = box(80, 80, 124, 115), box(120, 0, 200, 200)
    detected = as_detected(true).difference(road)
    (free,), (held,) = (
        drawn(kind, detected, read=scene(true, other_class=c)) for c in (None, road)
    )
    assert held.bounds[2] < 121.5 < 123 < free.bounds[2]


@pytest.mark.parametrize("angle", [0, 33])
def test_houses_are_split_where_the_image_shows_a_gap_and_nowhere_else(angle):
    west, east, hall = (
        rotate(box(left, 85, right, 115), angle, CENTRE)
        for left, right in ((62, 98), (102, 138), (62, 138))
    )
    fused = as_detected(hall)
    parts = sorted(drawn(SQUARED, fused, read=scene(west, east)), key=lambda s: s.centroid.x)
    assert [overlap(*pair) > 0.9 for pair in zip(parts, (west, east), strict=True)] == [True] * 2
    assert len(drawn(SQUARED, fused, read=scene(hall))) == 1


def test_a_pond_stays_round_and_keeps_its_area():
    pond = CENTRE.buffer(25, 32)
    (outline,) = drawn(CURVED, as_detected(pond))
    assert 12 <= len(outline.exterior.coords) <= 36
    assert outline.area == pytest.approx(pond.area, rel=0.03)


def test_a_road_gets_an_even_width_on_each_branch_and_a_car_park_does_not():
    main = shapely.LineString([(15, 60), (100, 80), (185, 70)]).buffer(6, cap_style="flat")
    true = main.union(shapely.LineString([(100, 80), (90, 180)]).buffer(4, cap_style="flat"))
    bumps = shapely.MultiPoint([(50, 74), (145, 68), (99, 130)]).buffer(4)
    (road,) = drawn(RIBBON, as_detected(true.union(bumps), 1))
    assert road.hausdorff_distance(true) < 2.5 and overlap(road, true) > 0.88
    lot = rotate(box(60, 70, 140, 130), 10)
    assert overlap(drawn(RIBBON, as_detected(lot))[0], lot) > 0.97


def test_a_winding_road_has_no_kinks_and_keeps_its_turning_circle():
    along = np.linspace(25, 190, 80)
    line = shapely.linestrings(along, 100 + 12 * np.sin(along / 28))
    true = line.buffer(6, cap_style="flat").union(shapely.Point(line.coords[0]).buffer(13))
    (road,) = drawn(RIBBON, as_detected(true, 1))
    assert road.hausdorff_distance(true) < 2 and overlap(road, true) > 0.93


def test_a_large_round_building_is_not_made_a_staircase():
    tank = CENTRE.buffer(60, 32)
    (outline,) = drawn(SQUARED, as_detected(tank))
    assert outline.hausdorff_distance(tank) < 2


def test_a_courtyard_is_squared_too():
    block = rotate(box(60, 60, 140, 140).difference(box(80, 80, 110, 120)), 20, CENTRE)
    (outline,) = drawn(SQUARED, as_detected(block))
    assert [is_square(ring) for ring in shapely.get_rings(outline)] == [True, True]


def test_changes_that_adjoin_share_one_line():
    whole = as_detected(CENTRE.buffer(50))
    half = whole.intersection(as_detected(rotate(box(40, 40, 160, 100), 25, CENTRE)))
    outlines = drawn(STRAIGHT, half, whole.difference(half))
    assert shapely.coverage_is_valid(outlines)
    assert shapely.get_num_coordinates(shapely.line_merge(shapely.intersection(*outlines))) == 2


def test_a_yard_closes_around_its_new_house():
    house, plot = (as_detected(rotate(box(a, a, 200 - a, 200 - a), 20)) for a in (82, 50))
    both = (
        Detected(plot.difference(house), STRAIGHT, 0, 8, 50),
        Detected(house, SQUARED, 1000, 8, 50),
    )
    yard, walls = (own.shape for own in draw(both, blank, lambda done: None))
    assert is_square(walls.exterior) and shapely.Polygon(yard.interiors[0]).equals(walls)


@pytest.mark.parametrize("kind", [SQUARED, STRAIGHT, CURVED, RIBBON])
@pytest.mark.parametrize("seed", range(2))
def test_any_pixels_give_valid_outlines_that_reach_the_mmu_and_do_not_overlap(kind, seed):
    rng = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(rng.normal(size=(120, 120)), 1 + 2 * seed)
    pixels = patches(noise > 1.1 * noise.std())
    outlines = drawn(kind, *pixels, read=scene(*shapely.buffer(pixels[::2], 1)))
    assert shapely.is_valid(outlines).all() and len(outlines) >= len(pixels)
    assert shapely.union_all(outlines).area == pytest.approx(shapely.area(outlines).sum())
    assert (shapely.area(outlines) >= 50).sum() >= (shapely.area(pixels) >= 50).sum()
    assert shapely.STRtree(outlines).query(pixels, "intersects")[0].size >= len(pixels)
