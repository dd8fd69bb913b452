"""The report of the methods that find kinds of change."""

import pytest
from builders import box
from cartodiff.api import RefineJob, run
from cartodiff.core.contract import sample as samples
from cartodiff.core.contract.jobs.report import SampleJob
from cartodiff.core.contract.verdicts import FALSE_ALARM
from mapless import BARN, SHED, TOWER, any_change, building_change
from reports import pixel_of, table, words_of, write
from verdicts import decide


def test_two_images_are_reported_without_a_word_of_a_map(tmp_path):
    result = any_change(tmp_path)
    words = words_of(result.folder)
    assert words.startswith("Change report")
    assert "The image before.tif against after.tif" in words
    assert "which is 7.0% of the ground that it checked" in words
    for absent in ("the map", "ld map", "→", "What became what", "New and demolished"):
        assert absent not in words
    assert [row["area_m2"] for row in table(result.folder, "changes")] == ["400", "300"]


def test_buildings_are_counted_with_their_volumes_as_detected_and_as_confirmed(tmp_path):
    result = building_change(tmp_path)
    decide(result, box(*TOWER), from_class="building", to_class="demolished")
    decide(result, box(*SHED), FALSE_ALARM)
    words = write(result)
    assert "detected 1 new building and 2 demolished buildings" in words
    assert "12.0 m lower · 4,800 m³" in words
    assert "3.0 m lower" not in words, "what the review ruled out gets no picture"
    columns = ("kind", "detected_count", "detected_m3", "confirmed_count", "confirmed_m3")
    assert [[row[name] for name in columns] for row in table(result.folder, "kinds")] == [
        ["new", "1", "1500", "0", "0"],
        ["demolished", "2", "5100", "1", "4800"],
    ]
    decide(result, box(*BARN), from_class="no-building", to_class="new", outline=box(60, 60, 5, 8))
    write(result)
    assert table(result.folder, "kinds")[0]["confirmed_m3"] == "200", "redrawn, 40 m² of 5 m"


@pytest.mark.parametrize(
    ("options", "said"),
    [({"threshold": 0.99}, "No change was detected"), ({"level": ("pixel",)}, "0.080 ha")],
)
def test_a_result_without_objects_is_reported(tmp_path, options, said):
    result = building_change(tmp_path)
    run(RefineJob(str(result.folder), **options))
    assert said in words_of(result.folder)


def test_a_blind_sample_finds_the_area_of_each_kind(tmp_path):
    result = building_change(tmp_path)
    run(SampleJob(str(result.folder), points=100))
    sample = samples.newest_sample(result.folder)
    for point in sample.points:
        assert point.old_class == "", "the method's own class would give away what it found"
        row, col = pixel_of(result, point)
        in_tower = 10 <= row < 30 and 10 <= col < 30
        none, _new, demolished, _unsure = samples.answers(sample, point)
        samples.store_label(sample, point, demolished if in_tower else none, reviewer="reviewer-a")
    words = write(result)
    assert "A random sample puts the true area of change" in words
    areas = {r["subject"]: r for r in table(result.folder, "estimates") if r["quantity"] == "area"}
    demolished = areas["Demolished building"]
    assert float(demolished["low_95"]) < 0.04 < float(demolished["high_95"])
    assert areas["New building"]["estimate"] == "0"
