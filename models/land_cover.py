"""Training a land-cover network on a course."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import NO_CLASS, Floats
from ..core.evaluation.measures import confusion, intersection_over_union
from ..core.inference.card import SIZE_STEP_PX, Card
from ..core.inference.logits import likeliest
from ..core.inference.model import Model, Reading
from ..core.learning.course import Course
from ..core.learning.relabel import Judge
from ..core.reporting import Reporter
from .devices import run_network, stacked
from .export import restore
from .facnn import Facnn
from .facnn_resnet import FacnnResNet
from .layers import enlarge
from .schooling import Design, Pupil, rebuilding, train_model
from .weights import pretrain

Network = Facnn | FacnnResNet

NETWORKS: dict[str, type[Network]] = {"facnn": Facnn, "facnn-resnet18": FacnnResNet}


@dataclass(frozen=True)
class LandCoverTask:
    network: Network
    course: Course
    device: torch.device

    @property
    def looks_at(self) -> Sequence[float]:
        return self.course.material.looks_at

    def loss(self, step: int) -> Tensor:
        images, labels = zip(*self.course.material.crops(step), strict=True)
        logits = enlarge(run_network(self.network, images, self.device)[0], self.network.stride)
        return functional.cross_entropy(
            logits, stacked(labels, self.device).long(), ignore_index=NO_CLASS
        )

    def look_over(self, step: int) -> None:
        judge = Judge(self._read, self.network.stride, len(self.course.legend))
        self.network.eval()
        self.course.material.look_over(judge, step)

    def agreement(self) -> dict[str, float]:
        legend = self.course.legend
        matrix = np.zeros((len(legend), len(legend)), np.int64)
        self.network.eval()
        for block in self.course.validation:
            predicted = likeliest(self._read(block.values).logits, self.network.stride, block.own)
            matrix += confusion(block.labels[block.own], predicted, len(legend))
        shares = zip(legend.classes, intersection_over_union(matrix), strict=True)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def _read(self, values: Floats) -> Reading:
        padding = [(0, 0), *((0, -side % SIZE_STEP_PX) for side in values.shape[1:])]
        with torch.no_grad():
            logits, features = run_network(self.network, [np.pad(values, padding)], self.device)
        return Reading(logits[0].cpu().numpy(), features[0].cpu().numpy())


def train(course: Course, path: Path, reporter: Reporter) -> None:
    """Train the network that the course's job asks for, and write its model file."""
    train_model(course.job, partial(_enrol, course, reporter), path, reporter)


def _enrol(course: Course, reporter: Reporter, device: torch.device) -> Pupil:
    earlier = course.start_from
    network, design = _resume(course, earlier) if earlier else _begin(course, reporter)
    if design.pretrained and isinstance(network, FacnnResNet):
        network.encoder.freeze_early_stages()
    sizes = course.bands, course.resolution_m, network.stride, network.halo_px
    card = Card(course.legend, *sizes, asdict(design), {}, course.unlearnt)
    task = LandCoverTask(network, course, device)
    return Pupil(network, task, card, course.recipe, course.budget, earlier)


def _begin(course: Course, reporter: Reporter) -> tuple[Network, Design]:
    job = course.job
    kind = NETWORKS[job.network]
    width = job.width or kind.default_width
    network = kind(course.bands, len(course.legend), width)
    pretrained = isinstance(network, FacnnResNet) and pretrain(
        network.encoder, job.weights, reporter
    )
    return network, Design(job.network, width, pretrained)


def _resume(course: Course, model: Model) -> tuple[Network, Design]:
    """The network of an existing model, with new outputs for any classes that it did not know."""
    with rebuilding(model):
        design = Design(**model.card.network)
        network = NETWORKS[design.name](course.bands, len(course.legend), design.width)
        restore(network, model.path)
    return network, design
