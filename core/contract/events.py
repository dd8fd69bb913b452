"""What a running job tells its caller. With `--events`, each is one line of JSON on stdout."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from typing import Any, Union, get_args

from .redaction import without_secrets


class _Shown:
    """An event's texts end up in logs and bug reports, so it never holds a credential."""

    def __post_init__(self) -> None:
        for name in ("text", "summary", "message", "details"):
            if text := getattr(self, name, ""):
                object.__setattr__(self, name, without_secrets(text))


@dataclass(frozen=True)
class Progress:
    """`stage_fraction` is of the named stage; the other two figures are of the whole job."""

    stage: str
    stage_fraction: float
    fraction: float
    seconds_left: float | None = None


@dataclass(frozen=True)
class Notice(_Shown):
    """A sentence for the user. Warnings are also kept in the result's `run.json`."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Learning:
    """A point of the learning curve.

    Points that follow a validation carry the agreement with the map on held-out blocks, as
    intersection over union from 0 to 1: for each class by name, and as their mean.
    """

    step: int
    seconds: float
    loss: float
    agreement: float | None = None
    class_agreement: dict[str, float] | None = None


@dataclass(frozen=True)
class Finished(_Shown):
    """The job succeeded. `output` is the file or folder that it wrote; `figures` vary by job."""

    summary: str
    output: str
    figures: dict[str, Any]


@dataclass(frozen=True)
class Failed(_Shown):
    """The job failed. `message` names the cause and the remedy; `details` is for a bug report.

    `code` is "swapped-dates" if the two images should be exchanged, and otherwise empty.
    """

    message: str
    details: str = ""
    code: str = ""


@dataclass(frozen=True)
class Wanted:
    """A file that the plugin is to download into `folder`. No other caller hears of one."""

    name: str
    url: str
    sha256: str
    size_bytes: int
    folder: str


Event = Union[Progress, Notice, Learning, Wanted, Finished, Failed]
Listener = Callable[[Event], None]

_KINDS = {kind.__name__.lower(): kind for kind in get_args(Event)}


def encode(event: Event) -> str:
    """One line of ASCII, without the line break."""
    return json.dumps({"event": type(event).__name__.lower(), **asdict(event)})


def decode(line: str) -> Event | None:
    """The event on a line, or None if the line holds none."""
    try:
        record = json.loads(line)
        kind = _KINDS[record["event"]]
        event: Event = kind(**{f.name: record[f.name] for f in fields(kind) if f.name in record})
    except (ValueError, KeyError, TypeError):
        return None
    return event


def describe_duration(seconds: float) -> str:
    """A duration as precise as an estimate deserves: '40 s', '6 min', '1 h 20 min'."""
    if seconds < 57.5:
        return f"{max(5, 5 * round(seconds / 5))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
