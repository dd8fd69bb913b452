"""`train`: from a map and its image to a model file."""

from __future__ import annotations

import shutil
from pathlib import Path

from ..contract.events import Finished
from ..contract.jobs import TrainJob
from ..learning.blocks import Lesson
from ..learning.course import Trainer, expected_seconds
from ..learning.teaching import learn
from ..outputs.resuming import resume_folder_of
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..reporting import Reporter
from ..survey.survey import SURVEYING, survey_images, survey_seconds
from .sources import on_grid, open_training, tell


def train(job: TrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], [job.map, job.image, job.start_from, job.legend])
    sources, kept = open_training(job), resume_folder_of(out)
    grid, labels = sources.grid, on_grid(sources.land_map, sources.grid)
    tell(sources.notices, reporter)
    reporter.expect({SURVEYING: survey_seconds(grid, 1), **expected_seconds(job, grid)})
    with staged_file(out, clears=kept) as path:
        with reporter.stage(SURVEYING) as advance:
            (view,) = survey_images([sources.after], grid, advance, align_with=labels)
        lessons, earlier = [Lesson(view, labels)], sources.model
        model = learn(job, lessons, sources.legend, trainer, kept, reporter, start_from=earlier)
        shutil.copyfile(model.path, path)
    figures = {key: model.card.training[key] for key in ("agreement", "class_agreement", "steps")}
    return Finished(f"Trained a model in {figures['steps']:,} steps.", str(out), figures)
