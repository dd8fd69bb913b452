"""`buildings detect` against a register, and what is made of its result."""

import csv
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from builders import UTM, box, read_layer, write_map
from cartodiff.api import ReportJob, ReviewJob, UpdateJob, UserError, run
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from cartodiff.core.contract.verdicts import FALSE_ALARM
from cartodiff.core.inputs.projection import LON_LAT, project_shapes
from cartodiff.core.results.result import open_result
from estates import DATES, HALF_METRES, Estate
from verdicts import decide

HOSTILE = "<b>=gone</b>"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """`listed` are the register's footprints by id, and `others` what it lacks."""
    folder, estate = tmp_path_factory.mktemp("town"), Estate((330, 330))
    listed = {f"B-{n}": shape for n, (shape, _) in enumerate(estate.footprints["before"])}
    listed |= {
        HOSTILE: estate.house(110, 20, 24, 24, 7, "before"),
        # It adjoins the last, and so the two are one patch.
        "twin": estate.house(110, 44, 24, 20, 7, "before"),
        "raised": estate.house(110, 100, 24, 30, 5, *DATES),
        "lowered": estate.house(110, 170, 26, 26, 7, *DATES),
        "absent": box(110, 240, 20, 24, HALF_METRES),
        "extended": estate.house(180, 20, 30, 36, 8, *DATES),
        "ahead": estate.house(250, 20, 24, 24, 7, "after"),
        "hidden": estate.house(250, 100, 20, 20, 7, *DATES),
        "wing": estate.house(250, 230, 30, 36, 7, *DATES)
        | estate.house(250, 266, 30, 24, 7, "before"),
    }
    estate.house(110, 100, 24, 30, 6, "after")
    estate.house(110, 170, 26, 26, 6, "before")
    others = {
        "extended": estate.house(180, 56, 30, 18, 4, "after"),
        "missing": estate.house(180, 120, 24, 28, 6, *DATES),
        "new": estate.house(180, 200, 26, 26, 9, "after"),
    }
    estate.house(250, 160, 24, 24, 7, "before")  # The register has dropped it already.
    for date in DATES:
        estate.tree(195, 290, 14, 10, date)
    estate.heights["after"][246:274, 96:124] = np.nan
    columns = {"number": list(listed), "area": [shape.area for shape in listed.values()]}
    polygons = [(shape, "house") for shape in listed.values()]
    register = write_map(folder / "register.gpkg", polygons, **columns)
    job = BuildingsDetectJob(
        folder / "result", **estate.write(folder), register=register, id_field="Number"
    )
    return SimpleNamespace(job=job, listed=listed, others=others, finished=run(job))


@pytest.fixture
def result(town, tmp_path):
    return open_result(shutil.copytree(town.job.out, tmp_path / "result"))


def findings(folder):
    objects = read_layer(folder / "changes.gpkg", "objects")
    found = {(own["to_class"], own["register_id"]): own for own in objects}
    assert len(found) == len(objects)
    return found


def overlap(one, other):
    return one.intersection(other).area / one.union(other).area


def test_each_difference_is_found_once_with_the_users_id_and_outline(town, result):
    found = findings(result.folder)
    whole = {("demolished", HOSTILE), ("demolished", "twin")}
    whole |= {(name, name) for name in ("raised", "lowered", "absent")}
    beside = {("extended", "extended"), ("missing", None), ("new", None)}
    assert set(found) == whole | beside | {("demolished", "wing")}
    assert all(found[key]["shape"].equals(town.listed[key[1]]) for key in whole)
    assert all(overlap(found[key]["shape"], town.others[key[0]]) > 0.8 for key in beside)
    heights = [found[name, name]["height_change_m"] for name in ("raised", "lowered")]
    assert heights == pytest.approx([6, -6], abs=0.4)
    assert np.isnan(found["missing", None]["volume_m3"])
    assert town.finished.summary.startswith("Found 1 new, 3 demolished, 1 unregistered, 1 absent")
    assert any(text.startswith("1 of 21 footprints could not") for text in result.run.warnings)


