"""The three sources of graded buildings, each through to a model."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from builders import box, read_layer, write_map
from cartodiff.api import UserError, run
from cartodiff.core.contract.jobs.damage import DamageDetectJob, DamageTrainJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.methods.damage.dataset import PRESETS
from cartodiff.core.methods.damage.footprints import open_graded, open_reviewed, read_levels
from cartodiff.core.methods.damage.train import train
from cartodiff.core.methods.damage.voting import BY_LABELS, VOTE
from cartodiff.core.methods.damage.xbd import FIELD, lay_out
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.result import open_result
from cartodiff.core.training.schedule import Budget, Recipe
from cartodiff.models.networks.changeos import ChangeOs
from cartodiff.models.networks.layers import enlarge
from cartodiff.models.tasks import damage
from disaster import AS_THEY_ARE, roof_model, street_grid, write_village
from PIL import Image
from verdicts import grade

HOUSES = street_grid()
BRIEFLY = {"steps": 1, "width": 8}


@pytest.fixture
def village(tmp_path):
    return write_village(tmp_path, HOUSES, (192, 192)) | AS_THEY_ARE


def write_xbd(folder, subtypes):
    """One pair for each subtype, with one building from (10, 20) to (30, 60)."""
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True)
    for number, subtype in enumerate(subtypes):
        picture = np.random.default_rng(number).integers(9, 99, (128, 128, 3), np.uint8)
        picture[20:60, 10:30] = 200 + number
        for date in ("pre", "post"):
            Image.fromarray(picture).save(folder / f"images/storm_{number}_{date}_disaster.png")
        wkt = "POLYGON ((10 20, 30 20, 30 60, 10 60, 10 20))"
        label = {"features": {"xy": [{"wkt": wkt, "properties": {"subtype": subtype}}]}}
        (folder / f"labels/storm_{number}_post_disaster.json").write_text(json.dumps(label))
    return folder


def test_a_review_trains_a_model_and_trains_it_further(village, tmp_path, monkeypatch):
    fast = PRESETS["fast"]
    monkeypatch.setitem(PRESETS, "fast", replace(fast, recipe=replace(fast.recipe, crop_px=64)))
    run(DamageDetectJob(**village, out=tmp_path / "out", from_scratch=True))
    result, first, further = open_result(tmp_path / "out"), tmp_path / "1.onnx", tmp_path / "2.onnx"
    for place, level in HOUSES[:16]:
        grade(result, box(*place), level)
    run(DamageTrainJob(out=first, grades=result.folder, steps=80, width=16))
    # So short a training leaves soft probabilities, which the usual weights would tip.
    run(DamageDetectJob(**village, model=first, out=tmp_path / "new", vote_weights="1,1,1,1"))
    levels = [row["level"] for row in read_layer(tmp_path / "new/changes.gpkg", "buildings")]
    assert levels[16:] == [level for _, level in HOUSES[16:]]

    run(DamageTrainJob(out=further, grades=result.folder, start_from=first, steps=1))
    training = open_model(further).card.training
    assert list(training.others["graded_buildings"].values()) == [4, 4, 4, 4]
    assert training.earlier.steps == 80


def test_grades_correct_the_buildings_that_a_model_found(village, tmp_path):
    area = write_map(tmp_path / "area.gpkg", [(box(0, 0, 32, 96), "area")])
    options = {"buildings": None, "model": roof_model(tmp_path / "m.onnx"), "area": area}
    run(DamageDetectJob(**village | options, out=tmp_path / "out"))
    result = open_result(tmp_path / "out")
    grade(result, box(*HOUSES[0][0]), 4)
    grade(result, box(*HOUSES[1][0]), 0)
    labels = open_reviewed(result.folder, print).reader(result.grid.crs)
    row = labels(result.grid.at(result.grid.whole.grown(20)))[30, 20:]
    # Graded, struck out, ungraded, open ground, and a house where the model never looked.
    assert row[[10, 42, 74, 90, 106]].tolist() == [4, 0, 5, 0, -1]


def test_a_field_trains_and_a_missing_level_is_noted(village, tmp_path):
    shapes = [(box(*place), "") for place, _ in HOUSES]
    layer = write_map(tmp_path / "g.gpkg", shapes, grade=[min(level, 3) for _, level in HOUSES])
    options = village | {"buildings": layer, "damage_field": "grade"}
    run(DamageTrainJob(**options, out=tmp_path / "m.onnx", **BRIEFLY))
    assert open_model(tmp_path / "m.onnx").card.unlearnt == (4,)


def test_an_xbd_folder_trains_and_its_outlines_lie_on_its_pictures(tmp_path):
    folder = write_xbd(tmp_path / "xbd" / "train", ["no-damage", "destroyed", "un-classified"])
    laid = lay_out(str(folder), tmp_path)
    image, labels = open_image(laid.after, "image"), open_graded(laid.buildings, FIELD)
    red, levels = image.read(image.grid).values[0], labels.reader(image.grid.crs)(image.grid)
    assert [red[levels == level].tolist() for level in (1, 4, 5)] == [
        [200 + number] * 800 for number in range(3)
    ]
    for part in ("test", "hold"):
        write_xbd(folder.parent / part, ["major-damage"])
    events = []
    run(
        DamageTrainJob(out=tmp_path / "m.onnx", xbd=folder.parent, **BRIEFLY),
        listener=events.append,
    )
    assert "parts for scoring: hold, test." in str(events)
    counts = open_model(tmp_path / "m.onnx").card.training.others["graded_buildings"]
    assert list(counts.values()) == [1, 0, 0, 1]


def test_xbds_parts_for_scoring_are_learnt_only_if_chosen_themselves(tmp_path):
    folder = write_xbd(tmp_path / "xbd" / "Holdout", ["destroyed"])
    with pytest.raises(UserError, match="only parts for scoring: Holdout"):
        lay_out(str(folder.parent), tmp_path)
    assert len(read_layer(lay_out(str(folder), tmp_path).buildings, "buildings")) == 1


def test_the_papers_recipe_samples_learns_and_ends_as_the_paper_does(
    village, tmp_path, monkeypatch
):
    paper = PRESETS["paper"]
    assert paper.recipe == Recipe(512, 16, 0.03, 1e-4, "poly", 0.9)
    monkeypatch.setitem(PRESETS, "paper", replace(paper, recipe=replace(paper.recipe, crop_px=32)))

    def trainer(dataset, path, reporter):
        # All steps, and the last weights.
        assert (dataset.budget, dataset.validation) == (Budget(None, 60_000), [])
        crops = [crop for step in range(4) for crop in dataset.samples.crops(dataset, step)]
        values, labels = map(np.stack, zip(*crops, strict=True))
        assert (labels > 0).mean() == pytest.approx(1 / 4, abs=0.03)
        # Neither lit anew nor shifted: each roof has one colour, and lies on its label.
        by_pixel = np.moveaxis(values, 1, -1)
        assert [len(np.unique(by_pixel[labels == n], axis=0)) for n in (1, 2, 3, 4)] == [1] * 4

        network = ChangeOs(3, "resnet18", width=8, stages=3).eval()
        logits, place = (enlarge(own, 4) for own in network(torch.tensor(values[:16])))
        true = torch.tensor(labels[:16]).long()
        wanted = damage.localisation_loss(place[:, 0], true) + damage.damage_loss(logits, true)
        loss = damage.DamageTask(network, dataset, torch.device("cpu")).loss(0)
        assert loss.item() == pytest.approx(wanted.item(), rel=0.02)
        damage.train(replace(dataset, budget=Budget(None, 1)), path, reporter)

    job = DamageTrainJob(**village, out=str(tmp_path / "m.onnx"), recipe="paper", width=8)
    train(job, trainer, Reporter())
    card = open_model(job.out).card
    assert card.network.options == {"stages": 4, "object_feature": True, "both_dates": False}
    assert card.settings == {VOTE: BY_LABELS}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("labels/storm_0_post_disaster.json", "{", "is damaged"),
        ("labels/storm_0_post_disaster.json", None, "has no labels"),
        ("images/storm_0_pre_disaster.png", None, "does not exist"),
    ],
)
def test_a_broken_xbd_folder_is_named(tmp_path, name, content, message):
    path = write_xbd(tmp_path / "xbd", ["destroyed"]) / name
    path.write_text(content) if content else path.unlink()
    with pytest.raises(UserError, match=message):
        run(DamageTrainJob(out=tmp_path / "m.onnx", xbd=tmp_path / "xbd"))


@pytest.mark.parametrize(
    ("texts", "levels"),
    [
        (["no-damage", "Minor damage", "MAJOR", "destroyed", "un-classified"], [1, 2, 3, 4, 5]),
        (["1", "4", "", "0"], [1, 4, 5, 5]),
        (["0", "1", "3"], [1, 2, 4]),
        (["No visible damage", "Possibly damaged", "Damaged"], [1, 2, 3]),
    ],
)
def test_levels_are_read_as_names_or_numbers(texts, levels):
    assert read_levels(texts, "The field")[0].tolist() == levels


def test_mistakes_are_named_before_any_training(village, tmp_path):
    alike = write_map(tmp_path / "alike.gpkg", [(box(8, 8, 16, 16), "")], damage=[4])
    for options, message in [
        ({"buildings": None}, "No graded buildings"),
        ({"xbd": tmp_path}, "Several sources"),
        ({"before": ""}, "need the images"),
        ({"damage_field": "harm"}, "no field 'harm'"),
        ({"damage_field": "class"}, "no level of damage: 'house'"),
        ({"buildings": alike}, "nothing to tell apart"),
    ]:
        with pytest.raises(UserError, match=message):
            run(DamageTrainJob(**village | options, out=tmp_path / "m.onnx"))
