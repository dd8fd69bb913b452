"""What every method's training has in common: the device, the record, and the model file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ...core.contract import VERSION
from ...core.contract.errors import UserError, is_out_of_memory
from ...core.contract.jobs.base import NetworkJob
from ...core.inference.card import FEATURES, LOGITS, Card
from ...core.inference.model import Model
from ...core.reporting import Reporter
from ...core.training.train import Dataset
from ..devices import choose_device, layout
from ..export import export_model
from ..trainer import KeepBest, Task, fit


@dataclass(frozen=True)
class Setup:
    """A network and all that its training needs.

    The record of this training is added to the card's `training`. `paces` and `keep` are as in
    `fit`. `calibrate` follows the training, and gives the settings that only then can be told.
    """

    network: nn.Module
    task: Task
    card: Card
    dataset: Dataset[Any, Any]
    outputs: Sequence[str] = (LOGITS, FEATURES)
    paces: Mapping[str, float] = field(default_factory=dict)
    calibrate: Callable[[], dict[str, Any]] = dict
    keep: KeepBest | None = None


def train_model(
    job: NetworkJob, set_up: Callable[[torch.device], Setup], path: Path, reporter: Reporter
) -> None:
    """Train the network that `set_up` builds for a device, and write its model file."""
    device = choose_device(job.device)
    try:
        _train(job, set_up, device, path, reporter)
    except RuntimeError as error:
        if device.type == "cpu":
            if is_out_of_memory(error):
                raise MemoryError(str(error)) from error
            raise
        what = "ran out of memory" if is_out_of_memory(error) else "failed"
        reporter.warn(f"The GPU {what}, so training goes on on the CPU.")
        _train(job, set_up, torch.device("cpu"), path, reporter)


@contextmanager
def rebuilding(model: Model) -> Iterator[None]:
    """Around building a model's network from its card, and restoring its parameters."""
    try:
        yield
    except (KeyError, TypeError, RuntimeError) as error:
        if is_out_of_memory(error):
            raise
        raise UserError(
            f"The model {model.path} cannot be trained further: Cartodiff did not make it.",
            "Train a new model.",
            repr(error),
        ) from error


def _train(
    job: NetworkJob,
    set_up: Callable[[torch.device], Setup],
    device: torch.device,
    path: Path,
    reporter: Reporter,
) -> None:
    torch.manual_seed(job.seed)
    setup = set_up(device)
    network, card, design = setup.network, setup.card, setup.card.network
    reporter.say(f"Training {design.name} on the {'CPU' if device.type == 'cpu' else 'GPU'}.")
    network.to(device, memory_format=layout(device))  # type: ignore[call-overload]
    checkpoint = path.with_name(f"{'pretrained' if design.pretrained else 'scratch'}.checkpoint")
    recipe, budget, earlier = (
        setup.dataset.preset.recipe,
        setup.dataset.budget,
        setup.dataset.start_from,
    )
    outcome = fit(
        network,
        setup.task,
        recipe,
        budget,
        reporter,
        checkpoint,
        paces=setup.paces,
        keep=setup.keep,
    )
    record = replace(
        card.training,
        class_agreement=outcome.class_agreement,
        agreement=outcome.agreement,
        steps=outcome.steps,
        seconds=outcome.seconds,
        recipe=job.recipe,
        seed=job.seed,
        device=device.type,
        version=VERSION,
        earlier=earlier.card.training if earlier else None,
    )
    card = replace(card, training=record, band_kinds=setup.dataset.band_kinds or None)
    card = replace(card, settings={**card.settings, **setup.calibrate()})
    export_model(network, card, path, setup.outputs)
