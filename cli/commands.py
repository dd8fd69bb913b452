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
    *("evaluate", "train", "classify", "export", "damage", "segments", "buildings", "doctor"),
)
# Each of these has the same two commands below it, such as `damage train` in damage_train.py.
GROUPS = {
    "damage": "Grade the damage to buildings after a disaster.",
    "segments": "Find change between two images, without a map.",
    "buildings": "Find new and demolished buildings with surface models.",
}
_STEPS = ("detect", "train")


def module_of(name: str) -> ModuleType:
    return import_module(f".{name.replace(' ', '_')}", __package__)


def command_of(name: str) -> click.Command:
    """A command that does no more than return its job."""
    if name in GROUPS:
        steps = {step: command_of(f"{name} {step}") for step in _STEPS}
        return click.Group(name, steps, help=GROUPS[name])
    module = module_of(name)
    options = parameters(module.JOB, getattr(module, "OPTIONS", {}))
    return click.Command(name, params=options, callback=module.JOB, help=module.__doc__)


def run_job(job: Job, listener: Listener | None = None) -> Finished:
    check_job(job)
    finished: Finished = module_of(job.command).run(job, Reporter(listener))
    return finished
