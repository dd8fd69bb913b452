"""The one training loop. A task says what a step's loss is and how to validate."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from ..core.contract.errors import UserError
from ..core.contract.events import Learning
from ..core.learning.course import TRAINING, Budget, Recipe
from ..core.reporting import Reporter

_WARM_UP = 0.1
_CURVE_POINTS = 100
_VALIDATIONS = 10
_MAX_VALIDATION_SHARE = 0.04


class Task(Protocol):
    def loss(self, spent: float) -> Tensor:
        """The loss of a fresh batch, when this fraction of the budget is spent."""

    def agreement(self) -> dict[str, float]:
        """Each class's agreement with the labels on held-out ground."""


@dataclass(frozen=True)
class Outcome:
    steps: int
    seconds: float
    class_agreement: dict[str, float]

    @property
    def agreement(self) -> float | None:
        return _mean(self.class_agreement)


def choose_device(wanted: str) -> torch.device:
    """A GPU if there is one that really computes, else the CPU."""
    gpus = {"cuda": torch.cuda.is_available, "mps": torch.backends.mps.is_available}
    for name, is_available in gpus.items():
        if wanted != "cpu" and is_available():
            try:
                probe = torch.ones(1, 1, 4, 4, device=name)
                nn.functional.conv2d(probe, probe).item()
            except RuntimeError:
                continue
            return torch.device(name)
    return torch.device("cpu")


def fit(
    network: nn.Module, task: Task, recipe: Recipe, budget: Budget, reporter: Reporter
) -> Outcome:
    optimiser = torch.optim.AdamW(
        [parameter for parameter in network.parameters() if parameter.requires_grad],
        weight_decay=recipe.weight_decay,
        fused=True,
    )
    losses: list[float] = []
    step, spent, validating_s, validated_at, plotted_at = 0, 0.0, 0.0, 0.0, 0.0
    by_class: dict[str, float] = {}
    with reporter.stage(TRAINING) as advance:
        started = time.monotonic()
        while spent < 1:
            network.train()
            for group in optimiser.param_groups:
                group["lr"] = recipe.learning_rate * (_one_cycle(spent) if recipe.one_cycle else 1)
            with _fast_arithmetic(next(network.parameters()).device):
                loss = task.loss(spent)
            optimiser.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            optimiser.step()
            losses.append(loss.item())
            if not np.isfinite(losses[-1]):
                raise UserError(
                    "Training broke down: its loss is no longer a number.",
                    "Check that the image's nodata value is declared, or try another seed.",
                )
            step, seconds = step + 1, time.monotonic() - started
            spent = budget.spent(step, seconds)
            advance(spent)

            due = spent - validated_at >= 1 / _VALIDATIONS
            checked: dict[str, float] | None = None
            if spent >= 1 or (due and validating_s <= _MAX_VALIDATION_SHARE * seconds):
                network.eval()
                with torch.no_grad():
                    checked = by_class = task.agreement()
                validating_s += time.monotonic() - started - seconds
                validated_at = spent
            if checked is not None or spent - plotted_at >= 1 / _CURVE_POINTS:
                mean_loss = float(np.mean(losses))
                reporter.send(Learning(step, seconds, mean_loss, _mean(checked), checked or None))
                losses, plotted_at = [], spent
    return Outcome(step, round(time.monotonic() - started, 1), by_class)


def _fast_arithmetic(device: torch.device) -> torch.autocast:
    """bfloat16 where the hardware computes in it. Emulated, it is far slower than float32."""
    if device.type == "cuda":
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.get_device_capability()[0] >= 8)
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.autocast("cpu", torch.bfloat16, device.type == "cpu" and native)


def _one_cycle(spent: float) -> float:
    return min(0.04 + spent / _WARM_UP, 0.01 + (1 - spent) / (1 - _WARM_UP))


def _mean(by_class: dict[str, float] | None) -> float | None:
    return float(np.mean(list(by_class.values()))) if by_class else None
