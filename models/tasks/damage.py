"""Training ChangeOS, and its multi-task loss. Labels are positions in the legend of damage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...core.accuracy.measures import confusion, intersection_over_union
from ...core.arrays import NO_CLASS
from ...core.contract.damage_jobs import LEGEND, LEVELS, UNGRADED
from ...core.contract.methods import DAMAGE
from ...core.contract.run_record import Architecture, Training
from ...core.inference.card import Card
from ...core.inference.logits import likeliest
from ...core.methods.damage.dataset import DamageDataset
from ...core.methods.damage.voting import BY_LABELS, OUTPUTS, VOTE
from ...core.reporting import Reporter
from ..devices import layout, run_network, stacked
from ..export import restore
from ..networks.changeos import ChangeOs
from ..networks.layers import enlarge
from ..networks.weights import pretrain
from .setup import Setup, rebuilding, train_model

# Shares of the learning rate, for a model that has already learnt something that is worth keeping.
_FURTHER_PACE, _FEW_GRADES_PACE = 0.5, 0.1
_LEVEL_WEIGHT, _DRIFT_WEIGHT = 0.3, 4.0

# A building that is missed can get no level, so a miss costs more than a false one.
_MISSED, _FALSE = 0.9, 0.1


@dataclass(frozen=True)
class DamageTask:
    """A few grades would make a network forget the levels that they lack. So where there are
    none, it is held to what its `earlier` self says."""

    network: ChangeOs
    dataset: DamageDataset
    device: torch.device
    earlier: ChangeOs | None = None
    resample_at: Sequence[float] = ()

    def loss(self, step: int) -> Tensor:
        images, positions = zip(*self.dataset.samples.crops(self.dataset, step), strict=True)
        outputs = run_network(self.network, images, self.device)
        damage, place = (enlarge(own.contiguous(), self.network.stride) for own in outputs)
        labels = stacked(positions, self.device).long()
        loss = localisation_loss(place[:, 0], labels) + damage_loss(damage, labels)
        if self.earlier:
            with torch.no_grad():
                said = run_network(self.earlier, images, self.device)[0].contiguous()
            loss += _DRIFT_WEIGHT * drift_loss(damage, enlarge(said, self.network.stride), labels)
        weight = (
            1.0
            if self.dataset.samples.has_few_grades
            else _LEVEL_WEIGHT * self.dataset.preset.balanced
        )
        return loss + weight * level_loss(damage, labels)

    def resample(self, step: int) -> None:
        """The grades are taken as they are."""

    def agreement(self) -> dict[str, float]:
        """Pixel by pixel, before any vote."""
        matrix = np.zeros((UNGRADED, UNGRADED), np.int64)
        self.network.eval()
        for block in self.dataset.validation:
            with torch.no_grad():
                logits = run_network(self.network, [block.values], self.device)[0][0]
            found = likeliest(logits.cpu().numpy(), self.network.stride, block.own)
            true = block.labels[block.own]
            matrix += confusion(np.where(true == UNGRADED, NO_CLASS, true), found, UNGRADED)
        shares = zip(LEGEND.classes, intersection_over_union(matrix), strict=False)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}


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
    few = dataset.samples.has_few_grades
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
        network.encoder.freeze_early_stages(1 + few)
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
    paces = {"": _FEW_GRADES_PACE if few else _FURTHER_PACE} if earlier else {}
    held_to = None
    if earlier and few:
        held_to = build(design, dataset.bands).requires_grad_(False).eval()
        held_to.load_state_dict(network.state_dict())
        held_to.to(device, memory_format=layout(device))  # type: ignore[call-overload]
    task = DamageTask(network, dataset, device, held_to)
    return Setup(network, task, card, dataset, OUTPUTS, paces)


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


def drift_loss(logits: Tensor, earlier: Tensor, labels: Tensor) -> Tensor:
    """How far the levels of ungraded buildings are from those that an earlier model gave."""
    new, old = (own[:, 1:].log_softmax(1) for own in (logits, earlier))
    ungraded = labels == UNGRADED
    divergence = (old.exp() * (old - new)).sum(1)
    return (divergence * ungraded).sum() / ungraded.sum().clamp_min(1)


def _cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    total = functional.cross_entropy(logits, labels, ignore_index=NO_CLASS, reduction="sum")
    return total / (labels != NO_CLASS).sum().clamp_min(1)
