"""Training the building-change network, and running it."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from builders import read_layer, write_map
from cartodiff.api import UserError, run
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob, BuildingsTrainJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.methods.buildings.train import train
from cartodiff.core.reporting import Reporter
from cartodiff.models.networks.dual_fpn import DualFpn, PublishedDualFpn
from cartodiff.models.networks.encoders import Vgg16
from cartodiff.models.tasks.buildings import focal_losses
from estates import Estate
from torch import nn


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Its estate has demolitions only."""
    folder, estate = tmp_path_factory.mktemp("estate"), Estate()
    for index in range(8):
        row, col = divmod(index, 4)
        estate.house(110 + 70 * row, 15 + 60 * col, 20 + index, 30 - index, 4 + index, "before")
    inputs = estate.write(folder) | estate.write_footprints(folder)
    return BuildingsTrainJob(out=folder / "model.onnx", **inputs, width=16)


def test_demolitions_teach_both_kinds_of_change(job, tmp_path):
    run(replace(job, steps=40))
    estate = Estate()
    wanted = {
        "new": estate.house(130, 40, 30, 26, 8, "after"),
        "demolished": estate.house(190, 170, 24, 34, 6, "before"),
    }
    detect = BuildingsDetectJob(out=tmp_path / "result", model=job.out, **estate.write(tmp_path))
    run(detect)
    objects = read_layer(tmp_path / "result/changes.gpkg", "objects")
    assert sorted(own["to_class"] for own in objects) == ["demolished", "new"]
    for own in objects:
        shape = wanted[own["to_class"]]
        assert own["shape"].intersection(shape).area > 0.6 * own["shape"].union(shape).area
        assert (own["volume_m3"] > 0) == (own["to_class"] == "new")
    # The register lacks the first house, which stood at both dates.
    listed = [shape for shape, _ in estate.footprints["before"][1:]]
    register = write_map(tmp_path / "register.gpkg", [(shape, "house") for shape in listed])
    run(replace(detect, register=register, out=tmp_path / "checked"))
    found = {
        own["to_class"]: own for own in read_layer(tmp_path / "checked/changes.gpkg", "objects")
    }
    assert found.keys() == {"demolished", "missing", "new"}
    assert found["demolished"]["shape"].equals(wanted["demolished"])
    with pytest.raises(UserError, match="trained with heights"):
        run(replace(detect, before_dsm=None, after_dsm=None))


def test_a_baseline_needs_no_heights_and_can_be_trained_further(job, tmp_path):
    flat = replace(job, before_dsm=None, after_dsm=None, steps=1, out=tmp_path / "first.onnx")
    with pytest.raises(UserError, match="no surface models"):
        run(flat)
    run(replace(flat, variant="post-classification"))
    run(replace(flat, start_from=flat.out, out=tmp_path / "second.onnx"))
    card = open_model(tmp_path / "second.onnx").card
    assert (card.settings["variant"], card.layers) == ("post-classification", 0)
    assert card.training.earlier.steps == 1
    images = {"before": job.before, "after": job.after}
    run(BuildingsDetectJob(out=tmp_path / "result", model=tmp_path / "second.onnx", **images))
    assert not (tmp_path / "result/height_change.tif").exists()


def test_the_same_footprints_twice_are_refused(job, tmp_path):
    with pytest.raises(UserError, match="hardly differ"):
        run(replace(job, after_buildings=job.before_buildings, out=tmp_path / "model.onnx"))


