"""A dataset, prepared without torch, and the way from it to a model that survives interruptions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..contract.errors import UserError
from ..contract.jobs.base import NetworkJob
from ..contract.legend import Legend
from ..inference.card import Card
from ..inference.model import Model, open_model
from ..inputs.imagery import Image
from ..outputs.resuming import job_key, resumable
from ..reporting import Reporter
from .schedule import SAMPLING, TRAINING, Budget, Recipe

Drawn = TypeVar("Drawn")
HeldOut = TypeVar("HeldOut")


@dataclass(frozen=True)
class Preset:
    """What `--recipe` chooses. A method sets those fields that its network and samples have."""

    recipe: Recipe
    # The network: its channels, its encoder's stages, its output's stride, and its hidden units.
    width: int = 0
    stages: int = 0
    stride: int = 1
    hidden: int = 0
    object_feature: bool = True
    both_dates: bool = False
    # Whether the early stages of a pretrained encoder keep their weights.
    frozen: bool = False
    # Whether batches favour the rare classes, and whether samples are augmented.
    balanced: bool = False
    varied: bool = False
    # An object's box grows by `margin_px`, to show the house that a segment is part of, and slips
    # by up to `slip_px`. Selection leaves at least `per_cluster` samples in a cluster.
    margin_px: int = 0
    slip_px: int = 0
    per_cluster: int = 20


@dataclass(frozen=True)
class Dataset(Generic[Drawn, HeldOut]):
    """Batches are drawn from `samples`, which are of the method's own kind.

    `unlearnt` are the positions of classes with too few examples.
    """

    job: NetworkJob
    preset: Preset
    budget: Budget
    legend: Legend
    bands: int
    resolution_m: float
    samples: Drawn
    validation: HeldOut
    unlearnt: tuple[int, ...]
    start_from: Model | None
    band_kinds: tuple[str, ...] = ()


# Trains a network on its method's dataset and writes the model file, with checkpoints beside
# it. It comes from `models` and is handed in, as it needs torch.
Trainer = Callable[[Dataset[Any, Any], Path, Reporter], None]


def learn(
    job: NetworkJob,
    prepare: Callable[[], Dataset[Any, Any]],
    trainer: Trainer,
    kept: Path,
    reporter: Reporter,
    *,
    image: Image,
    key: Mapping[str, object] | None = None,
) -> Model:
    """Train on the dataset that `prepare` gives. The model lies in `kept` until the job ends.

    `image` has the bands that it learns. `key` holds whatever decides the dataset besides the job.
    """
    key = {**job_key(job), "area": None, **(key or {})}
    path = resumable(kept / "training", key, reporter) / "model.onnx"
    try:
        model = open_model(path, device=job.device)
        reporter.skip(SAMPLING, TRAINING)
    except UserError:
        trainer(replace(prepare(), band_kinds=image.kinds), path, reporter)
        model = open_model(path, device=job.device)
    _report(model.card, reporter)
    return model


def _report(card: Card, reporter: Reporter) -> None:
    if by_class := card.training.class_agreement:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in by_class.items())
        reporter.say(f"Agreement with the labels on held-out ground (IoU): {shares}.")
    if card.unlearnt:
        names = ", ".join(card.legend.classes[position].name for position in card.unlearnt)
        reporter.warn(f"There is too little of these classes to learn them: {names}.")
