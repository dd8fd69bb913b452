"""ResNet-18 through its third stage, with the parameter names of the published weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential()
        if stride > 1:
            shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False)
            self.downsample = nn.Sequential(shortcut, nn.BatchNorm2d(outputs))

    def forward(self, values: Tensor) -> Tensor:
        residual = self.bn2(self.conv2(self.bn1(self.conv1(values)).relu_()))
        total: Tensor = residual.add_(self.downsample(values)).relu_()
        return total


def _stage(inputs: int, outputs: int, stride: int) -> nn.Sequential:
    return nn.Sequential(_Block(inputs, outputs, stride), _Block(outputs, outputs, 1))


class ResNet18(nn.Module):
    """Takes an image's first three bands, or all if it has fewer."""

    channels = (64, 128, 256)

    def __init__(self, bands: int) -> None:
        super().__init__()
        self.bands = min(bands, 3)
        self.conv1 = nn.Conv2d(self.bands, 64, 7, 2, 3, bias=False)
        self.bn1 = nn.BatchNorm2d(64)
        self.layer1 = _stage(64, 64, 1)
        self.layer2 = _stage(64, 128, 2)
        self.layer3 = _stage(128, 256, 2)
        self._frozen: list[nn.Module] = []

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take ImageNet weights. With fewer than three bands, their mean stands in for grey."""
        own = {name: weights[name] for name in self.state_dict()}
        if self.bands < 3:
            grey = own["conv1.weight"].sum(dim=1, keepdim=True) / self.bands
            own["conv1.weight"] = torch.cat([grey] * self.bands, 1)
        self.load_state_dict(own)

    def freeze_early_stages(self) -> None:
        """Keep the first two stages as they are.

        Each step then takes little more than half the time, the network leans less on the look of
        one date, and the same features can tell whether the ground changed, whatever the map says.
        """
        self._frozen = [self.conv1, self.bn1, self.layer1, self.layer2]
        for part in self._frozen:
            part.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for part in self._frozen:
            part.eval()
        return self

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Features at strides 4, 8 and 16."""
        stem = self.bn1(self.conv1(image[:, : self.bands])).relu_()
        fine = self.layer1(functional.max_pool2d(stem, 3, 2, 1))
        middle = self.layer2(fine)
        return fine, middle, self.layer3(middle)
