"""The update after a disaster. Of the 16 houses, the model finds the first four destroyed."""

import pytest
from builders import box, read_layer
from cartodiff.api import ReviewJob, UpdateJob, run
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.update import update_layers
from cartodiff.core.contract.verdicts import BUILDING, CANNOT_TELL, DRAWN, GRADED
from cartodiff.core.results.result import open_result
from disaster import AS_THEY_ARE, write_village
from mapless import HOUSES, assessed
from verdicts import decide, grade


def update(result):
    out, heard = result.folder.parent / "new.gpkg", []
    finished = run(UpdateJob(str(result.folder), str(out)), listener=heard.append)
    return out, finished, " ".join(e.text for e in heard if getattr(e, "warning", False))


def test_each_footprint_keeps_its_id_and_fields_and_takes_the_level_in_force(tmp_path):
    result = assessed(tmp_path)
    grade(result, box(*HOUSES[0]), 2)
    decide(result, box(*HOUSES[1]), CANNOT_TELL, level=BUILDING)
    grade(result, box(*HOUSES[2]), 1)
    grade(result, box(*HOUSES[2]), 3, reviewer="reviewer-b")
    grade(result, box(*HOUSES[3]), 0)
    out, finished, warnings = update(result)
    old, new = read_layer(tmp_path / "houses.gpkg", "map"), read_layer(out, "updated")
    assert [{name: row[name] for name in old[0]} for row in new] == old
    assert [(row["_damage"], row["graded_by"]) for row in new[:5]] == [
        ("minor-damage", "reviewer-a"),
        ("destroyed", "model"),
        ("destroyed", "model"),
        ("no-building", "reviewer-a"),
        ("no-damage", "model"),
    ]
    assert read_layer(out, "revised") == old[:3] + old[4:]
    assert [row["parent_id"] for row in read_layer(out, "changes")] == [1, 2, 3]
    assert "reviewers disagree" in warnings
    layers = update_layers(finished.output, finished.figures)
    assert [(each.title, each.table) for each in layers if each.visible] == [
        ("Buildings", "updated")
    ]


def test_a_reshaped_building_keeps_its_id_and_a_drawn_one_gets_the_next(tmp_path):
    result = assessed(tmp_path)
    grade(result, box(*HOUSES[0]), 4, outline=box(8, 8, 10, 12))
    drawn = {"level": DRAWN, "from_class": "building", "to_class": "major-damage"}
    decide(result, box(20, 20, 8, 8), GRADED, **drawn)
    new = read_layer(update(result)[0], "updated")
    assert [(row["fid"], row["class"], row["shape"].area) for row in (new[0], new[-1])] == [
        (1, "house", 120),
        (17, None, 64),
    ]


def test_a_grade_does_not_spread_to_a_footprint_within_the_graded_one(tmp_path):
    hall, tower = (10, 10, 30, 30), (15, 15, 8, 8)
    inputs = write_village(tmp_path, [(hall, 1), (tower, 1)], (64, 64))
    run(DamageDetectJob(**inputs, **AS_THEY_ARE, out=tmp_path / "result"))
    result = open_result(tmp_path / "result")
    grade(result, box(*hall), 4)
    levels = [row["_damage"] for row in read_layer(update(result)[0], "updated")]
    assert levels == ["destroyed", "building"]


def test_accepting_by_score_does_not_pass_for_a_persons_grade(tmp_path):
    result = assessed(tmp_path)
    assert run(ReviewJob(str(result.folder), accept_above=0.5)).figures["accepted"] == 4
    out, finished, _ = update(result)
    assert {row["graded_by"] for row in read_layer(out, "updated")} == {"model"}
    assert finished.summary.endswith("Graded by people: 0.")


def test_buildings_that_are_only_set_out_get_no_level(tmp_path):
    result = assessed(tmp_path, model=False)
    assert run(ReviewJob(str(result.folder), accept_above=0)).figures["accepted"] == 0
    out, _, warnings = update(result)
    assert "No level is known for 16 buildings" in warnings
    assert read_layer(out, "changes") == []


def test_without_footprints_every_building_that_was_found_is_written(tmp_path):
    out, finished, _ = update(assessed(tmp_path, footprints=False))
    new = read_layer(out, "updated")
    assert sorted(row["damage"] for row in new) == ["destroyed"] * 4 + ["no-damage"] * 12
    assert [row["shape"].area for row in new] == pytest.approx([100] * 16, rel=0.1)
    assert finished.figures["changes"] == len(read_layer(out, "changes")) == 4
