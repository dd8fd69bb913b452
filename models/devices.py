"""Where a network trains, and in which arithmetic and memory layout."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor, nn

from ..core.arrays import Array


def choose_device(wanted: str) -> torch.device:
    """A GPU if there is one that learns as the CPU does, else the CPU."""
    if wanted == "cpu":
        return torch.device("cpu")
    gpus = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    for name, is_available in gpus.items():
        with suppress(RuntimeError):
            if is_available and torch.allclose(_gradient(name), _gradient("cpu"), atol=0.02):
                return torch.device(name)
    return torch.device("cpu")


def _gradient(device: str) -> Tensor:
    """Of a convolution on a sample window, with its greatest value scaled to 1."""
    random = torch.Generator().manual_seed(0)
    window = torch.randn(2, 8, 32, 32, generator=random).to(device)
    kernel = torch.randn(8, 8, 3, 3, generator=random).to(device).requires_grad_()
    (gradient,) = torch.autograd.grad(nn.functional.conv2d(window, kernel).relu().sum(), kernel)
    return (gradient / gradient.abs().max()).cpu()


def fast_arithmetic(device: torch.device) -> torch.autocast:
    """bfloat16 where the hardware computes in it. Emulated, it is far slower than float32."""
    if device.type == "cuda":
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.get_device_capability()[0] >= 8)
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.autocast("cpu", torch.bfloat16, device.type == "cpu" and native)


def layout(device: torch.device) -> torch.memory_format:
    """Channels-last is faster, but Apple's GPUs have faults in its backward pass."""
    return torch.contiguous_format if device.type == "mps" else torch.channels_last


def stacked(arrays: Sequence[Array], device: torch.device) -> Tensor:
    return torch.from_numpy(np.stack(arrays)).to(device)


def run_network(
    network: nn.Module, images: Sequence[Array], device: torch.device
) -> tuple[Tensor, ...]:
    """A network's outputs in float32, computed in the device's fastest way."""
    batch = stacked(images, device).float().contiguous(memory_format=layout(device))
    with fast_arithmetic(device):
        outputs = network(batch)
    return tuple(output.float() for output in outputs)
