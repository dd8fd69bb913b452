"""Training the object-based network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import Floats
from ..core.contract.methods import SEGMENTS
from ..core.evaluation.measures import confusion, intersection_over_union
from ..core.inference.card import Card
from ..core.reporting import Reporter
from ..core.segments.chips import CHIP_PX
from ..core.segments.course import Course
from ..core.segments.samples import Samples
from ..core.segments.selection import second_round
from ..core.segments.sources import objects_of
from .devices import run_network
from .export import restore
from .object_cnn import ObjectCnn
from .schooling import Pupil, rebuilding, train_model

_READ_AT_ONCE = 64


@dataclass
class SegmentsTask:
    """A fifth of the way in, the network's own features choose the samples for the rest."""

    network: ObjectCnn
    course: Course
    device: torch.device
    samples: Samples
    looks_at: Sequence[float] = (0.2,)

    def loss(self, step: int) -> Tensor:
        style, rng = self.course.style, np.random.default_rng([self.course.job.seed, step])
        samples, (shares, leanings) = self.samples, self.course.balance(self.samples)
        rows = samples.draw(min(style.recipe.batch, len(samples) + 1), shares, rng)
        chips = samples.varied_chips(rows, rng) if style.varied else samples.chips(rows)
        # Dropout must follow from the step too, or a resumed training would end differently.
        torch.manual_seed(int(rng.integers(2**31)))
        logits, _ = run_network(self.network, list(chips), self.device)
        labels = torch.from_numpy(samples.labels[rows]).long().to(self.device)
        return functional.cross_entropy(logits + logits.new_tensor(leanings), labels)

    def look_over(self, step: int) -> None:
        pool, fewest = self.course.samples, self.course.style.per_cluster
        if np.bincount(pool.labels).max() > fewest:
            rng = np.random.default_rng(self.course.job.seed)
            self.samples = pool.take(second_round(self._read(pool)[1], pool.labels, fewest, rng))

    def agreement(self) -> dict[str, float]:
        legend, held_out = self.course.legend, self.course.validation
        if not len(held_out):
            return {}
        matrix = confusion(held_out.labels, self._read(held_out)[0].argmax(axis=1), len(legend))
        shares = zip(legend.classes, intersection_over_union(matrix), strict=True)
        return {c.name: round(float(share), 4) for c, share in shares if np.isfinite(share)}

    def _read(self, samples: Samples) -> list[Floats]:
        """The logits and the features."""
        self.network.eval()
        parts = np.array_split(np.arange(len(samples)), -(-len(samples) // _READ_AT_ONCE))
        with torch.no_grad():
            read = [run_network(self.network, list(samples.chips(p)), self.device) for p in parts]
        return [torch.cat(outputs).cpu().numpy() for outputs in zip(*read, strict=True)]


def train(course: Course, path: Path, reporter: Reporter) -> None:
    """Train the network that the course's job asks for, and write its model file."""
    train_model(course.job, partial(_enrol, course), path, reporter)


def _enrol(course: Course, device: torch.device) -> Pupil:
    job, style, earlier = course.job, course.style, course.start_from
    build = partial(ObjectCnn, course.bands, len(course.legend))
    design: dict[str, Any] = {
        "name": job.network,
        "width": job.width or style.width,
        "hidden": style.hidden,
        "centred": course.margin_px > 0,
    }
    if earlier:
        with rebuilding(earlier):
            design = {key: earlier.card.network[key] for key in design}
            network = build(**design)
            restore(network, earlier.path)
    else:
        network = build(**design)
    names = (own.value for own in course.legend.classes)
    card = Card(
        course.legend,
        course.bands,
        course.resolution_m,
        stride=CHIP_PX,
        halo_px=course.margin_px,
        network={**design, "pretrained": False},
        training={
            "self_sampled": course.self_sampled,
            "labelled_objects": dict(zip(names, course.counts, strict=True)),
        },
        unlearnt=course.unlearnt,
        method=SEGMENTS,
        dates=2,
        patch_px=CHIP_PX,
        settings={"objects": objects_of(job)},
    )
    task = SegmentsTask(network, course, device, course.samples)
    return Pupil(network, task, card, style.recipe, course.budget, earlier)
