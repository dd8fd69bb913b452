"""The commands. Each is a module here with a `JOB`, a `run`, and perhaps `OPTIONS` of its own.

A module imports the engine inside `run`, so that `--help` answers at once.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

import click

from ..core.contract.checks import check_job
from ..core.contract.events import Finished, Listener
from ..core.contract.jobs import Job
from ..core.reporting import Reporter
from .options import parameters

NAMES = (
    *("demo", "check", "detect", "refine", "count", "review", "rank", "update", "report", "sample"),
    *("evaluate", "train", "classify", "export", "doctor"),
)


def module_of(name: str) -> ModuleType:
    return import_module(f".{name}", __package__)


def command_of(name: str) -> click.Command:
    """A command that does no more than return its job."""
    module = module_of(name)
    options = parameters(module.JOB, getattr(module, "OPTIONS", {}))
    return click.Command(name, params=options, callback=module.JOB, help=module.__doc__)


def run_job(job: Job, listener: Listener | None = None) -> Finished:
    check_job(job)
    finished: Finished = module_of(job.command).run(job, Reporter(listener))
    return finished
