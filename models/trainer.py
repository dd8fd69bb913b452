"""The one training loop, and its checkpoints, from which it goes on exactly as it would have."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn, optim

from ..core.contract.errors import UserError
from ..core.contract.events import Learning
from ..core.contract.files import move
from ..core.reporting import Reporter
from ..core.training.schedule import TRAINING, Budget, Recipe, has_levelled_off, hurried
from .optimisers import optimiser_for

_CURVE_POINTS = 100
_VALIDATIONS = 10
# A validation costs as much as a few steps.
_STEPS_BETWEEN_VALIDATIONS = 60
# While a GPU works, the thread sleeps. So a step counts with up to this much of its waiting.
_GPU_WAIT_S = 5.0

_PARTS = ("network", "optimiser", "resampled_with", "best")


class Task(Protocol):
    @property
    def resample_at(self) -> Sequence[float]:
        """The fractions of the budget at which `resample` is due."""

    def loss(self, step: int) -> Tensor:
        """The loss of this step's batch."""

    def resample(self, step: int) -> None:
        """Correct the labels, or choose the samples anew, with the network as it stands."""

    def agreement(self) -> dict[str, float]:
        """Each class's agreement with the labels on held-out ground."""


@dataclass(frozen=True)
class KeepBest:
    """Keep the weights with the lowest validation `loss`, and stop `patience` epochs after them."""

    loss: Callable[[], float]
    steps_per_epoch: int
    patience: int

    def stops(self, network: nn.Module, state: State, *, last: bool) -> bool:
        if last or state.step % self.steps_per_epoch == 0:
            state.losses.append(self.loss())
            if state.losses[-1] < min(state.losses[:-1], default=np.inf):
                state.best = weights_of(network)
        return bool(state.best) and len(state.losses) - int(np.argmin(state.losses)) > self.patience


@dataclass(frozen=True)
class TrainingOutcome:
    steps: int
    seconds: float
    class_agreement: dict[str, float]

    @property
    def agreement(self) -> float | None:
        return _mean(self.class_agreement)


def fit(
    network: nn.Module,
    task: Task,
    recipe: Recipe,
    budget: Budget,
    reporter: Reporter,
    checkpoint: Path,
    *,
    paces: Mapping[str, float] | None = None,
    keep: KeepBest | None = None,
) -> TrainingOutcome:
    """`paces` multiplies the learning rate of the parameters whose names start with its keys."""
    optimiser = optimiser_for(network, recipe, paces or {})
    on_cpu = next(network.parameters()).device.type == "cpu"
    with reporter.stage(TRAINING) as advance:
        state = read_checkpoint(checkpoint, network, optimiser)
        if state.step:
            reporter.say(f"Training goes on from step {state.step:,} of the interrupted job.")
            _resample_as_before(network, task, state)
        clock, saved_at_s = _WorkClock(0 if on_cpu else _GPU_WAIT_S), state.seconds
        curve = _Curve(task)
        while (spent := _spent(budget, state)) < 1:
            due = sum(spent >= fraction for fraction in task.resample_at)
            if due > state.resamplings:
                task.resample(state.step)
                state.resamplings = due
                state.resampled_at_step, state.resampled_with = state.step, weights_of(network)
            loss = _step(network, task, optimiser, state.step, recipe.rate(spent))
            state.step, state.seconds = state.step + 1, state.seconds + clock.lap_s()
            spent = _spent(budget, state)
            if keep and keep.stops(network, state, last=spent >= 1):
                reporter.say("Validation has stopped improving, so training ends early.")
                break
            point = curve.add(loss, state, spent)
            free_to_stop = budget.stops_early and state.hurried_from is None and spent < 1
            if free_to_stop and has_levelled_off(state.agreements):
                state.hurried_from = spent
                reporter.say("Validation has stopped improving, so training ends early.")
            if spent < 1 and state.seconds - saved_at_s >= checkpoint_every_s(state.seconds):
                write_checkpoint(checkpoint, state, network, optimiser)
                saved_at_s = state.seconds
            advance(spent)
            if point:
                reporter.send(point)
    if state.best:
        network.load_state_dict(state.best)
        curve.by_class = task.agreement()
    return TrainingOutcome(state.step, round(state.seconds, 1), curve.by_class)


class _WorkClock:
    """Counts this thread's processor time, which stands still on a paused or busy computer.

    The thread takes part in all of torch's work on a CPU, so on an idle one it keeps real time.
    """

    def __init__(self, wait_s: float) -> None:
        self._wait_s, self._wall_s, self._work_s = wait_s, time.monotonic(), time.thread_time()

    def lap_s(self) -> float:
        wall_s, work_s = self._wall_s, self._work_s
        self._wall_s, self._work_s = time.monotonic(), time.thread_time()
        return max(self._work_s - work_s, min(self._wall_s - wall_s, self._wait_s))


def _spent(budget: Budget, state: State) -> float:
    return hurried(budget.spent(state.step, state.seconds), state.hurried_from)


