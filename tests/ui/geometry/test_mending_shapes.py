"""Properties of each operation, on seeded shapes far from the origin and at any angle."""

import cmath
import math
import random
from itertools import pairwise

import pytest
from cartodiff.ui.geometry.dragging import CORNER, CURVE, INSIDE, KNOB, SIDE, Grip, dragged, grip_at
from cartodiff.ui.geometry.parts import grown, joined, without
from cartodiff.ui.geometry.rings import (
    axis_of,
    centre_of,
    follows_pixels,
    has_walls,
    is_square,
    mapped,
    pieces_of,
    polygons_of,
    shape_of,
)
from cartodiff.ui.geometry.squaring import box_between, rectangle, squared
from cartodiff.ui.geometry.strokes import sketched, split
from qgis.core import QgsGeometry

FAR, PX = complex(500_000, 5_000_000), 0.1
SEEDS = range(40)


def placed(points, angle):
    return shape_of([[[FAR + at * cmath.rect(1, angle) for at in points]]])


def house(rng):
    """An L, with its corners before it is turned, and the angle."""
    (w, h), (x, y) = (rng.uniform(14, 24) for _ in "wh"), (rng.uniform(5, 8) for _ in "xy")
    corners = [0, w, w + 1j * y, x + 1j * y, x + 1j * h, 1j * h]
    angle = rng.uniform(-math.pi, math.pi)
    return placed(corners, angle), corners, angle


def blob(rng):
    waves = [(number, rng.uniform(0, 3), rng.uniform(0, 7)) for number in (2, 3, 5)]
    angles = [step * math.tau / 120 for step in range(120)]
    radii = [12 + sum(size * math.sin(n * a + at) for n, size, at in waves) for a in angles]
    return placed(list(map(cmath.rect, radii, angles)), 0)


def shaken(points, rng, by):
    """A hand's line through these points."""
    line = [a + (b - a) * step / 8 for a, b in pairwise(points) for step in range(8)]
    return [at + complex(rng.gauss(0, by), rng.gauss(0, by)) for at in [*line, points[-1]]]


def overlap(one, other):
    return one.intersection(other).area() / one.combine(other).area()


def corners(shape):
    return sum(len(ring) for rings in polygons_of(shape) for ring in rings)


def sound(shape):
    return shape.isGeosValid() and shape.area() > 0


def test_squaring_finds_the_house_in_a_shaky_outline():
    for rng in map(random.Random, SEEDS):
        true, points, angle = house(rng)
        square = squared(placed(shaken([*points, 0], rng, 0.1)[:-1], angle).makeValid())
        assert is_square(square) and corners(square) == 6 and overlap(square, true) > 0.85


def test_squaring_again_takes_corners_away_down_to_four():
    for rng in map(random.Random, SEEDS[:12]):
        shape = squared(blob(rng))
        while corners(shape) > 4:
            assert sound(shape) and is_square(shape)
            shape, before = squared(shape), corners(shape)
            assert corners(shape) < before
        assert overlap(squared(shape), shape) == pytest.approx(1)


def test_squaring_keeps_a_courtyard():
    block = box_between(FAR, FAR + 30 + 30j, 0).difference(
        box_between(FAR + 10 + 10j, FAR + 20 + 20j, 0)
    )
    skewed = mapped(block, lambda at: at + 0.05 * (at - FAR).imag)
    assert [len(ring) for ring in polygons_of(squared(skewed))[0]] == [4, 4]


def test_a_rectangle_has_the_area_and_centre_and_a_rectangle_stays_itself():
    for rng in map(random.Random, SEEDS):
        shape = blob(rng) if rng.random() < 0.5 else house(rng)[0]
        box = rectangle(shape)
        assert corners(box) == 4 and is_square(box) and box.area() == pytest.approx(shape.area())
        assert (
            abs(centre_of(box) - centre_of(shape)) < 1e-3 and overlap(rectangle(box), box) > 0.999
        )


def test_dragging_a_house_keeps_its_right_angles_or_is_refused():
    refused = 0
    for rng in map(random.Random, SEEDS):
        shape = house(rng)[0]
        polygons, step = polygons_of(shape), cmath.rect(rng.uniform(1, 12), rng.uniform(0, 7))
        ring, index = polygons[0][0], rng.randrange(6)
        for at, kind in ((ring[index], CORNER), ((ring[index] + ring[index - 1]) / 2, SIDE)):
            grip = grip_at(polygons, at, PX)
            made = dragged(polygons, grip, at + step, PX)
            refused += made is None
            assert grip.kind == kind and (made is None or (sound(made) and is_square(made)))
            assert overlap(dragged(polygons, grip, at, PX), shape) > 0.9999
        for kind in (INSIDE, KNOB):
            made = dragged(polygons, Grip(kind, ring[0]), ring[0] + step, PX)
            assert made.area() == pytest.approx(shape.area()) and overlap(made, shape) < 0.9999
    assert 0 < refused < len(SEEDS) / 2


def test_a_wall_that_is_dragged_level_with_another_takes_the_jog_away():
    shape = placed([0, 20, 20 + 8j, 8 + 8j, 8 + 12j, 12j], 0)
    grip = grip_at(polygons_of(shape), FAR + 14 + 8j, PX)
    assert corners(dragged(polygons_of(shape), grip, FAR + 14 + 11.8j, PX)) == 4


