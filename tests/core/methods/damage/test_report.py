"""The report after a disaster. Of the 16 houses, the model finds the first four destroyed."""

import pytest
from builders import box, write_map
from cartodiff.api import RefineJob, UserError, run
from mapless import HOUSES, assessed
from reports import table, words_of, write
from verdicts import grade


def levels(result):
    rows = table(result.folder, "levels")
    return [(row["level"], row["buildings"], row["graded_by_people"]) for row in rows]


def test_peoples_grades_replace_the_models_levels_in_every_count(tmp_path):
    result = assessed(tmp_path)
    assert "Of 16 buildings, 4 are damaged or destroyed (25%)" in words_of(result.folder)
    for house, level in ((0, 4), (1, 2), (2, 0), (4, 3)):
        grade(result, box(*HOUSES[house]), level)
    words = write(result)
    assert levels(result) == [
        ("destroyed", "2", "1"),
        ("major-damage", "1", "1"),
        ("minor-damage", "1", "1"),
        ("no-damage", "11", "0"),
    ]
    assert "People gave 3 of the levels, and the model the rest." in words
    assert "the same level for 1 of the 4 buildings that were checked" in words
    assert len(table(result.folder, "changes")) == 15


def test_buildings_that_are_only_set_out_are_not_counted_as_whole(tmp_path):
    result = assessed(tmp_path, model=False)
    assert "No building has been graded yet." in words_of(result.folder)
    grade(result, box(*HOUSES[0]), 4)
    assert "Not graded yet: 15." in write(result)
    assert levels(result)[-2:] == [("no-damage", "0", "0"), ("building", "15", "0")]


def areas(result):
    rows = table(result.folder, "areas")
    return [(row["district"], row["buildings"], row["any_damage"]) for row in rows]


def test_buildings_are_counted_by_district_or_by_cell_under_the_events_name(tmp_path):
    result = assessed(tmp_path)
    places = [(0, 0, 50, 50), (0, 50, 25, 50), (25, 50, 25, 50), (900, 0, 9, 9)]
    names = ["=West <b>", "East", "East", "Far away"]
    wards = write_map(tmp_path / "wards.gpkg", [(box(*place), "") for place in places], ward=names)
    options = {"districts": wards, "district_field": "WARD"}
    words = write(result, event="Storm Ada", event_date="3 May", **options)
    assert "Building damage report: Storm Ada 3 May" in words
    assert "=West &lt;b&gt;" in (result.folder / "report.html").read_text(encoding="utf-8")
    assert areas(result) == [
        ("'=West <b>", "4", "2"),
        ("East", "4", "2"),
        ("Outside the districts", "8", "0"),
    ]
    assert [row["district"] for row in table(result.folder, "changes")][1:3] == [
        "'=West <b>",
        "East",
    ]
    write(result, grid="50 m")
    assert areas(result) == [("A1", "4", "2"), ("B1", "4", "2"), ("A2", "4", "0"), ("B2", "4", "0")]
    far = write_map(tmp_path / "far.gpkg", [(box(*places[-1]), "")])
    for mistake, message in [
        (options | {"district_field": "title"}, "no field 'title'"),
        ({"districts": far}, "outside the images"),
        ({"grid": "1 m"}, "at least 10 m"),
    ]:
        with pytest.raises(UserError, match=message):
            write(result, **mistake)


def test_a_refine_leaves_the_levels(tmp_path):
    result = assessed(tmp_path)
    before = levels(result)
    run(RefineJob(str(result.folder), threshold=1))
    assert levels(result) == before
