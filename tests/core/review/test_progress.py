import shutil

import pytest
from builders import box, write_map
from cartodiff.api import RefineJob, ReviewJob, UserError, run
from cartodiff.core.contract.verdicts import (
    CANNOT_TELL,
    DRAWN,
    FALSE_ALARM,
    OBJECT,
    POLYGON,
    REAL_CHANGE,
)
from cartodiff.core.contract.verdicts_log import read_logs
from cartodiff.core.review.decisions import decisions
from verdicts import decide


def accepted_m2(result):
    return sorted(each.shape.area for each in decisions(result) if each.accepted)


def test_it_accepts_objects_above_the_score_and_no_polygon_or_map_error(result):
    finished = run(ReviewJob(result.folder, accept_above=0.6))
    assert accepted_m2(result) == [100, 400]
    assert {(d.level, d.verdict, d.automatic) for d in decisions(result)} == {
        (OBJECT, REAL_CHANGE, True)
    }
    assert (
        "Not yet reviewed: 1 of 3 objects, 2 of 2 polygons, 1 of 1 map error." in finished.summary
    )


def test_the_last_score_counts_and_repeating_it_writes_nothing(result):
    for score in (0, 0.8, 0.8):
        run(ReviewJob(result.folder, accept_above=score))
    assert accepted_m2(result) == [400]
    assert len(read_logs(result.folder).entries) == 2


@pytest.mark.parametrize("person_first", [True, False])
@pytest.mark.parametrize(
    ("shape", "verdict", "level"),
    [
        (box(5, 5, 20, 20), FALSE_ALARM, OBJECT),
        (box(8, 8, 5, 5), CANNOT_TELL, OBJECT),
        (box(0, 0, 50, 50), FALSE_ALARM, POLYGON),
    ],
)
def test_it_never_overrides_a_person(result, person_first, shape, verdict, level):
    steps = [
        lambda: decide(result, shape, verdict, level=level),
        lambda: run(ReviewJob(result.folder, accept_above=0)),
    ]
    for step in steps if person_first else reversed(steps):
        step()
    assert accepted_m2(result) == [36, 100]


def test_it_leaves_flagged_objects_to_a_person(result, tmp_path):
    profile = tmp_path / "rules.ini"
    profile.write_text("[flag]\ngrass -> forest\n")
    run(RefineJob(result.folder, profile=profile))
    assert run(ReviewJob(result.folder, accept_above=0)).figures["flagged"] == 2
    assert accepted_m2(result) == [400]


def test_a_persons_verdict_outlasts_a_refine_that_drops_its_candidate(result):
    decide(result, box(30, 60, 10, 10), to_class="forest")
    run(RefineJob(result.folder, mmu="200m2"))
    assert run(ReviewJob(result.folder)).figures["unmatched"] == 1
    assert accepted_m2(result) == [100]


@pytest.mark.parametrize(
    ("rules", "areas_m2", "left"),
    [
        ("name = same", [36, 100, 400], 3),
        ("mmu = 200 m2", [400], 1),
        ("[flag]\nforest -> grass", [36, 100], 2),
        ("[ignore]\nforest -> grass inside mask.gpkg", [36, 100, 100], 2),
    ],
)
def test_an_automatic_verdict_follows_its_change_through_refine(
    result, tmp_path, rules, areas_m2, left
):
    write_map(tmp_path / "mask.gpkg", [(box(0, 0, 20, 50), "x")])
    (tmp_path / "rules.ini").write_text(rules)
    run(ReviewJob(result.folder, accept_above=0))
    run(RefineJob(result.folder, profile=tmp_path / "rules.ini"))
    assert accepted_m2(result) == areas_m2
    assert len(read_logs(result.folder).entries) == (1 if "same" in rules else 2)
    run(RefineJob(result.folder, profile="none", mmu="20m2"))
    assert len(accepted_m2(result)) == left, "what has ended does not come back"


@pytest.mark.parametrize("person_first", [True, False])
def test_a_house_drawn_in_a_change_leaves_the_rest_to_be_accepted(result, person_first):
    steps = [
        lambda: decide(result, box(5, 5, 20, 12), level=DRAWN, to_class="house"),
        lambda: run(ReviewJob(result.folder, accept_above=0.8)),
    ]
    for step in steps if person_first else reversed(steps):
        step()
    assert accepted_m2(result) == [240, 400]


def test_a_house_drawn_in_a_change_does_not_count_as_its_review(result):
    decide(result, box(5, 5, 20, 12), level=DRAWN, to_class="house")
    assert run(ReviewJob(result.folder)).figures["levels"]["object"]["left"] == 3


def test_merging_another_copy_reports_the_conflict(result, tmp_path):
    decide(result, box(5, 5, 20, 20), FALSE_ALARM, reviewer="reviewer-b")
    theirs = shutil.move(result.folder / "verdicts", tmp_path / "theirs")
    decide(result, box(5, 5, 20, 20))
    figures = run(ReviewJob(result.folder, merge=theirs)).figures
    assert (figures["merged"], figures["in_conflict"], accepted_m2(result)) == (1, 2, [])


def test_a_result_without_any_change_accepts_none(result):
    run(RefineJob(result.folder, threshold=1))
    assert run(ReviewJob(result.folder, accept_above=0)).figures["accepted"] == 0


@pytest.mark.parametrize("score", [-0.1, 80, float("nan")])
def test_a_score_must_be_from_0_to_1(result, score):
    with pytest.raises(UserError, match="from 0 to 1"):
        run(ReviewJob(result.folder, accept_above=score))


def test_a_result_without_the_object_level_is_refused(result):
    run(RefineJob(result.folder, level=("pixel",)))
    with pytest.raises(UserError, match="no objects to accept"):
        run(ReviewJob(result.folder, accept_above=0.5))
