"""The jobs as click's commands, which read the arguments and write the help."""

from __future__ import annotations

from typing import Any

import click

from ..core.contract import VERSION
from ..core.contract.errors import UserError
from ..core.contract.jobs.commands import COMMANDS, GROUPS, SECTIONS
from ..core.contract.options import Job, Kind, Option, flag
from ..core.contract.units import parse_bands

EVENTS = "--events"

_NAMES = {
    title: list(dict.fromkeys(command.job.command.split()[0] for command in section))
    for title, section in SECTIONS.items()
}


class _AllCommands(click.Group):
    """Each is made only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in _NAMES.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return command_of(cmd_name) if cmd_name in self.list_commands(ctx) else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for title, names in _NAMES.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), _summary(name)) for name in names])


class _JobCommand(click.Command):
    """It does no more than return its job. Its help sets the advanced options apart."""

    options: list[Option]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        advanced = {option.name for option in self.options if option.advanced}
        usual = [(_metavar(option), option.help) for option in self.options if option.positional]
        others: list[tuple[str, str]] = []
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                (others if parameter.name in advanced else usual).append(row)
        for title, rows in (("Options", usual), ("Advanced options", others)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)


@click.group(
    cls=_AllCommands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="Cartodiff")
@click.option(EVENTS, is_flag=True, help="Report as lines of JSON, for other programs.")
def cartodiff(events: bool) -> None:
    """Find where a land-cover map is out of date, and update it.

    Start with `cartodiff demo`. With your own data, run `detect`, review the changes in QGIS, and
    write them with `update` or `apply`. `cartodiff COMMAND --help` lists a command's options.
    """


def command_of(name: str) -> click.Command:
    if name in GROUPS:
        names = (full for full in COMMANDS if full.startswith(f"{name} "))
        steps = {full.split()[1]: command_of(full) for full in names}
        return click.Group(name, steps, help=GROUPS[name])
    job = COMMANDS[name].job
    command = _JobCommand(name, callback=job, help=job.__doc__, short_help=_summary(name))
    command.options = list(job.options().values())
    command.params = list(map(_parameter, command.options))
    if listed := next((o.name for o in command.options if o.kind is Kind.NAMES), ""):

        def with_names(more: tuple[str, ...], **given: Any) -> Job:
            """Further names may follow the flag without repeating it."""
            if more and not given[listed]:
                raise click.UsageError(f"Put {flag(listed)} before '{more[0]}'.")
            return job(**given | {listed: given[listed] + more or None})

        command.params.append(
            click.Argument(["more"], nargs=-1, metavar=f"[{flag(listed)} NAME ...]")
        )
        command.callback = with_names
    return command


def _summary(name: str) -> str:
    return GROUPS.get(name) or str(COMMANDS[name].job.__doc__).splitlines()[0]


def _number(value: object) -> object:
    return click.FLOAT(str(value).replace(",", "."))


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _bands(text: str) -> tuple[int, ...]:
    try:
        return parse_bands(text)
    except UserError as error:
        raise click.BadParameter(str(error)) from error


_TYPES: dict[Kind, Any] = {
    Kind.NUMBER: _number,
    Kind.SHARE: _number,
    Kind.WHOLE: click.INT,
    Kind.CHOICES: _words,
    Kind.BANDS: _bands,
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


def _metavar(option: Option) -> str:
    return option.unit[1].upper() if option.unit else _METAVARS.get(option.kind, option.kind.name)


def _parameter(option: Option) -> click.Parameter:
    metavar, default = _metavar(option), option.default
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
