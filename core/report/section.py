"""What a section hands to the page, and its tables as CSV that a spreadsheet reads rightly."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

Cell = str | int | float | None

# Where a formula could start. A spreadsheet that expects the other separator splits a cell there.
_FORMULA = re.compile(r"(^|[,;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
# Class codes that would turn into a date, a time or another number: 1.1.2, 3-4, 007, 1e5.
_MISREAD = re.compile(r"\d+([-./:,]\d+)+|0\d+|\d+[eE]\d+|\d{16,}")


@dataclass(frozen=True)
class CsvTable:
    """A CSV file. `name` is one of `contract.results.TABLES`."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Cell]]


@dataclass(frozen=True)
class Section:
    """`name` is its template's and its anchor's, and `values` are what the template sees."""

    name: str
    title: str
    values: dict[str, Any]
    tables: Sequence[CsvTable] = ()


def write_table(folder: Path, table: CsvTable, *, decimal_comma: bool = False) -> None:
    """Excel takes a file for UTF-8 only if it starts with the byte order mark."""
    path = folder / f"report-{table.name}.csv"
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter=";" if decimal_comma else ",")
        writer.writerow(map(_as_text, table.header))
        writer.writerows([_cell(cell, decimal_comma) for cell in row] for row in table.rows)


def _cell(value: Cell, decimal_comma: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return _as_text(value)
    if not value:  # As nearly all of a long legend's matrix is.
        return "0"
    number = f"{value:z.7f}".rstrip("0").rstrip(".")
    return number.replace(".", ",") if decimal_comma else number


@lru_cache(maxsize=1024)
def _as_text(text: str) -> str:
    return f"'{text}" if _MISREAD.fullmatch(text.strip()) else _FORMULA.sub(r"\1'", text)
