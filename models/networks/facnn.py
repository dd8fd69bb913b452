"""FACNN as Zhang et al. (2019) describe it, and on an encoder that can start from ImageNet."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from .encoders import ResNet18
from .layers import Aspp, convolution, enlarge, unit

_RATES = (1, 2, 3)
_ASPP_RATES = (1, 6, 12, 18)

# At stride 16 these reach as far on the ground as the paper's 2, 6 and 12 do at stride 8.
_RESNET_ASPP_RATES = (1, 3, 6)


def _layers(inputs: int, outputs: int, rates: tuple[int, ...]) -> nn.Sequential:
    """The paper puts batch norm after the ReLU."""
    layers: list[nn.Module] = []
    for rate in rates:
        layers += [convolution(inputs, outputs, rate=rate), nn.ReLU(), nn.BatchNorm2d(outputs)]
        inputs = outputs
    return nn.Sequential(*layers)


class Facnn(nn.Module):
    """`width` is the first scale's channels, which double at each of the other three."""

    default_width = 16
    stride = 1
    halo_px = 128

    def __init__(self, bands: int, classes: int, width: int) -> None:
        super().__init__()
        widths = [width, 2 * width, 4 * width, 8 * width]
        self.encoder = nn.ModuleList(
            _layers(inputs, outputs, _RATES)
            for inputs, outputs in zip([bands, *widths], widths, strict=False)
        )
        self.aspp = Aspp(8 * width, 2 * width, _ASPP_RATES)
        self.decoder = nn.ModuleList(_layers(3 * w, w, (1, 1)) for w in reversed(widths[:3]))
        self.head = nn.Conv2d(width, classes, 1)

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """Class logits, and features at an eighth of the resolution."""
        scales: list[Tensor] = []
        for stage in self.encoder:
            scales.append(stage(functional.max_pool2d(scales[-1], 2) if scales else image))
        values = self.aspp(scales[3])
        for stage, skip in zip(self.decoder, reversed(scales[:3]), strict=True):
            values = stage(torch.cat([enlarge(values), skip], 1))
        return self.head(values), functional.avg_pool2d(scales[1], 4)


class FacnnResNet(nn.Module):
    """`width` is the channels of the decoder's finest scale."""

    default_width = 32
    stride = 4
    halo_px = 64

    def __init__(self, bands: int, classes: int, width: int) -> None:
        super().__init__()
        fine, middle, coarse = ResNet18.channels
        wide = 2 * width
        self.encoder = ResNet18(bands)
        self.narrow = unit(coarse, wide, size=1)
        self.context = nn.Sequential(*(unit(wide, wide, rate=rate) for rate in _RATES))
        self.aspp = Aspp(wide, width, _RESNET_ASPP_RATES)
        # Every band's own values join each skip: the encoder sees three bands at most.
        self.middle_skip = unit(middle + bands, wide, size=1)
        self.middle = nn.Sequential(unit(2 * wide, wide), nn.Conv2d(wide, width, 1))
        self.fine_skip = unit(fine + bands, width, size=1)
        self.fine = nn.Sequential(unit(wide, width), unit(width, width))
        self.head = nn.Conv2d(width, classes, 1)
        self.probe: nn.Conv2d | None = None
        self._bands = bands

    def add_probe(self) -> nn.Conv2d:
        """A linear classifier on the encoder's features and the bands. Training leaves it alone."""
        channels = sum(ResNet18.channels) + self._bands
        self.probe = nn.Conv2d(channels, self.head.out_channels, 1).requires_grad_(False)
        return self.probe

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        """Class logits at a quarter of the resolution; features, and any probe's, at an eighth."""
        levels = self.encode(image)
        outputs = self.decode(*levels), levels[1]
        return (*outputs, self.probe_logits(*levels)) if self.probe else outputs

    def probe_logits(self, *levels: Tensor) -> Tensor:
        """The probe on `probe_inputs`. It is linear, so each level is reduced to the classes before
        it is resampled, which saves a seventh of the network's time in int8."""
        assert self.probe is not None and self.probe.bias is not None
        weights = torch.split(self.probe.weight, [*ResNet18.channels, self._bands], 1)
        fine, middle, coarse, colour = map(functional.conv2d, levels, weights)
        finest = functional.avg_pool2d(fine + colour, 2)
        return finest + middle + enlarge(coarse) + self.probe.bias.view(1, -1, 1, 1)

    def encode(self, image: Tensor) -> tuple[Tensor, ...]:
        """Features at strides 4, 8 and 16, and the means of all bands at stride 4."""
        return *self.encoder(image), functional.avg_pool2d(image, 4)

    def decode(self, fine: Tensor, middle: Tensor, coarse: Tensor, colour: Tensor) -> Tensor:
        values = self.narrow(coarse)
        values = self.aspp(values + self.context(values))
        skip = self.middle_skip(torch.cat([middle, functional.avg_pool2d(colour, 2)], 1))
        values = self.middle(torch.cat([enlarge(values), skip], 1))
        skip = self.fine_skip(torch.cat([fine, colour], 1))
        logits: Tensor = self.head(self.fine(torch.cat([enlarge(values), skip], 1)))
        return logits


def probe_inputs(fine: Tensor, middle: Tensor, coarse: Tensor, colour: Tensor) -> Tensor:
    """All that `FacnnResNet.encode` gives, at stride 8."""
    fine, colour = functional.avg_pool2d(fine, 2), functional.avg_pool2d(colour, 2)
    return torch.cat([fine, middle, enlarge(coarse), colour], 1)
