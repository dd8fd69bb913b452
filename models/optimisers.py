"""The optimiser that a recipe asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn, optim

from ..core.training.schedule import Recipe

_MOMENTUM = 0.9
# Five rounds of this odd polynomial bring all singular values near 1 (Jordan et al. 2024).
_ROUNDS, _POLYNOMIAL = 5, (3.4445, -4.775, 2.0315)
# The usual size of AdamW's steps, so that one learning rate serves both (Liu et al. 2025).
_STEP_RMS = 0.2


def optimiser_for(
    network: nn.Module, recipe: Recipe, paces: Mapping[str, float]
) -> optim.Optimizer:
    """Each group's `pace` is that of the first key of `paces` that its names start with."""
    # A convolution without a bias is a hidden one: batch norm follows it.
    hidden = {
        layer.weight
        for layer in network.modules()
        if recipe.muon and isinstance(layer, nn.Conv2d) and layer.bias is None
    }
    by_kind: dict[tuple[float, bool], list[Tensor]] = {}
    for name, parameter in network.named_parameters():
        if parameter.requires_grad:
            pace = next((own for start, own in paces.items() if name.startswith(start)), 1.0)
            by_kind.setdefault((pace, parameter in hidden), []).append(parameter)
    groups = [{"params": own, "pace": pace, "muon": muon} for (pace, muon), own in by_kind.items()]
    if recipe.momentum is not None:
        return optim.SGD(groups, momentum=recipe.momentum, weight_decay=recipe.weight_decay)
    kind = Muon if recipe.muon else optim.AdamW
    return kind(groups, weight_decay=recipe.weight_decay, fused=True)


class Muon(optim.AdamW):
    """Moves the kernels of the groups marked `muon` by their orthogonalised momentum.

    So the weak directions of a gradient are learnt as fast as the strong ones, and a decoder needs
    under half of AdamW's steps. The other groups are left to AdamW.
    """

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            kernels = [own for own in group["params"] if group["muon"] and own.grad is not None]
            for outputs in {len(own) for own in kernels}:
                alike = [own for own in kernels if len(own) == outputs]
                moves = orthogonalised([self._take_gradient(own) for own in alike])
                for kernel, move in zip(alike, moves, strict=True):
                    size = _STEP_RMS * max(move.shape) ** 0.5
                    kernel.sub_(move.view(kernel.shape), alpha=group["lr"] * size)
        return super().step(closure)

    def _take_gradient(self, kernel: Tensor) -> Tensor:
        """Nesterov's momentum, with a row for each output. AdamW then finds no gradient here."""
        state, gradient, kernel.grad = self.state[kernel], kernel.grad, None
        assert gradient is not None
        if not state:
            # AdamW expects a count in every state that it loads.
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(kernel))
        momentum = state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        return gradient.lerp(momentum, _MOMENTUM).flatten(1)


def orthogonalised(matrices: Sequence[Tensor]) -> list[Tensor]:
    """Matrices of equally many rows, with singular values near 1, by Newton-Schulz iteration.

    It runs on their Gram matrices, which are small and all of one size.
    """
    scaled = [own / (own.norm() + 1e-9) for own in matrices]
    gram, (linear, cubic, quintic) = torch.stack([own @ own.T for own in scaled]), _POLYNOMIAL
    total = identity = torch.eye(gram.shape[1], device=gram.device)
    for _ in range(_ROUNDS):
        factor = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic) + linear * identity
        total, gram = factor @ total, factor @ gram @ factor
    return [factor @ own for factor, own in zip(total, scaled, strict=True)]
