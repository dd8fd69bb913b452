"""From verdicts and a layer's present rows to the list of edits."""

from __future__ import annotations

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array
from ..contract import edits as words
from ..contract import results, verdicts
from ..contract.edits import Box, Outcome, Table, Transition
from ..contract.errors import UserError
from ..contract.jobs.update import PlanJob
from ..contract.project import project_of
from ..inputs.classes import positions_in
from ..inputs.vectors import polygons_only
from ..outputs.geopackage import FeatureTable, own_table
from ..outputs.wkb import Linework
from ..reporting import Advance, part_of
from ..results.result import Result
from ..results.thresholds import Thresholds
from ..review.decisions import Decision
from .changes import MapPolygons, Piece, digest_of, position_of, reclassifications
from .field_names import class_field_in, field_named
from .field_roles import text_of
from .geometry import shape_array
from .joining import joined
from .outlines import with_sources
from .overlay import overlay
from .rasters import open_raster_copy, write_patches
from .rules import DrawingRules, rules_for

NO_MAP = Table("", (), ())


@dataclass(frozen=True)
class Revision:
    """The rows of `table` as they are, with the corrections, and with the real changes too.

    `outcomes` are by a decision's number, and are not yet in groups.
    """

    table: Table
    linework: Linework
    old: MapPolygons
    revised: MapPolygons
    updated: MapPolygons
    decided: Sequence[Decision]
    pieces: list[Piece]
    outcomes: dict[int, Outcome]


@dataclass(frozen=True)
class MapCopy:
    path: Path
    layer: FeatureTable


def outcomes_of(
    result: Result,
    decided: Sequence[Decision],
    thresholds: Thresholds | None = None,
    rules: DrawingRules | None = None,
) -> tuple[Outcome, ...]:
    """What `update` makes of each accepted verdict, counted by ground.

    An outcome's `group` is the number of its decision.
    """
    if not any(decision.verdict in verdicts.ACCEPTING for decision in decided):
        return ()
    rules = rules or rules_for(PlanJob(str(result.folder)), result, thresholds)
    with map_copy(result) as copy:
        table = copy.layer.table("", boxes_around(decided, rules)) if copy else NO_MAP
    return tuple(revise(table, decided, result, rules, lambda done: None).outcomes.values())


@contextmanager
def map_copy(result: Result) -> Iterator[MapCopy | None]:
    """A result's land-cover map, if it has one. A raster gives its patches."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        path = result.folder / results.MAP_COPY
        if raster := open_raster_copy(result):
            write_patches(path := Path(scratch) / results.MAP_COPY, raster, result)
        if not result.method.has_map or not path.exists():
            yield None
            return
        with open_copy(path) as layer:
            yield MapCopy(path, layer)


def whole_copy(result: Result) -> Path:
    """A sheet's own copy has too few features to tell the roles of fields, or the keys in use."""
    whole = (project_of(result.folder) or result.folder) / results.MAP_COPY
    return whole if whole.exists() else result.folder / results.MAP_COPY


@contextmanager
def open_copy(path: Path) -> Iterator[FeatureTable]:
    with ExitStack() as stack:
        try:
            layer = stack.enter_context(own_table(path, results.MAP_LAYER))
        except sqlite3.DatabaseError as error:
            cause = f"The result's copy of the map, {path}, is damaged."
            raise UserError(cause, "Run the detection again.", str(error)) from error
        yield layer


def boxes_around(decided: Sequence[Decision], rules: DrawingRules) -> list[Box]:
    """Only the features that meet these are needed."""
    shapes = shape_array(d.shape for d in decided if d.verdict in verdicts.ACCEPTING)
    bounds = shapely.bounds(rules.surroundings(shapes, rules.margin_m))
    return list(map(tuple, bounds[np.isfinite(bounds).all(axis=1)].tolist()))


