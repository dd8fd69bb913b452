"""Training a land-cover network on a course."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import NO_CLASS, Array, Floats
from ..core.contract import VERSION
from ..core.contract.errors import UserError
from ..core.evaluation.measures import confusion, intersection_over_union
from ..core.inference.card import SIZE_STEP_PX, Card
from ..core.inference.logits import likeliest
from ..core.inference.model import Reading
from ..core.learning.course import Course
from ..core.learning.relabel import Judge
from ..core.reporting import Reporter
from .devices import choose_device, fast_arithmetic, layout
from .export import export_model, stored_weights
from .facnn import Facnn
from .facnn_resnet import FacnnResNet
from .layers import enlarge
from .training import fit
from .weights import RESNET18, load_weights

Network = Facnn | FacnnResNet

NETWORKS: dict[str, type[Network]] = {"facnn": Facnn, "facnn-resnet18": FacnnResNet}


@dataclass(frozen=True)
class _Design:
    """What it takes to build a model's network again."""

    name: str
    width: int
    pretrained: bool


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
        logits = enlarge(self._run(images)[0], self.network.stride)
        return functional.cross_entropy(logits, self._tensor(labels).long(), ignore_index=NO_CLASS)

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
            logits, features = self._run([np.pad(values, padding)])
        return Reading(logits[0].cpu().numpy(), features[0].float().cpu().numpy())

    def _tensor(self, arrays: Sequence[Array]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).to(self.device)

    def _run(self, images: Sequence[Array]) -> tuple[Tensor, Tensor]:
        batch = self._tensor(images).float().contiguous(memory_format=layout(self.device))
        with fast_arithmetic(self.device):
            logits, features = self.network(batch)
        return logits.float(), features


def train_land_cover(course: Course, path: Path, reporter: Reporter) -> None:
    """Train the network that the course's job asks for, and write its model file."""
    device = choose_device(course.job.device)
    try:
        _train(course, device, path, reporter)
    except torch.OutOfMemoryError:
        if device.type == "cpu":
            raise MemoryError from None
        reporter.warn("The GPU ran out of memory, so training goes on on the CPU.")
        _train(course, torch.device("cpu"), path, reporter)


def _train(course: Course, device: torch.device, path: Path, reporter: Reporter) -> None:
    torch.manual_seed(course.job.seed)
    network, design = _resume(course) if course.start_from else _begin(course, reporter)
    if design.pretrained and isinstance(network, FacnnResNet):
        network.encoder.freeze_early_stages()
    reporter.say(f"Training {design.name} on the {'CPU' if device.type == 'cpu' else 'GPU'}.")
    network.to(device, memory_format=layout(device))  # type: ignore[call-overload]
    task = LandCoverTask(network, course, device)
    checkpoint = path.with_name(f"{'pretrained' if design.pretrained else 'scratch'}.checkpoint")
    outcome = fit(network, task, course.recipe, course.budget, reporter, checkpoint)
    record = {
        **asdict(outcome),
        "agreement": outcome.agreement,
        "recipe": course.job.recipe,
        "seed": course.job.seed,
        "device": device.type,
        "cartodiff": VERSION,
        "earlier": course.start_from.card.training if course.start_from else None,
    }
    card = Card(
        course.legend,
        course.bands,
        course.resolution_m,
        network.stride,
        network.halo_px,
        asdict(design),
        record,
        course.unlearnt,
    )
    export_model(network, card, path)


def _begin(course: Course, reporter: Reporter) -> tuple[Network, _Design]:
    job = course.job
    kind = NETWORKS[job.network]
    width = job.width or kind.default_width
    network = kind(course.bands, len(course.legend), width)
    if isinstance(network, FacnnResNet) and (
        weights := load_weights(RESNET18, job.weights, reporter)
    ):
        try:
            network.encoder.start_from(weights)
        except (KeyError, RuntimeError) as error:
            raise UserError(
                f"The weights in {job.weights} are not those of a ResNet-18.",
                f"Save {RESNET18.url} there.",
                str(error),
            ) from error
        return network, _Design(job.network, width, pretrained=True)
    return network, _Design(job.network, width, pretrained=False)


def _resume(course: Course) -> tuple[Network, _Design]:
    """The network of an existing model, with new outputs for any classes that it did not know."""
    model = course.start_from
    if model is None:
        raise ValueError("The course starts from no model.")
    stored = stored_weights(model.path)
    try:
        design = _Design(**model.card.network)
        network = NETWORKS[design.name](course.bands, len(course.legend), design.width)
        for name, parameter in network.state_dict().items():
            if parameter.is_floating_point():
                parameter[: len(stored[name])] = stored[name]
    except (KeyError, TypeError, RuntimeError) as error:
        raise UserError(
            f"The model {model.path} cannot be trained further: Cartodiff did not make it.",
            "Train a new model.",
            repr(error),
        ) from error
    return network, design
