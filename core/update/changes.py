"""From accepted verdicts to the ground that is to change class."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Bools, Ints
from ..contract import results, verdicts
from ..inputs.vectors import Features, PlacedShapes, polygons_only
from ..results.result import Result
from ..review.decisions import SAME_POLYGON, Decision
from ..tiling.grid import Tile
from ..tiling.regions import find_regions, outline
from .geometry import NONE, polygon_parts, shape_array
from .rules import DrawingRules


@dataclass(frozen=True)
class MapPolygons:
    """Some features of a map. `classes` are positions in the legend.

    `origins` gives each the row that was read and whose attributes it has, or NONE. It is `altered`
    if it is new, cut or recoded. `ids` follow a feature through its edits, and are below `next_id`.
    """

    shapes: Array
    ids: Ints
    classes: Ints
    origins: Ints
    altered: Bools
    next_id: int

    def __len__(self) -> int:
        return len(self.shapes)

    @classmethod
    def of(cls, shapes: Array, ids: Ints, classes: Ints) -> MapPolygons:
        """A map that nothing has been done to."""
        rows, altered = np.arange(len(shapes)), np.zeros(len(shapes), bool)
        return cls(
            shapes, ids, classes.astype(np.int64), rows, altered, int(ids.max(initial=0)) + 1
        )

    def take(self, rows: Array) -> MapPolygons:
        facts = self.ids[rows], self.classes[rows], self.origins[rows], self.altered[rows]
        return MapPolygons(self.shapes[rows], *facts, self.next_id)


@dataclass(frozen=True)
class Reclassification:
    """The ground of `shape`, in the map's CRS, takes the class `later`.

    `decision` is the number of the decision that asks for it. An outline `by_hand` is not redrawn.
    With `recodes`, a row that was read, that feature changes as a whole and nothing is cut. One
    that is `written` changes nothing, but keeps its ground from others that count for less.
    Nor is one redrawn that is `outlined` already. One that stays `apart` dissolves with no other.
    """

    shape: shapely.Geometry
    earlier: int
    later: int
    decision: int
    by_hand: bool = False
    recodes: int = NONE
    written: bool = False
    on_top: bool = False
    outlined: bool = False
    apart: bool = False


@dataclass(frozen=True)
class Piece:
    """Ground of one feature that one decision has changed. `origin` is as in MapPolygons.

    A `leftover` went to a neighbour, and so has another class than the decision gives.
    """

    shape: shapely.Geometry
    earlier: int
    later: int
    origin: int
    decision: int
    leftover: bool = False


def digest_of(decision: Decision) -> str:
    """What a decision shares with those that ask for the same, whoever made them and when."""
    asked = f"{decision.verdict} {decision.level} {decision.whole} {decision.to_class}"
    asked += "".join(f" {shape.wkb_hex} {value}" for shape, value in decision.parts)
    return hashlib.blake2b(decision.shape.wkb + asked.encode(), digest_size=10).hexdigest()


def reclassifications(
    decided: Sequence[Decision],
    result: Result,
    old: MapPolygons | None,
    rules: DrawingRules,
    written: Collection[int] = (),
) -> list[Reclassification]:
    """Those that count for more come later: objects after polygons, and of drawn ones the smaller.

    A decision gives none if its class is not in the legend, or its polygon not in the map.
    With fixed boundaries, each recodes the polygons of which it is about most, and cuts none.
    `written` are the numbers of those that are in the map already.
    """
    refused = [decision for decision in decided if _refuses_a_part(decision)]
    refusals = shapely.STRtree([decision.shape for decision in refused])
    polygons = shapely.STRtree(old.shapes if old else [])
    pending = shapely.STRtree([d.shape for n, d in enumerate(decided) if n not in written])
    changes = []
    for number, decision in sorted(enumerate(decided), key=lambda pair: _rank(pair[1])):
        earlier, later = (position_of(t, result) for t in (decision.from_class, decision.to_class))
        done, by_hand = number in written, decision.edited
        if not decision.accepted or later == NO_CLASS:
            continue
        if done and not len(pending.query(decision.shape)):
            continue
        parts = [(decision.shape, later)]
        if decision.level == verdicts.POLYGON and not (decision.edited or decision.whole):
            others = [refused[row] for row in refusals.query(decision.shape, "intersects")]
            parts = _changed_parts(decision, later, others, result, rules)
        if old is not None and (decision.whole or result.run.settings.fixed):
            ground = shapely.union_all([shape for shape, _ in parts])
            rows = [] if done else _rows_of(ground, earlier, old, polygons)
            changes += [
                Reclassification(ground, earlier, later, number, recodes=row) for row in rows
            ]
            continue
        changes += [
            Reclassification(part, earlier, own, number, by_hand or decision.whole, written=done)
            for shape, own in parts
            for part in polygon_parts(shape_array([shape]))[0]
        ]
    return changes


def position_of(text: str, result: Result) -> int:
    position = result.legend.find(text)
    return NO_CLASS if position is None else position


def _rank(decision: Decision) -> tuple[bool, float]:
    finer = decision.edited or decision.level != verdicts.POLYGON
    return finer, -decision.shape.area if decision.edited else 0


def _refuses_a_part(decision: Decision) -> bool:
    refused = decision.conflict or decision.verdict == verdicts.FALSE_ALARM
    return refused and decision.level != verdicts.POLYGON


def _rows_of(
    shape: shapely.Geometry, earlier: int, old: MapPolygons, tree: shapely.STRtree
) -> list[int]:
    """The polygon that was reviewed or, if it has been cut since or was pixels, its parts."""
    rows = np.sort(tree.query(shape))
    shapes = polygons_only(old.shapes[rows])
    areas, shared = shapely.area(shapes), shapely.area(shapely.intersection(shapes, shape))
    same = rows[shared > SAME_POLYGON * np.maximum(areas, shape.area)]
    if len(same):
        # Of polygons that lie exactly on each other, it is the one that had the class.
        return [int(same[np.argmax(old.classes[same] == earlier)])]
    alike = (old.classes[rows] == earlier) | (earlier == NO_CLASS)
    return [int(row) for row in rows[(shared > areas / 2) & alike]]


def _changed_parts(
    decision: Decision, later: int, refused: Sequence[Decision], result: Result, rules: DrawingRules
) -> list[tuple[shapely.Geometry, int]]:
    """The changes in a polygon, each with its class, but for those that were refused one by one.

    They are those that the verdict names, which overrule earlier refusals, or else the result's.
    """
    counting = [each.shape for each in refused if not decision.parts or each.time > decision.time]
    refusal = shapely.union_all(counting)
    if not decision.parts:
        # A long polygon's changes in other sheets have verdicts of their own.
        seen = result.sheets[decision.sheet] if result.sheets else result
        return _changes_in(decision.shape.difference(refusal), later, seen, rules)
    parts = [
        (shape, position_of(value, result))
        for shape, value in decision.parts
        if not verdicts.covers(shape.intersection(refusal).area, shape.area)
    ]
    return [(shape, own) for shape, own in parts if own != NO_CLASS]


def _changes_in(
    ground: shapely.Geometry, later: int, result: Result, rules: DrawingRules
) -> list[tuple[shapely.Geometry, int]]:
    """If none of them has the class `later`, the reviewer chose that for the main one."""
    grid, classes = result.grid, len(result.legend)
    placed = PlacedShapes.of(Features(shape_array([ground]), result.crs, {}), grid.crs)
    bounds = shapely.total_bounds(placed.shapes)
    area = None if np.isnan(bounds).any() else grid.covering(tuple(bounds)).overlap(grid.whole)
    if area is None:
        return []

    def source(tile: Tile) -> tuple[Ints, Array]:
        codes = result.read(results.TRANSITIONS, tile).astype(np.int64)
        changed = (codes > 0) & (codes <= classes**2) & (placed.rasterize(grid.at(tile)) >= 0)
        return codes * changed, np.empty((0, *tile.shape))

    parts = find_regions(source, area)
    if not len(parts):
        return []
    was, new = np.divmod(parts.keys - 1, classes)
    pixels = np.bincount(new, parts.pixels, classes)
    sizeable = pixels[later] * grid.pixel_area >= min(rules.mmu_m2, pixels.max() * grid.pixel_area)
    main = new == (later if sizeable else pixels.argmax())
    smallest_px = max(1, min(rules.mmu_m2 / grid.pixel_area, parts.pixels[main].max()))
    kept = (parts.pixels >= smallest_px) & (main | (was != new))
    shapes = rules.on_map(outline(parts, np.where(kept, np.cumsum(kept) - 1, -1), grid))
    return list(zip(shapes, np.where(main, later, new)[kept].tolist(), strict=True))
