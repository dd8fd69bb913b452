"""From lessons to a model file, in a way that an interruption costs little."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..contract.errors import UserError
from ..contract.jobs import LearningJob
from ..contract.legend import Legend
from ..inference.card import Card
from ..inference.model import Model, open_model
from ..outputs.resuming import job_key, resumable
from ..reporting import Reporter
from .blocks import Lesson
from .course import SAMPLING, TRAINING, Trainer, prepare_course


def learn(
    job: LearningJob,
    lessons: Sequence[Lesson],
    legend: Legend,
    trainer: Trainer,
    kept: Path,
    reporter: Reporter,
    *,
    start_from: Model | None = None,
) -> Model:
    """Train a model, whose file lies in `kept` until the job is done."""
    path = resumable(kept / "training", {**job_key(job), "area": None}, reporter) / "model.onnx"
    try:
        model = open_model(path, device=job.device)
        reporter.skip(SAMPLING, TRAINING)
    except UserError:
        course = prepare_course(job, lessons, legend, reporter, start_from=start_from)
        trainer(course, path, reporter)
        model = open_model(path, device=job.device)
    _report(model.card, reporter)
    return model


def _report(card: Card, reporter: Reporter) -> None:
    if by_class := card.training["class_agreement"]:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in by_class.items())
        reporter.say(f"Agreement with the map on held-out ground (IoU): {shares}.")
    if card.unlearnt:
        names = ", ".join(card.legend.classes[position].name for position in card.unlearnt)
        reporter.warn(f"The map has too little of these classes to learn them: {names}.")
