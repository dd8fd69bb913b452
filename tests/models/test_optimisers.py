import pytest
import torch
from cartodiff.core.training.schedule import Recipe
from cartodiff.models.optimisers import optimiser_for, orthogonalised
from cartodiff.models.trainer import State, read_checkpoint, write_checkpoint
from torch import nn

RECIPE = Recipe(crop_px=8, batch=2, learning_rate=0.01, weight_decay=0.01, muon=True)


def test_strong_and_weak_directions_come_out_alike():
    random = torch.Generator().manual_seed(0)
    sizes = torch.logspace(0, -2, 8)[:, None]
    matrices = [sizes * torch.randn(8, width, generator=random) for width in (72, 200)]
    for matrix, even in zip(matrices, orthogonalised(matrices), strict=True):
        assert torch.linalg.svdvals(even).tolist() == pytest.approx([1] * 8, abs=0.35)
        assert ((even * matrix).sum(dim=1) > 0).all()


def test_a_gradient_of_zero_moves_nothing():
    assert not orthogonalised([torch.zeros(4, 9)])[0].any()


def begin():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(3, 6, 3, bias=False), nn.ReLU(), nn.Conv2d(6, 2, 1))
    network.to(memory_format=torch.channels_last)
    return network, optimiser_for(network, RECIPE, {})


def descend(network, optimiser, steps):
    image = torch.randn(2, 3, 8, 8, generator=torch.Generator().manual_seed(1))
    for _ in range(steps):
        optimiser.zero_grad()
        (network(image) - 1).square().mean().backward()
        optimiser.step()


def test_muon_moves_every_layer_and_goes_on_from_a_checkpoint_as_it_would_have(tmp_path):
    whole, resumed = begin(), begin()
    descend(*whole, 3)
    write_checkpoint(tmp_path / "kept", State(step=3), *whole)
    assert not any(map(torch.equal, whole[0].parameters(), resumed[0].parameters()))
    read_checkpoint(tmp_path / "kept", *resumed)
    descend(*whole, 3)
    descend(*resumed, 3)
    assert all(map(torch.equal, whole[0].parameters(), resumed[0].parameters()))