@pytest.mark.parametrize(("name", "bands", "stride"), [("vgg16", 1, 1), ("resnet50", 4, 2)])
def test_the_dates_share_one_pyramid(name, bands, stride):
    network = DualFpn(bands, name, "no-dsm", 8, stride).eval()
    values = torch.randn(1, 2 * bands, 32, 64)
    with torch.no_grad():
        (logits, masks), (_, swapped) = network(values), network(values.roll(bands, 1))
    assert logits.shape == (1, 3, 32 // stride, 64 // stride)
    assert torch.allclose(masks, swapped.flip(1), atol=1e-5)


def test_the_papers_head_gets_only_binary_masks_and_heights_and_trains_every_tap():
    torch.manual_seed(0)
    network, seen = PublishedDualFpn(4, "vgg16", "dsm", 4, 20.0), []
    network.head.register_forward_pre_hook(lambda _, given: seen.append(given[0]))
    values = torch.randn(1, 9, 48, 48, requires_grad=True)
    logits, masks = network(values)
    gained = (masks[:, 1] > 0).float() - (masks[:, 0] > 0).float()
    assert set(gained.unique().tolist()) == {-1, 0, 1}
    assert torch.equal(seen[0], torch.stack([-gained, gained, values[:, 8] / 20], 1))
    assert len(network.levels) == 4 and logits.shape == (1, 3, 48, 48)

    (of_masks,) = torch.autograd.grad(masks.square().sum(), values, retain_graph=True)
    assert of_masks[0].flatten(1).any(1).tolist() == [True, True, True, False] * 2 + [False]
    focal_losses(logits, torch.randint(3, (1, 48, 48))).sum().backward()
    for name, layer in network.named_modules():
        if isinstance(layer, nn.Conv2d):
            assert layer.weight.grad.abs().sum((0, 1)).all(), name


def test_each_of_the_papers_epochs_shows_every_patch_once_and_as_it_is(tmp_path):
    estate = Estate((256, 1100))
    estate.house(120, 1000, 30, 50, 8, "after")
    for col in range(250, 1000, 224):
        estate.house(120, col, 30, 30, 12, "before")
    inputs = estate.write(tmp_path) | estate.write_footprints(tmp_path)

    def inspect(dataset, path, reporter):
        held_out, patches = dataset.validation, dataset.samples.sampler
        assert (len(patches), len(held_out)) == (4, 1)
        assert dataset.budget.steps == 200 and not set(patches.tiles) & set(held_out.tiles)
        assert dataset.samples.height_range_m == pytest.approx(12, abs=1.5)
        stored = sorted(block.values.tobytes() for block in patches)
        epochs = [[patches.batch(step, 3, 0) for step in (first, first + 1)] for first in (0, 2)]
        shown = [[v.tobytes() for batch in epoch for v, _ in batch] for epoch in epochs]
        assert sorted(shown[0]) == sorted(shown[1]) == stored and shown[0] != shown[1]
        assert np.shape([labels for _, labels in dataset.samples.crops(dataset, 0)]) == (
            4,
            224,
            224,
        )
        raise StopIteration

    job = BuildingsTrainJob(str(tmp_path / "m.onnx"), **inputs, recipe="paper", align="none")
    with pytest.raises(StopIteration):
        train(job, inspect, Reporter())


def test_a_model_of_the_papers_recipe_runs_and_keeps_its_wiring(job, tmp_path):
    small = {"network": "resnet18", "width": 4, "steps": 1, "align": "none"}
    first = replace(job, recipe="paper", out=tmp_path / "first.onnx", **small)
    run(first)
    run(replace(first, recipe="fast", start_from=first.out, out=tmp_path / "second.onnx"))
    cards = [open_model(tmp_path / f"{name}.onnx").card for name in ("first", "second")]
    assert cards[0].network == cards[1].network and cards[0].network.options["height_range_m"] > 9
    inputs = {name: getattr(job, name) for name in ("before", "after", "before_dsm", "after_dsm")}
    found = run(BuildingsDetectJob(tmp_path / "result", model=first.out, align="none", **inputs))
    assert "demolished" in found.figures


@pytest.mark.parametrize("normed", [False, True])
def test_vgg16_computes_what_the_published_layout_does(normed):
    layers, inputs = [], 3
    for depth, width in ((2, 64), (2, 128), (3, 256), (3, 512), (3, 512)):
        for _ in range(depth):
            layers += [nn.Conv2d(inputs, width, 3, padding=1), *[nn.BatchNorm2d(width)] * normed]
            layers, inputs = [*layers, nn.ReLU()], width
        layers.append(nn.MaxPool2d(2))
    published, encoder = nn.Sequential(*layers[:-1]).eval(), Vgg16(3).eval()
    for layer in published:
        if isinstance(layer, nn.BatchNorm2d):
            layer.running_mean.normal_()
    encoder.start_from({f"features.{key}": own for key, own in published.state_dict().items()})
    image = torch.randn(1, 3, 32, 32)
    with torch.no_grad():
        assert torch.allclose(encoder(image)[-1], published(image), atol=1e-4)


def test_the_focal_loss_discounts_easy_pixels_and_favours_change():
    chances = torch.tensor([[0.9, 0.05, 0.05], [0.25, 0.5, 0.25]])
    losses = focal_losses(chances.log(), torch.tensor([0, 1]))
    assert losses.tolist() == pytest.approx([-0.01 * math.log(0.9), 2 * 0.25 * math.log(2)], 1e-4)
