"""Training a land-cover network on a course."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import NO_CLASS, Array
from ..core.contract import VERSION
from ..core.contract.errors import UserError
from ..core.evaluation.measures import confusion, intersection_over_union
from ..core.inference.card import Card
from ..core.learning.course import Course
from ..core.reporting import Reporter
from .export import export_model, stored_weights
from .facnn import Facnn
from .facnn_resnet import FacnnResNet
from .layers import enlarge
from .training import choose_device, fit
from .weights import RESNET18, load_weights

Network = Facnn | FacnnResNet

_NETWORKS: dict[str, type[Network]] = {"facnn": Facnn, "facnn-resnet18": FacnnResNet}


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

    def loss(self, spent: float) -> Tensor:
        batch = range(self.course.recipe.batch)
        crops = [self.course.crops.draw(by_class=index % 2 == 1) for index in batch]
        logits, _ = self._run([crop.values for crop in crops])
        labels = self._tensor([crop.labels for crop in crops]).long()
        return functional.cross_entropy(logits, labels, ignore_index=NO_CLASS)

    def agreement(self) -> dict[str, float]:
        legend = self.course.legend
        matrix = np.zeros((len(legend), len(legend)), np.int64)
        for block in self.course.validation:
            predicted = self._run([block.values])[0][0].max(dim=0).indices.cpu().numpy()
            matrix += confusion(block.labels, predicted, len(legend))
        shares = zip(legend.classes, intersection_over_union(matrix), strict=True)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def _tensor(self, arrays: Sequence[Array]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).to(self.device)

    def _run(self, images: Sequence[Array]) -> tuple[Tensor, Tensor]:
        batch = self._tensor(images).float().contiguous(memory_format=_layout(self.device))
        logits, features = self.network(batch)
        return enlarge(logits.float(), self.network.stride), features


def train_land_cover(course: Course, path: Path, reporter: Reporter) -> None:
    """Train the network that the course's job asks for, and write its model file."""
    torch.manual_seed(course.job.seed)
    network, design = _resume(course) if course.start_from else _begin(course, reporter)
    if design.pretrained and isinstance(network, FacnnResNet):
        network.encoder.freeze_early_stages()
    device = choose_device(course.job.device)
    reporter.say(f"Training {design.name} on the {'CPU' if device.type == 'cpu' else 'GPU'}.")
    network.to(device, memory_format=_layout(device))  # type: ignore[call-overload]
    task = LandCoverTask(network, course, device)
    outcome = fit(network, task, course.recipe, course.budget, reporter)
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


def _layout(device: torch.device) -> torch.memory_format:
    """Channels-last is faster, but Apple's GPUs have faults in its backward pass."""
    return torch.contiguous_format if device.type == "mps" else torch.channels_last


def _begin(course: Course, reporter: Reporter) -> tuple[Network, _Design]:
    job = course.job
    kind = _NETWORKS[job.network]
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
        network = _NETWORKS[design.name](course.bands, len(course.legend), design.width)
        for name, parameter in network.state_dict().items():
            if parameter.is_floating_point():
                parameter[: len(stored[name])] = stored[name]
    except (KeyError, TypeError, RuntimeError) as error:
        raise UserError(
            f"The model {model.path} cannot be trained further: its network is not Cartodiff's own.",
            "Train a new model.",
            repr(error),
        ) from error
    return network, design
