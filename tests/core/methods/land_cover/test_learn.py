import json
import shutil
from dataclasses import replace

import numpy as np
import onnx
import pytest
from builders import edit_run, read_band
from cartodiff.api import Cancelled, DetectJob, LearnJob, Progress, ReviewJob, UserError, run
from cartodiff.core.contract.jobs.review import RankJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.methods.land_cover.examples import Example
from cartodiff.core.methods.land_cover.head_fitting import try_head
from cartodiff.core.pipeline.finishing import OUTLINING
from cartodiff.core.results.result import open_result
from mapless import building_change
from orchard import EAST, PATCHES, WEST, is_bluish, orchard, orchard_inputs, review, shown
from toy_models import deepness_model

REAL = [patch for patch in EAST if not is_bluish(patch)]


@pytest.fixture(scope="module")
def _detected(tmp_path_factory):
    return orchard(tmp_path_factory.mktemp("orchard")).folder


@pytest.fixture
def result(_detected, tmp_path):
    return open_result(shutil.copytree(_detected, tmp_path / "result"))


def contents(folder):
    files = (path for path in folder.rglob("*") if ".review-cache" not in path.parts)
    return {path: path.read_bytes() for path in files if path.is_file()}


def test_it_drops_the_like_of_false_alarms_and_leaves_what_is_reviewed(result, tmp_path):
    folder, before, given = result.folder, shown(result.folder), result.run.inputs.model
    assert set(before) == set(PATCHES)
    review(result, WEST)
    logs, scores = contents(folder / "verdicts"), read_band(folder / "score.tif")
    learnt = run(LearnJob(folder))
    assert "learnt from 30 verdicts" in learnt.summary and learnt.figures["after"] == 1
    after = shown(folder)
    assert set(after) == {*WEST, *REAL}
    assert all(after[patch] == before[patch] for patch in WEST)
    assert all(after[patch] > before[patch] for patch in REAL)
    assert contents(folder / "verdicts") == logs
    assert open_model(given).sha256 == result.run.model_hash
    assert "Verdicts learnt from" in (folder / "report.html").read_text("utf-8")
    assert run(RankJob(folder)).figures["verdicts"] == 0, "the scores have them already"

    assert "0 accepted and 0 rejected since it last learnt" in run(LearnJob(folder)).summary

    # The file has it all, and is still a model for a run that it does not fit.
    inputs = orchard_inputs(tmp_path) | {"model": folder / "model.onnx", "out": tmp_path / "next"}
    run(DetectJob(**inputs))
    assert set(shown(tmp_path / "next")) == {patch for patch in PATCHES if not is_bluish(patch)}
    run(DetectJob(**inputs, compare="plain"))
    assert "is not used" in " ".join(open_result(tmp_path / "next").run.warnings)
    assert not (tmp_path / "next/network_score.tif").exists()

    run(LearnJob(folder, forget=True))
    assert (read_band(folder / "score.tif") == scores).all()
    assert open_model(folder / "model.onnx").card.head is None


def test_it_learns_the_class_that_reviewers_correct_to(result):
    review(result, WEST, lambda _: False, lambda patch: "water" if is_bluish(patch) else "field")
    before = shown(result.folder)
    assert "wrong class for 0, and the old one for 15" in run(LearnJob(result.folder)).summary
    after = shown(result.folder)
    assert [patch for patch in PATCHES if after[patch][1] == "water"] == [*filter(is_bluish, EAST)]
    assert all(after[patch][0] == before[patch][0] for patch in PATCHES)


@pytest.mark.parametrize(
    ("patches", "rejected", "why"),
    [
        ([], None, "0 accepted and 0 rejected"),
        (WEST[:19], is_bluish, "needs 20 verdicts"),
        (WEST, lambda patch: True, "0 accepted and 30 rejected"),
        # What holds in one part of the land does not in the next.
        (PATCHES, lambda patch: is_bluish(patch) == (patch in WEST), "On held-out verdicts"),
    ],
)
def test_verdicts_that_prove_nothing_change_nothing(result, patches, rejected, why):
    review(result, patches, rejected)
    run(ReviewJob(result.folder, accept_above=0.5))
    before, ended = contents(result.folder), run(LearnJob(result.folder))
    assert ended.summary.startswith("The model stays as it was.") and why in ended.summary
    assert not ended.figures["kept"] and contents(result.folder) == before


