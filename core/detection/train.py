"""`train`: from a map and its image to a model file."""

from __future__ import annotations

from pathlib import Path

from ..contract.events import Finished
from ..contract.jobs import TrainJob
from ..inference.card import Card
from ..inference.model import check_bands, open_model
from ..inputs.imagery import open_image
from ..inputs.working_grid import working_grid
from ..learning.blocks import Lesson
from ..learning.course import Trainer, expected_seconds, prepare_course
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..reporting import Reporter
from ..survey.survey import SURVEYING, survey_images, survey_seconds
from .sources import on_grid, open_labels


def train(job: TrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], [job.map, job.image, job.start_from, job.legend])
    image = open_image(job.image)
    earlier = open_model(job.start_from, device="cpu") if job.start_from else None
    if earlier:
        check_bands(earlier, [image])
    land_map = open_labels(job, earlier)
    resolution_m = job.resolution or (earlier.card.resolution_m if earlier else None)
    grid = working_grid([image], land_map, resolution_m=resolution_m)
    labels = on_grid(land_map, grid)

    reporter.expect({SURVEYING: survey_seconds(grid, 1), **expected_seconds(job, grid)})
    with staged_file(out) as path:
        with reporter.stage(SURVEYING) as advance:
            (view,) = survey_images([image], grid, advance, align_with=labels)
        lessons = [Lesson(view, labels)]
        course = prepare_course(job, lessons, land_map.legend, reporter, start_from=earlier)
        trainer(course, path, reporter)
        card = open_model(path, device="cpu").card
    report_learning(card, reporter)
    figures = {key: card.training[key] for key in ("agreement", "class_agreement", "steps")}
    return Finished(f"Trained a model in {figures['steps']:,} steps.", str(out), figures)


def report_learning(card: Card, reporter: Reporter) -> None:
    by_class = card.training["class_agreement"]
    if by_class:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in by_class.items())
        reporter.say(f"Agreement with the map on held-out ground (IoU): {shares}.")
    if card.unlearnt:
        names = ", ".join(card.legend.classes[position].name for position in card.unlearnt)
        reporter.warn(f"The map has too little of these classes to learn them: {names}.")
