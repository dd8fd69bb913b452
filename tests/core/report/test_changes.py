"""What counts as confirmed."""

import pytest
from builders import box
from cartodiff.api import RefineJob, run
from cartodiff.core.contract import verdicts
from cartodiff.core.contract.review_jobs import ReviewJob
from reports import CLEARING, FLOOD, table, valley, write
from verdicts import decide

CLEARED = {"from_class": "forest", "to_class": "meadow"}
FOREST = box(0, 0, 200, 100)


@pytest.fixture
def result(tmp_path):
    return valley(tmp_path)


def confirmed_ha(result):
    write(result)
    rows = [row for row in table(result.folder, "transitions") if float(row["confirmed_ha"])]
    return {(row["from"], row["to"]): float(row["confirmed_ha"]) for row in rows}


def standings(result):
    return [row["review"] for row in table(result.folder, "changes")]


def test_a_false_alarm_stays_detected_but_is_neither_confirmed_nor_pictured(result):
    decide(result, box(*CLEARING), note="=seen", **CLEARED)
    assert "The review is not finished: it has covered 1 of 2 changes" in write(result)
    decide(result, box(*FLOOD), verdicts.FALSE_ALARM)
    words = write(result)
    assert "Detected by the software 0.260 ha" in words
    assert "Confirmed by review 0.200 ha" in words
    assert "600 m²" not in words
    assert standings(result) == ["Confirmed by review", "False alarm"]
    assert table(result.folder, "changes")[0]["note"] == "'=seen"


def test_corrected_classes_and_outlines_count(result):
    smaller = box(10, 10, 10, 50)
    decide(result, box(*CLEARING), outline=smaller, from_class="forest", to_class="water")
    assert confirmed_ha(result) == {("forest", "water"): 0.05}
    assert standings(result) == ["Confirmed by review", "Not reviewed"]


def test_a_drawn_change_is_added_and_overlapping_ground_counts_once(result):
    decide(result, box(*CLEARING), **CLEARED)
    decide(result, box(40, 10, 40, 10), level=verdicts.DRAWN, to_class="water")
    assert confirmed_ha(result) == {("forest", "meadow"): 0.19, ("unmapped", "water"): 0.04}
    assert "2 changes, 1 of them added in review" in write(result)


def test_what_a_rule_accepted_is_not_called_confirmed(result):
    run(ReviewJob(str(result.folder), accept_above=0.7))
    assert confirmed_ha(result) == {}
    assert standings(result) == ["Accepted by score, unseen", "Not reviewed"]
    assert "Nobody has reviewed" in write(result)


def test_neither_a_dispute_nor_an_error_of_the_map_is_confirmed_change(result):
    decide(result, box(*CLEARING), **CLEARED)
    decide(result, box(*CLEARING), verdicts.FALSE_ALARM, reviewer="reviewer-b")
    decide(result, box(*FLOOD), verdicts.MAP_WAS_WRONG, from_class="meadow", to_class="water")
    assert confirmed_ha(result) == {}
    assert standings(result) == ["Unclear or disputed", "Old map was wrong"]


@pytest.mark.parametrize(
    ("level", "whole", "area_ha"),
    [("object", False, 0.2), ("object", True, 2), ("polygon", False, 0.21), ("polygon", True, 2)],
)
def test_a_polygon_counts_with_its_changed_part_unless_all_is_recoded(
    tmp_path, level, whole, area_ha
):
    result = valley(tmp_path, level=(level,))
    decide(result, box(*CLEARING), **CLEARED)
    decide(result, FOREST, level=verdicts.POLYGON, whole=whole, **CLEARED)
    assert confirmed_ha(result) == {("forest", "meadow"): area_ha}


def test_a_confirmed_change_outlives_the_cut_that_found_it(result):
    decide(result, box(*FLOOD), from_class="meadow", to_class="water")
    run(RefineJob(str(result.folder), threshold=0.7))
    assert confirmed_ha(result) == {("meadow", "water"): 0.06}
    assert standings(result) == ["Not reviewed", "Confirmed by review"]