def test_update_writes_the_register_with_what_was_accepted(town, result, tmp_path):
    run(ReviewJob(result.folder, accept_above=0.5))
    decide(result, town.listed["twin"], FALSE_ALARM)
    finished = run(UpdateJob(result.folder, tmp_path / "new.gpkg"))
    assert finished.figures["footprints"] == {"added": 2, "removed": 2, "reshaped": 2}
    old, new, revised = (
        {row["number"]: row for row in read_layer(*source)}
        for source in (
            (town.job.register, "map"),
            (tmp_path / "new.gpkg", "updated"),
            (tmp_path / "new.gpkg", "revised"),
        )
    )
    assert old.keys() - new.keys() == {HOSTILE, "absent"} and None not in new
    assert old.keys() - revised.keys() == {"absent"} and len(revised) == len(old)
    assert sorted(new[key]["change"] for key in new.keys() - old.keys()) == ["missing", "new"]
    for key in old.keys() & new.keys() - {"extended", "wing"}:
        assert {name: new[key][name] for name in old[key]} == old[key]
    marked = {key: new[key]["change"] for key in old.keys() & new.keys() if new[key]["change"]}
    assert marked == {"wing": "demolished", **{n: n for n in ("raised", "lowered", "extended")}}
    larger = new["extended"]
    assert larger["shape"].geom_type == "Polygon" and larger["fid"] == old["extended"]["fid"]
    assert overlap(larger["shape"], town.listed["extended"] | town.others["extended"]) > 0.9
    assert larger["area"] == pytest.approx(larger["shape"].area, abs=0.1)
    assert overlap(new["wing"]["shape"], box(250, 230, 30, 36, HALF_METRES)) > 0.9
    changes = {
        (c["to_class"], c["parent_id"]) for c in read_layer(tmp_path / "new.gpkg", "changes")
    }
    assert changes == set(findings(result.folder)) - {("demolished", "twin")}


def test_the_report_lists_the_ids_as_text(result):
    run(ReportJob(result.folder))
    page = (result.folder / "report.html").read_text("utf-8")
    assert "Against the register" in page and "&lt;b&gt;=gone" in page and HOSTILE not in page
    with (result.folder / "report-changes.csv").open(encoding="utf-8-sig") as file:
        keys = {row["to"]: row["key"] for row in csv.DictReader(file)}
    assert (keys["Extended building"], keys["New building"]) == ("extended", "")


def test_a_register_in_degrees_and_two_metres_off_gives_the_same(town, result, tmp_path):
    moved = shapely.transform(
        np.array(list(town.listed.values())), lambda xy: xy + np.array([2, -1.5])
    )
    polygons = [(shape, "house") for shape in project_shapes(moved, UTM, LON_LAT)]
    register = write_map(tmp_path / "r.gpkg", polygons, crs=LON_LAT, number=list(town.listed))
    # A verdict on another register does not count.
    decide(result, town.listed["twin"], FALSE_ALARM)
    run(BuildingsDetectJob(**{**vars(town.job), "register": register, "out": result.folder}))
    assert findings(result.folder).keys() == findings(town.job.out).keys()
    run(ReviewJob(result.folder, accept_above=0.5))
    finished = run(UpdateJob(result.folder, tmp_path / "new.gpkg"))
    assert finished.figures["footprints"] == {"added": 2, "removed": 3, "reshaped": 2}
    rows = read_layer(tmp_path / "new.gpkg", "updated")
    assert all(row["shape"].is_valid and row["shape"].geom_type == "Polygon" for row in rows)


def test_mistakes_are_named(town, tmp_path):
    for wrong, message in (
        ({"id_field": "nummer"}, "no field 'nummer'"),
        ({"before_dsm": None, "after_dsm": None, "model": "m.onnx"}, "against surface models"),
    ):
        with pytest.raises(UserError, match=message):
            run(BuildingsDetectJob(**{**vars(town.job), "out": tmp_path / "result", **wrong}))
