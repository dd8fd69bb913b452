"""All that the trainer of the object-based network needs, prepared without torch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...contract.errors import UserError
from ...contract.jobs.segments import SegmentsJob
from ...contract.legend import Legend
from ...inference.model import Model
from ...reporting import Advance
from ...training.schedule import Budget, Recipe
from ...training.train import Dataset, Preset
from . import paper
from .labelled_objects import LabelledObjects, first_round, held_out
from .labels import changes_in
from .objects import Segmenter
from .samples import CHIP_PX, ChipSamples, bytes_for, gather
from .sources import objects_of

FEWEST_SAMPLES = 10

_MEMORY_BYTES = 400_000_000
_MOST_PER_CLASS = 16_000
_MOST_HELD_OUT = 1000
# The default budget of the fast recipe.
FEWEST_STEPS, MOST_STEPS, _SAMPLES_PER_STEP = 400, 1200, 12
# A class's share of a batch, and of the network's expectation, go by these powers of its number.
# The second is under 1 because a missed change costs more than one that a reviewer has to reject.
_DRAWN_POWER, _EXPECTED_POWER = 0.5, 0.75


PRESETS = {
    "fast": Preset(
        Recipe(CHIP_PX, 64, 3e-3, 0.05),
        width=16,
        hidden=64,
        margin_px=16,
        slip_px=8,
        per_cluster=1500,
    ),
    "paper": Preset(paper.RECIPE, width=64),
}


@dataclass(frozen=True)
class ObjectSamples:
    """`counts` are the labelled objects of each class, before any selection.

    `objects` says what they are, in the words that a model's card keeps.
    """

    pool: ChipSamples
    margin_px: int
    counts: tuple[int, ...]
    objects: str
    self_sampled: bool
    zoom: float
    full_resolution: bool

    def balance(self, samples: ChipSamples) -> tuple[Floats, Floats]:
        """Each class's share of a batch, and what to add to its logit in the loss.

        Selection and batches make a rare class look common. The addition accounts for that, so the
        network does not have to, and its scores suit the scene as it is.
        """
        counts = np.bincount(samples.labels, minlength=len(self.counts)) + 1.0
        drawn, expected = counts**_DRAWN_POWER, np.add(self.counts, 1.0) ** _EXPECTED_POWER
        drawn, expected = drawn / drawn.sum(), expected / expected.sum()
        return drawn, np.log(drawn / expected)


SegmentsDataset = Dataset[ObjectSamples, ChipSamples]


class NothingChangedError(UserError):
    """The images alone show no change to learn from."""


def prepare_dataset(
    job: SegmentsJob,
    segmenter: Segmenter,
    labelled: LabelledObjects,
    legend: Legend,
    advance: Advance,
    *,
    self_sampled: bool,
    start_from: Model | None = None,
) -> SegmentsDataset:
    rng = np.random.default_rng(job.seed)
    counts = tuple(np.bincount(labelled.labels, minlength=len(legend)).tolist())
    _check(counts, legend, self_sampled, start_from)
    preset = PRESETS[job.recipe]
    margin_px = start_from.card.halo_px if start_from else preset.margin_px
    halo_px = margin_px + preset.slip_px

    per_class = _MOST_PER_CLASS
    if job.recipe == "paper":
        chosen = labelled.take(paper.first_round(labelled, legend, rng))
    else:
        chosen = labelled.take(first_round(labelled, per_class, rng))
    while per_class > FEWEST_SAMPLES and bytes_for(segmenter, chosen, halo_px) > _MEMORY_BYTES:
        per_class = per_class * 3 // 4
        chosen = chosen.take(first_round(chosen, per_class, rng))
    samples, apart = (
        gather(segmenter, chosen, margin_px, preset.slip_px, advance),
        held_out(chosen, rng),
    )
    training = samples.take(np.flatnonzero(~apart))
    validation = samples.take(rng.permutation(np.flatnonzero(apart))[:_MOST_HELD_OUT])
    cutting = segmenter.zoom, segmenter.full_resolution
    return Dataset(
        job,
        preset,
        _budget(job, len(training)),
        legend,
        segmenter.after.band_count,
        segmenter.after.grid.resolution,
        ObjectSamples(training, margin_px, counts, objects_of(job), self_sampled, *cutting),
        validation,
        unlearnt_of(counts, start_from),
        start_from,
    )


def _budget(job: SegmentsJob, samples: int) -> Budget:
    """The paper's follows the samples that its second round keeps, and is set then."""
    steps = min(max(samples // _SAMPLES_PER_STEP, FEWEST_STEPS), MOST_STEPS)
    return Budget.of(job, steps=steps)


def unlearnt_of(counts: tuple[int, ...], start_from: Model | None) -> tuple[int, ...]:
    unknown = start_from.card.unlearnt if start_from else range(len(counts))
    return tuple(position for position in unknown if counts[position] < FEWEST_SAMPLES)


def _check(
    counts: tuple[int, ...], legend: Legend, self_sampled: bool, start_from: Model | None
) -> None:
    if not any(counts):
        wanted = "both images have data" + ("" if self_sampled else " and the labels apply")
        raise UserError(
            f"There is no object to learn from: no place where {wanted}.",
            "Check that all inputs show the same place, and check the area and the cloud mask.",
        )
    learnt = set(range(len(legend))) - set(unlearnt_of(counts, start_from))
    changes = set(changes_in(legend))
    if self_sampled and not learnt & changes:
        raise NothingChangedError(
            "The two images match everywhere, so they show no impacted area to learn from.",
            "For changes as small as single houses, train a model from labels.",
        )
    for kind, positions in (("changed", learnt & changes), ("unchanged", learnt - changes)):
        if not positions:
            raise UserError(
                f"Fewer than {FEWEST_SAMPLES} objects of one class are {kind} for the most part, "
                "which is too few to learn from.",
                f"Include more {kind} ground, and check that the labels lie on the imagery.",
            )