def revise(
    table: Table,
    decided: Sequence[Decision],
    result: Result,
    rules: DrawingRules,
    advance: Advance,
    written: Collection[int] = (),
) -> Revision:
    """Errors are corrected first, and the real changes are drawn into the corrected map.

    `written` are the numbers of the decisions that the map has already.
    """
    linework, mapped = Linework(), table is not NO_MAP
    shapes = linework.read([row.shape for row in table.rows])
    old = MapPolygons.of(shapes, np.arange(len(shapes)), _classes(table, result))
    changes = reclassifications(decided, result, old if mapped else None, rules, written)
    changes = with_sources(changes, decided, result, rules)
    changes = [replace(c, apart=decided[c.decision].split) for c in changes]
    errors = [c for c in changes if decided[c.decision].verdict == verdicts.MAP_WAS_WRONG]
    real = [c for c in changes if decided[c.decision].verdict != verdicts.MAP_WAS_WRONG]
    if not mapped:
        # Blank ground has a class of its own.
        errors, real, rules = [], changes, replace(rules, background=len(result.legend))
    share = len(errors) / max(len(changes), 1)
    errors += [replace(change, on_top=True) for change in real if change.written]
    revised = joined(overlay(old, errors, rules, part_of(advance, 0, share)), rules)
    updated = joined(overlay(revised.land, real, rules, part_of(advance, share, 1)), rules)
    pieces = revised.pieces + updated.pieces
    if not mapped:
        earlier = {change.decision: change.earlier for change in changes}
        pieces = [replace(piece, earlier=earlier[piece.decision]) for piece in pieces]

    revision = Revision(table, linework, old, revised.land, updated.land, decided, pieces, {})
    outcomes = _outcomes(revision, result, rules, written, revised.too_small | updated.too_small)
    return replace(revision, outcomes=outcomes)


def _classes(table: Table, result: Result) -> Array:
    name, legend = class_field_in(table, result), result.legend
    if not table.rows:
        return np.empty(0, np.int64)
    if len(legend) == 2 and legend.background is not None and name not in table.rows[0].values:
        # A layer of footprints needs no class field.
        return np.full(len(table.rows), 1 - legend.background)
    own = field_named(name, table)
    texts = [text_of(row.values[name]) for row in table.rows]
    if own.type == "BOOLEAN":
        texts = [{"0": "False", "1": "True"}.get(text, text) for text in texts]
    return positions_in(legend, texts)


def _outcomes(
    revision: Revision,
    result: Result,
    rules: DrawingRules,
    written: Collection[int],
    too_small: Collection[int],
) -> dict[int, Outcome]:
    decided, pieces = revision.decided, revision.pieces
    values = {at: each.value for at, each in enumerate(result.legend.classes)}
    ground: dict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
    shapes = shape_array(piece.shape for piece in pieces)
    for piece, area_m2 in zip(pieces, rules.areas_m2(shapes).tolist(), strict=True):
        ground[piece.decision][values.get(piece.earlier, ""), values[piece.later]] += area_m2
    mapped = shapely.STRtree(revision.old.shapes)
    taken = shapely.STRtree([*shapes, *(decided[number].shape for number in written)])

    def reason(number: int, decision: Decision) -> str:
        later = position_of(decision.to_class, result)
        if decision.conflict or later == NO_CLASS:
            return words.DISPUTED if decision.conflict else words.UNKNOWN_CLASS
        if number in too_small:
            return words.UNDER_MAP_MMU
        rows = mapped.query(decision.shape)
        shares = _shares(decision.shape, revision.old.shapes[rows])
        blank = max(0, 1 - shares.sum())
        of_its_class = shares[revision.old.classes[rows] == later].sum()
        of_its_class += blank if later == rules.background else 0
        if of_its_class > 0.5:
            return words.ALREADY_THERE if of_its_class > 0.9 else words.MOSTLY_THERE
        if _shares(decision.shape, taken.geometries[taken.query(decision.shape)]).sum() > 0.5:
            return words.COVERED
        if result.run.settings.fixed and blank <= 0.5:
            return words.ONLY_A_PART
        return words.OFF_THE_MAP if blank > 0.5 and rules.background is None else words.TOO_SMALL

    areas_m2 = rules.areas_m2(shape_array(decision.shape for decision in decided)).tolist()
    return {
        number: Outcome(
            digest_of(decision),
            decision.verdict,
            decision.to_class,
            tuple(decision.shape.bounds),
            areas_m2[number],
            number,
            tuple(Transition(*pair, area_m2) for pair, area_m2 in ground[number].items()),
            "" if ground[number] else reason(number, decision),
        )
        for number, decision in enumerate(decided)
        if decision.verdict in verdicts.ACCEPTING and number not in written
    }


def _shares(shape: shapely.Geometry, others: Array) -> Array:
    # Clipping first spares the far vertices of a large polygon.
    near = polygons_only(shapely.clip_by_rect(others, *shape.buffer(shape.length / 100).bounds))
    shares: Array = np.nan_to_num(shapely.area(shapely.intersection(near, shape))) / shape.area
    return shares
