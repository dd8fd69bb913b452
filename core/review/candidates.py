"""A result's candidates, and the verdicts that speak for them, which are matched by place."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS
from rasterio.errors import CRSError

from ..arrays import Array, Bools, Floats, Ints
from ..contract import results
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.verdicts import Ledger, Signed, comparable, covers, is_most, is_part, unpack
from ..contract.verdicts_log import read_logs
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features, polygons_only, read_polygons
from ..results.result import Result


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

    @property
    def in_part(self) -> Bools:
        """The polygons of which only the lesser part has changed."""
        most: Bools = is_most(self.numbers("changed_share"))
        return ~most if self.level == words.POLYGON else np.zeros(len(self), bool)

    def texts(self, name: str) -> list[str]:
        return ["" if value is None else str(value) for value in values_of(self.features, name)]


def read_candidates(result: Result) -> dict[str, Candidates]:
    """By level, for the levels that are reviewed in this result."""
    chosen = result.run.settings.level
    written = {
        words.OBJECT: "object" in chosen,
        words.POLYGON: "polygon" in chosen,
        words.MAP_ERROR: results.MAP_ERROR_SCORE in result.run.files,
        words.BUILDING: result.method.grades,
    }
    return {own: read_level(result.folder, own) for own in result.run.review_levels if written[own]}


def read_level(folder: Path, level: str) -> Candidates:
    features = read_features(folder, results.LAYER_OF[level])
    return Candidates(level, features, polygons_only(features.shapes))


def read_features(folder: Path, layer: str) -> Features:
    source = f"{folder / results.CHANGES}|layername={layer}"
    try:
        return read_polygons(source, "result file", allow_empty=True).features
    except UserError as error:
        cause = f"{folder / results.CHANGES} is missing or damaged, or lacks its layer '{layer}'."
        remedy = "Refine the result, which writes that file again and keeps the verdicts."
        if layer == results.LAYER_OF[words.BUILDING]:
            remedy = results.way_back(folder.parent if folder.name == results.WORK else folder)
        raise UserError(cause, remedy, f"{error} {error.details}") from error


def values_of(features: Features, name: str) -> list[Any]:
    """A field, with None where it is null or where the method writes no such field."""
    column = features.columns.get(name, np.full(len(features), None))
    values: list[Any] = column.tolist()
    return values


def verdicts_in_force(folder: Path, subject: str | None) -> list[Signed]:
    return list(Ledger(read_logs(folder, subject).entries).in_force.values())


def verdicts_on(
    candidates: Candidates, verdicts: Sequence[Signed], reviewed: Array
) -> dict[int, list[Signed]]:
    """By a candidate's row, the verdicts that speak for it. `reviewed` are the verdicts' shapes."""
    alike = np.flatnonzero([comparable(each.verdict.level, candidates.level) for each in verdicts])
    rows, others, shared = overlaps(candidates.shapes, reviewed[alike])
    areas, new = shapely.area(candidates.shapes).tolist(), candidates.texts("to_class")
    found: dict[int, list[Signed]] = {}
    for row, other, both in zip(*(a.tolist() for a in (rows, alike[others], shared)), strict=True):
        signed = verdicts[other]
        if covers(both, areas[row]) and not is_part(signed.verdict, new[row], both, areas[row]):
            found.setdefault(row, []).append(signed)
    return found


def shapes_of(verdicts: Sequence[Signed], crs: CRS, *, outlines: bool = False) -> Array:
    """What was reviewed or, with `outlines`, what was drawn instead. None if it has no area."""
    packed = [(outlines and each.verdict.outline) or each.verdict.shape for each in verdicts]
    wkb = np.array([unpack(text) for text in packed], dtype=object)
    shapes = polygons_only(shapely.from_wkb(wkb, on_invalid="fix"))
    rows_by_crs = defaultdict(list)
    for row, each in enumerate(verdicts):
        rows_by_crs[each.step.crs].append(row)
    for wkt, rows in rows_by_crs.items():
        try:
            source = CRS.from_wkt(wkt)
        except CRSError as error:
            raise UserError(
                f"Verdicts of {verdicts[rows[0]].step.reviewer} have an unknown coordinate system.",
                "Move that reviewer's log out of the result's folder 'verdicts'.",
                str(error),
            ) from error
        if source != crs:
            shapes[rows] = polygons_only(project_shapes(shapes[rows], source, crs))
    return shapes


def overlaps(these: Array, those: Array) -> tuple[Ints, Ints, Floats]:
    """The rows of all pairs that share some area, and that area."""
    left, right = shapely.STRtree(those).query(these)
    shared = shapely.area(these[left])
    differ = ~shapely.equals_exact(these[left], those[right])
    shared[differ] = shapely.area(shapely.intersection(these[left[differ]], those[right[differ]]))
    return left[shared > 0], right[shared > 0], shared[shared > 0]