def test_an_interruption_loses_nothing_and_a_verdict_meanwhile_holds(result):
    review(result, WEST)
    before, late = contents(result.folder), next(filter(is_bluish, EAST))

    def stop(event):
        if isinstance(event, Progress) and event.stage == OUTLINING:
            raise Cancelled

    with pytest.raises(Cancelled):
        run(LearnJob(result.folder), listener=stop)
    assert contents(result.folder) == before

    def accept_late(event):
        if isinstance(event, Progress) and event.stage.startswith("Learning") and not steps:
            steps.extend(review(result, [late], lambda _: False) if event.stage_fraction else ())

    steps = []
    run(LearnJob(result.folder), listener=accept_late)
    assert set(shown(result.folder)) == {*WEST, *REAL, late}


def test_what_cannot_learn_says_why(result, tmp_path):
    with pytest.raises(UserError, match="Only a land-cover model"):
        (tmp_path / "buildings").mkdir()
        run(LearnJob(building_change(tmp_path / "buildings").folder))
    foreign = open_model(deepness_model(result.folder / "model.onnx"))
    edit_run(result, lambda stored: stored["model"].update(sha256=foreign.sha256))
    with pytest.raises(UserError, match="made for Deepness"):
        run(LearnJob(result.folder))
    edit_run(result, lambda stored: stored["settings"].update(compare="plain"))
    with pytest.raises(UserError, match="plain comparison"):
        run(LearnJob(result.folder))


def test_a_damaged_head_is_refused(result, tmp_path):
    review(result, WEST)
    run(LearnJob(result.folder))
    model = onnx.load(result.folder / "model.onnx")
    card = json.loads(model.metadata_props[0].value)
    card["head"]["change"]["features"]["field"].pop()
    model.metadata_props[0].value = json.dumps(card)
    onnx.save(model, tmp_path / "damaged.onnx")
    inputs = orchard_inputs(tmp_path) | {"model": tmp_path / "damaged.onnx"}
    with pytest.raises(UserError, match="learnt from verdicts is damaged"):
        run(DetectJob(**inputs, out=tmp_path / "next"))


def examples(count, rng, *, name, wrong=None):
    """True as often as their scores say, but never if their new class is `wrong`."""
    found = []
    for number in range(count):
        score, new = rng.uniform(0.5, 0.95), "abc"[rng.integers(3)]
        true = rng.random() < score and new != wrong
        traits = (rng.random(), 0.0), score, ("old", new), rng.normal(size=16)
        found.append(Example(f"{name}{number}", *traits, true, new * true))
    return found


def test_noise_is_seldom_taken_for_a_gain():
    trials = (examples(40, np.random.default_rng(seed), name="") for seed in range(30))
    assert sum(try_head(own, None, 1).kept for own in trials) <= 3


def test_a_gain_that_still_ranks_poorly_is_not_kept():
    rng = np.random.default_rng(0)
    weak = [
        replace(own, score=0.6, true=rng.random() < (0.3 if own.transition[1] == "a" else 0.65))
        for own in examples(400, rng, name="")
    ]
    trial = try_head(weak, None, 1)
    assert trial.figures["after"] > trial.figures["before"] + 0.08 and not trial.kept


def test_it_keeps_what_other_results_taught_and_forgets_withdrawn_verdicts():
    rng = np.random.default_rng(0)
    first, second, third = (examples(150, rng, name=name, wrong=name) for name in "abc")

    def sunk(head):
        return {new for (_, new), shift in head.change.by_transition.items() if shift < -1}

    head = try_head(second, try_head(first, None, 1).head, 1).head
    assert head.count == 300 and head.earlier.count == 150 and sunk(head.earlier) == {"a"}
    again = try_head([*second[:1], *third], head, 1).head
    assert again.count == 301 and again.earlier is head.earlier
    assert "b" in sunk(head) - sunk(again)
