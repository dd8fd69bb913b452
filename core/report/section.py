"""What a section hands to the page."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """A CSV file. `name` is one of `contract.report_jobs.TABLES`."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Cell]]


@dataclass(frozen=True)
class Section:
    """`name` is its template's and its anchor's, and `values` are what the template sees."""

    name: str
    title: str
    values: dict[str, Any]
    tables: Sequence[Table] = ()
