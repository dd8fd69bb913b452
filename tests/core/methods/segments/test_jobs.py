"""`segments detect` and `segments train`, from files to files, with real training."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from builders import box, read_band, read_layer, write_map, write_raster
from cartodiff.api import Cancelled, EvaluateJob, Notice, Progress, RefineJob, UserError, run
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.methods.segments.dataset import PRESETS
from cartodiff.core.methods.segments.sources import open_sources
from cartodiff.core.training.schedule import TRAINING
from cartodiff.models.export import stored_weights
from village import BUILT, BURNT, SHAPE, STANDING, texture

SMALL = {"width": 8, "steps": 60}
# The village's images line up, and the align has tests of its own.
AS_IS = {"align": "none", "tones": "none"}


def notices(job, *, stop_at=2.0):
    heard = []

    def listen(event):
        if isinstance(event, Notice):
            heard.append(event.text)
        training = isinstance(event, Progress) and event.stage == TRAINING
        if training and event.stage_fraction >= stop_at:
            raise Cancelled

    run(job, listener=listen)
    return " ".join(heard)


@pytest.fixture(scope="module")
def impact(village, tmp_path_factory):
    folder = tmp_path_factory.mktemp("impact") / "result"
    run(SegmentsDetectJob(folder, **village.dates, **SMALL))
    return folder


@pytest.fixture(scope="module")
def building_model(village, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "buildings.onnx"
    options = {**village.dates, **village.footprints, **SMALL, **AS_IS}
    run(SegmentsTrainJob(path, **options, network="lstm", segment_on="both"))
    return path


@pytest.fixture
def train(village, tmp_path):
    return SegmentsTrainJob(tmp_path / "model.onnx", **village.dates, **AS_IS, width=4, steps=2)


@pytest.fixture
def detect(village, tmp_path):
    return SegmentsDetectJob(tmp_path / "result", **village.dates, **AS_IS, width=4, steps=2)


def test_two_images_alone_give_the_impacted_area(village, impact):
    changed = read_band(impact / "change.tif") == 1
    assert changed[village.fates == BURNT].mean() > 0.85
    assert changed[:, 176:384].mean() < 0.02
    assert read_layer(impact / "changes.gpkg", "objects")[0]["to_class"] == "changed"
    assert "Changed" in (impact / "report.html").read_text(encoding="utf-8")


def test_the_result_can_be_cut_again(impact, tmp_path):
    folder = shutil.copytree(impact, tmp_path / "result")
    # The burnt quarter has 4.1 ha, and the new one less than half of that.
    assert run(RefineJob(folder, mmu="3ha")).figures["objects"] == 1


def test_the_saved_model_gives_the_same_scores_in_an_area(village, impact, tmp_path):
    area = write_map(tmp_path / "area.gpkg", [(box(37, 101, 200, 450), "area")])
    folder = tmp_path / "result"
    run(SegmentsDetectJob(folder, **village.dates, model=impact / "model.onnx", area=area))
    whole = read_band(impact / "score.tif")[37:237, 101:551]
    np.testing.assert_allclose(read_band(folder / "score.tif").astype(int), whole, atol=1)


def test_identical_images_have_no_change_and_train_nothing(village, detect, train):
    assert "match everywhere" in notices(replace(detect, after=village.before))
    assert not read_band(detect.out / "change.tif").any()
    assert not (detect.out / "model.onnx").exists()
    with pytest.raises(UserError, match="match everywhere"):
        run(replace(train, after=village.before))


def test_images_of_different_places_are_refused(detect, tmp_path):
    other = 120 + 20 * texture(np.random.default_rng(1))
    after = write_raster(tmp_path / "other.tif", np.stack([other.astype(np.uint8)] * 3))
    with pytest.raises(UserError, match="too little in common"):
        run(replace(detect, after=after))


def test_footprints_of_two_dates_teach_new_and_demolished(
    village, building_model, detect, tmp_path
):
    run(replace(detect, model=building_model, segment_on="both"))
    classes = read_band(detect.out / "classification.tif")
    # The legend's classes are numbered from 1: no building, building, new, demolished.
    for fate, number in ((0, 1), (STANDING, 2), (BUILT, 3), (BURNT, 4)):
        assert (classes[village.fates == fate] == number).mean() > 0.7
    objects = read_layer(detect.out / "changes.gpkg", "objects")
    assert {own["to_class"] for own in objects} == {"new", "demolished"}
    names = {STANDING: "building", BUILT: "new", BURNT: "demolished"}
    fates = write_map(tmp_path / "fates.gpkg", [(own, names[fate]) for own, fate in village.houses])
    figures = run(EvaluateJob(detect.out, fates)).figures
    true_px = np.bincount(village.fates.ravel())[[0, STANDING, BUILT, BURNT]]
    assert np.sum(figures["classification"]["confusion"], axis=1).tolist() == true_px.tolist()
    assert figures["pixel"]["true"] == true_px[2:].sum()


def test_the_users_polygons_are_judged_whole(village, building_model, detect, tmp_path):
    houses = write_map(tmp_path / "houses.gpkg", village.houses)
    heard = notices(replace(detect, model=building_model, objects=houses))
    assert "learnt from slic segments of both images, and now gets polygons" in heard
    changed = read_layer(detect.out / "changes.gpkg", "polygons")
    assert {own["changed_share"] for own in changed} == {1}
    assert sorted(own["class"] for own in changed) == [BURNT] * 18 + [BUILT] * 8
    objects = [own["shape"] for own in read_layer(detect.out / "changes.gpkg", "objects")]
    assert len(objects) == len(changed)
    for own in changed:
        assert min((shape ^ own["shape"]).area for shape in objects) < 0.01


def test_a_cancelled_training_goes_on_to_the_same_model(village, train, tmp_path, monkeypatch):
    monkeypatch.setattr("cartodiff.models.trainer.checkpoint_every_s", lambda seconds: 0)
    monkeypatch.setattr("cartodiff.core.reporting.SECONDS_BETWEEN_EVENTS", 0)
    # So few that the second round thins them, which a resumed job has to do again.
    presets = "cartodiff.core.methods.segments.dataset.PRESETS"
    monkeypatch.setattr(presets, {"fast": replace(PRESETS["fast"], per_cluster=5)})
    changes = write_raster(tmp_path / "mask.tif", (village.fates == BURNT).astype(np.uint8))
    job = replace(train, changes=changes, network="difference", steps=6)
    with pytest.raises(Cancelled):
        notices(job, stop_at=0.6)
    assert "goes on from step 4" in notices(job)
    run(replace(job, out=tmp_path / "whole.onnx"))
    resumed, whole = stored_weights(job.out), stored_weights(tmp_path / "whole.onnx")
    assert all(resumed[name].equal(whole[name]) for name in whole)


def test_a_model_learns_on_as_it_was_built(village, building_model, train):
    run(replace(train, **village.footprints, start_from=building_model, steps=1))
    earlier, later = open_model(building_model).card, open_model(train.out).card
    assert (later.network, later.training.earlier) == (earlier.network, earlier.training)
    stems = [stored_weights(path)["earlier.0.weight"] for path in (building_model, train.out)]
    assert (stems[0] - stems[1]).abs().max() < 0.01
    with pytest.raises(UserError, match="has learnt building change"):
        run(replace(train, out=train.out.with_name("other.onnx"), start_from=building_model))


def test_labels_count_only_in_the_area_and_an_unseen_class_is_never_given(
    village, train, detect, tmp_path
):
    area = write_map(tmp_path / "west.gpkg", [(box(0, 0, SHAPE[0], 300), "area")])
    job = replace(train, **village.footprints, area=area, recipe="paper", steps=1)
    assert "too little of these classes to learn them: New building." in notices(job)
    run(replace(detect, model=job.out, threshold=0.01))
    assert 3 not in read_band(detect.out / "classification.tif")


def test_a_model_learns_at_the_scale_of_the_mmu_and_keeps_it(village, train, detect, tmp_path):
    burnt = np.zeros(SHAPE, np.uint8)
    burnt[:, :144] = 1
    changes = write_raster(tmp_path / "mask.tif", burnt)
    run(replace(train, changes=changes, mmu="1500px"))
    card = open_model(train.out).card
    assert (card.zoom, card.resolution_m) == (1 / 2, pytest.approx(1, rel=0.01))
    counts = card.training.others["labelled_objects"]
    assert sum(counts.values()) == pytest.approx(burnt.size / 40**2, rel=0.5)
    assert counts["changed"] / sum(counts.values()) == pytest.approx(1 / 4, abs=0.07)
    assert open_sources(replace(detect, mmu="50px"), model=str(train.out)).zoom == 1 / 2


def test_labels_that_cannot_teach_are_refused(village, train, tmp_path):
    same = dict.fromkeys(village.footprints, village.before_buildings)
    everything = write_map(tmp_path / "all.gpkg", [(box(0, 0, *SHAPE), "changed")])
    for options, cause in (
        ({"before_buildings": village.before_buildings}, "only one date"),
        ({**village.footprints, "changes": everything}, "Both a mask"),
        (same, "are changed for the most part"),
        ({"changes": everything}, "are unchanged for the most part"),
    ):
        with pytest.raises(UserError, match=cause):
            run(replace(train, **options))
    assert not train.out.exists()
