"""Learn a damage model from graded buildings."""

from __future__ import annotations

from ..core.contract.damage_jobs import DamageTrainJob
from ..core.contract.events import Finished
from ..core.reporting import Reporter
from .trainer import trainer_of

JOB = DamageTrainJob
OPTIONS = {
    "out": ("FILE", "The model file (.onnx) to write."),
    "buildings": ("LAYER", "Footprints with their levels of damage."),
    "damage_field": ("NAME", "The field that holds the level."),
    "xbd": ("DIR", "A folder in the layout of the xBD dataset."),
    "grades": ("DIR", "A result folder whose buildings were graded in the review."),
}


def run(job: DamageTrainJob, reporter: Reporter) -> Finished:
    from ..core.damage.train import train

    return train(job, trainer_of("damage"), reporter)
