"""The verdicts in force, as the map update and the report take them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from rasterio.crs import CRS

from ..arrays import Array
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.verdicts import (
    Ledger,
    Signed,
    Verdict,
    adds_to,
    covers,
    disagree,
    is_part,
    precedence,
)
from ..contract.verdicts_log import read_logs
from ..inputs.vectors import VectorLayer, polygons_only
from ..results.result import Result
from .candidates import overlaps, shapes_of

# A reviewed polygon is the map's polygon if they share this much of each.
SAME_POLYGON = 0.95


@dataclass(frozen=True)
class Decision:
    """`verdict` and `level` are the words of `contract.verdicts`; classes are the map's values.

    `shape` is valid and in the result's CRS. It is `edited` if a person drew or reshaped it.
    At the polygon level it is otherwise the map's polygon `map_fid`, which takes the new class
    either `whole` or only where it changed; `map_fid` is None if the map no longer has it.
    `parts` are the changes that were accepted in it, each with its class, if the verdict says.
    A verdict is `in_bulk` if one key press gave it to several candidates. It is `split` if it
    is on one of the parts into which a reviewer has cut a candidate. In a project, `sheet` is
    the position of its sheet among the result's.
    """

    shape: shapely.Geometry
    verdict: str
    level: str
    from_class: str
    to_class: str
    map_fid: int | None = None
    whole: bool = False
    edited: bool = False
    score: float | None = None
    note: str = ""
    reviewer: str = ""
    time: str = ""
    model: str = ""
    automatic: bool = False
    conflict: bool = False
    in_bulk: bool = False
    split: bool = False
    parts: tuple[tuple[shapely.Geometry, str], ...] = ()
    sheet: int = 0

    @property
    def ground(self) -> shapely.Geometry:
        """Its parts, or else its shape."""
        return shapely.union_all([shape for shape, _ in self.parts]) if self.parts else self.shape

    @property
    def accepted(self) -> bool:
        """Whether it changes the map. No side of a conflict does."""
        return self.verdict in words.ACCEPTING and not self.conflict


def decisions(result: Result, warn: Callable[[str], None] = lambda text: None) -> list[Decision]:
    """Oldest first. Where reviewers agree there is one; where they conflict, one for each side.

    A person's verdict stays in force, with its own shape, when `refine` or a new run on the same
    inputs drops its candidate.
    """
    if result.sheets:
        sheets = enumerate(result.sheets)
        every = (replace(own, sheet=at) for at, sheet in sheets for own in decisions(sheet, warn))
        return sorted(every, key=lambda own: own.time)
    return decisions_in(result.folder, result.crs, warn, result.old_map, result.run.subject)


def decisions_in(
    folder: Path,
    crs: CRS,
    warn: Callable[[str], None],
    read_map: Callable[[], VectorLayer | None] = lambda: None,
    subject: str | None = None,
) -> list[Decision]:
    """The same from a folder's logs alone, with shapes in any CRS."""
    log = read_logs(folder, subject)
    if log.warnings and not log.entries:
        raise UserError(
            " ".join(["No verdict can be read.", *log.warnings]),
            "Restore the log from a backup, or move it out of its folder to start afresh.",
        )
    for warning in log.warnings:
        warn(warning)
    signed = sorted(Ledger(log.entries).in_force.values(), key=lambda each: each.step.time)
    reviewed = shapes_of(signed, crs)
    beaten, conflicts = _weigh(signed, reviewed)
    fids = _map_fids(read_map, signed, reviewed)
    shapes = reviewed.copy()
    redrawn = [row for row, each in enumerate(signed) if each.verdict.outline]
    shapes[redrawn] = shapes_of([signed[row] for row in redrawn], crs, outlines=True)
    beaten |= _repeated(signed, beaten | conflicts)
    parts = Counter((each.step.id, each.verdict.shape) for each in signed if each.verdict.outline)
    cut = {row for row in redrawn if parts[signed[row].step.id, signed[row].verdict.shape] > 1}
    return [
        _decision(
            each, shapes[row], fids.get(row), crs, conflict=row in conflicts, split=row in cut
        )
        for row, each in enumerate(signed)
        if row not in beaten and shapes[row] is not None
    ]


def decisions_on(
    shapes: Array,
    decided: Sequence[Decision],
    places: Array | None = None,
    new_classes: Sequence[str] | None = None,
) -> dict[int, Decision]:
    """By a valid shape's row, the decision that speaks for it, matched by place as in the dock.

    `places` are the decisions' shapes in the CRS of `shapes`, if that is not the result's. With the
    shapes' `new_classes`, a change that is drawn inside one does not speak for it.
    """
    if places is None:
        places = np.array([decision.shape for decision in decided], object)
    areas, place_areas = shapely.area(shapes), shapely.area(places)
    best: dict[int, tuple[tuple[bool, bool, float], Decision]] = {}
    rows, others, shared_areas = overlaps(shapes, places)
    # Footprints may lie within each other. A verdict on exactly one of them is for that one alone.
    same = shapely.equals_exact(shapes[rows], places[others])
    kept = same | ~np.isin(others, others[same])
    pairs = (each[kept].tolist() for each in (rows, others, shared_areas))
    for row, other, shared in zip(*pairs, strict=True):
        decision = decided[other]
        given = Verdict(decision.verdict, decision.level, "", "", decision.to_class)
        if new_classes and is_part(given, new_classes[row], shared, areas[row]):
            continue
        reshaped = decision.edited and decision.level != words.DRAWN
        if covers(shared, min(areas[row], place_areas[other]) if reshaped else areas[row]):
            # A person's verdict before a rule's, and one on the change before one on its polygon.
            weight = not decision.automatic, decision.level != words.POLYGON, shared
            if row not in best or weight >= best[row][0]:
                best[row] = weight, decision
    return {row: decision for row, (_, decision) in best.items()}


