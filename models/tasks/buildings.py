"""Training the network of building change."""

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
from ...core.arrays import NO_CLASS, Floats, Ints
from ...core.contract import kinds
from ...core.contract.errors import UserError
from ...core.contract.jobs.base import NetworkJob
from ...core.contract.jobs.buildings import AUTO
from ...core.contract.methods import BUILDINGS
from ...core.contract.options import flag
from ...core.contract.run_record import Architecture
from ...core.contract.weights import PretrainedWeights
from ...core.inference.card import LOGITS, Card
from ...core.inputs.vector_maps import BB, BN, NB
from ...core.methods.buildings.patches import PatchList
from ...core.methods.buildings.sources import HEIGHT_RANGE, MASKS, PAPER
from ...core.methods.buildings.train import BuildingsDataset
from ...core.reporting import Reporter
from ..devices import run_network, stacked
from ..export import restore
from ..networks.dual_fpn import HALO_PX, DualFpn, PublishedDualFpn
from ..networks.encoders import Vgg16
from ..networks.layers import enlarge
from ..networks.weights import load_weights, pretrain
from ..trainer import KeepBest
from .setup import Setup, rebuilding, train_model

# The focal loss's weights for continuing, new and demolished, and its focus.
_ALPHA, _GAMMA = (1.0, 2.0, 2.0), 2
_PATIENCE_EPOCHS = 10
# Only read from the user's folder, so it has no checksum to be downloaded by.
_VGG16 = PretrainedWeights("timm/vgg16_bn.tv_in1k", "main", "", 0)

Network = DualFpn | PublishedDualFpn


@dataclass(frozen=True)
class BuildingsTask:
    network: Network
    dataset: BuildingsDataset
    device: torch.device
    resample_at: Sequence[float] = ()

    def loss(self, step: int) -> Tensor:
        total, pixels = self._summed_loss(self.dataset.samples.crops(self.dataset, step))
        return total / pixels.clamp(min=1)

    def validation_loss(self) -> float:
        self.network.eval()
        with torch.no_grad():
            sums = [
                self._summed_loss([(own.values, own.labels)]) for own in self.dataset.validation
            ]
        return sum(float(total) for total, _ in sums) / sum(int(pixels) for _, pixels in sums)

    def _summed_loss(self, crops: Sequence[tuple[Floats, Ints]]) -> tuple[Tensor, Tensor]:
        """A cross-entropy for each date's mask and the focal loss, with equal weights. Also the
        number of labelled pixels."""
        values, labels = zip(*crops, strict=True)
        outputs = run_network(self.network, values, self.device)
        logits, masks = (enlarge(output, self.network.stride) for output in outputs)
        fates = stacked(labels, self.device)
        losses = functional.binary_cross_entropy_with_logits(
            masks, _standing(fates).float(), reduction="none"
        ).sum(dim=1)
        if self.network.head:
            losses = losses + focal_losses(logits, _changes(fates))
        known = fates != NO_CLASS
        return (losses * known).sum(), known.sum()

    def resample(self, step: int) -> None:
        """Footprints of both dates are taken as they are."""

    def agreement(self) -> dict[str, float]:
        changes, buildings = np.zeros((3, 3), np.int64), np.zeros((2, 2), np.int64)
        self.network.eval()
        for block in self.dataset.validation:
            with torch.no_grad():
                outputs = run_network(self.network, [block.values], self.device)
            logits, masks = (enlarge(output, self.network.stride)[0].cpu() for output in outputs)
            fates, known = torch.from_numpy(block.labels), block.labels != NO_CLASS
            changes += confusion(_changes(fates).numpy()[known], logits.argmax(0).numpy()[known], 3)
            drawn, seen = _standing(fates[None])[0].long().numpy(), (masks > 0).long().numpy()
            buildings += confusion(drawn[:, known], seen[:, known], 2)
        shares: dict[str, float] = {}
        for matrix, named in (
            (buildings, [kinds.BUILDING]),
            (changes, [kinds.NEW, kinds.DEMOLISHED]),
        ):
            found = zip(named, intersection_over_union(matrix)[1:], matrix[1:], strict=True)
            shares |= {kind.name: round(float(share), 4) for kind, share, row in found if row.any()}
        return shares


