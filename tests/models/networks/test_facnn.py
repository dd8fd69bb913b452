import torch
from cartodiff.models.networks.facnn import FacnnResNet, probe_inputs


def test_the_probe_gives_level_by_level_what_it_was_fitted_to_give():
    torch.manual_seed(0)
    network = FacnnResNet(5, 4, 8).eval()
    probe, image = network.add_probe(), torch.randn(2, 5, 64, 96)
    with torch.no_grad():
        expected = probe(probe_inputs(*network.encode(image)))
        torch.testing.assert_close(network(image)[2], expected, atol=1e-4, rtol=1e-4)
