"""Write the tables of docs/reference.md from the jobs' declarations."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

from .tree import ROOT, product

PAGE = ROOT / "docs" / "reference.md"
_START, _END = "<!-- scripts/write-reference writes from here -->", "<!-- to here -->"
_OTHERS = (
    "Each command also takes those options of `detect` that apply to it. An option is listed\n"
    "under the first command that has it, and again only where its default or choices differ."
)


def main(arguments: Sequence[str]) -> int:
    argparse.ArgumentParser("scripts/write-reference", description=__doc__).parse_args(arguments)
    PAGE.write_text(current_page(), encoding="utf-8")
    return 0


def current_page() -> str:
    commands = product("core.contract.jobs.commands").COMMANDS
    jobs = [command.job for command in commands.values()]
    head, _, rest = PAGE.read_text(encoding="utf-8").partition(_START)
    lines = "\n".join([*_commands(jobs), *_options(jobs)])
    return f"{head}{_START}\n\n{lines}\n\n{_END}{rest.partition(_END)[2]}"


def _commands(jobs: list[Any]) -> Iterator[str]:
    yield from ("| Command | What it does |", "|---|---|")
    for job in jobs:
        needed = (o for o in job.options().values() if o.required)
        usage = " ".join([job.command, *("DIR" if o.positional else _flag(o.name) for o in needed)])
        yield f"| `{usage}` | {job.__doc__.splitlines()[0]} |"


def _options(jobs: list[Any]) -> Iterator[str]:
    """An option stands under the first command that has it, and again only where it differs."""
    main_job = next(job for job in jobs if job.command == "detect")
    yield from ("", "## Options of detect", "", "| Option | Default | Meaning |", "|---|---|---|")
    stated: dict[tuple[str, Any], list[Any]] = {}
    for job in dict.fromkeys([main_job, *jobs]):
        command = "" if job is main_job else f"| `{job.command}` "
        for option in job.options().values():
            earlier = stated.setdefault((option.name, option.kind), [])
            if option.name != "out" and not option.positional and (row := _row(option, earlier)):
                yield command + row
                command = command and "|"
            earlier.append(option)
        if job is main_job:
            yield from ("", "## Options of the other commands", "", _OTHERS, "")
            yield from ("| Command | Option | Default | Meaning |", "|---|---|---|---|")


def _row(option: Any, earlier: list[Any]) -> str:
    default = _default(option)
    if any(default in ("", _default(o)) and o.choices == option.choices for o in earlier):
        return ""
    meaning = "" if option.help in (other.help for other in earlier) else option.help
    # The choices that the help explains need no list.
    if not all(choice in meaning or choice == option.default for choice in option.choices):
        meaning = f"{meaning} Choices: {', '.join(option.choices)}.".strip()
    cells = (f"`{_flag(option.name)}`", default, meaning)
    return "|" + "".join(f" {cell} |" if cell else "|" for cell in cells)


def _default(option: Any) -> str:
    default = option.default
    if option.otherwise or option.required or default in (None, "") or default is False:
        return str(option.otherwise)
    return f"`{','.join(default) if isinstance(default, tuple) else default}`"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
