"""A verdict is about a map and two images, whatever becomes of its folder."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from builders import box, edit_run, read_layer, write_map, write_raster
from cartodiff.api import DetectJob, Notice, RefineJob, ReportJob, ReviewJob, UserError, run
from cartodiff.core.contract.verdicts import FALSE_ALARM
from cartodiff.core.contract.verdicts_log import log_files
from cartodiff.core.results.result import open_result
from cartodiff.core.review.decisions import decisions
from forms import NAMES, SHAPES, converted, painted, write_vector
from toy_models import own_model
from verdicts import decide

POND = (20, 10, 30, 30)


def with_ponds(path, *ponds):
    with rasterio.open(painted(path)) as raster:
        values = raster.read()
    for row, col, height, width in ponds:
        values[:, row : row + height, col : col + width] = np.array([50, 50, 200])[:, None, None]
    return write_raster(path, values)


@pytest.fixture
def job(tmp_path):
    """Its run is done, and a person has accepted the one change."""
    land_map, after = write_vector(tmp_path / "map.gpkg"), with_ponds(tmp_path / "after.tif", POND)
    model = own_model(tmp_path / "toy.onnx")
    job = DetectJob(map=land_map, after=after, model=model, out=tmp_path / "out", mmu="100m2")
    run(job)
    decide(open_result(job.out), box(*POND), from_class="field", to_class="water")
    return job


def in_force(job):
    return len(decisions(open_result(job.out)))


def warnings_of(job):
    heard = []
    run(job, listener=heard.append)
    return " ".join(event.text for event in heard if isinstance(event, Notice) and event.warning)


def as_released(job):
    edit_run(open_result(job.out), lambda stored: stored.pop("subject"))


@pytest.mark.parametrize("released", [False, True])
def test_it_holds_for_the_same_ground_in_other_files_and_with_other_settings(
    job, tmp_path, released
):
    if released:
        as_released(job)
    shapes = [shapely.reverse(shape) for shape in SHAPES[::-1]]
    same = {
        "map": write_vector(tmp_path / "a.shp", shapes, {"class": NAMES[::-1], "n": [1, 2, 3]}),
        "after": converted(job.after, tmp_path / "a.tif", "COG"),
        "area": write_map(tmp_path / "area.gpkg", [(box(0, 0, 80, 50), "x")]),
    }
    assert "other images" not in warnings_of(replace(job, **same, threshold=0.6))
    assert in_force(job) == 1


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("other", ["map", "after", "before"])
def test_it_says_nothing_about_other_inputs(job, tmp_path, other, released):
    if released:
        as_released(job)
    inputs = {
        "map": write_vector(tmp_path / "b.gpkg", columns={"class": ["field", "water", "forest"]}),
        "after": with_ponds(tmp_path / "b.tif", POND, (100, 10, 20, 20)),
        "before": painted(tmp_path / "before.tif"),
    }
    assert "other images: 1 verdict" in warnings_of(replace(job, **{other: inputs[other]}))
    assert in_force(job) == 0
    figures = run(ReviewJob(job.out, adopt=True)).figures
    assert (figures["adopted"], figures["verdicts"]) == (1, {"real change": 1})


def test_it_counts_again_with_its_own_image_under_the_same_name(job):
    with_ponds(job.after)
    run(job)
    assert in_force(job) == 0
    with_ponds(job.after, POND)
    run(job)
    assert in_force(job) == 1


def test_an_automatic_verdict_ends_at_the_next_run(job):
    shutil.rmtree(job.out / "verdicts")
    assert run(ReviewJob(job.out, accept_above=0)).figures["accepted"] == 1
    run(job)
    assert in_force(job) == 0


def test_merging_does_not_bring_in_verdicts_on_another_image(job, tmp_path):
    other = replace(job, after=with_ponds(tmp_path / "b.tif"), out=tmp_path / "other")
    run(other)
    decide(open_result(other.out), box(*POND), FALSE_ALARM, reviewer="reviewer-b")
    assert "other images: 1 verdict" in warnings_of(ReviewJob(job.out, merge=other.out))
    assert [each.accepted for each in decisions(open_result(job.out))] == [True]


@pytest.mark.parametrize("content", [None, b"", bytes(900), b'{"result_format": 1}'])
def test_a_lost_record_says_how_to_get_the_verdicts_back(job, content):
    record = job.out / "run.json"
    record.unlink() if content is None else record.write_bytes(content)
    with pytest.raises(UserError, match=r"run\.json.*detection again into this folder.*verdicts"):
        run(ReviewJob(job.out))
    run(job)
    assert in_force(job) == 1


def test_a_newer_result_is_not_replaced(job):
    (job.out / "run.json").write_text('{"result_format": 99}')
    with pytest.raises(UserError, match="newer Cartodiff"):
        run(job)


@pytest.mark.parametrize("kept_bytes", [None, 0, 9000])
def test_lost_candidates_come_back_with_refine(job, kept_bytes):
    path = job.out / "changes.gpkg"
    path.unlink() if kept_bytes is None else path.write_bytes(path.read_bytes()[:kept_bytes])
    for reading in (ReviewJob, ReportJob):
        with pytest.raises(UserError, match=r"changes\.gpkg is missing or damaged.*Refine"):
            run(reading(job.out))
    run(RefineJob(job.out))
    assert run(ReviewJob(job.out)).figures["levels"]["object"] == {"candidates": 1, "left": 0}


def test_a_log_of_zeros_is_not_taken_for_no_verdicts(job):
    (path,) = log_files(job.out)
    path.write_bytes(bytes(path.stat().st_size))
    with pytest.raises(UserError, match=r"No verdict can be read.*backup"):
        in_force(job)


@pytest.mark.parametrize("name", ["new!", "a|b"])
def test_a_folder_with_an_odd_name_opens(job, name):
    folder = job.out.rename(job.out.with_name(name))
    assert run(ReviewJob(folder, accept_above=0)).figures["verdicts"] == {"real change": 1}
    assert run(ReportJob(folder)).figures["confirmed_m2"] == pytest.approx(900, rel=0.05)
    for writing in (RefineJob(folder), replace(job, out=folder)):
        if "!" in name:
            with pytest.raises(UserError, match=r"has a '!'\. Rename"):
                run(writing)
        else:
            assert run(writing).figures["objects"] == 1


def test_what_a_user_put_into_the_file_of_changes_is_kept(job):
    path = job.out / "changes.gpkg"
    assert "kept as" not in warnings_of(RefineJob(job.out))
    write_map(path, [(box(0, 0, 5, 5), "mine")], layer="field_notes")
    assert "kept as" not in warnings_of(RefineJob(job.out))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET last_change = '2999-01-01T00:00:00.000Z'")
    edited = "objects, polygon_figures, polygon_parts, polygons"
    assert f"{edited}. The earlier file is kept as changes-kept-1" in warnings_of(job)
    assert "field_notes" in warnings_of(RefineJob(job.out, level=("pixel",)))
    assert read_layer(job.out / "changes-kept-2.gpkg", "field_notes")[0]["class"] == "mine"
