"""The way from a job to the function that does it."""

from __future__ import annotations

from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.contract.events import Finished, Listener
from ..core.contract.jobs.base import ImageJob, ResultJob
from ..core.contract.jobs.commands import COMMANDS
from ..core.contract.options import Job
from ..core.contract.project import is_project
from ..core.contract.received import fetching
from ..core.reporting import Reporter

if TYPE_CHECKING:
    from ..core.training.train import Trainer


def run_job(job: Job, listener: Listener | None = None) -> Finished:
    job.check()
    command, reporter = COMMANDS[job.command], Reporter(listener)
    trainer = [_trainer_of(command.task)] if command.task else []
    on_project = command.on_project and is_project(Path(getattr(job, "folder", "")))
    function = function_of(command.on_project if on_project else command.function)
    # A detection has named its inputs itself.
    with fetching(getattr(job, "fetch", isinstance(job, ResultJob))), ExitStack() as stack:
        if isinstance(job, ImageJob):
            stack.enter_context(function_of("core.inputs.job_crs.assuming_for")(job, reporter.warn))
        finished: Finished = function(job, *trainer, reporter)
    return finished


def function_of(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"..{module}", __package__), name)


def _trainer_of(task: str) -> Trainer:
    """torch loads only when something is trained."""

    def train(dataset: object, path: Path, reporter: Reporter) -> None:
        function_of(f"models.tasks.{task}.train")(dataset, path, reporter)

    return train