def _step(
    network: nn.Module, task: Task, optimiser: torch.optim.Optimizer, step: int, rate: float
) -> float:
    network.train()
    for group in optimiser.param_groups:
        group["lr"] = rate * group["pace"]
    loss = task.loss(step)
    optimiser.zero_grad()
    loss.backward()  # type: ignore[no-untyped-call]
    optimiser.step()
    if not torch.isfinite(loss):
        raise UserError(
            "Training broke down: its loss is no longer a number.",
            "Check that the image's nodata value is declared, or try another seed.",
        )
    return loss.item()


def _resample_as_before(network: nn.Module, task: Task, state: State) -> None:
    """Corrected labels are not saved, since the weights of that moment give them again."""
    if state.resampled_with:
        latest = weights_of(network)
        network.load_state_dict(state.resampled_with)
        task.resample(state.resampled_at_step)
        network.load_state_dict(latest)


def checkpoint_every_s(seconds: float) -> float:
    return min(30, 1 + seconds / 4)


class _Curve:
    """The learning curve. When it validates follows from the steps, as that can end a training."""

    def __init__(self, task: Task) -> None:
        self._task, self._plotted_at = task, 0.0
        self._losses: list[float] = []
        self.by_class: dict[str, float] = {}

    def add(self, loss: float, state: State, spent: float) -> Learning | None:
        """The curve's next point, if one is due."""
        self._losses.append(loss)
        due = spent - state.validated_at >= 1 / _VALIDATIONS - 1e-9
        rested = state.step - state.validated_at_step >= _STEPS_BETWEEN_VALIDATIONS
        checked = None
        if spent >= 1 or (due and rested):
            checked = self.by_class = self._task.agreement()
            state.validated_at, state.validated_at_step = spent, state.step
            if (agreement := _mean(checked)) is not None:
                state.agreements.append(agreement)
        elif spent - self._plotted_at < 1 / _CURVE_POINTS:
            return None
        mean_loss = float(np.mean(self._losses))
        self._losses, self._plotted_at = [], spent
        return Learning(state.step, state.seconds, mean_loss, _mean(checked), checked or None)


def _mean(by_class: dict[str, float] | None) -> float | None:
    return float(np.mean(list(by_class.values()))) if by_class else None


@dataclass
class State:
    """`resampled_at_step` and `resampled_with` are the step and weights of the last resampling.

    `agreements` are those of each validation. `validated_at` and `hurried_from` are the shares of
    the budget at which the last one was, and at which they levelled off. `losses` and `best`
    are those of KeepBest.
    """

    step: int = 0
    seconds: float = 0.0
    resamplings: int = 0
    resampled_at_step: int = 0
    validated_at: float = 0.0
    validated_at_step: int = 0
    agreements: list[float] = field(default_factory=list)
    hurried_from: float | None = None
    resampled_with: dict[str, Tensor] = field(default_factory=dict, repr=False)
    losses: list[float] = field(default_factory=list)
    best: dict[str, Tensor] = field(default_factory=dict, repr=False)


def weights_of(network: nn.Module) -> dict[str, Tensor]:
    return {
        name: tensor.cpu().contiguous().clone() for name, tensor in network.state_dict().items()
    }


def write_checkpoint(
    path: Path, state: State, network: nn.Module, optimiser: optim.Optimizer
) -> None:
    moments = {
        f"{index}/{name}": tensor.cpu().contiguous()
        for index, own in optimiser.state_dict()["state"].items()
        for name, tensor in own.items()
    }
    stored = weights_of(network), moments, state.resampled_with, state.best
    parts = zip(_PARTS, stored, strict=True)
    tensors = {f"{part}/{name}": tensor for part, own in parts for name, tensor in own.items()}
    record = {name: value for name, value in asdict(state).items() if name not in _PARTS}
    partial = path.with_suffix(".part")
    # If another program holds the last checkpoint for long, that one serves until the next.
    with suppress(PermissionError):
        partial.write_bytes(save(tensors, {"state": json.dumps(record)}))
        move(partial, path)


def read_checkpoint(path: Path, network: nn.Module, optimiser: optim.Optimizer) -> State:
    """Restore the network and the optimiser. Without a whole checkpoint, training starts anew."""
    parts: dict[str, dict[str, Tensor]] = {part: {} for part in _PARTS}
    try:
        with safe_open(path, "pt") as file:
            record = json.loads(file.metadata()["state"])
            for key in file.keys():  # noqa: SIM118
                part, _, name = key.partition("/")
                parts[part][name] = file.get_tensor(key).clone()
        state = State(**record, resampled_with=parts["resampled_with"], best=parts["best"])
    except (OSError, SafetensorError, KeyError, TypeError):
        return State()
    network.load_state_dict(parts["network"])
    parameters = [own for group in optimiser.param_groups for own in group["params"]]
    moments: dict[int, dict[str, Tensor]] = {}
    for key, tensor in parts["optimiser"].items():
        index, _, name = key.partition("/")
        # The fused optimiser walks a moment and its parameter in memory order, so they must match.
        like = parameters[int(index)].detach()
        laid_out = like.clone().copy_(tensor) if tensor.dim() else tensor
        moments.setdefault(int(index), {})[name] = laid_out
    optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
    return state
