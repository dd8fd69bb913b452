"""The classes of a map or a model: values, names and colours."""

from __future__ import annotations

import json
import re
from array import array
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .errors import UserError
from .formats import DAMAGED, Codec, check_version
from .typed_text import as_seen, read_typed

_FORMAT = 1


@dataclass(frozen=True)
class LandClass:
    """`value` is what the map stores, as text; `name` is for readers; `colour` is #rrggbb."""

    value: str
    name: str
    colour: str


# What a change became if it looks like no class of the map. A reviewer has to name its class.
UNKNOWN = LandClass("", "unknown", "#ffffff")


@dataclass(frozen=True)
class Legend:
    """Classes in a fixed order. A class's position is its channel in a model's output.

    `background` is the position of the class that stands for land without a polygon. A change
    to it is a deletion, and a change from it is an addition.
    """

    classes: tuple[LandClass, ...]
    background: int | None = None

    def __len__(self) -> int:
        return len(self.classes)

    def find(self, text: str) -> int | None:
        """The position of the class with this value or, failing that, this name."""
        return self._positions.get(class_key(text))

    @cached_property
    def _positions(self) -> dict[str, int]:
        last_first = list(enumerate(self.classes))[::-1]
        by_name = {class_key(own.name): position for position, own in last_first}
        return by_name | {class_key(own.value): position for position, own in last_first}

    def codes(self) -> tuple[int, ...]:
        """Each class's number in a raster: the map's own if all are whole numbers, else 1, 2..."""
        own = [int(c.value) for c in self.classes if re.fullmatch(r"[0-9]{1,5}", c.value)]
        if len(set(own)) == len(self) and max(own, default=0) < 65535:
            return tuple(own)
        return tuple(range(1, len(self) + 1))

    def transition_code(self, earlier: int, later: int | None) -> int:
        """The number in `transitions.tif` of a change between two positions. 0 is no change.

        A change to an unknown class, which is None, has the number from its class to itself.
        """
        return 1 + earlier * len(self) + (earlier if later is None else later)

    def transition_of(self, code: int) -> tuple[int, int | None]:
        """The two positions that a transition's code stands for."""
        earlier, later = divmod(code - 1, len(self))
        return earlier, None if later == earlier else later

    def transition_values(self, code: int) -> tuple[str, str]:
        """The same as the classes' values. That of an unknown class is empty."""
        earlier, later = self.transition_of(code)
        return self.classes[earlier].value, self._class_at(later).value

    def transition_name(self, earlier: int, later: int | None) -> str:
        return f"{self.classes[earlier].name} → {self._class_at(later).name}"

    def _class_at(self, position: int | None) -> LandClass:
        return UNKNOWN if position is None else self.classes[position]

    def styled_as(self, other: Legend) -> Legend:
        """This legend with the names and colours that `other` gives to the same values.

        A name that only repeats the value does not replace a real one.
        """
        by_value = {class_key(c.value): c for c in other.classes}

        def styled(own: LandClass) -> LandClass:
            theirs = by_value.get(class_key(own.value), own)
            keep = theirs.name == theirs.value and own.name != own.value
            return LandClass(own.value, own.name if keep else theirs.name, theirs.colour)

        return replace(self, classes=tuple(map(styled, self.classes)))

    def to_json(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = [
            {"value": own.value, "name": own.name, "colour": own.colour} for own in self.classes
        ]
        if self.background is not None:
            records[self.background]["background"] = True
        return records

    @classmethod
    def from_json(cls, records: list[dict[str, Any]]) -> Legend:
        classes = []
        for record in records:
            value, colour = class_text(record["value"]), str(record["colour"]).lower()
            if not re.fullmatch(r"#[0-9a-f]{6}", colour):
                raise ValueError(f"the colour of '{value}' is not written as #rrggbb")
            classes.append(LandClass(value, str(record.get("name") or value), colour))
        marked = (at for at, record in enumerate(records) if record.get("background") is True)
        return cls(tuple(classes), next(marked, None))

    def write(self, path: Path) -> None:
        """Save as the file that `--legend` takes."""
        document = {"format": _FORMAT, "classes": self.to_json()}
        path.write_text(json.dumps(document, indent=2, ensure_ascii=False), encoding="utf-8")

    @classmethod
    def read(cls, path: Path) -> Legend:
        try:
            document = json.loads(read_typed(path, "legend"))
            check_version(document.get("format", _FORMAT), _FORMAT, f"The legend {path}")
            return cls.from_json(document["classes"])
        except DAMAGED as error:
            reason = f"{error} is missing" if isinstance(error, KeyError) else error
            raise UserError(
                f"The legend {path} cannot be read ({reason}).",
                'Write it as {"classes": [{"value": "1", "name": "Forest", "colour": "#38a800"}]}.',
            ) from error


STORED_LEGEND = Codec(Legend.from_json, Legend.to_json)


def class_text(value: object) -> str:
    """A stored class value as text: 3.0 is '3', and outer spaces are dropped."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    # A 1.1 that was stored in single precision arrives as 1.100000023841858.
    if isinstance(value, float) and array("f", [value])[0] == value:
        return f"{value:.7g}"
    return str(value).strip()


def class_key(text: str) -> str:
    """What two spellings of one class have in common."""
    return as_seen(text).strip().casefold()
