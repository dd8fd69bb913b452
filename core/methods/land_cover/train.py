"""`train`: from a map and its image to a model file."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from ...alignment.align import ALIGNING, align_images, alignment_seconds
from ...contract.events import Finished
from ...contract.jobs.land_cover import TrainJob
from ...inference.model import Model
from ...pipeline.opening import report_shift
from ...pipeline.training import run_training
from ...reporting import Reporter
from ...training.blocks import LabelledImage
from ...training.train import Trainer, learn
from .dataset import expected_seconds, prepare_dataset, scale_of
from .fit import check_fit
from .paper import as_published
from .sources import on_grid, open_training


def train(job: TrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    job = as_published(job)
    sources = open_training(job)
    grid, labels = sources.grid, on_grid(sources.land_map, sources.grid)
    scale = scale_of(job, sources.mmu.in_pixels(grid.pixel_area), sources.start_from)

    def fit(kept: Path) -> Model:
        reporter.tell(sources.notices)
        reporter.expect(
            {ALIGNING: alignment_seconds(grid, 1), **expected_seconds(job, grid, scale)}
        )
        with reporter.stage(ALIGNING) as advance:
            (view,) = align_images([sources.after], grid, advance, align_with=labels)
        report_shift(view.shift, grid, view.image.role, "the map", reporter)
        check_fit(job, sources, [view], reporter)
        labelled_images, earlier = [LabelledImage(view, labels)], sources.start_from
        dataset = partial(
            prepare_dataset,
            job,
            labelled_images,
            sources.legend,
            scale,
            reporter,
            start_from=earlier,
        )
        return learn(job, dataset, trainer, kept, reporter, image=sources.after)

    return run_training(job, fit)
