import math

import pytest
import torch
from cartodiff.core.contract.run_record import Architecture
from cartodiff.core.methods.damage.dataset import PRESETS
from cartodiff.models.networks.changeos import ChangeOs
from cartodiff.models.tasks.damage import build, damage_loss, level_loss, localisation_loss

# Open ground, destroyed, a building of unknown level, and nothing known; a thousand of each.
LABELS = torch.tensor([0, 4, 5, -1]).repeat(1, 1000, 1)


def test_the_localisation_loss_is_cross_entropy_plus_tversky():
    tversky = 1 - 1 / (1 + 0.9 * 1 + 0.1 * 0.5)
    loss = localisation_loss(torch.zeros(LABELS.shape), LABELS)
    assert loss.item() == pytest.approx(math.log(2) + tversky, abs=1e-3)


@pytest.mark.parametrize(("loss", "counted"), [(damage_loss, [0, 1]), (level_loss, [1])])
def test_an_ungraded_building_teaches_no_level(loss, counted):
    logits = torch.zeros(1, 5, 1000, 4, requires_grad=True)
    loss(logits, LABELS).backward()
    assert logits.grad.abs().sum((0, 1, 2)).nonzero().ravel().tolist() == counted
    assert loss(logits, torch.full_like(LABELS, 5)) == 0


def network_of(recipe, **changes):
    names = ("stages", "object_feature", "both_dates")
    options = {name: getattr(PRESETS[recipe], name) for name in names} | changes
    torch.manual_seed(0)
    return build(Architecture("resnet18", 16, options=options), 3)


@pytest.mark.parametrize(
    ("changes", "pyramid", "levels"),
    [
        ({}, "later", "earlier later"),
        ({"object_feature": False}, "later", "later"),
        ({"both_dates": True, "object_feature": False}, "earlier later", "earlier later"),
    ],
)
def test_which_dates_reach_which_branch_of_the_papers_network(changes, pyramid, levels):
    network, taps = network_of("paper", **changes).eval(), []
    network.damage_merge.register_forward_hook(lambda *call: taps.append(call[-1]))
    image = torch.randn(1, 6, 32, 32, requires_grad=True)
    damage, place = network(image)

    def dates_in(output):
        (slope,) = torch.autograd.grad(output.sum(), image, retain_graph=True)
        dates = zip(("earlier", "later"), slope.chunk(2, 1), strict=True)
        return " ".join(date for date, own in dates if own.any())

    assert list(map(dates_in, (place, *taps, damage))) == ["earlier", pyramid, levels]


@pytest.mark.parametrize("recipe", PRESETS)
def test_every_tap_of_every_kernel_gets_a_gradient(recipe):
    """Crops of 64 px are harder than either recipe's, as more taps lie on the padding."""
    network, labels = network_of(recipe), torch.randint(5, (2, 16, 16))
    damage, place = network(torch.randn(2, 6, 64, 64))
    (localisation_loss(place[:, 0], labels) + damage_loss(damage, labels)).backward()
    for name, own in network.named_parameters():
        assert own.grad.any(), name
        assert own.ndim < 4 or own.grad.abs().sum((0, 1)).all(), name


@pytest.mark.parametrize(
    ("encoder", "millions"),
    [("resnet18", 11.2), ("resnet34", 21.3), ("resnet50", 23.5), ("resnet101", 42.5)],
)
def test_the_papers_networks_have_their_published_encoders(encoder, millions):
    with torch.device("meta"):
        network = ChangeOs(3, encoder, width=256, stages=4)
        shapes = [output.shape for output in network(torch.zeros(2, 6, 512, 512))]
    assert shapes == [(2, 5, 128, 128), (2, 1, 128, 128)]
    assert round(sum(own.numel() for own in network.encoder.parameters()) / 1e6, 1) == millions
