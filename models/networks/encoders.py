"""ResNet and VGG16 encoders, with the parameter names of the published weights."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from .layers import Encoder, unit

# The blocks in each of the four stages, and how far a block widens its output.
_PLANS = {
    "resnet18": ((2, 2, 2, 2), 1),
    "resnet34": ((3, 4, 6, 3), 1),
    "resnet50": ((3, 4, 6, 3), 4),
    "resnet101": ((3, 4, 23, 3), 4),
}
_WIDTHS = (64, 128, 256, 512)

# Each block's convolutions and channels.
_BLOCKS = ((2, 64), (2, 128), (3, 256), (3, 512), (3, 512))
_NORM = ("weight", "bias", "running_mean", "running_var")


def _normed(convolution: nn.Conv2d, norm: nn.BatchNorm2d, values: Tensor) -> Tensor:
    """In training, a frozen pair is folded into one operation, which saves a pass over memory."""
    if norm.training or convolution.weight.requires_grad or torch.onnx.is_in_onnx_export():
        normed: Tensor = norm(convolution(values))
        return normed
    assert norm.running_mean is not None
    assert norm.running_var is not None
    scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
    weight, bias = (
        convolution.weight * scale.view(-1, 1, 1, 1),
        norm.bias - norm.running_mean * scale,
    )
    return functional.conv2d(values, weight, bias, convolution.stride, convolution.padding)


def _pooled(values: Tensor) -> Tensor:
    """The maximum of 3x3 cells at every second one.

    Torch's own pooling always notes where each maximum was. Where no gradient needs that, slices
    give the same several times faster.
    """
    if (
        values.requires_grad
        or torch.onnx.is_in_onnx_export()
        or any(n % 2 for n in values.shape[2:])
    ):
        return functional.max_pool2d(values, 3, 2, 1)
    rows = torch.maximum(values[:, :, ::2], values[:, :, 1::2])
    rows[:, :, 1:].clamp_min_(values[:, :, 1:-1:2])
    cells = torch.maximum(rows[..., ::2], rows[..., 1::2])
    cells[..., 1:].clamp_min_(rows[..., 1:-1:2])
    return cells


class _Projection(nn.Conv2d):
    """A 1x1 convolution that drops the pixels between its strides before it learns.

    With a stride, few channels and those last, oneDNN's backward pass writes past its buffer on
    x86 (uxlfoundation/oneDNN#6035): gradients are wrong, or the process hangs or crashes.
    """

    def forward(self, values: Tensor) -> Tensor:
        if not self.training:
            return super().forward(values)
        down, across = self.stride
        return functional.conv2d(values[:, :, ::down, ::across], self.weight)


def _shortcut(inputs: int, outputs: int, stride: int) -> nn.Sequential:
    if stride == 1 and inputs == outputs:
        return nn.Sequential()
    projection = _Projection(inputs, outputs, 1, stride, bias=False)
    return nn.Sequential(projection, nn.BatchNorm2d(outputs))


class ResidualBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        self.downsample = _shortcut(inputs, outputs, stride)

    def silence(self) -> None:
        nn.init.zeros_(self.bn2.weight)

    def forward(self, values: Tensor) -> Tensor:
        residual = _normed(self.conv2, self.bn2, _normed(self.conv1, self.bn1, values).relu_())
        total: Tensor = residual.add_(self.downsample(values)).relu_()
        return total


class Bottleneck(nn.Module):
    """A residual block whose 3x3 convolution works on a quarter of the channels."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__()
        narrow = max(1, outputs // 4)
        self.conv1 = nn.Conv2d(inputs, narrow, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(narrow)
        self.conv2 = nn.Conv2d(narrow, narrow, 3, stride, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(narrow)
        self.conv3 = nn.Conv2d(narrow, outputs, 1, bias=False)
        self.bn3 = nn.BatchNorm2d(outputs)
        self.downsample = _shortcut(inputs, outputs, stride)

    def silence(self) -> None:
        nn.init.zeros_(self.bn3.weight)

    def forward(self, values: Tensor) -> Tensor:
        residual = _normed(self.conv1, self.bn1, values).relu_()
        residual = _normed(self.conv2, self.bn2, residual).relu_()
        total: Tensor = (
            _normed(self.conv3, self.bn3, residual).add_(self.downsample(values)).relu_()
        )
        return total


class ResNet(Encoder):
    """Takes an image's first three bands, or all if it has fewer."""

    def __init__(self, bands: int, name: str = "resnet18", stages: int = 4) -> None:
        super().__init__()
        depths, widening = _PLANS[name]
        block = ResidualBlock if widening == 1 else Bottleneck
        self.name = name
        self.bands = min(bands, 3)
        self.channels = tuple(widening * width for width in _WIDTHS[:stages])
        self.conv1 = nn.Conv2d(self.bands, 64, 7, 2, 3, bias=False)
        self.bn1 = nn.BatchNorm2d(64)
        self._stages: list[nn.Sequential] = []
        for index, outputs in enumerate(self.channels):
            first = block(self.channels[index - 1], outputs, 2) if index else block(64, outputs, 1)
            others = (block(outputs, outputs, 1) for _ in range(depths[index] - 1))
            self._stages.append(nn.Sequential(first, *others))
            self.add_module(f"layer{index + 1}", self._stages[-1])

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take ImageNet weights. With fewer than three bands, their mean stands in for grey.

        They may be those of a shallower network with the same blocks. The blocks that it lacks
        then start by passing their input on.
        """
        lacking: tuple[str, ...] = ()
        for number, stage in enumerate(self._stages, 1):
            for index, block in enumerate(stage):
                prefix = f"layer{number}.{index}."
                if index > 1 and f"{prefix}conv1.weight" not in weights:
                    assert isinstance(block, ResidualBlock | Bottleneck)
                    block.silence()
                    lacking += (prefix,)
        own = {
            name: value if name.startswith(lacking) else weights[name]
            for name, value in self.state_dict().items()
        }
        if self.bands < 3:
            grey = own["conv1.weight"].sum(dim=1, keepdim=True) / self.bands
            own["conv1.weight"] = torch.cat([grey] * self.bands, 1)
        self.load_state_dict(own)

    def freeze_early_stages(self, stages: int = 2) -> None:
        """Keep the stem and the first `stages` as they are.

        With two, each step takes little more than half the time, the network leans less on one
        date's look, and the same features tell whether the ground changed, whatever the map says.
        """
        self.freeze([self.conv1, self.bn1, *self._stages[:stages]])

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        """Each stage's features, at strides 4, 8, 16 and 32."""
        stem = _normed(self.conv1, self.bn1, image[:, : self.bands]).relu_()
        features = [_pooled(stem)]
        for stage in self._stages:
            features.append(stage(features[-1]))
        return tuple(features[1:])


class ResNet18(ResNet):
    """ResNet-18 through its third stage."""

    channels = _WIDTHS[:3]

    def __init__(self, bands: int) -> None:
        super().__init__(bands, "resnet18", 3)


class Vgg16(Encoder):
    """Takes an image's first three bands, or all if it has fewer."""

    name = "vgg16"

    def __init__(self, bands: int, levels: int = 3) -> None:
        super().__init__()
        self.channels = tuple(width for _, width in _BLOCKS[-levels:])
        self.bands = inputs = min(bands, 3)
        self.blocks = nn.ModuleList()
        for depth, width in _BLOCKS:
            units = (unit(width if index else inputs, width) for index in range(depth))
            self.blocks.append(nn.Sequential(*units))
            inputs = width

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take the ImageNet weights of `vgg16` or `vgg16_bn`, as torchvision and timm name them."""
        published = sorted(
            int(name.split(".")[1])
            for name, value in weights.items()
            if name.startswith("features.") and value.ndim == 4
        )
        own = [name for name, layer in self.named_modules() if isinstance(layer, nn.Conv2d)]
        state = self.state_dict()
        for name, number in zip(own, published, strict=True):
            kernel, norm = weights[f"features.{number}.weight"], name.removesuffix("0") + "1"
            if name == own[0] and self.bands < 3:
                kernel = torch.cat([kernel.sum(dim=1, keepdim=True) / self.bands] * self.bands, 1)
            state[f"{name}.weight"] = kernel
            if f"features.{number + 1}.running_mean" in weights:
                state |= {f"{norm}.{key}": weights[f"features.{number + 1}.{key}"] for key in _NORM}
            # Our convolutions have no bias, so the norm's mean takes it in.
            mean = f"{norm}.running_mean"
            state[mean] = state[mean] - weights[f"features.{number}.bias"]
        self.load_state_dict(state)

    def freeze_early_stages(self) -> None:
        self.freeze(list(self.blocks)[:3])

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        """The features of the last `levels` blocks, up to a stride of 16."""
        features = [self.blocks[0](image[:, : self.bands])]
        for block in list(self.blocks)[1:]:
            features.append(block(functional.max_pool2d(features[-1], 2)))
        return tuple(features[-len(self.channels) :])
