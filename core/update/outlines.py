"""The accepted changes that have no outline yet, or that are to be redrawn from their pixels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely

from ..arrays import Array, Bools
from ..contract import results, verdicts
from ..inputs.vectors import polygons_only, read_polygons
from ..outlines.chips import Reader, blank
from ..outlines.drawing import draw
from ..outlines.points import direction, points_of
from ..reporting import Advance
from ..results.outlining import candidate_of, in_pixels, on_lattice
from ..results.result import Result
from ..review.candidates import read_candidates
from ..review.decisions import Decision
from ..tiling.open_files import keeping_open
from .changes import Reclassification
from .geometry import shape_array
from .rules import DrawingRules

# A corner of pixels is this near to the grid's lines, after it has been projected there and back.
_ON_LATTICE_PX = 1 / 64
# This much of an outline follows two directions if it is squared.
_SQUARED = 0.8


def with_sources(
    changes: Sequence[Reclassification],
    decided: Sequence[Decision],
    result: Result,
    rules: DrawingRules,
) -> list[Reclassification]:
    """A reviewed outline stays or, if the rules redraw, gives way to its candidate's pixels.

    A shape that follows the pixels, as those of release 0.1.0 do, is drawn in any case.
    """
    points, rows = shapely.get_coordinates(_in_pixels(changes, rules), return_index=True)
    outlined = set(rows[np.abs(points - np.round(points)).max(axis=1) > _ON_LATTICE_PX].tolist())
    sources = (result.sheets or [result]) if rules.redraws and outlined else []
    pixels = dict(pair for own in sources for pair in _pixels_by_outline(own))
    found, done = [], set()
    for row, change in enumerate(changes):
        decision = decided[change.decision]
        if change.by_hand or (own := pixels.get(decision.shape.wkb)) is None:
            stays = row in outlined and decision.level != verdicts.POLYGON and not rules.redraws
            found.append(replace(change, outlined=stays))
        elif change.decision not in done:
            found += [replace(change, shape=part) for part in shapely.get_parts(own)]
            done.add(change.decision)
    return found


def _pixels_by_outline(result: Result) -> Iterator[tuple[bytes, shapely.Geometry | None]]:
    path = result.folder / results.PIXELS
    for level, candidates in read_candidates(result).items() if path.exists() else ():
        if (layer := results.LAYER_OF[level]) in (results.OBJECTS, results.MAP_ERRORS):
            source = f"{path}|layername={layer}"
            own = read_polygons(source, "result file", allow_empty=True).features
            by_id = dict(zip(np.asarray(own.fids).tolist(), polygons_only(own.shapes), strict=True))
            for fid, shape in zip(candidates.fids.tolist(), candidates.shapes, strict=True):
                yield shapely.to_wkb(shape), by_id.get(fid)


def outlines_of(
    changes: Sequence[Reclassification],
    rules: DrawingRules,
    advance: Advance,
    zones: Array | None = None,
) -> tuple[Array, Bools]:
    """Each change's outline, and whether it is squared. None is drawn beyond its own of `zones`."""
    outlines = shape_array(change.shape for change in changes)
    due = np.array([not (own.by_hand or own.outlined) for own in changes], bool)
    walled = np.array([bool({own.earlier, own.later} & rules.buildings) for own in changes], bool)
    # Where the image puts a building too far from what was accepted, its pixels alone decide.
    for read in (rules.chips, blank) if rules.simplify_m else ():
        rows = np.flatnonzero(due).tolist()
        outlines[rows] = _drawn([changes[row] for row in rows], rules, read, advance)
        due &= walled & (False if zones is None else ~shapely.covers(zones, outlines))
    if zones is not None:
        strays = ~shapely.covers(zones, outlines)
        outlines[strays] = polygons_only(shapely.intersection(outlines[strays], zones[strays]))
    walled &= np.array([not own.by_hand for own in changes], bool) & bool(rules.simplify_m)
    walled[walled] = [_is_squared(shape) for shape in rules.on_ground(outlines[walled])]
    return outlines, walled


def _in_pixels(changes: Sequence[Reclassification], rules: DrawingRules) -> Array:
    return in_pixels(rules.on_ground(shape_array(own.shape for own in changes)), rules.grid)


def _drawn(
    changes: Sequence[Reclassification], rules: DrawingRules, read: Reader, advance: Advance
) -> Array:
    outlines, grid = shape_array(change.shape for change in changes), rules.grid
    pixels = on_lattice(_in_pixels(changes, rules))
    rows = np.flatnonzero(~shapely.is_missing(pixels)).tolist()
    forms = [(rules.form(changes[row].earlier), rules.form(changes[row].later)) for row in rows]
    candidates = [
        candidate_of(pixels[row], *own, grid, rules.mmu_m2 / grid.pixel_area)
        for row, own in zip(rows, forms, strict=True)
    ]
    tolerance_px = rules.simplify_m / grid.resolution
    with keeping_open():
        drawn = draw(candidates, read, advance, tolerance_px=tolerance_px, splitting=False)
    # What has stayed as it was is spared the errors of projecting it back.
    changed = [own for own in drawn if not own.shape.equals_exact(own.pixels, 0)]
    placed = polygons_only(rules.on_map(grid.placed(shape_array(own.shape for own in changed))))
    outlines[[rows[own.row] for own in changed]] = placed
    return outlines


def _is_squared(shape: shapely.Geometry | None) -> bool:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return bool(len(rings)) and direction(np.diff(points_of(rings[0])))[1] >= _SQUARED
