"""How an option is declared: once, as a field of its job.

    minutes: float | None = option(None, Kind.NUMBER, "Training time", "How long to train.")

The command line, the checks, Processing's parameters, the dialogs' fields and the reference page
are all made from that. A message names an option with `flag`.
"""

from __future__ import annotations

import math
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, IntEnum, auto
from functools import cache
from typing import Any, ClassVar

from .errors import UserError
from .units import Mmu, check_band_numbers, parse_metres

# In place of a default.
REQUIRED: Any = MISSING


class Kind(Enum):
    """What an option takes. A vector source is a path, or `path|layername=NAME`."""

    IMAGE = auto()
    HEIGHTS = auto()
    MAP = auto()  # Polygons or a raster of classes.
    MASK = auto()  # Polygons or a raster that is not 0.
    POLYGONS = auto()
    REGION = auto()  # A mask, for which QGIS also offers an extent.
    ATTRIBUTE = auto()
    LEGEND = auto()  # In QGIS, the map's style gives it.
    BANDS = auto()
    MODEL = auto()
    PROFILE = auto()
    FILE = auto()
    FOLDER = auto()
    NEW_FILE = auto()
    NEW_FOLDER = auto()
    CHOICE = auto()
    CHOICES = auto()
    NUMBER = auto()
    WHOLE = auto()
    SHARE = auto()  # From 0 to 1.
    AREA = auto()  # Text with a unit.
    LENGTH = auto()  # Text, in metres.
    TEXT = auto()
    NAMES = auto()  # Any texts. The flag is repeated for each.
    CRS = auto()
    SWITCH = auto()


LAYERS = (Kind.IMAGE, Kind.HEIGHTS, Kind.MAP, Kind.MASK, Kind.POLYGONS)
DESTINATIONS = (Kind.NEW_FILE, Kind.NEW_FOLDER)


class Topic(IntEnum):
    """Options are listed by topic, and within one in the order of the job's fields."""

    INPUT = auto()
    IMAGERY = auto()
    LABELS = auto()
    MODEL = auto()
    THRESHOLDS = auto()
    AREA = auto()
    COMPARISON = auto()
    ALIGNMENT = auto()
    TRAINING = auto()
    COMPUTING = auto()
    OUTPUT = auto()


_FOR_EXPERTS = (Topic.COMPARISON, Topic.ALIGNMENT, Topic.TRAINING, Topic.COMPUTING)


@dataclass(frozen=True)
class Option:
    """`help` is read at the command line and in QGIS, so it names no flag and no button."""

    name: str
    default: Any
    kind: Kind
    label: str
    help: str
    topic: Topic = Topic.INPUT
    # Folded away in dialogs and in Processing, as all of some topics are.
    advanced: bool = False
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (0, math.inf)
    # What applies if it is not given, where the default is None.
    otherwise: str = ""
    # What a dialog's field shows while it is empty.
    empty: str = ""
    # Of a number: a symbol and its name.
    unit: tuple[str, str] | None = None
    # Of a file: the filter of a file dialog.
    files: str = ""
    # Of an attribute or of bands: the option that holds the layer.
    of: str = ""
    # Of a layer: it limits how much of a web service is fetched.
    bounds: bool = False
    # It may be left out although its default is "".
    optional: bool = False

    @property
    def required(self) -> bool:
        return self.default in ("", REQUIRED) and not self.optional

    @property
    def positional(self) -> bool:
        return self.name == "folder"

    @property
    def tip(self) -> str:
        return f"{self.help} Default: {self.otherwise}." if self.otherwise else self.help

    def check(self, value: Any) -> None:
        """Needs no file, so that a typing mistake costs no waiting."""
        if value is None or (value == "" and self.optional):
            return
        if self.choices:
            chosen = value if isinstance(value, tuple) else (value,)
            if not chosen or not set(chosen) <= set(self.choices):
                raise UserError(
                    f"'{','.join(map(str, chosen))}' is not a choice of {flag(self.name)}.",
                    f"Choose from: {', '.join(self.choices)}.",
                )
        elif self.kind in (Kind.NUMBER, Kind.WHOLE, Kind.SHARE):
            low, high = (0, 1) if self.kind is Kind.SHARE else self.limits
            if not low <= value <= high:
                number = "whole number" if self.kind is Kind.WHOLE else "number"
                end = "up" if high == math.inf else f"to {high:,}"
                remedy = f"Give a {number} from {low:,} {end}."
                raise UserError(f"{flag(self.name)} is {value}.", remedy)
        elif self.kind in _READERS:
            _READERS[self.kind](value)
        elif (self.kind in DESTINATIONS or self.positional) and not str(value).strip():
            raise UserError("No place was named for the result.", "Name a file or folder.")


_READERS: dict[Kind, Any] = {
    Kind.AREA: Mmu.parse,
    Kind.LENGTH: parse_metres,
    Kind.BANDS: check_band_numbers,
}


def option(default: Any, kind: Kind, label: str, text: str, /, **more: Any) -> Any:
    """A field of a job. `more` are further fields of Option."""
    more.setdefault("advanced", more.get("topic") in _FOR_EXPERTS)
    return amend(default, kind=kind, label=label, help=text, **more)


def amend(default: Any, /, **changes: Any) -> Any:
    """A field that a job inherits, with the fields of Option that differ in this job."""
    return field(default=default, metadata=changes)


def like(job: type[Job], name: str, default: Any, /, **changes: Any) -> Any:
    """A field that is declared as in another job, but for `changes`."""
    declared = vars(job.options()[name])
    return amend(default, **(declared | changes))


def flag(name: str) -> str:
    """An option's name in a message. QGIS shows its label instead: see `commands.with_labels`."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Job:
    """A command and its options. A job's docstring is its command's help."""

    command: ClassVar[str]
    # The method that it belongs to, if it does not serve all.
    method: ClassVar[str] = ""
    # Its title and description in QGIS.
    heading: ClassVar[str]
    explanation: ClassVar[str]

    @classmethod
    @cache
    def options(cls) -> dict[str, Option]:
        # A class's fields include those that it inherits, so each counts where it is first met.
        declared: dict[str, dict[str, Any]] = {}
        for each in dict.fromkeys(f for base in cls.__mro__[-2::-1] for f in fields(base)):
            own = {**each.metadata, "name": each.name, "default": each.default}
            declared[each.name] = declared.get(each.name, {}) | own
        options = (Option(**given) for given in declared.values())
        return {each.name: each for each in sorted(options, key=lambda each: each.topic)}

    def check(self) -> None:
        for name, declared in self.options().items():
            declared.check(getattr(self, name))

    def arguments(self) -> list[str]:
        """The words after `cartodiff` that run this job. Defaults are left out."""
        options, positional = [], []
        for name, declared in self.options().items():
            value = getattr(self, name)
            if value is None or value == declared.default:
                continue
            if declared.positional:
                positional = ["--", str(value)]
            elif declared.kind is Kind.SWITCH:
                options.append(flag(name))
            elif declared.kind is Kind.NAMES:
                options += [f"{flag(name)}={text}" for text in value]
            else:
                text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
                options.append(f"{flag(name)}={text}")
        return [*self.command.split(), *options, *positional]
