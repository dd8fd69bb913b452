"""The changes that a report lists: those detected, with their verdicts, and those confirmed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import Array
from ..contract import results, verdicts
from ..inputs.projection import project_shapes
from ..inputs.vectors import polygons_only, read_polygons
from ..result import Result
from ..review.decisions import Decision
from ..review.places import overlaps

# A change's standing. Each has a colour in the style sheet.
CONFIRMED, AUTOMATIC, MAP_WRONG = "confirmed", "automatic", "map-wrong"
REJECTED, UNDECIDED, OPEN = "rejected", "undecided", "open"
RULED_OUT = (MAP_WRONG, REJECTED)
STANDINGS = {
    CONFIRMED: "Confirmed by review",
    AUTOMATIC: "Accepted by score, unseen",
    MAP_WRONG: "Old map was wrong",
    REJECTED: "False alarm",
    UNDECIDED: "Unclear or disputed",
    OPEN: "Not reviewed",
}
_BY_VERDICT = {
    verdicts.REAL_CHANGE: CONFIRMED,
    verdicts.MAP_WAS_WRONG: MAP_WRONG,
    verdicts.FALSE_ALARM: REJECTED,
    verdicts.CANNOT_TELL: UNDECIDED,
}


@dataclass(frozen=True)
class Change:
    """`shape` is in the grid's CRS, and the classes are values of the map.

    For a polygon, `area_m2` is of its changed part. `fid` is any id in `changes.gpkg`.
    """

    shape: shapely.Geometry
    earlier: str
    later: str
    area_m2: float
    score: float | None = None
    fid: int | None = None
    flag: str = ""
    decision: Decision | None = None

    @property
    def standing(self) -> str:
        return standing_of(self.decision) if self.decision else OPEN


def standing_of(decision: Decision) -> str:
    if decision.conflict:
        return UNDECIDED
    standing = _BY_VERDICT[decision.verdict]
    return AUTOMATIC if decision.automatic and decision.accepted else standing


def read_changes(result: Result, source: str, layer: str) -> list[Change]:
    """A layer of the `changes.gpkg` at `source`."""
    found = read_polygons(f"{source}|layername={layer}", "result file", allow_empty=True).features
    area = "changed_m2" if layer == results.POLYGONS else "area_m2"
    columns = [found.columns[name].tolist() for name in ("from_class", "to_class", area, "score")]
    fids = [None] * len(found) if found.fids is None else found.fids.tolist()
    shapes = _on_grid(result, found.shapes)
    rows = zip(
        shapes, *columns, fids, [flag or "" for flag in found.columns["flag"].tolist()], strict=True
    )
    return [Change(*row) for row in rows if row[0] is not None]


def judged(result: Result, changes: list[Change], decisions: Sequence[Decision]) -> list[Change]:
    """Each change with the decision that speaks for it, matched by place as the review does."""
    if not changes or not decisions:
        return changes
    shapes, places = _shapes(changes), _on_grid(result, _shapes(decisions))
    areas, place_areas = shapely.area(shapes), shapely.area(places)
    best: dict[int, tuple[tuple[bool, bool, float], Decision]] = {}
    for row, other, shared in zip(*(a.tolist() for a in overlaps(shapes, places)), strict=True):
        decision = decisions[other]
        reshaped = decision.edited and decision.level != verdicts.DRAWN
        if verdicts.covers(shared, min(areas[row], place_areas[other]) if reshaped else areas[row]):
            # A person's verdict before a rule's, and one on the change before one on its polygon.
            weight = not decision.automatic, decision.level != verdicts.POLYGON, shared
            if row not in best or weight >= best[row][0]:
                best[row] = weight, decision
    return [
        replace(change, decision=best[row][1]) if row in best else change
        for row, change in enumerate(changes)
    ]


def confirmed(result: Result, changes: list[Change], decisions: Sequence[Decision]) -> list[Change]:
    """What people found to be real, with their classes and outlines. No ground counts twice."""
    real = [decision for decision in decisions if standing_of(decision) == CONFIRMED]
    own = [d for d in real if d.level != verdicts.POLYGON or d.whole or d.edited]
    own_ids = set(map(id, own))
    # Accepting a polygon without recoding all of it confirms the detected changes that lie in it.
    in_part = set(map(id, real)) - own_ids
    parts = [
        replace(change, later=change.decision.to_class or change.later)
        for change in changes
        if change.decision and id(change.decision) in in_part
    ]
    shapes = _without_overlaps(_on_grid(result, _shapes(own)))
    rows, _, shared = overlaps(_shapes(parts), shapes)
    taken_m2 = np.bincount(rows, shared, len(parts)).tolist()
    found = [
        replace(part, area_m2=part.area_m2 - taken)
        for part, taken in zip(parts, taken_m2, strict=True)
        if round(part.area_m2 - taken, 1) > 0
    ]
    fids = {id(change.decision): change.fid for change in changes if change.decision}
    for decision, shape in zip(own, shapes, strict=True):
        if shape is not None and shape.area:
            classes = decision.from_class, decision.to_class
            fid = fids.get(id(decision))
            found.append(Change(shape, *classes, shape.area, decision.score, fid, "", decision))
    return found


def areas_by_transition(changes: Iterable[Change]) -> dict[tuple[str, str], float]:
    areas_m2: dict[tuple[str, str], float] = defaultdict(float)
    for change in changes:
        areas_m2[change.earlier, change.later] += change.area_m2
    return dict(areas_m2)


def _without_overlaps(shapes: Array) -> Array:
    """Where shapes overlap, the later one keeps the ground."""
    trimmed = shapes.copy()
    for row, other, _ in zip(*overlaps(shapes, shapes), strict=True):
        if other > row:
            trimmed[row] = shapely.difference(trimmed[row], shapes[other])
    return trimmed


def _shapes(things: Sequence[Change] | Sequence[Decision]) -> Array:
    return np.array([thing.shape for thing in things], object)


def _on_grid(result: Result, shapes: Array) -> Array:
    return polygons_only(project_shapes(shapes, result.crs, result.grid.crs))
