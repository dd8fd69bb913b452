import numpy as np
import pytest
import torch
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.methods.damage.encoder import open_encoder
from cartodiff.core.reporting import Reporter
from cartodiff.models.networks.encoders import ResNet
from safetensors.torch import save_file


def test_it_computes_what_the_resnet_in_torch_does(tmp_path):
    torch.manual_seed(0)
    network, image = ResNet(3, "resnet18", 3), torch.randn(2, 3, 40, 56)
    network(image * 3 + 1)  # This moves batch norm's statistics.
    save_file(network.eval().state_dict(), tmp_path / "model.safetensors")
    given = open_encoder(DamageDetectJob(weights=str(tmp_path)), 3, Reporter())(image.numpy())
    for ours, theirs in zip(given, network(image), strict=True):
        np.testing.assert_allclose(ours, theirs.detach().numpy(), atol=1e-4)

    save_file(ResNet(3, "resnet50", 3).state_dict(), tmp_path / "model.safetensors")
    with pytest.raises(UserError, match="not that of a ResNet-18"):
        open_encoder(DamageDetectJob(weights=str(tmp_path)), 3, Reporter())
