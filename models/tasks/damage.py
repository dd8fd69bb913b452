"""Training ChangeOS, and its multi-task loss. Labels are positions in the legend of damage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...core.accuracy.measures import confusion, intersection_over_union
from ...core.arrays import NO_CLASS
from ...core.contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...core.contract.methods import DAMAGE
from ...core.contract.run_record import Architecture, Training
from ...core.inference.card import Card
from ...core.inference.logits import likeliest
from ...core.methods.damage.calibration import CALIBRATION, fit_calibration, whole_buildings
from ...core.methods.damage.dataset import DamageDataset
from ...core.methods.damage.voting import BY_LABELS, OUTPUTS, VOTE
from ...core.reporting import Reporter
from ...core.training.blocks import Block
from ..devices import run_network, stacked
from ..export import restore
from ..networks.changeos import ChangeOs
from ..networks.layers import enlarge
from ..networks.weights import pretrain
from .setup import Setup, rebuilding, train_model

# The share of the learning rate for a model that has learnt something already. With few new grades
# it is smaller still.
_FURTHER_PACE, _GRADES_FOR_FULL_PACE = 0.5, 500
_LEVEL_WEIGHT = 0.3
_FEWEST_TO_CALIBRATE = 20

# A building that is missed can get no level, so a miss costs more than a false one.
_MISSED, _FALSE = 0.9, 0.1


@dataclass(frozen=True)
class DamageTask:
    network: ChangeOs
    dataset: DamageDataset
    device: torch.device
    resample_at: Sequence[float] = ()

    def loss(self, step: int) -> Tensor:
        images, positions = zip(*self.dataset.samples.crops(self.dataset, step), strict=True)
        outputs = run_network(self.network, images, self.device)
        damage, place = (enlarge(own.contiguous(), self.network.stride) for own in outputs)
        labels = stacked(positions, self.device).long()
        loss = localisation_loss(place[:, 0], labels) + damage_loss(damage, labels)
        return loss + _LEVEL_WEIGHT * self.dataset.preset.balanced * level_loss(damage, labels)

    def resample(self, step: int) -> None:
        """The grades are taken as they are."""

    def agreement(self) -> dict[str, float]:
        """Pixel by pixel, before any vote."""
        matrix = np.zeros((UNGRADED, UNGRADED), np.int64)
        for block, logits in self._held_out():
            found = likeliest(logits.numpy(), self.network.stride, block.own)
            true = block.labels[block.own]
            matrix += confusion(np.where(true == UNGRADED, NO_CLASS, true), found, UNGRADED)
        shares = zip(LEGEND.classes, intersection_over_union(matrix), strict=False)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def calibrate(self, reporter: Reporter) -> dict[str, list[float]]:
        sums, levels = whole_buildings(
            (enlarge(logits[None, 1:].softmax(1), self.network.stride)[0].numpy(), block.labels)
            for block, logits in self._held_out()
        )
        if len(levels) < _FEWEST_TO_CALIBRATE:
            reporter.warn("Too few grades could be held out to calibrate the model's confidence.")
            return {}
        reporter.say(f"The confidence is calibrated on {len(levels):,} held-out buildings.")
        return {CALIBRATION: fit_calibration(sums, levels, self.dataset.unlearnt)}

    def _held_out(self) -> Iterator[tuple[Block, Tensor]]:
        self.network.eval()
        for block in self.dataset.validation:
            with torch.no_grad():
                logits = run_network(self.network, [block.values], self.device)[0][0]
            yield block, logits.cpu()


def build(design: Architecture, bands: int) -> ChangeOs:
    return ChangeOs(
        bands,
        design.name,
        width=design.width or 0,
        stages=design.options["stages"],
        object_feature=design.options["object_feature"],
        # Cards that do not say so are from before there was a choice.
        both_dates=design.options.get("both_dates", True),
    )


def train(dataset: DamageDataset, path: Path, reporter: Reporter) -> None:
    """Train the network that the dataset's job asks for, and write its model file."""
    train_model(dataset.job, partial(set_up, dataset, reporter), path, reporter)


def set_up(dataset: DamageDataset, reporter: Reporter, device: torch.device) -> Setup:
    job, preset, earlier = dataset.job, dataset.preset, dataset.start_from
    if earlier:
        with rebuilding(earlier):
            design = earlier.card.network
            network = build(design, dataset.bands)
            restore(network, earlier.path)
    else:
        options = {
            "stages": preset.stages,
            "object_feature": preset.object_feature,
            "both_dates": preset.both_dates,
        }
        design = Architecture(job.network, job.width or preset.width, options=options)
        network = build(design, dataset.bands)
        design = replace(design, pretrained=pretrain(network.encoder, job, reporter))
    if design.pretrained and preset.frozen:
        network.encoder.freeze_early_stages(1)
    names = (LEGEND.classes[level].value for level in LEVELS)
    card = Card(
        LEGEND,
        dataset.bands,
        dataset.resolution_m,
        network.stride,
        network.halo_px,
        network=design,
        training=Training(
            others={"graded_buildings": dict(zip(names, dataset.samples.counts, strict=True))}
        ),
        unlearnt=dataset.unlearnt,
        method=DAMAGE,
        dates=2,
        settings={VOTE: BY_LABELS} if job.recipe == "paper" else {},
    )
    paces = {}
    if earlier:
        paces = {"": _FURTHER_PACE * min(sum(dataset.samples.counts) / _GRADES_FOR_FULL_PACE, 1)}
    task = DamageTask(network, dataset, device)
    calibrate = partial(task.calibrate, reporter) if preset.balanced else dict
    return Setup(network, task, card, dataset, OUTPUTS, paces, calibrate)


def localisation_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Binary cross-entropy plus the Tversky loss. A building of unknown level counts too."""
    known, true = (labels != NO_CLASS).float(), (labels > 0).float()
    entropy = functional.binary_cross_entropy_with_logits(logits, true, known, reduction="sum")
    found = logits.sigmoid() * known
    hits = (found * true).sum()
    errors = _MISSED * (true.sum() - hits) + _FALSE * (found.sum() - hits)
    return entropy / known.sum().clamp_min(1) + 1 - (hits + 1) / (hits + errors + 1)


def damage_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy over no building and the four levels."""
    return _cross_entropy(logits, torch.where(labels == UNGRADED, NO_CLASS, labels))


def level_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy over the four levels, on graded buildings alone: what the vote reads."""
    graded = (labels > 0) & (labels != UNGRADED)
    return _cross_entropy(logits[:, 1:], torch.where(graded, labels - 1, NO_CLASS))


def _cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    total = functional.cross_entropy(logits, labels, ignore_index=NO_CLASS, reduction="sum")
    return total / (labels != NO_CLASS).sum().clamp_min(1)
