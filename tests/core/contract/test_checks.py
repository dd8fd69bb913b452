from collections import Counter
from dataclasses import replace

import pytest
import reports
from builders import box
from cartodiff.core.contract import verdicts as words
from cartodiff.core.contract.checks import (
    Agreement,
    Check,
    Opinion,
    cases_for,
    log_check,
    read_checks,
    still_to_check,
)
from cartodiff.core.contract.verdicts import FALSE_ALARM, REAL_CHANGE, Ledger, Step, Verdict
from cartodiff.core.contract.verdicts_log import read_logs
from verdicts import decide


def step(reviewer, *places, verdict=REAL_CHANGE, **more):
    shapes = (words.pack(box(0, place, 1, 1).wkb) for place in places)
    given = tuple(Verdict(verdict, words.OBJECT, shape, "forest", "town") for shape in shapes)
    return Step(reviewer, "", "", given, **more)


def check(first, second, place="", *, of="reviewer-a", classes=((), ())):
    return Check(place, Opinion(of, first, classes[0]), Opinion("reviewer-b", second, classes[1]))


def test_only_what_other_people_were_sure_of_is_checked_and_each_place_once():
    steps = [
        step("reviewer-a", 0, 0, 1, 2),
        step("reviewer-b", 2, 3),
        step("reviewer-a", 4, verdict=words.CANNOT_TELL),
        step(words.AUTOMATIC, 5, automatic=True),
    ]
    cases = cases_for("reviewer-b", Ledger(steps).in_force.values())
    assert [case.first for case in cases] == [Opinion("reviewer-a", REAL_CHANGE, ("town",))] * 2


def test_every_verdict_is_as_likely_to_be_drawn_and_what_is_checked_counts():
    drawn = Counter()
    for number in range(300):
        given = Ledger([step("reviewer-a", *range(11), id=str(number))]).in_force.values()
        cases = cases_for("reviewer-b", given)
        drawn.update(case.place for case in still_to_check(cases, [], 20))
    assert (len(drawn), sum(drawn.values())) == (11, 900)
    assert 55 < min(drawn.values()) < max(drawn.values()) < 110
    done = [check(REAL_CHANGE, REAL_CHANGE, case.place) for case in cases[:2]]
    assert still_to_check(cases, done, 20) == cases[2:3]
    assert still_to_check(cases, done, 10) == []


def test_agreement_is_as_worked_out_on_paper():
    counts = {(0, 0): 20, (0, 1): 5, (1, 0): 10, (1, 1): 14}
    names = FALSE_ALARM, REAL_CHANGE
    given = [check(names[a], names[b]) for (a, b), n in counts.items() for _ in range(n)]
    given += [check(REAL_CHANGE, REAL_CHANGE, classes=(("town", "road"), ("water",)))]
    given += [check(REAL_CHANGE, words.CANNOT_TELL)]
    found = Agreement.of(given)
    assert (found.checked, found.agreed, found.other_class, found.unsure) == (50, 34, 1, 1)
    assert found.kappa == pytest.approx(0.4)
    assert found.interval == pytest.approx((0.542, 0.792), abs=0.001)
    assert Agreement.of(given[:3]).kappa is Agreement.of([]).share is None


def test_the_report_gives_the_checks_that_stand_and_the_verdicts_stay(tmp_path):
    result = reports.valley(tmp_path)
    decide(result, box(*reports.CLEARING), to_class="meadow")
    assert "Second check" not in reports.write(result)
    undone = check(REAL_CHANGE, FALSE_ALARM, "c")
    for each in (
        check(REAL_CHANGE, REAL_CHANGE, "a"),
        check(FALSE_ALARM, REAL_CHANGE, "b", of="<reviewer-c>"),
        undone,
        replace(undone, second=None),
        replace(undone, place="d", subject="other images"),
    ):
        log_check(result.folder, "reviewer-b", each)
        with next(result.folder.glob("verdicts/checks/*")).open("a") as log:
            log.write('{"format":1,"pla')
    assert [each.place for each in read_checks(result.folder)] == ["a", "b"]
    assert len(read_logs(result.folder).entries) == 1
    page = reports.write(result)
    assert "by reviewer-b, without seeing them. The two agreed on 1 of 2: 50%" in page
    assert "<reviewer-c> 1 0 0% reviewer-a 1 1 100%" in page
