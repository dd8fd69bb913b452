"""The main job with a real network, on a part of the demo town."""

import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from builders import read_band, read_layer, write_map, write_raster
from cartodiff.api import ClassifyJob, DetectJob, EvaluateJob, UserError, run
from cartodiff.core.inputs.vectors import read_polygons
from cartodiff.core.methods.land_cover import detect
from cartodiff.core.pipeline.finishing import OUTLINING
from cartodiff.core.tiling.grid import Grid
from cartodiff.core.tiling.regions import find_regions


@pytest.fixture
def job(town, town_model, tmp_path):
    inputs = {"map": town.map, "before": town.before, "after": town.after, "model": town_model}
    return DetectJob(**inputs, out=tmp_path / "out", mmu="50m2")


@pytest.fixture
def place(town):
    with rasterio.open(town.after) as raster:
        return {"transform": raster.transform, "crs": raster.crs}


@pytest.fixture
def left_half(place, tmp_path):
    (left, top), (right, bottom) = (place["transform"] @ at for at in ((0, 0), (300, 640)))
    half = shapely.box(left, bottom, right, top)
    return write_map(tmp_path / "half.gpkg", [(half, "x")], crs=place["crs"])


def f1(folder, town):
    return run(EvaluateJob(folder, town.current)).figures["object"]["f1"]


def test_it_finds_the_towns_changes_and_records_how(town_result, town):
    assert f1(town_result, town) > 0.7
    record = json.loads((town_result / "run.json").read_text("utf-8"))
    assert record["device"] == "cpu" and len(record["model"]["sha256"]) == 64
    assert record["model"]["training"]["steps"] == 230
    assert record["shifts"]["after"]["largest_m"] < 2
    assert (town_result / "report.html").stat().st_size > 10_000
    assert not [path for path in town_result.iterdir() if path.is_dir()]


def test_the_map_and_the_model_are_out_of_memory_before_the_outlining(job, monkeypatch):
    plan_of, opened, held = detect.plan_of, [], []

    def watched(job, sources):
        opened.extend(map(weakref.ref, (sources.land_map.layer, sources.model)))
        return plan_of(job, sources)

    def listen(event):
        if getattr(event, "stage", None) == OUTLINING:
            held.extend(own() is not None for own in opened)

    monkeypatch.setattr(detect, "plan_of", watched)
    run(job, listener=listen)
    assert held and not any(held)


def test_plain_is_the_papers_rule_and_cries_wolf_more(job, town, town_result):
    run(replace(job, compare="plain"))
    change, classes, mapped = (
        read_band(job.out / f"{name}.tif") for name in ("change", "classification", "old_map")
    )
    assert ((change == 1) == (classes != mapped))[change != 255].all()
    assert f1(job.out, town) < f1(town_result, town)


@pytest.mark.parametrize(
    "alter",
    [
        lambda values: values,
        lambda values: np.roll(values, (8, -8), (1, 2))[:, 8:, :-8],
        lambda values: 255 * (values / 255) ** [[[0.6]], [[0.9]], [[1.4]]] * 0.8 + 20,
    ],
    ids=["same", "shifted", "recoloured"],
)
def test_one_image_at_both_dates_shows_no_change(job, town, place, tmp_path, alter):
    with rasterio.open(town.after) as raster:
        values = alter(raster.read()).astype("u1")
    place["transform"] @= place["transform"].translation(0, 640 - values.shape[1])
    copy = write_raster(tmp_path / "copy.tif", values, **place)
    figures = run(replace(job, before=town.after, after=copy)).figures
    assert figures["objects"] == 0
    # The map is out of date for this image, which both dates then say alike.
    assert figures["map_errors"] >= 3


def test_without_an_earlier_image(job, town):
    assert "map_errors" not in run(replace(job, before=None)).figures
    assert f1(job.out, town) > 0.4


def test_tiles_leave_no_seams(job, monkeypatch):
    def rasters(out):
        run(replace(job, out=out))
        return [read_band(out / name) for name in ("classification.tif", "change.tif")]

    def breaks(raster):
        return np.mean([own[at - 1] != own[at] for own in (raster, raster.T) for at in (256, 512)])

    whole = rasters(job.out)
    monkeypatch.setattr(Grid.tiles, "__defaults__", (256,))
    monkeypatch.setitem(find_regions.__kwdefaults__, "tile_px", 256)
    for one, tiled in zip(whole, rasters(job.out.with_name("tiled")), strict=True):
        # The network sees a little beyond its halo, so a few doubtful pixels may differ.
        assert (one != tiled).mean() < 0.006 and breaks(tiled) < breaks(one) + 0.01


def test_an_area_of_interest_gets_the_same_classes(job, town_result, left_half):
    run(replace(job, area=left_half))
    part, whole = (read_band(out / "classification.tif") for out in (job.out, town_result))
    assert part.shape == (640, 300) and (part != whole[:, :300]).mean() < 0.003


def test_land_under_clouds_is_not_observed(job, left_half):
    run(replace(job, cloud_mask=left_half))
    change = read_band(job.out / "change.tif")
    assert (change[:, :296] == 255).all() and (change[8:-8, 304:-8] != 255).all()


def test_only_the_chosen_levels_are_written(job):
    run(replace(job, level=("polygon",)))
    assert read_layer(job.out / "changes.gpkg", "polygons")
    with pytest.raises(Exception, match="objects"):
        read_layer(job.out / "changes.gpkg", "objects")


def test_classify_agrees_with_the_true_map(town, town_model, town_result, tmp_path):
    run(ClassifyJob(town_model, town.before, tmp_path / "classes.tif"))
    same = read_band(tmp_path / "classes.tif") == read_band(town_result / "old_map.tif")
    assert same.mean() > 0.85
    assert sorted(path.name for path in tmp_path.glob("*class*")) == [
        "classes.qml",
        "classes.tif",
        "classes.tif.aux.xml",
    ]


def test_updated_sheets_teach_a_class_that_the_old_map_lacks(job, town, place, tmp_path):
    newer = read_polygons(str(town.current), "map").features
    names = [name.replace("water", "reservoir") for name in newer.columns["class"]]
    sheets = write_map(
        tmp_path / "sheets.gpkg", list(zip(newer.shapes, names, strict=True))[::2], crs=place["crs"]
    )
    run(replace(job, model=None, before=None, updated_map=sheets, steps=4))
    record = json.loads((job.out / "run.json").read_text("utf-8"))
    assert "reservoir" in record["model"]["training"]["class_agreement"]


def test_a_folder_with_other_files_of_the_same_names_is_left_alone(job):
    job.out.mkdir()
    (job.out / "change.tif").write_text("mine")
    with pytest.raises(UserError, match="not a result of Cartodiff"):
        run(job)
    assert [path.read_text() for path in job.out.iterdir()] == ["mine"]
