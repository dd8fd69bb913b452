"""How typed values are kept in JSON.

Each stored format is a table that gives every field its key in the file. The keys are released and
never change, so a field can be renamed freely, and a file is checked as it is read.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .errors import NewerFormatError

T = TypeVar("T")

# What reading raises for a file that does not fit its format.
DAMAGED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Codec(Generic[T]):
    """`read` takes what `json.loads` gives, and `write` gives what `json.dumps` takes."""

    read: Callable[[Any], T]
    write: Callable[[T], Any]


@dataclass(frozen=True)
class Key:
    """A field's name in the file. An `optional` one is left out where its value is None."""

    name: str
    codec: Codec[Any]
    optional: bool = False


def check_version(found: Any, newest: int, subject: str) -> None:
    """Raises one of DAMAGED if what was found is no number."""
    if found > newest:
        raise NewerFormatError(f"{subject} is from a newer Cartodiff.", "Update Cartodiff.")


def _plain(*types: type) -> Codec[Any]:
    def read(value: Any) -> Any:
        if not isinstance(value, types):
            raise TypeError(f"{value!r:.40} is no {types[0].__name__}")
        return value

    return Codec(read, lambda value: value)


TEXT, WHOLE, NUMBER, FLAG = _plain(str), _plain(int), _plain(float, int), _plain(bool)
LIST, TABLE = _plain(list), _plain(dict)


def nullable(codec: Codec[T]) -> Codec[T | None]:
    return Codec(
        lambda value: None if value is None else codec.read(value),
        lambda value: None if value is None else codec.write(value),
    )


def several(codec: Codec[T]) -> Codec[tuple[T, ...]]:
    return Codec(
        lambda values: tuple(map(codec.read, LIST.read(values))),
        lambda values: list(map(codec.write, values)),
    )


def by_name(codec: Codec[T]) -> Codec[dict[str, T]]:
    return Codec(
        lambda table: {name: codec.read(value) for name, value in table.items()},
        lambda table: {name: codec.write(value) for name, value in table.items()},
    )


def record(
    kind: Callable[..., T],
    header: Mapping[str, object] | None = None,
    others: str | None = None,
    /,
    **keys: Key,
) -> Codec[T]:
    """A dataclass as a JSON object, with a Key for each of its fields.

    The object starts with `header`, such as the format's version. The field that is named by
    `others` is a dictionary of all further keys: those that only one method writes.
    """
    known = {*(header or ()), *(key.name for key in keys.values())}

    def read(stored: Any) -> T:
        values = {
            field: key.codec.read(stored[key.name])
            for field, key in keys.items()
            if not key.optional or stored.get(key.name) is not None
        }
        if others:
            values[others] = {name: value for name, value in stored.items() if name not in known}
        return kind(**values)

    def write(instance: T) -> dict[str, Any]:
        stored = dict(header or {})
        for field, key in keys.items():
            value = getattr(instance, field)
            if value is not None or not key.optional:
                stored[key.name] = key.codec.write(value)
        return {**stored, **getattr(instance, others)} if others else stored

    return Codec(read, write)
