"""The release's result folders open whole, with people's verdicts, labels and rules.

`figures.json` holds what the release's `review` and `sample` said of each.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from builders import read_band, read_layer
from cartodiff import api
from cartodiff.core.inference.model import open_model
from cartodiff.core.methods.land_cover.head import Head, write_with_head
from cartodiff.core.methods.land_cover.learn import score_again
from cartodiff.core.reporting import Reporter
from cartodiff.core.review.regression import Coefficients
from release import METHODS

each_method = pytest.mark.parametrize("method", METHODS)


def released(method, command):
    return json.loads(Path("figures.json").read_bytes())[method][command]


def peoples_work(method):
    files = [*Path(method).glob("verdicts/*"), *Path(method).glob("sample-*")]
    return {path: path.read_bytes() for path in files}


def objects(folder):
    return read_layer(f"{folder}/changes.gpkg", "objects")


def assert_includes(figures, wanted):
    """Later releases may add figures."""
    for name, value in wanted.items():
        if isinstance(value, dict):
            assert_includes(figures[name], value)
        else:
            assert figures[name] == pytest.approx(value), name


@each_method
def test_the_review_stands_where_it_stood(stored, method):
    heard = []
    figures = api.run(api.ReviewJob(method), listener=heard.append).figures
    assert_includes(figures, released(method, "review"))
    assert not [event for event in heard if isinstance(event, api.Notice) and event.warning]


@each_method
def test_a_samples_labels_give_the_same_estimates(stored, method):
    figures, wanted = api.run(api.SampleJob(method)).figures, released(method, "sample")
    assert (figures["points"], figures["labelled"]) == (50, 44)
    for measure in ("area", "users", "producers"):
        found, old = (each["estimates"]["change"][measure] for each in (figures, wanted))
        assert found["value"] == pytest.approx(old["value"])


@each_method
def test_refine_keeps_the_classification_and_peoples_work(stored, method):
    work, classes = peoples_work(method), read_band(f"{method}/classification.tif")
    area_m2 = sum(row["area_m2"] for row in objects(method))
    api.run(api.RefineJob(method))
    assert sum(row["area_m2"] for row in objects(method)) == pytest.approx(area_m2, rel=0.25)
    api.run(api.RefineJob(method, mmu="10ha"))
    assert all(row["to_class"] == "woodland" for row in objects(method)), "it has its own MMU"
    assert (read_band(f"{method}/classification.tif") == classes).all()
    assert all(path.read_bytes().startswith(content) for path, content in work.items())
    if method != "buildings":  # Most of its verdicts are automatic.
        verdicts = api.run(api.ReviewJob(method)).figures["verdicts"]
        assert verdicts == released(method, "review")["verdicts"]


@each_method
def test_the_report_has_the_changes_and_the_sample(stored, method):
    api.run(api.ReportJob(method, title="Old result", pictures=2))
    page = Path(method, "report.html").read_text("utf-8")
    assert "Old result" in page and "data:image/" in page
    assert method != "land_cover" or "Gebäude" in page
    with Path(method, "report-sample.csv").open(encoding="utf-8-sig") as table:
        assert sum("reviewer-a" in row for row in csv.reader(table)) == 44


def test_land_cover_verdicts_reach_the_updated_map(stored):
    api.run(api.UpdateJob("land_cover", out="new.gpkg"))
    changes = [row for row in read_layer("new.gpkg", "changes") if row["outline"] != "leftover"]
    assert {(row["note"], row["kind"], row["reviewer"]) for row in changes} == {
        ("Zoë’s 地图", "real change", "reviewer-a"),
        ("reshaped", "real change", "reviewer-a"),
        ("drawn", "real change", "reviewer-a"),
        ("whole", "real change", "reviewer-a"),
        ("error", "old map was wrong", "reviewer-b"),
    }
    old_map = read_layer("map.gpkg", "land_cover")
    (field,) = (row["shape"] for row in old_map if row["class"] == "cropland")
    for note, new_class, area_m2 in (
        ("reshaped", "paved", 64),
        ("drawn", "paved", 150),
        ("whole", "woodland", field.area),
    ):
        own = [row for row in changes if row["note"] == note]
        assert {row["to_class"] for row in own} == {new_class}
        assert sum(row["area_m2"] for row in own) == pytest.approx(area_m2, rel=0.1)


def test_grades_reach_the_written_buildings(stored):
    api.run(api.UpdateJob("damage", out="new.gpkg"))
    graded = [row for row in read_layer("new.gpkg", "updated") if row["graded_by"] == "reviewer-a"]
    assert sorted(row["damage_level"] for row in graded) == [0, *sorted([1, 2, 3, 4] * 3)]


@pytest.mark.parametrize("method", ["segments", "buildings"])
def test_accepted_changes_are_written_and_false_alarms_are_not(stored, method):
    accepted, *false_alarms = (row["shape"] for row in objects(method)[:2])
    api.run(api.UpdateJob(method, out="new.gpkg"))
    changes = read_layer("new.gpkg", "changes")
    assert len(changes) == released(method, "review")["verdicts"]["real change"]
    (own,) = (row for row in changes if row["reviewer"] == "reviewer-a")
    assert own["note"] == "accepted" and (own["shape"] & accepted).area > accepted.area / 2
    assert all((row["shape"] & shape).area < 1 for row in changes for shape in false_alarms)


def test_a_log_merges_into_another_copy(stored):
    Path("land_cover/verdicts").rename("elsewhere")
    figures = api.run(api.ReviewJob("land_cover", merge="elsewhere")).figures
    assert_includes(figures, released("land_cover", "review"))


@pytest.mark.parametrize("profile", [None, "profile.ini"])
def test_a_profiles_rules_hold_from_its_file_and_from_the_results_copy(stored, profile):
    def outcome():
        return {(row["to_class"], row["flag"] or "") for row in objects("land_cover")}

    if profile:
        api.run(api.RefineJob("land_cover", profile="none"))
    api.run(api.RefineJob("land_cover", profile=profile, mmu="5m2"))
    assert ("woodland", "improbable") in outcome()
    assert min(r["area_m2"] for r in objects("land_cover") if r["to_class"] == "woodland") >= 100
    api.run(api.RefineJob("land_cover", profile="none"))
    assert ("woodland", "") in outcome() and ("woodland", "improbable") not in outcome()


def test_a_profiles_ignored_transitions_are_no_change(stored):
    assert "water" in {row["to_class"] for row in objects("land_cover")}
    api.run(api.RefineJob("land_cover", profile="no_water.ini"))
    assert {row["to_class"] for row in objects("land_cover")} == {"woodland"}


def test_a_result_learns_from_its_verdicts_and_its_model_takes_a_head(stored):
    folder, work = Path("land_cover"), peoples_work("land_cover")
    figures = api.run(api.LearnJob(folder)).figures
    assert figures["verdicts"] > 0 and not figures["kept"], "they are too few"

    before, model = len(objects(folder)), open_model(folder / "model.onnx")
    channels = 2 * len(model.read(np.zeros((3, 64, 64), np.float32)).features)
    doubting = Head(2, np.zeros(channels), np.ones(channels), Coefficients(np.array([-9.0])))
    new = write_with_head(model, doubting, Path("new.onnx"))
    score_again(folder.resolve(), new, lambda run: None, Reporter())
    assert 0 < len(objects(folder)) < before and peoples_work("land_cover") == work
    api.run(api.LearnJob(folder, forget=True))
    assert len(objects(folder)) >= before