def test_a_house_that_has_lost_a_corner_still_has_walls_to_drag():
    shape = placed([0, 20, 20 + 9j, 17 + 12j, 8 + 12j, 8 + 16j, 16j], 0)
    assert has_walls(shape) and not has_walls(blob(random.Random(0)))
    grip = grip_at(polygons_of(shape), FAR, PX)
    made = dragged(polygons_of(shape), grip, FAR - 1 - 2j, PX)
    assert made.area() == pytest.approx(shape.area() + 16 + 2 * 21)


def test_a_curve_is_pulled_near_the_pointer_alone():
    for rng in map(random.Random, SEEDS):
        polygons = polygons_of(blob(rng))
        ring = polygons[0][0]
        at = rng.choice(ring)
        grip, to = grip_at(polygons, at, PX), at + (at - FAR) / 10
        pulled = polygons_of(dragged(polygons, grip, to, PX))[0][0]
        assert grip.kind == CURVE and min(abs(point - to) for point in pulled) < 0.01
        assert 2 < len(set(ring) - set(pulled)) < len(ring) / 3


def test_the_parts_of_a_split_fill_the_shape_and_join_into_it_again():
    for rng in map(random.Random, SEEDS):
        shape, reach = blob(rng), cmath.rect(25, rng.uniform(0, 7))
        parts = split(shape, shaken([FAR - reach, FAR, FAR + reach * 1j], rng, 0.05), PX)
        assert len(parts) >= 2 and all(map(sound, parts))
        assert sum(part.area() for part in parts) == pytest.approx(shape.area(), rel=1e-3)
        assert overlap(QgsGeometry.unaryUnion(parts), shape) > 0.999
        if len(parts) == 2:
            assert overlap(joined(*parts, 0.5), shape) > 0.999


def test_a_short_slanting_stroke_cuts_a_house_along_its_wall():
    for rng in map(random.Random, SEEDS):
        angle = rng.uniform(0, 7)
        shape, turn = placed([0, 30, 30 + 10j, 10j], angle), cmath.rect(1, angle)
        parts = split(shape, [FAR + (9.5 + 2j) * turn, FAR + (10.5 + 8j) * turn], PX)
        assert [part.area() for part in parts] == pytest.approx([200, 100], rel=1e-4)
        assert all(is_square(part) and corners(part) == 4 for part in parts)


def test_a_loop_cuts_out_an_island_and_a_graze_cuts_nothing():
    shape = placed([0, 30, 30 + 30j, 30j], 0)
    loop = [FAR + at for at in (10 + 10j, 20 + 10j, 20 + 20j, 10 + 20j, 10 + 10.5j)]
    assert [round(part.area()) for part in split(shape, loop, PX)] == [800, 100]
    for stroke in ([-5 + 9j, 2 + 9j], [-5, -5 + 30j], [5 + 5j, 5 + 5j]):
        assert split(shape, [FAR + at for at in stroke], PX) == [shape]


def test_a_stroke_is_a_diagonal_two_walls_or_all_round():
    for rng in map(random.Random, SEEDS):
        true, points, angle = house(rng)
        turn, width, height = cmath.rect(1, angle), points[1], points[-1]
        box = placed([0, width, width + height, height], angle)
        for path, axis, wanted in (
            ([0, width + height], angle, box),
            ([0, width, width + height], 0, box),
            ([*points, 0], 0, true),
        ):
            stroke = shaken([FAR + at * turn for at in path], rng, 0.08)
            made = sketched(stroke, axis, PX, square=True)
            assert overlap(made, wanted) > 0.88 and corners(made) == corners(wanted)
            assert abs(math.remainder(axis_of(made) - angle, math.pi / 2)) < 0.06
    assert sketched([FAR, FAR + 20 + 0.1j], 0, PX, square=True) is None


def test_joining_makes_one_piece_and_loses_nothing():
    for rng in map(random.Random, SEEDS):
        one, step = blob(rng), cmath.rect(rng.uniform(15, 45), rng.uniform(0, 7))
        other = mapped(house(rng)[0], lambda at, step=step: at + step)
        whole = joined(one, other, 0.5)
        assert sound(whole) and len(pieces_of(whole)) == 1
        assert one.combine(other).difference(whole).area() < 0.01
        rest = without(one, other, 0.5)
        assert rest.intersection(other).area() < 0.01 and rest.difference(one).area() < 0.01


def test_growing_keeps_the_corners_and_shrinking_takes_it_back():
    for rng in map(random.Random, SEEDS):
        shape = house(rng)[0]
        larger = grown(shape, 0.7)
        assert corners(larger) == 6 and is_square(larger) and larger.contains(shape)
        assert overlap(grown(larger, -0.7), shape) > 0.9999 and grown(shape, -9).isEmpty()


def test_a_staircase_is_told_from_a_drawn_outline():
    steps = [0, 3, 3 + 1j, 2 + 1j, 2 + 2j, 1 + 2j, 1 + 3j, 3j]
    assert follows_pixels(placed(steps, 0), 0.5) and not follows_pixels(placed(steps, 0.3), 0.5)
