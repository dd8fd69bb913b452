from itertools import permutations

import pytest
from cartodiff.core.contract.blind_spots import blind_spots, untested
from cartodiff.core.contract.planted import Plant, PlantedCheck
from cartodiff.core.styles.palette import default_legend

LEGEND = default_legend(["grass", "scrub", "town", "water"])


def check_of(missed, classes=4):
    plants = [
        Plant(old, new, size_m2, 10, found=not missed(old, new, size_m2))
        for old, new in permutations(range(classes), 2)
        for size_m2 in (7500, 20_000, 60_000) * 2
    ]
    return PlantedCheck(tuple(plants), mapped=(0, 1, 2, 3))


@pytest.mark.parametrize(
    ("missed", "spots"),
    [
        (lambda old, new, size: False, []),
        (lambda old, new, size: True, ["misses nearly all small changes of any kind"]),
        (
            lambda old, new, size: {old, new} == {0, 1},
            ["misses nearly all small changes between grass and scrub"],
        ),
        (
            lambda old, new, size: (old, new) == (1, 0),
            ["misses nearly all small changes from scrub to grass"],
        ),
        (lambda old, new, size: new == 3, ["misses nearly all small changes to water"]),
        (lambda old, new, size: size < 50_000, ["misses nearly all changes of 2.0 ha or less"]),
        (
            lambda old, new, size: size < 10_000 or old == 2,
            [
                "misses nearly all changes of 7,500 m² or less",
                "misses nearly all small changes from town",
            ],
        ),
    ],
)
def test_each_is_named_once(missed, spots):
    assert blind_spots(check_of(missed), LEGEND) == spots


def test_a_few_plants_prove_nothing():
    assert blind_spots(PlantedCheck((Plant(0, 1, 10, 1, found=False),) * 3), LEGEND) == []


def test_what_could_not_be_planted_is_named():
    check = check_of(lambda *_: False, classes=3)
    assert untested(check, LEGEND) == "Not tested: changes to water; changes from water."
