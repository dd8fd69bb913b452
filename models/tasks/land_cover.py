"""Training a land-cover network: all of it on images, or its decoder on stored features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ...core.accuracy.measures import confusion, intersection_over_union
from ...core.arrays import NO_CLASS, Floats
from ...core.contract.jobs.land_cover import DetectJob
from ...core.contract.run_record import Architecture
from ...core.inference.card import FEATURES, LOGITS, PROBE, SIZE_STEP_PX, Card
from ...core.inference.logits import likeliest
from ...core.inference.model import Model, Reading
from ...core.methods.land_cover.dataset import ENCODING, LandCoverDataset
from ...core.methods.land_cover.relabel import CELL_PX, usual_leads
from ...core.methods.land_cover.spectral_distance import cell_classes
from ...core.methods.land_cover.weights import PROBE_SHARE, Scoring, probe_share
from ...core.reporting import Reporter, part_of
from ...core.training.blocks import Block
from ..devices import fast_arithmetic, layout, run_network, stacked
from ..export import restore
from ..networks.facnn import Facnn, FacnnResNet, probe_inputs
from ..networks.layers import enlarge
from ..networks.weights import pretrain
from .land_cover_paper import set_up_paper
from .probe import fit_probe
from .setup import Setup, rebuilding, train_model

Network = Facnn | FacnnResNet

NETWORKS: dict[str, type[Network]] = {"facnn": Facnn, "facnn-resnet18": FacnnResNet}

# Stored features cannot be lit anew. In place of that, a crop loses this share of their channels,
# and the bands' gain and offset vary by about this much.
_DROPPED_SHARE, _BAND_JITTER = 0.15, 0.15
# The probe's logits are timid. This brings them near a network's, which the relabelling expects.
_PROBE_GAIN = 1.2
_NORM_BATCHES = 100


@dataclass(frozen=True)
class LandCoverTask:
    """The network learns from crops of the image."""

    network: Network
    dataset: LandCoverDataset
    device: torch.device

    @property
    def resample_at(self) -> Sequence[float]:
        return self.dataset.samples.relabel_at

    def loss(self, step: int) -> Tensor:
        inputs, labels = zip(*self.dataset.samples.crops(step), strict=True)
        # Where cells hold several pixels, a step takes one pixel of each four, in turn.
        every = min(self.network.stride, 2)
        logits = enlarge(self._crop_logits(inputs, step), self.network.stride // every).contiguous()
        row, col = divmod(step % every**2, every)
        targets = stacked(labels, self.device)[:, row::every, col::every].long()
        total = functional.cross_entropy(logits, targets, ignore_index=NO_CLASS, reduction="sum")
        return total / (targets != NO_CLASS).sum().clamp(min=1)

    def resample(self, step: int) -> None:
        self.network.eval()
        self.dataset.samples.relabel(self._read_cells, step)

    def agreement(self) -> dict[str, float]:
        legend = self.dataset.legend
        matrix = np.zeros((len(legend), len(legend)), np.int64)
        self.network.eval()
        for block in self.dataset.validation:
            logits = _array(self._outputs(block)[0])
            predicted = likeliest(logits, self.network.stride, block.own)
            matrix += confusion(block.labels[block.own], predicted, len(legend))
        shares = zip(legend.classes, intersection_over_union(matrix), strict=True)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def calibrate(self) -> dict[str, Any]:
        """The card's settings, once the network is trained."""
        return self._scoring(by_probe=None).to_settings()

    def _scoring(self, by_probe: float | None) -> Scoring:
        dataset = self.dataset
        image = dataset.resolution_m, dataset.bands
        return Scoring.for_training(dataset.samples.scale, *image, by_probe=by_probe)

    def _crop_logits(self, inputs: Sequence[tuple[Floats, ...]], step: int) -> Tensor:
        return run_network(self.network, [image for (image,) in inputs], self.device)[0]

    @torch.no_grad()
    def _outputs(self, block: Block) -> tuple[Tensor, ...]:
        return run_network(self.network, [_padded(block.values)], self.device)

    def _read_cells(self, block: Block) -> Reading:
        logits, features = self._outputs(block)
        cells = functional.avg_pool2d(logits, CELL_PX // self.network.stride)
        return Reading(_array(cells), _array(features.half()))


@dataclass(frozen=True)
class DecoderTask(LandCoverTask):
    """The encoder is frozen and reads each block once, which leaves a step a third of its work."""

    network: FacnnResNet

    def prepare(self, reporter: Reporter) -> None:
        """Encode the blocks, fit the probe, and let it put the labels right."""
        network, samples, held_out = self.network, self.dataset.samples, self.dataset.validation
        network.encoder.freeze_early_stages(3)
        probe = network.add_probe()
        network.to(self.device, memory_format=layout(self.device))  # type: ignore[call-overload]
        with reporter.stage(ENCODING) as advance:
            samples.encode(self._encoded, part_of(advance, 0, 0.8))
            held_out[:] = map(self._encoded, held_out)
            advance(0.85)
            fit_probe(
                probe,
                lambda block: probe_inputs(*self._levels([block.features]))[0],
                samples.labelled_blocks,
                self.dataset.job.seed,
            )
            advance(0.9)
            job = self.dataset.job
            ordered = isinstance(job, DetectJob) and job.keep_dates
            samples.start_from_probe(self._read_probe, ordered=ordered)

    @torch.no_grad()
    def calibrate(self) -> dict[str, Any]:
        self._measure_norms()
        self.network.eval()
        share, blocks = self._probe_share(), self.dataset.samples.labelled_blocks
        read = ((block.labels, self._read_cells(block).logits) for block in blocks)
        leads = usual_leads(read, len(self.dataset.legend))
        scoring = replace(self._scoring(by_probe=share), usual_leads=leads)
        return {**scoring.to_settings(), PROBE_SHARE: share}

    def _measure_norms(self) -> None:
        """Batch norm's running statistics stem from the last few small batches, and would shift
        the network's odds by chance."""
        self.network.train()
        for norm in self.network.modules():
            if isinstance(norm, nn.BatchNorm2d) and norm.training:
                norm.reset_running_stats()
                norm.momentum = None
        steps = self.dataset.budget.steps or _NORM_BATCHES
        for step in range(min(_NORM_BATCHES, 8 + steps // 4)):
            self._crop_logits([crop for crop, _ in self.dataset.samples.crops(step)], step)

    def _probe_share(self) -> float:
        labels, losses = [], []
        for block in self.dataset.validation:
            levels = self._levels([block.features])
            both = self._decode(levels), self._probe_logits(levels)
            cells = cell_classes(block.labels, CELL_PX)
            rows, cols = np.nonzero(cells != NO_CLASS)
            labels.append(cells[rows, cols])
            losses.append([-_array(own.log_softmax(1))[labels[-1], rows, cols] for own in both])
        if not labels:
            return 0.5
        # As in the probe's own fit, a class counts by the square root of its area.
        mapped = np.concatenate(labels)
        shares = np.bincount(mapped)[mapped] ** -0.5
        return probe_share(*(np.hstack(losses) @ shares / shares.sum()))

    @torch.no_grad()
    def _encoded(self, block: Block) -> Block:
        if block.features:
            return block
        image = stacked([_padded(block.values)], self.device).float()
        with fast_arithmetic(self.device):
            levels = self.network.encode(image.contiguous(memory_format=layout(self.device)))
        halves = (level[0].permute(1, 2, 0).half().contiguous() for level in levels)
        return replace(block, features=tuple(level.cpu().numpy() for level in halves))

    def _levels(self, inputs: Sequence[tuple[Floats, ...]]) -> list[Tensor]:
        levels = (stacked(level, self.device).float() for level in zip(*inputs, strict=True))
        return [
            level.permute(0, 3, 1, 2).contiguous(memory_format=layout(self.device))
            for level in levels
        ]

    def _crop_logits(self, inputs: Sequence[tuple[Floats, ...]], step: int) -> Tensor:
        rng = np.random.default_rng([self.dataset.job.seed, step, 1])
        *features, bands = self._levels(inputs)

        def by_channel(values: Floats) -> Tensor:
            return torch.from_numpy(values.astype(np.float32)).to(self.device)[..., None, None]

        for level in features:
            kept = rng.random(level.shape[:2]) >= _DROPPED_SHARE
            level *= by_channel(kept / (1 - _DROPPED_SHARE))
        gain, offset = _BAND_JITTER * (
            rng.normal(size=(2, len(bands), 1)) + rng.normal(0, 0.35, (2, *bands.shape[:2]))
        )
        return self._decode([*features, bands * by_channel(np.exp(gain)) + by_channel(offset)])

    def _decode(self, levels: Sequence[Tensor]) -> Tensor:
        with fast_arithmetic(self.device):
            return self.network.decode(*levels).float()

    def _probe_logits(self, levels: Sequence[Tensor]) -> Tensor:
        return enlarge(self.network.probe_logits(*levels))

    @torch.no_grad()
    def _outputs(self, block: Block) -> tuple[Tensor, ...]:
        return (self._decode(self._levels([block.features])),)

    def _read_cells(self, block: Block) -> Reading:
        return Reading(_array(self._outputs(block)[0]), None)

    @torch.no_grad()
    def _read_probe(self, block: Block) -> Reading:
        levels = self._levels([block.features])
        logits = _array(self._probe_logits(levels)) * (_PROBE_GAIN if self.resample_at else 1)
        return Reading(logits, _array(levels[1].half()))


def train(dataset: LandCoverDataset, path: Path, reporter: Reporter) -> None:
    """Train the network that the dataset's job asks for, and write its model file."""
    train_model(dataset.job, partial(_set_up, dataset, reporter), path, reporter)


def _set_up(dataset: LandCoverDataset, reporter: Reporter, device: torch.device) -> Setup:
    earlier, scale = dataset.start_from, dataset.samples.scale
    network, design = _resume(dataset, earlier) if earlier else _begin(dataset, reporter)
    if dataset.job.recipe == "paper":
        return set_up_paper(network, design, dataset, device)
    probed = dataset.samples.frozen and bool(design.pretrained)
    task = LandCoverTask(network, dataset, device)
    if isinstance(network, FacnnResNet) and probed:
        task = DecoderTask(network, dataset, device)
        task.prepare(reporter)
    elif isinstance(network, FacnnResNet) and design.pretrained:
        network.encoder.freeze_early_stages()
    reporter.skip(ENCODING)
    card = Card(
        *(dataset.legend, dataset.bands, dataset.resolution_m, network.stride, network.halo_px),
        network=design,
        unlearnt=dataset.unlearnt,
        zoom=scale.zoom,
        has_probe=probed,
    )
    outputs = (LOGITS, FEATURES, PROBE) if probed else (LOGITS, FEATURES)
    return Setup(network, task, card, dataset, outputs, calibrate=task.calibrate)


def _padded(values: Floats) -> Floats:
    return np.pad(values, [(0, 0), *((0, -side % SIZE_STEP_PX) for side in values.shape[1:])])


def _array(batch: Tensor) -> Floats:
    return np.ascontiguousarray(batch[0].cpu().numpy())


def _begin(dataset: LandCoverDataset, reporter: Reporter) -> tuple[Network, Architecture]:
    job = dataset.job
    kind = NETWORKS[job.network]
    width = job.width or kind.default_width
    network = kind(dataset.bands, len(dataset.legend), width)
    pretrained = isinstance(network, FacnnResNet) and pretrain(network.encoder, job, reporter)
    return network, Architecture(job.network, width, pretrained)


def _resume(dataset: LandCoverDataset, model: Model) -> tuple[Network, Architecture]:
    """The network of an existing model, with new outputs for any classes that it did not know."""
    with rebuilding(model):
        design = model.card.network
        network = NETWORKS[design.name](dataset.bands, len(dataset.legend), design.width or 0)
        restore(network, model.path)
    return network, design
