"""What counts as confirmed."""

from collections import Counter

import pytest
from builders import box, read_layer
from cartodiff.api import RefineJob, ReportJob, UpdateJob, run
from cartodiff.core.contract import verdicts
from cartodiff.core.contract.jobs.review import ReviewJob
from reports import CLEARING, FLOOD, table, valley, words_of, write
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
    assert confirmed_ha(result) == {("forest", "meadow"): 0.19, ("forest", "water"): 0.04}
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
    [("object", False, 0.2), ("object", True, 2), ("polygon", False, 0.2), ("polygon", True, 2)],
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


def test_the_report_and_the_written_map_give_the_same_ground(result, tmp_path):
    decide(result, box(*CLEARING), **CLEARED)
    # It spans two classes, and snaps to the map's edge.
    decide(result, box(60, 70, 30, 50).union(box(60, 70, 139, 10)), to_class="water")
    run(UpdateJob(result.folder, tmp_path / "new.gpkg"))
    written = Counter()
    for row in read_layer(tmp_path / "new.gpkg", "changes"):
        written[row["from_class"], row["to_class"]] += row["shape"].area / 1e4
    assert len(written) == 3 and confirmed_ha(result) == pytest.approx(written)


def test_both_areas_are_given_where_the_maps_mmu_keeps_a_change_out(result, tmp_path):
    decide(result, box(*CLEARING), **CLEARED)
    decide(result, box(*FLOOD), from_class="meadow", to_class="water")
    (tmp_path / "rules.ini").write_text("[map mmu]\n* = 0.1 ha")
    run(RefineJob(result.folder, profile=tmp_path / "rules.ini"))
    words = words_of(result.folder)
    assert "Confirmed by review 0.260 ha" in words
    assert "In the map: 0.200 ha. Under its minimum mapping unit: 0.060 ha." in words
    reported = run(ReportJob(result.folder)).figures
    written = run(UpdateJob(result.folder, tmp_path / "new.gpkg")).figures
    assert (reported["confirmed_m2"], written["changes_m2"]) == (2600, 2000)
    assert reported["under_map_mmu_m2"] == written["under_map_mmu_m2"] == 600
