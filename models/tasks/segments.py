"""Training the object-based network."""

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
from ...core.arrays import Floats, Ints
from ...core.contract.events import Event, Progress
from ...core.contract.methods import SEGMENTS
from ...core.contract.run_record import Architecture, Training
from ...core.inference.card import Card
from ...core.methods.segments import paper
from ...core.methods.segments.dataset import SegmentsDataset
from ...core.methods.segments.labelled_objects import second_round
from ...core.methods.segments.samples import CHIP_PX, ChipSamples
from ...core.methods.segments.sources import FULL_RESOLUTION
from ...core.reporting import Reporter
from ..devices import layout, run_network
from ..export import restore
from ..networks.object_cnn import ObjectCnn
from ..trainer import fit
from .setup import Setup, rebuilding, train_model

_READ_AT_ONCE = 64


@dataclass
class SegmentsTask:
    """A fifth of the way in, the network's own features choose the samples for the rest."""

    network: ObjectCnn
    dataset: SegmentsDataset
    device: torch.device
    samples: ChipSamples
    resample_at: Sequence[float] = (0.2,)

    def loss(self, step: int) -> Tensor:
        rng = np.random.default_rng([self.dataset.job.seed, step])
        shares, leanings = self.dataset.samples.balance(self.samples)
        count = min(self.dataset.preset.recipe.batch, len(self.samples) + 1)
        rows = self.samples.draw(count, shares, rng)
        logits = self._logits(self.samples.varied_chips(rows, rng), rng)
        return functional.cross_entropy(logits + logits.new_tensor(leanings), self._labels(rows))

    def resample(self, step: int) -> None:
        pool, fewest = self.dataset.samples.pool, self.dataset.preset.per_cluster
        if np.bincount(pool.labels).max() > fewest:
            self.samples = self.selection(fewest)

    def selection(self, fewest: int) -> ChipSamples:
        """The second round, by this network's features."""
        pool, rng = self.dataset.samples.pool, np.random.default_rng(self.dataset.job.seed)
        return pool.take(second_round(self._read(pool)[1], pool.labels, fewest, rng))

    def agreement(self) -> dict[str, float]:
        legend, held_out = self.dataset.legend, self.dataset.validation
        if not len(held_out):
            return {}
        matrix = confusion(held_out.labels, self._read(held_out)[0].argmax(axis=1), len(legend))
        shares = zip(legend.classes, intersection_over_union(matrix), strict=True)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def _logits(self, chips: Floats, rng: np.random.Generator) -> Tensor:
        # Dropout must follow from the step too, or a resumed training would end differently.
        torch.manual_seed(int(rng.integers(2**31)))
        return run_network(self.network, list(chips), self.device)[0]

    def _labels(self, rows: Ints) -> Tensor:
        return torch.from_numpy(self.samples.labels[rows]).long().to(self.device)

    def _read(self, samples: ChipSamples) -> list[Floats]:
        """The logits and the features."""
        self.network.eval()
        parts = np.array_split(np.arange(len(samples)), -(-len(samples) // _READ_AT_ONCE))
        with torch.no_grad():
            read = [run_network(self.network, list(samples.chips(p)), self.device) for p in parts]
        return [torch.cat(outputs).cpu().numpy() for outputs in zip(*read, strict=True)]


@dataclass
class PaperTask(SegmentsTask):
    """Epochs of the samples as they are."""

    resample_at: Sequence[float] = ()

    def loss(self, step: int) -> Tensor:
        seed = self.dataset.job.seed
        rows = paper.batch(len(self.samples), step, seed)
        logits = self._logits(self.samples.chips(rows), np.random.default_rng([seed, step]))
        return functional.cross_entropy(logits, self._labels(rows))


def train(dataset: SegmentsDataset, path: Path, reporter: Reporter) -> None:
    """Train the network that the dataset's job asks for, and write its model file."""
    train_model(dataset.job, partial(_set_up, dataset, path.parent, reporter), path, reporter)


def _build(design: Architecture, dataset: SegmentsDataset) -> ObjectCnn:
    own = {"hidden": design.options["hidden"], "centred": design.options["centred"]}
    return ObjectCnn(
        dataset.bands, len(dataset.legend), name=design.name, width=design.width or 0, **own
    )


def _selected(
    network: ObjectCnn,
    dataset: SegmentsDataset,
    folder: Path,
    reporter: Reporter,
    device: torch.device,
) -> ChipSamples:
    """The network learns from a random fifth of the samples, and serves only to select them."""
    job, pool = dataset.job, dataset.samples.pool
    task = PaperTask(network, dataset, device, pool.take(paper.random_fifth(len(pool), job.seed)))
    network.to(device, memory_format=layout(device))  # type: ignore[call-overload]
    with reporter.stage(paper.SELECTING) as advance:

        def listen(event: Event) -> None:
            if isinstance(event, Progress):
                advance(0.95 * event.stage_fraction)

        budget = paper.budget(job, len(task.samples))
        fit(network, task, paper.RECIPE, budget, Reporter(listen), folder / "selection.checkpoint")
        return task.selection(fewest=1)


def _set_up(
    dataset: SegmentsDataset, folder: Path, reporter: Reporter, device: torch.device
) -> Setup:
    job, preset, earlier = dataset.job, dataset.preset, dataset.start_from
    if earlier:
        with rebuilding(earlier):
            design = earlier.card.network
            network = _build(design, dataset)
            restore(network, earlier.path)
    else:
        options = {"hidden": preset.hidden, "centred": dataset.samples.margin_px > 0}
        design = Architecture(job.network, job.width or preset.width, False, options)
        network = _build(design, dataset)
    own, names = dataset.samples, (kind.value for kind in dataset.legend.classes)
    card = Card(
        dataset.legend,
        dataset.bands,
        dataset.resolution_m,
        stride=CHIP_PX,
        halo_px=dataset.samples.margin_px,
        network=design,
        training=Training(
            others={
                "self_sampled": dataset.samples.self_sampled,
                "labelled_objects": dict(zip(names, dataset.samples.counts, strict=True)),
            }
        ),
        unlearnt=dataset.unlearnt,
        method=SEGMENTS,
        dates=2,
        patch_px=CHIP_PX,
        settings={"objects": own.objects, FULL_RESOLUTION: own.full_resolution},
        zoom=own.zoom,
    )
    if job.recipe != "paper":
        return Setup(network, SegmentsTask(network, dataset, device, own.pool), card, dataset)
    samples = _selected(_build(design, dataset), dataset, folder, reporter, device)
    reporter.say(f"A network of its own selected {len(samples):,} of {len(own.pool):,} samples.")
    dataset = replace(dataset, budget=paper.budget(job, len(samples)))
    return Setup(network, PaperTask(network, dataset, device, samples), card, dataset)
