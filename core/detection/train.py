"""`train`: from a map and its image to a model file."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from ..contract.events import Finished
from ..contract.jobs import TrainJob
from ..inference.model import Model
from ..learning.blocks import Lesson
from ..learning.course import expected_seconds, prepare_course
from ..learning.teaching import Trainer, learn
from ..reporting import Reporter
from ..survey.survey import SURVEYING, survey_images, survey_seconds
from .run import run_training
from .sources import on_grid, open_training


def train(job: TrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    sources = open_training(job)
    grid, labels = sources.grid, on_grid(sources.land_map, sources.grid)

    def teach(kept: Path) -> Model:
        reporter.tell(sources.notices)
        reporter.expect({SURVEYING: survey_seconds(grid, 1), **expected_seconds(job, grid)})
        with reporter.stage(SURVEYING) as advance:
            (view,) = survey_images([sources.after], grid, advance, align_with=labels)
        lessons, earlier = [Lesson(view, labels)], sources.model
        course = partial(prepare_course, job, lessons, sources.legend, reporter, start_from=earlier)
        return learn(job, course, trainer, kept, reporter)

    return run_training(job, teach)
