"""A result's candidates, and the verdicts that speak for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyogrio
import shapely

from ..arrays import Array, Floats, Ints
from ..contract import results
from ..contract.verdicts import LAYERS, Signed, comparable, covers
from ..inputs.vectors import Features, polygons_only, read_polygons
from ..result import Result
from .places import overlaps


@dataclass(frozen=True)
class Candidates:
    """One level's candidates. `shapes` are valid; `features` are as the file has them."""

    level: str
    features: Features
    shapes: Array

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def fids(self) -> Ints:
        assert self.features.fids is not None
        return self.features.fids

    def numbers(self, name: str) -> Floats:
        """A field, with 0 where it is null or where the method writes no such field."""
        column = self.features.columns.get(name, np.zeros(len(self)))
        return np.asarray(np.ma.filled(column, 0), float)

    def texts(self, name: str) -> list[str]:
        column = self.features.columns.get(name, np.full(len(self), None))
        return ["" if value is None else str(value) for value in column.tolist()]


def read_candidates(result: Result) -> dict[str, Candidates]:
    """By level, for the levels that the result has."""
    path = result.folder / results.CHANGES
    present = set(pyogrio.list_layers(path)[:, 0]) if path.exists() else set()
    found = {}
    for level, layer in LAYERS.items():
        if layer in present:
            source = f"{path}|layername={layer}"
            features = read_polygons(source, "result file", allow_empty=True).features
            found[level] = Candidates(level, features, polygons_only(features.shapes))
    return found


def verdicts_on(
    candidates: Candidates, verdicts: Sequence[Signed], judged: Array
) -> dict[int, list[Signed]]:
    """By a candidate's row, the verdicts that speak for it. `judged` are the verdicts' shapes."""
    alike = np.flatnonzero([comparable(each.verdict.level, candidates.level) for each in verdicts])
    rows, others, shared = overlaps(candidates.shapes, judged[alike])
    speaks = covers(shared, shapely.area(candidates.shapes[rows]))
    found: dict[int, list[Signed]] = {}
    for row, other in zip(rows[speaks].tolist(), alike[others[speaks]].tolist(), strict=True):
        found.setdefault(row, []).append(verdicts[other])
    return found
