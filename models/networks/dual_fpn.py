"""The network of Lian et al. (2020): a building mask for each date, and a head that compares them.

Its input is both dates' bands, earlier first, and for the full network the change in height.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...core.methods.buildings.sources import POST_CLASSIFICATION, WITH_HEIGHTS
from .encoders import ResNet, Vgg16
from .layers import Fpn, Merge, enlarge, unit

HALO_PX = 64

_PYRAMID_STRIDE, _COARSEST_STRIDE = 4, 16
_STEEPNESS = 50
_HEAD_WIDTH = 32
# Heights are squeezed into -1 to 1 by a fixed curve, so a metre means the same in every scene.
_HEIGHT_SCALE_M = 8.0


class DualFpn(nn.Module):
    """Gives the logits of continuing, new and demolished, and those of a building at each date."""

    def __init__(self, bands: int, name: str, variant: str, width: int, stride: int) -> None:
        super().__init__()
        self.bands, self.stride, self.with_heights = bands, stride, variant == WITH_HEIGHTS
        self.encoder = Vgg16(bands) if name == Vgg16.name else ResNet(bands, name, stages=3)
        # The encoder's weights are for three bands. Any others join at the pyramid's finest level.
        self.others = unit(bands - 3, 16) if bands > 3 else None
        finest, *coarser = self.encoder.channels
        self.pyramid = Fpn([finest + 16 * (bands > 3), *coarser], width)
        self.merge = Merge(len(self.encoder.channels), width)
        self.mask = nn.Conv2d(width, 1, 1)
        self.head = None if variant == POST_CLASSIFICATION else _head(self.with_heights, size=1)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        bands = self.bands
        dates = torch.cat([values[:, :bands], values[:, bands : 2 * bands]])
        finest, *coarser = self.encoder(dates)
        if self.others:
            others = self.others(functional.avg_pool2d(dates[:, 3:], _PYRAMID_STRIDE))
            finest = torch.cat([finest, others], 1)
        both = self.mask(self.merge(self.pyramid([finest, *coarser]))).float()
        masks = enlarge(torch.cat(both.chunk(2), 1), _PYRAMID_STRIDE // self.stride)
        if self.head is None:
            return _subtracted(masks), masks
        gained = masks[:, 1:].sigmoid() - masks[:, :1].sigmoid()
        # The difference of two-class masks has a channel for the background too.
        indicators = [-gained, gained]
        if self.with_heights:
            rise = torch.tanh(values[:, 2 * bands :] / _HEIGHT_SCALE_M)
            indicators.append(functional.avg_pool2d(rise, self.stride))
        return self.head(torch.cat(indicators, 1)), masks


class PublishedDualFpn(nn.Module):
    """The same outputs, wired as in the paper. It reads three bands of each date.

    A change in height of `height_range_m` is 1.
    """

    stride = 1

    def __init__(
        self, bands: int, name: str, variant: str, width: int, height_range_m: float
    ) -> None:
        super().__init__()
        self.bands, self.with_heights = bands, variant == WITH_HEIGHTS
        self.height_range_m = height_range_m
        self.encoder = Vgg16(bands, 4) if name == Vgg16.name else ResNet(bands, name, stages=3)
        channels = self.encoder.channels
        self.pyramid = Fpn(channels, 2 * width)
        self.levels = nn.ModuleList(unit(2 * width, width) for _ in channels)
        self.merge = unit(len(channels) * width, width)
        # One logit is a softmax over two classes.
        self.mask = nn.Conv2d(width, 1, 3, padding=1)
        self.head = None if variant == POST_CLASSIFICATION else _head(self.with_heights, size=3)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        bands = self.bands
        stages = self.encoder(torch.cat([values[:, :bands], values[:, bands : 2 * bands]]))
        levels = [
            functional.interpolate(layer(level), scale_factor=2.0**depth)
            for depth, (layer, level) in enumerate(
                zip(self.levels, self.pyramid(stages), strict=True)
            )
        ]
        merged, finest = self.merge(torch.cat(levels, 1)), _COARSEST_STRIDE >> (len(levels) - 1)
        both = self.mask(functional.interpolate(merged, scale_factor=float(finest))).float()
        masks = torch.cat(both.chunk(2), 1)
        if self.head is None:
            return _subtracted(masks), masks
        binary = self._binary(masks)
        gained = binary[:, 1:] - binary[:, :1]
        indicators = [-gained, gained]
        if self.with_heights:
            indicators.append((values[:, 2 * bands :] / self.height_range_m).clamp(-1, 1))
        return self.head(torch.cat(indicators, 1)), masks

    def _binary(self, logits: Tensor) -> Tensor:
        if not self.training:
            # At a true step, a rounding error would make two runtimes disagree about a pixel.
            return (0.5 + _STEEPNESS * logits).clamp(0, 1)
        # A step has no gradient, so the change's loss passes through as if the masks were soft.
        soft = logits.sigmoid()
        return (logits > 0).to(soft.dtype) + (soft - soft.detach())


def _head(with_heights: bool, *, size: int) -> nn.Sequential:
    units = (unit(inputs, _HEAD_WIDTH) for inputs in (2 + with_heights, _HEAD_WIDTH, _HEAD_WIDTH))
    return nn.Sequential(*units, nn.Conv2d(_HEAD_WIDTH, 3, size, padding=size // 2))


def _subtracted(masks: Tensor) -> Tensor:
    before, after = masks[:, :1], masks[:, 1:]
    changes = torch.minimum(-before, after), torch.minimum(before, -after)
    return torch.cat([torch.zeros_like(before), *changes], 1)
