"""The changes that a report lists: those detected, with their verdicts, and those confirmed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Array
from ..contract import kinds, results, verdicts
from ..contract.edits import UNDER_MAP_MMU, Outcome, Transition
from ..contract.legend import UNKNOWN
from ..inputs.projection import project_shapes
from ..inputs.vectors import polygons_only
from ..results.heights import heights_under
from ..results.result import Result
from ..review.candidates import read_features, values_of
from ..review.decisions import Decision, decisions_on
from ..update.keys import keys_of

# A change's standing. Each has a colour in the style sheet.
CONFIRMED, AUTOMATIC, MAP_WRONG = "confirmed", "automatic", "map-wrong"
REJECTED, UNDECIDED, OPEN = "rejected", "undecided", "open"
SURVEY = "survey"
RULED_OUT = (MAP_WRONG, REJECTED)
STANDINGS = {
    CONFIRMED: "Confirmed by review",
    AUTOMATIC: "Accepted by score, unseen",
    MAP_WRONG: "Old map was wrong",
    REJECTED: "False alarm",
    SURVEY: "Needs a new survey",
    UNDECIDED: "Unclear or disputed",
    OPEN: "Not reviewed",
}
_BY_VERDICT = {
    verdicts.REAL_CHANGE: CONFIRMED,
    verdicts.GRADED: CONFIRMED,
    verdicts.MAP_WAS_WRONG: MAP_WRONG,
    verdicts.FALSE_ALARM: REJECTED,
    verdicts.CANNOT_TELL: UNDECIDED,
    verdicts.NEEDS_SURVEY: SURVEY,
}


@dataclass(frozen=True)
class Change:
    """`shape` is in the grid's CRS, and the classes are values of the map.

    For a polygon, `area_m2` is of its changed part. `fid` is any id in `changes.gpkg`.
    `ground` divides the area of a confirmed change by transition. `map_fid` is that of the map's
    polygon, if the change is one.
    """

    shape: shapely.Geometry
    earlier: str
    later: str
    area_m2: float
    score: float | None = None
    fid: int | None = None
    flag: str = ""
    decision: Decision | None = None
    height_change_m: float | None = None
    volume_m3: float | None = None
    ground: tuple[Transition, ...] = ()
    map_fid: int | None = None

    @property
    def standing(self) -> str:
        return standing_of(self.decision) if self.decision else OPEN


def standing_of(decision: Decision) -> str:
    if decision.conflict:
        return UNDECIDED
    standing = _BY_VERDICT[decision.verdict]
    return AUTOMATIC if decision.automatic and decision.accepted else standing


def read_changes(result: Result, levels_folder: Path, layer: str) -> list[Change]:
    """A layer of the `changes.gpkg` in the folder `levels_folder`."""
    found = read_features(levels_folder, layer)
    shapes, of_polygons = (
        project_shapes(found.shapes, result.crs, result.grid.crs),
        layer == results.POLYGONS,
    )
    names = ("from_class", "to_class", "changed_m2" if of_polygons else "area_m2", "score", "flag")
    columns = (values_of(found, name) for name in (*names, "height_change_m", "volume_m3"))
    rows = zip(shapes, np.asarray(found.fids).tolist(), *columns, strict=True)
    return [
        Change(
            *(shape, earlier, later or UNKNOWN.value, area_m2, score, fid, flag or ""),
            height_change_m=height_m,
            volume_m3=volume_m3,
            map_fid=fid if of_polygons else None,
        )
        for shape, fid, earlier, later, area_m2, score, flag, height_m, volume_m3 in rows
        if shape is not None
    ]


def with_decisions(
    result: Result, changes: list[Change], decisions: Sequence[Decision]
) -> list[Change]:
    """Each change with the decision that speaks for it."""
    if not changes or not decisions:
        return changes
    # A polygon's verdict speaks only for those objects in it that were left switched on.
    of_polygons = changes[0].map_fid is not None
    grounds = [d.shape if of_polygons or not d.accepted else d.ground for d in decisions]
    places = _on_grid(result, np.array(grounds, object))
    found = decisions_on(
        polygons_only(_shapes(changes)), decisions, places, [c.later for c in changes]
    )
    return [
        replace(change, decision=found[row]) if row in found else change
        for row, change in enumerate(changes)
    ]


def confirmed(
    result: Result,
    changes: list[Change],
    decisions: Sequence[Decision],
    outcomes: Iterable[Outcome],
    standings: Collection[str] = (CONFIRMED,),
) -> list[Change]:
    """What people found to be real, with the ground that `update` changes for it.

    One that the map's own MMU keeps out is confirmed all the same, with the area that was accepted.
    """
    detected: dict[int, list[Change]] = defaultdict(list)
    for change in changes:
        detected[id(change.decision)].append(change)
    real = [each for each in outcomes if standing_of(decisions[each.group]) in standings]
    shapes = _on_grid(result, np.array([decisions[each.group].ground for each in real], object))
    found = []
    for outcome, shape in zip(real, shapes, strict=True):
        decision, ground = decisions[outcome.group], outcome.transitions
        if outcome.reason == UNDER_MAP_MMU and not ground:
            ground = (Transition(decision.from_class, decision.to_class, outcome.area_m2),)
        if not ground or shape is None:
            continue
        same = detected[id(decision)]
        own_shape = decision.whole or decision.edited or decision.parts
        if same and decision.level == verdicts.POLYGON and not own_shape:
            shape = shapely.union_all(polygons_only(_shapes(same)))
        earlier = max(ground, key=lambda each: each.area_m2).from_class
        area_m2 = sum(each.area_m2 for each in ground)
        change = Change(shape, earlier, decision.to_class, area_m2, decision.score, ground=ground)
        if same:
            change = replace(change, fid=same[0].fid, height_change_m=same[0].height_change_m)
            change = replace(change, volume_m3=same[0].volume_m3)
        if decision.edited:
            height_m, volume_m3 = heights_under(result, decision.shape, decision.to_class)
            change = replace(change, height_change_m=height_m, volume_m3=volume_m3)
        found.append(replace(change, decision=decision, map_fid=decision.map_fid))
    return found


def areas_by_transition(changes: Iterable[Change]) -> dict[tuple[str, str], float]:
    areas_m2: dict[tuple[str, str], float] = defaultdict(float)
    for change in changes:
        for part in change.ground or (Transition(change.earlier, change.later, change.area_m2),):
            areas_m2[part.from_class, part.to_class] += part.area_m2
    return dict(areas_m2)


def keys_for(
    result: Result, changes: Sequence[Change], key: str | None
) -> tuple[str | None, list[str | None]]:
    """The field of the map's key, if there is a map of polygons, and each change's value in it."""
    shapes = project_shapes(_shapes(changes), result.grid.crs, result.crs)
    beside = np.array([c.later == kinds.EXTENDED.value for c in changes], bool)
    fids = [change.map_fid for change in changes]
    return keys_of(result, shapes, fids, key, None if result.method.has_map else beside)


def _shapes(things: Sequence[Change]) -> Array:
    return np.array([thing.shape for thing in things], object)


def _on_grid(result: Result, shapes: Array) -> Array:
    return polygons_only(project_shapes(shapes, result.crs, result.grid.crs))