def focal_losses(logits: Tensor, classes: Tensor) -> Tensor:
    """Each pixel's cross-entropy, weighted by its class and by how far it is from being right."""
    surprise = functional.cross_entropy(logits, classes, reduction="none")
    return logits.new_tensor(_ALPHA)[classes] * (1 - torch.exp(-surprise)) ** _GAMMA * surprise


def train(dataset: BuildingsDataset, path: Path, reporter: Reporter) -> None:
    """Train the network that the dataset's job asks for, and write its model file."""
    train_model(dataset.job, partial(_set_up, dataset, reporter), path, reporter)


def _standing(fates: Tensor) -> Tensor:
    """Where there is a building at each date, as (batch, date, rows, columns)."""
    return torch.stack([(fates == BB) | (fates == only) for only in (BN, NB)], 1)


def _changes(fates: Tensor) -> Tensor:
    return (fates == NB) + 2 * (fates == BN)


def _set_up(dataset: BuildingsDataset, reporter: Reporter, device: torch.device) -> Setup:
    job, preset, earlier = dataset.job, dataset.preset, dataset.start_from
    samples, paper = dataset.samples, job.recipe == PAPER

    def build(design: Architecture, stride: int) -> Network:
        shape = dataset.bands, design.name, samples.variant, design.width or 0
        if HEIGHT_RANGE in design.options:
            return PublishedDualFpn(*shape, float(design.options[HEIGHT_RANGE]))
        return DualFpn(*shape, stride)

    if earlier:
        with rebuilding(earlier):
            design = earlier.card.network
            network = build(design, earlier.card.stride)
            restore(network, earlier.path)
    else:
        name = job.network if job.network != AUTO else Vgg16.name if paper else "resnet18"
        options = {HEIGHT_RANGE: samples.height_range_m} if paper else {}
        design = Architecture(name, job.width or preset.width, options=options)
        network = build(design, preset.stride)
        design = replace(design, pretrained=_pretrain(network, job, reporter))
    if design.pretrained and preset.frozen:
        network.encoder.freeze_early_stages()
    card = Card(
        kinds.BUILDING_CHANGE,
        dataset.bands,
        dataset.resolution_m,
        network.stride,
        HALO_PX,
        network=design,
        method=BUILDINGS,
        dates=2,
        layers=dataset.samples.layers,
        settings={"variant": dataset.samples.variant},
    )
    task, keep = BuildingsTask(network, dataset, device), None
    if isinstance(samples.sampler, PatchList) and dataset.validation:
        epoch = samples.sampler.steps_per_epoch(preset.recipe.batch)
        keep = KeepBest(task.validation_loss, epoch, _PATIENCE_EPOCHS)
    return Setup(network, task, card, dataset, (LOGITS, MASKS), keep=keep)


def _pretrain(network: Network, job: NetworkJob, reporter: Reporter) -> bool:
    encoder, folder = network.encoder, job.weights
    if not isinstance(encoder, Vgg16):
        return pretrain(encoder, job, reporter)
    if job.from_scratch or not folder:
        reporter.warn(
            "VGG16 starts from scratch, and will be less accurate. To start from ImageNet, save "
            f"{_VGG16.url} in a folder and set {flag('weights')} to that."
        )
        return False
    try:
        encoder.start_from(load_weights(_VGG16, folder, reporter))
    except (KeyError, ValueError, RuntimeError) as error:
        raise UserError(
            f"The weights in {folder} are not those of a VGG16.",
            f"Save {_VGG16.url} there.",
            str(error),
        ) from error
    return True
