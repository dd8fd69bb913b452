"""The table of commands as click's commands, and the way from a job to its function."""

from __future__ import annotations

from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..core.contract.base_jobs import ImageJob, ResultJob
from ..core.contract.commands import COMMANDS, GROUPS
from ..core.contract.errors import UserError
from ..core.contract.events import Finished, Listener
from ..core.contract.options import Job, Kind, Option, flag
from ..core.contract.project import is_project
from ..core.contract.received import fetching
from ..core.contract.units import parse_bands
from ..core.reporting import Reporter

if TYPE_CHECKING:
    from ..core.training.train import Trainer

NAMES = tuple(dict.fromkeys(name.split()[0] for name in COMMANDS))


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


def command_of(name: str) -> click.Command:
    """A command that does no more than return its job."""
    if name in GROUPS:
        names = (full for full in COMMANDS if full.startswith(f"{name} "))
        steps = {full.split()[1]: command_of(full) for full in names}
        return click.Group(name, steps, help=GROUPS[name])
    job = COMMANDS[name].job
    options = sorted(job.options().values(), key=lambda option: option.advanced)
    parameters = [*map(_parameter, options)]
    listed = next((option.name for option in options if option.kind is Kind.NAMES), None)
    if listed is None:
        return click.Command(name, params=parameters, callback=job, help=job.__doc__)

    def with_names(more: tuple[str, ...], **given: Any) -> Job:
        """Further names may follow the flag without repeating it."""
        if more and not given[listed]:
            raise click.UsageError(f"Put {flag(listed)} before '{more[0]}'.")
        return job(**given | {listed: given[listed] + more or None})

    parameters.append(click.Argument(["more"], nargs=-1, metavar=f"[{flag(listed)} NAME ...]"))
    return click.Command(name, params=parameters, callback=with_names, help=job.__doc__)


class _Number(click.ParamType):  # type: ignore[type-arg]
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text: Any = value.replace(",", ".") if isinstance(value, str) else value
        return click.FLOAT.convert(text, param, ctx)


class _Words(click.ParamType):  # type: ignore[type-arg]
    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return tuple(value.replace(",", " ").split()) if isinstance(value, str) else value


class _Bands(click.ParamType):  # type: ignore[type-arg]
    name = "bands"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_bands(value) if isinstance(value, str) else value
        except UserError as error:
            self.fail(str(error), param, ctx)


_TYPES: dict[Kind, Any] = {
    Kind.NUMBER: _Number(),
    Kind.SHARE: _Number(),
    Kind.WHOLE: click.INT,
    Kind.CHOICES: _Words(),
    Kind.BANDS: _Bands(),
}
# For the other kinds, the help shows the kind's own name.
_METAVARS = {
    Kind.HEIGHTS: "DSM",
    Kind.POLYGONS: "LAYER",
    Kind.REGION: "MASK",
    **dict.fromkeys((Kind.ATTRIBUTE, Kind.NAMES), "NAME"),
    Kind.BANDS: "N,N,N",
    Kind.PROFILE: "NAME|FILE",
    Kind.CHOICES: "A,B,...",
    Kind.SHARE: "0..1",
    Kind.LENGTH: "METRES",
    **dict.fromkeys((Kind.LEGEND, Kind.MODEL, Kind.NEW_FILE), "FILE"),
    **dict.fromkeys((Kind.FOLDER, Kind.NEW_FOLDER), "DIR"),
    **dict.fromkeys((Kind.NUMBER, Kind.WHOLE), "N"),
}


def _parameter(option: Option) -> click.Parameter:
    metavar, default = _METAVARS.get(option.kind, option.kind.name), option.default
    if option.positional:
        return click.Argument([option.name], metavar=metavar)
    settings: dict[str, Any] = {"help": option.help}
    if option.kind is Kind.SWITCH:
        settings["is_flag"] = True
    elif option.kind is Kind.CHOICE:
        settings["type"] = click.Choice(option.choices)
    else:
        settings |= {"type": _TYPES.get(option.kind, click.STRING), "metavar": metavar}
    if option.kind is Kind.NAMES:
        settings["multiple"] = True
    if option.otherwise:
        settings["help"] += f"  [default: {option.otherwise}]"
    if option.required:
        settings["required"] = True
    elif default is not None:
        settings["default"] = ",".join(default) if isinstance(default, tuple) else default
        settings["show_default"] = bool(default) and not option.otherwise
    return click.Option([flag(option.name)], **settings)
