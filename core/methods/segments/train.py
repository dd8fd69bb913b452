"""`segments train`: from two images, with labels or without, to a model file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...contract import kinds
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.segments import SegmentsJob, SegmentsTrainJob
from ...inference.model import Model
from ...outputs.resuming import job_key, resumable
from ...pipeline.training import run_training
from ...reporting import Reporter, part_of
from ...tiling.tile_store import TileStore
from ...training.schedule import SAMPLING, TRAINING, Budget
from ...training.train import Trainer, learn
from .dataset import MOST_STEPS, SegmentsDataset, prepare_dataset
from .indicators import label_by_indicators, label_by_keypoints
from .labelled_objects import MAX_CELLS, label_from_imagery, label_from_reference
from .labels import Labels, open_labels
from .objects import CELL_PX, Segmenter
from .paper import SELECTING
from .sources import SegmentsSources, open_sources

_SECONDS_PER_CELL = {"labelled": 0.1, "self-sampled": 0.5}
_SECONDS_PER_STEP = 0.07


@dataclass(frozen=True)
class SegmentsTraining:
    """Without `labels`, it samples by itself. The sources' model is the one to start from."""

    job: SegmentsJob
    sources: SegmentsSources
    labels: Labels | None
    trainer: Trainer
    reporter: Reporter

    @property
    def seconds(self) -> dict[str, float]:
        grid = self.sources.pair.grid.zoomed(self.sources.zoom)
        cells = min(grid.height * grid.width / CELL_PX**2, MAX_CELLS)
        budget = Budget.of(self.job, steps=MOST_STEPS)
        training_s = 3 + budget.expected_s(_SECONDS_PER_STEP)
        return {
            SAMPLING: 1 + cells * _SECONDS_PER_CELL["labelled" if self.labels else "self-sampled"],
            **({SELECTING: training_s} if self.job.recipe == "paper" else {}),
            TRAINING: training_s,
        }

    def fit(self, segmenter: Segmenter, kept: Path) -> Model:
        job, key = self.job, {**job_key(self.job), "zoom": segmenter.zoom}
        if job.weights:
            self.reporter.say("This network starts from scratch, so the weights are not used.")

        def dataset() -> SegmentsDataset:
            return self.dataset(
                segmenter, TileStore(resumable(kept / "sampling", key, self.reporter))
            )

        image = self.sources.pair.after
        try:
            return learn(job, dataset, self.trainer, kept, self.reporter, image=image, key=key)
        finally:
            self.reporter.skip(SELECTING)

    def dataset(self, segmenter: Segmenter, store: TileStore) -> SegmentsDataset:
        job, pair, labels = self.job, self.sources.pair, self.labels
        rng = np.random.default_rng(job.seed)
        legend = labels.legend if labels else kinds.ANY_CHANGE
        with self.reporter.stage(SAMPLING) as advance:
            first, rest = part_of(advance, 0, 0.8), part_of(advance, 0.8, 1)
            if labels:
                labelled = label_from_reference(segmenter, labels, store, rng, first)
            else:
                rule = label_by_keypoints if job.recipe == "paper" else label_by_indicators
                labelled = label_from_imagery(segmenter, pair.extent.part, rule, store, rng, first)
            dataset = prepare_dataset(
                job,
                segmenter,
                labelled,
                legend,
                rest,
                self_sampled=not labels,
                start_from=pair.model,
            )
        counts = zip(legend.classes, dataset.samples.counts, strict=True)
        self.reporter.say(
            f"Objects labelled {'by their majority' if labels else 'from the images alone'}: "
            f"{', '.join(f'{own.name} {count:,}' for own, count in counts)}."
        )
        return dataset


def train(job: SegmentsTrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    sources = open_sources(job, model=job.start_from)
    labels, earlier = open_labels(job, sources.pair.extent), sources.pair.model
    if earlier and earlier.card.legend != (labels.legend if labels else kinds.ANY_CHANGE):
        learnt = "any change" if earlier.card.legend == kinds.ANY_CHANGE else "building change"
        raise UserError(
            f"The model {earlier.path} has learnt {learnt}, which these labels do not show.",
            "Give it the same kind of labels as before, or train a new model.",
        )
    training = SegmentsTraining(job, sources, labels, trainer, reporter)

    def fit(kept: Path) -> Model:
        reporter.tell([*sources.notices, *(labels.notices if labels else ())])
        reporter.expect(sources.seconds | training.seconds)
        return training.fit(sources.align(reporter), kept)

    return run_training(job, fit)
