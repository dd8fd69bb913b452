"""`train`, for any method: the model file appears whole, and an interrupted training resumes."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path

from ..contract.events import Finished
from ..contract.jobs.base import NetworkJob
from ..inference.model import Model
from ..outputs.resuming import files_named_by, resume_folder_of
from ..outputs.staging import refuse_to_overwrite, staged_file


def run_training(job: NetworkJob, fit: Callable[[Path], Model]) -> Finished:
    """`fit` takes the folder that outlives an interruption, and gives the model to keep."""
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], files_named_by(job))
    with staged_file(out, clears=resume_folder_of(out)) as path:
        model = fit(resume_folder_of(out))
        shutil.copyfile(model.path, path)
    own = model.card.training
    figures = {
        "agreement": own.agreement,
        "class_agreement": own.class_agreement,
        "steps": own.steps,
    }
    return Finished(f"Trained a model in {own.steps:,} steps.", str(out), figures)
