from dataclasses import replace

import numpy as np
import pytest
import rasterio
import torch
from builders import write_raster
from cartodiff.api import DetectJob, Learning, Notice, TrainJob, UserError, run
from cartodiff.core.inference.model import open_model
from cartodiff.models.export import stored_weights
from cartodiff.models.networks.facnn import Facnn
from torch import nn


@pytest.fixture
def train(town, tmp_path):
    def trained(name="model.onnx", **options):
        events, options = [], {"map": town.map, "image": town.before, "steps": 2, **options}
        finished = run(TrainJob(out=tmp_path / name, **options), listener=events.append)
        return open_model(finished.output), events

    return trained


def test_facnn_has_the_papers_rates_and_keeps_the_resolution():
    network = Facnn(bands=4, classes=5, width=4)

    def rates(module):
        convolutions = (m for m in module.modules() if isinstance(m, nn.Conv2d))
        return [m.dilation[0] for m in convolutions if m.kernel_size == (3, 3)]

    assert [rates(stage) for stage in network.encoder] == [[1, 2, 3]] * 4
    assert max(rates(network.aspp)) == 18
    assert network(torch.zeros(1, 4, 64, 96))[0].shape == (1, 5, 64, 96)


def test_a_model_describes_itself_and_has_a_learning_curve(train):
    model, events = train(network="facnn", width=4, steps=3)
    card = model.card
    assert (card.bands, card.resolution_m, card.network.width) == (3, 0.5, 4)
    assert "woodland" in [land_class.value for land_class in card.legend.classes]
    curve = [event for event in events if isinstance(event, Learning)]
    assert [point.step for point in curve] == [1, 2, 3]
    assert curve[-1].class_agreement == card.training.class_agreement
    assert len(curve[-1].class_agreement) >= 4


def test_every_tap_of_facnn_learns_from_the_fast_recipes_crops(train):
    weights = stored_weights(train(network="facnn", width=4, steps=1)[0].path)
    # The outer taps start at zero.
    assert weights["aspp.branches.3.0.weight"].abs().sum(dim=(0, 1)).all()


@pytest.mark.parametrize("bands", [1, 5])
def test_any_number_of_bands(train, town, tmp_path, bands):
    with rasterio.open(town.before) as raster:
        values = raster.read([1, 2, 3, 2, 1][:bands]).astype("u2") * 8
        image = write_raster(tmp_path / "a.tif", values, transform=raster.transform, crs=raster.crs)
    model, _ = train(image=image)
    assert model.card.network.pretrained
    assert model.read(np.zeros((bands, 64, 64), "f4")).logits.shape[1:] == (16, 16)


def test_a_seed_and_steps_repeat_a_training(train):
    first, again, other = (
        stored_weights(train(f"{n}.onnx", seed=seed)[0].path)["head.weight"]
        for n, seed in enumerate((1, 1, 2))
    )
    assert first.equal(again) and not first.equal(other)


def test_training_goes_on_from_a_model(train, town_model):
    fresh, further = train()[0].card, train("further.onnx", start_from=town_model)[0].card
    assert further.training.earlier.steps == 230
    assert further.training.agreement > fresh.training.agreement + 0.2


def test_a_detection_goes_on_from_a_model(town, town_model, tmp_path):
    job = DetectJob(
        map=town.current, after=town.after, out=tmp_path, start_from=town_model, steps=2
    )
    run(job)
    earlier, card = (open_model(path).card for path in (town_model, tmp_path / "model.onnx"))
    assert card.training.earlier == earlier.training
    assert card.zoom == earlier.zoom and card.has_probe
    assert card.training.agreement > earlier.training.agreement - 0.2
    with pytest.raises(UserError, match="finished model was given too"):
        run(replace(job, model=town_model))


def test_without_weights_it_stops_unless_it_is_told_to_start_from_scratch(
    train, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    with pytest.raises(UserError, match=r"could not be downloaded.* --weights .* --from-scratch"):
        train()
    model, events = train(from_scratch=True)
    assert not model.card.network.pretrained
    assert any(isinstance(e, Notice) and e.warning and "without ImageNet" in e.text for e in events)


def test_a_weights_folder_without_weights_is_an_error(train, tmp_path):
    with pytest.raises(UserError, match=r"has no model\.safetensors"):
        train(weights=tmp_path)
