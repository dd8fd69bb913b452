"""Planted changes, with a model for which each class is the band that a pixel is brightest in."""

import json
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from builders import box, write_map, write_raster
from cartodiff.api import DetectJob, Notice, ProjectCreateJob, RefineJob, ReportJob, UserError, run
from cartodiff.core.contract.jobs.folders import CountJob
from cartodiff.core.contract.planted import NOT_LEARNT, CoveringObject, Plant, read_check
from cartodiff.core.methods.land_cover.learnt import judge
from cartodiff.core.styles.palette import default_legend
from reports import table, words_of
from toy_models import deepness_model, own_model

SIDE_PX = 2304
NAMES = ("field", "forest", "water")
COLOURS = {"field": (200, 60, 60), "forest": (60, 200, 60), "water": (60, 60, 200)}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Stripes of the three classes, in which nothing has changed."""
    folder = tmp_path_factory.mktemp("stripes")
    image = np.random.default_rng(0).integers(0, 12, (3, SIDE_PX, SIDE_PX), np.uint8)
    polygons = []
    for number, col in enumerate(range(0, SIDE_PX, 128)):
        name = NAMES[number % 3]
        image[:, :, col : col + 128] += np.uint8(COLOURS[name])[:, None, None]
        polygons.append((box(0, col, SIDE_PX, 128), name))
    image[:, :700] = 0
    return DetectJob(
        out=folder / "out",
        map=write_map(folder / "map.gpkg", polygons),
        after=write_raster(folder / "after.tif", image, nodata=0),
        model=own_model(folder / "model.onnx"),
        mmu="200m2",
        precision="float32",
    )


def detect(job, tmp_path, listener=None, **changes):
    job = replace(job, out=tmp_path / "out", **changes)
    return run(job, listener=listener), read_check(job.out)


def test_a_model_that_knows_the_classes_finds_them_and_leaves_no_trace(job, tmp_path):
    finished, check = detect(job, tmp_path)
    assert finished.summary.startswith("Found 0 changes")
    assert finished.figures["changed_pixels"] == 0 and finished.figures["learnt"]
    assert finished.figures["planted_changes"] >= 16
    by_size = check.by(attrgetter("area_m2"))
    assert set(by_size) == {400, 800, 2000} and by_size[800].share == by_size[2000].share == 1
    assert finished.figures["planted_recall"] == round(check.total.share, 3)
    assert len(check.by(attrgetter("earlier", "later"))) == 6
    assert f"It found {check.total} such changes" in words_of(tmp_path / "out")
    rows = table(tmp_path / "out", "planted")
    assert sum(int(row["found"]) for row in rows) == check.total.found
    assert detect(job, tmp_path)[1] == check != detect(job, tmp_path, seed=1)[1]


def test_refine_restates_it(job, tmp_path):
    first, check = detect(job, tmp_path)
    out, profile = tmp_path / "out", tmp_path / "rules.ini"
    assert run(RefineJob(out, threshold=1)).figures["planted_recall"] == 0
    assert "misses nearly all small changes of any kind" in words_of(out)
    run(RefineJob(out, threshold=0.5, mmu="1000m2"))
    assert set(read_check(out).by(attrgetter("area_m2"))) == {2000}
    profile.write_text("[ignore]\nwater -> *")
    run(RefineJob(out, mmu="200m2", profile=profile))
    assert set(read_check(out).by(attrgetter("earlier"))) == {0, 1}
    assert run(RefineJob(out, profile="none")).figures == first.figures
    assert read_check(out) == check


def test_a_model_that_has_not_learnt_the_map_is_the_headline(job, tmp_path):
    events, out = [], tmp_path / "out"
    model = own_model(tmp_path / "blank.onnx", gain=0)
    finished, check = detect(job, tmp_path, events.append, model=model)
    assert Notice(check.not_learnt, warning=True) in events
    assert finished.figures["learnt"] is False and finished.figures["objects"] == 0
    for each in (finished, run(RefineJob(out)), run(CountJob(out)), run(ReportJob(out))):
        assert each.summary.startswith(NOT_LEARNT + "\n") and "Found 0" not in each.summary
    words = words_of(out)
    assert f"Summary {NOT_LEARNT}" in words and "No change was detected" not in words


@pytest.mark.parametrize("kind", [DetectJob, ProjectCreateJob])
@pytest.mark.parametrize(("gain", "learnt"), [(8, True), (0, False)])
def test_the_loss_of_a_whole_class_is_no_sign_of_a_bad_model(tmp_path, kind, gain, learnt):
    wood, images = box(64, 64, 128, 128), {}
    for date, colour in (("before", "forest"), ("after", "field")):
        image = np.random.default_rng(len(date)).integers(0, 12, (3, 256, 256), np.uint8)
        ground = np.tile(np.uint8(COLOURS["field"])[:, None, None], (1, 256, 256))
        ground[:, 64:192, 64:192] = np.uint8(COLOURS[colour])[:, None, None]
        ground[:, :, 224:] = np.uint8(COLOURS["water"])[:, None, None]
        images[date] = write_raster(tmp_path / f"{date}.tif", image + ground)
    old = write_map(
        tmp_path / "map.gpkg", [(wood, "forest"), (box(0, 0, 256, 224) - wood, "field")]
    )
    model = own_model(tmp_path / "model.onnx", gain=gain)
    job = kind(out=tmp_path / "out", map=old, model=model, **images, align="none", tones="none")
    assert run(job).figures["learnt"] is learnt


def test_a_class_that_the_model_does_not_know_is_not_planted(job, tmp_path):
    model = own_model(tmp_path / "two.onnx", default_legend(NAMES), unlearnt=(2,))
    _, check = detect(job, tmp_path, model=model)
    assert set(check.by(attrgetter("earlier", "later"))) == {(0, 1), (1, 0)}


@pytest.mark.parametrize("compare", ["evidence", "plain"])
def test_with_a_deepness_model_in_an_area_of_interest(job, tmp_path, compare):
    area = write_map(tmp_path / "area.gpkg", [(box(100, 130, 2200, 2170), "x")])
    model = deepness_model(tmp_path / "deepness.onnx", shape=(1, 3, 128, 128))
    finished, _ = detect(job, tmp_path, model=model, area=area, compare=compare, mmu="150m2")
    assert finished.figures["planted_recall"] > 0.5 and finished.figures["learnt"]


def test_it_is_skipped_where_it_would_cost_too_much_but_agreement_still_counts(job, tmp_path):
    job = replace(job, area=write_map(tmp_path / "area.gpkg", [(box(800, 0, 400, 400), "x")]))
    finished, _ = detect(job, tmp_path)
    assert finished.figures["planted_recall"] is None and finished.figures["learnt"]
    assert "would take over a tenth" in finished.summary
    assert "would take over a tenth" in words_of(tmp_path / "out")
    finished, _ = detect(job, tmp_path, model=own_model(tmp_path / "wrong.onnx", gain=-8))
    assert finished.summary.startswith(NOT_LEARNT)

    (tmp_path / "out" / "planted.json").write_text("{")
    with pytest.raises(UserError, match="json is damaged"):
        run(RefineJob(tmp_path / "out"))
    (tmp_path / "out" / "planted.json").unlink()
    assert "planted_recall" not in run(RefineJob(tmp_path / "out")).figures


@pytest.mark.parametrize(
    ("shares", "named", "learnt"),
    [
        ([0.95, 0.0], None, False),
        ([0.95, 0.0], 4, False),
        ([0.95, 0.0], 30, True),
        ([0.6, 0.4, 0.2, 0.05, 0.0, 0.0], None, True),
        ([0.6, 0.4, 0.2, 0.05, 0.0, 0.0], 6, True),
        ([0.9, 0.9], 0, False),
    ],
)
def test_a_coarse_map_is_not_taken_for_an_untrained_model(shares, named, learnt):
    seen = (CoveringObject(0.9, 100, 10, 1),)
    plants = [] if named is None else [Plant(0, 1, 100, 10, seen * (n < named)) for n in range(40)]
    assert bool(judge(shares, plants, 50, given=False)) != learnt


def test_a_trained_run_checks_itself(town_result):
    figures = json.loads((town_result / "run.json").read_bytes())["figures"]
    assert figures["learnt"] and figures["planted_changes"] >= 30
    assert figures["planted_recall"] > 0.4