def overrules(signed: Signed, level: str) -> bool:
    """Whether a verdict bars automatic ones of a level from its place.

    A polygon that is accepted with all its changes bars none of those.
    """
    verdict = signed.verdict
    agrees = verdict.level == words.POLYGON != level and verdict.verdict == words.REAL_CHANGE
    agrees &= all(part.on for part in verdict.parts or ())
    return not signed.step.automatic and not agrees


def _weigh(signed: Sequence[Signed], reviewed: Array) -> tuple[set[int], set[int]]:
    """The rows of verdicts that another speaks for, and of those that people disagree on."""
    areas = shapely.area(reviewed)
    beaten, conflicts = set(), set()
    for row, other, shared in zip(*(a.tolist() for a in overlaps(reviewed, reviewed)), strict=True):
        mine, theirs = signed[row], signed[other]
        if row == other or not covers(shared, min(areas[row], areas[other])):
            continue
        nested = [
            (part.verdict, whole.verdict)
            for part, whole, area in ((theirs, mine, areas[row]), (mine, theirs, areas[other]))
            if is_part(part.verdict, whole.verdict.to_class, shared, area)
        ]
        if any(adds_to(*pair) for pair in nested):
            continue
        if mine.step.automatic and not theirs.step.automatic:
            if overrules(theirs, mine.verdict.level):
                beaten.add(row)
        elif not words.comparable(mine.verdict.level, theirs.verdict.level):
            continue
        elif disagree(mine, theirs):
            conflicts.add(row)
        elif not nested and covers(shared, max(areas[row], areas[other])) and _yields(mine, theirs):
            beaten.add(row)
    return beaten, conflicts


def _repeated(signed: Sequence[Signed], unused: set[int]) -> set[int]:
    """Candidates that were joined have one outline, which counts once."""
    first: dict[tuple[str, str, str], int] = {}
    joined = [row for row, each in enumerate(signed) if each.verdict.outline and row not in unused]
    for row in joined:
        own = signed[row].verdict
        first.setdefault((signed[row].step.id, own.outline or "", own.to_class), row)
    return set(joined) - set(first.values())


def _yields(mine: Signed, theirs: Signed) -> bool:
    """Where verdicts agree, an outline that someone took the trouble to draw is kept."""
    if mine.step.id == theirs.step.id:
        return False
    if (
        mine.verdict.verdict == theirs.verdict.verdict
        and mine.step.reviewer != theirs.step.reviewer
    ):
        drawn = bool(mine.verdict.outline), bool(theirs.verdict.outline)
        if drawn[0] != drawn[1]:
            return drawn[1]
    return precedence(mine) < precedence(theirs)


def _map_fids(
    read_map: Callable[[], VectorLayer | None], signed: Sequence[Signed], reviewed: Array
) -> dict[int, int]:
    """Polygons are found by place, since a new run may have had a map with other ids."""
    rows = np.flatnonzero([each.verdict.level == words.POLYGON for each in signed])
    old_map = read_map() if len(rows) else None
    if old_map is None or old_map.features.fids is None:
        return {}
    features = old_map.features
    near = np.unique(shapely.STRtree(reviewed[rows]).query(features.shapes)[0])
    polygons, all_fids = polygons_only(features.shapes[near]), old_map.features.fids[near]
    left, right, shared = overlaps(reviewed[rows], polygons)
    larger = np.maximum(shapely.area(reviewed[rows[left]]), shapely.area(polygons[right]))
    same = shared > SAME_POLYGON * larger
    fids: dict[int, int] = {}
    for row, fid in zip(rows[left[same]].tolist(), all_fids[right[same]].tolist(), strict=True):
        if row not in fids or fid == signed[row].verdict.map_fid:
            fids[row] = fid
    return fids


def _decision(
    signed: Signed,
    shape: shapely.Geometry,
    map_fid: int | None,
    crs: CRS,
    *,
    conflict: bool,
    split: bool,
) -> Decision:
    verdict, step = signed.verdict, signed.step
    on = [part for part in verdict.parts or () if part.on and not verdict.whole]
    as_verdicts = [replace(signed, verdict=replace(verdict, shape=part.shape)) for part in on]
    parts = zip(shapes_of(as_verdicts, crs) if on else (), on, strict=True)
    nothing = verdict.parts and not (on or verdict.whole) and verdict.verdict in words.ACCEPTING
    return Decision(
        shape=shape,
        verdict=words.FALSE_ALARM if nothing else verdict.verdict,
        level=verdict.level,
        from_class=verdict.from_class,
        to_class=verdict.to_class,
        map_fid=map_fid,
        whole=verdict.whole and not verdict.outline,
        edited=bool(verdict.outline) or verdict.level == words.DRAWN,
        score=verdict.score,
        note=verdict.note,
        reviewer=step.reviewer,
        time=step.time,
        model=step.model,
        automatic=step.automatic,
        conflict=conflict,
        in_bulk=len(step.verdicts) > 1 and not step.automatic and not verdict.outline,
        split=split,
        parts=tuple((own, part.to_class) for own, part in parts if own is not None),
    )
