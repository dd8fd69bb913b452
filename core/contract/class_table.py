"""The table that matches a model's classes with a map's, as a CSV file that people can edit.

    model_class,map_class
    building,Built-up
    road,Built-up
    tree,Conifers
    tree,Broadleaves
    car,

A class may stand in several rows, on either side. A model's class beside an empty cell matches
nothing in the map. One that has no row is matched by its name.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from .errors import UserError
from .legend import class_key
from .typed_text import read_typed

COLUMNS = ("model_class", "map_class")

_SEPARATORS = ",;\t"
# A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text.
_FORMULA = re.compile(r"'*[=+\-@]")
_REMEDY = f"Write a first line '{','.join(COLUMNS)}', and then one pair of classes a line."


@dataclass(frozen=True)
class Match:
    """Each class is given by its value or its name. `line` is where the file has it."""

    model_class: str
    map_class: str
    line: int = field(default=0, compare=False)


def write_class_table(path: Path, matches: Iterable[Match]) -> None:
    # The byte-order mark makes Excel read UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for match in matches:
            cells = (match.model_class, match.map_class)
            writer.writerow("'" + cell if _FORMULA.match(cell) else cell for cell in cells)


def read_class_table(path: Path) -> tuple[Match, ...]:
    """The columns may come in any order, among others, with commas, semicolons or tabs between."""
    text = read_typed(path, "class table")
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        for index, (_, cells) in enumerate(rows):
            titles = [re.sub(r"[\s_-]+", "_", class_key(cell)) for cell in cells]
            if all(titles.count(column) == 1 for column in COLUMNS):
                return _matches(rows[index + 1 :], titles, path)
    raise UserError(f"The class table {path} lacks the columns {' and '.join(COLUMNS)}.", _REMEDY)


def _rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []


def _matches(rows: list[tuple[int, list[str]]], titles: list[str], path: Path) -> tuple[Match, ...]:
    matches = []
    for line, cells in rows:
        if any(cells[len(titles) :]):
            raise UserError(
                f"Line {line} of the class table {path} has more cells than there are columns.",
                "Put quotation marks around a name that holds a comma.",
            )
        row = dict(zip(titles, cells))
        model_class, map_class = (_unescaped(row.get(column, "")) for column in COLUMNS)
        if map_class and not model_class:
            raise UserError(
                f"Line {line} of the class table {path} names no class of the model.", _REMEDY
            )
        if model_class:
            matches.append(Match(model_class, map_class, line))
    return tuple(matches)


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
