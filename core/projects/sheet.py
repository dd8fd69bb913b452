"""Detecting one sheet: score its window, keep the changes that are its own, and finish as ever."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Ints
from ..contract import results
from ..contract.claims import holder
from ..contract.errors import UserError
from ..contract.events import Progress
from ..contract.files import move
from ..contract.jobs.land_cover import DetectJob
from ..contract.journal import JOURNAL
from ..contract.planted import has_not_learnt, read_check, write_check
from ..contract.project import sheet_folder
from ..contract.relocation import for_sheet
from ..contract.run_record import GridSize
from ..contract.sheet_state import FAILURE, sheet_state
from ..contract.verdicts_log import read_logs
from ..inputs.maps import LandMap, VectorMap
from ..inputs.vectors import Features, PlacedShapes
from ..methods.land_cover.detect import COMPARING, comparison_of
from ..methods.land_cover.method import METHOD
from ..methods.land_cover.self_check import check_run
from ..outputs.layer_copy import copy_layer
from ..outputs.map_copy import copy_raster, part_under
from ..outputs.rasters import read_tile, score_writer
from ..outputs.staging import check_result_folder, staged_folder
from ..pipeline.finishing import OUTLINING, finish_result
from ..pipeline.opening import Extent
from ..pipeline.run import Plan
from ..pipeline.scoring import write_scores
from ..reporting import Advance, Reporter, part_of
from ..results.objects import apply_thresholds
from ..results.result import Result
from ..results.sheet_lines import SheetLines, Transfer, read_lines, write_lines
from ..results.stored_views import store_views
from ..results.thresholds import Thresholds, compile_rules
from ..tiling.grid import TILE_PX, Grid, Tile
from ..tiling.open_files import close_all
from ..tiling.runner import run_tiles
from .index import whole_polygons
from .ownership import CHANGED, FAINT, MAP_ERROR, continuations_of, owners_of, pieces_on_lines
from .shared import Shared
from .tiles import shared_comparison


def is_touched(folder: Path) -> bool:
    """Whether someone has begun on a sheet, so that no new model may alter it unasked."""
    try:
        log = read_logs(folder)
    except UserError:
        return True
    by_people = (not getattr(entry, "automatic", False) for entry in log.entries)
    applied = any((folder / JOURNAL).glob("*.json"))
    return bool(holder(folder) or any(by_people) or log.warnings or applied)


def sheet_reporter(advance: Advance) -> Reporter:
    """For a job on one of several sheets. It keeps the warnings, and passes only progress on."""
    return Reporter(lambda event: advance(event.fraction) if isinstance(event, Progress) else None)


def detect_sheet(shared: Shared, number: int, reporter: Reporter) -> str:
    """Returns the summary of what was found."""
    whole, sheet = shared.whole, shared.index.sheets[number]
    folder = sheet_folder(whole.folder, sheet)
    window = shared.fitted.windows[number].overlap(shared.fitted.part)
    assert window is not None
    extent = Extent(replace(shared.grid, land=None), window, shared.mask)
    grid, errors = extent.grid, shared.calibration is not None and len(shared.views) > 1
    check_result_folder(folder)
    reporter.expect({COMPARING: 5, OUTLINING: 1})
    with staged_folder(folder, outdates=(*results.FILES, FAILURE), warn=reporter.warn) as work:
        land_map, scene = shared.land_map(window), shared.scene(window.snapped(TILE_PX))
        _copy_map(shared, land_map, grid, work)
        store_views(work, shared.views, window, {})
        size, now = GridSize(grid.width, grid.height, grid.resolution), datetime.now(UTC)
        created = now.isoformat(timespec="seconds")
        run = replace(for_sheet(whole.run), created=created, grid=size, timings_s={})
        result = Result(work, replace(run, device=shared.model.device), grid, whole.crs)
        with reporter.stage(COMPARING) as advance:
            compare = shared.comparison(scene)
            compare = shared_comparison(shared, compare, window, part_of(advance, 0, 0.85))
            part = part_of(advance, 0.85, 0.95)
            write_scores(compare, extent, whole.legend, work, part, map_errors=errors)
            owners = _divide(shared, number, result, land_map, part_of(advance, 0.95, 1))
            observed_px = _keep_own(result, lambda tile: owners(tile) == number)
        job = DetectJob(model=str(shared.model.path), seed=run.settings.others.get("seed", 0))
        plan = Plan(METHOD, whole.legend, extent, shared.thresholds, whole.crs, (), {})
        comparing = partial(comparison_of, calibration=shared.calibration)
        check_run(job, plan, scene, comparing, work, reporter)
        # A sheet may hold too little of the map to show what the model has learnt.
        if not has_not_learnt(whole.run.figures) and (check := read_check(work)):
            write_check(work, replace(check, not_learnt=""))
        run = replace(
            result.run,
            observed_m2=round(observed_px * grid.pixel_area, 2),
            files=tuple(name for name in results.NEEDED if (work / name).exists()),
        )
        found = finish_result(replace(result, run=run), METHOD, shared.thresholds, work, reporter)
        # On a worker, another sheet's pass may be keeping these files open.
        close_all()
    return found.summary


def _copy_map(shared: Shared, land_map: LandMap, grid: Grid, work: Path) -> None:
    if isinstance(land_map, VectorMap):
        source, name = shared.whole.folder / results.MAP_COPY, results.MAP_LAYER
        fids = np.asarray(land_map.layer.features.fids).tolist()
        copy_layer(source, name, work / results.MAP_COPY, name, fids=fids)
    else:
        part = land_map.grid.at(part_under(land_map.grid, grid))
        copy_raster(land_map.source, work / results.MAP_RASTER_COPY, part)


@dataclass(frozen=True)
class _Overlay:
    """Shapes whose ground belongs to the sheets of these numbers, or with -1 to none of them."""

    shapes: PlacedShapes
    sheets: Ints

    @classmethod
    def of(cls, transfers: list[Transfer], numbers: dict[str, int], grid: Grid) -> _Overlay:
        shapes = Features(np.array([own.shape for own in transfers], object), grid.crs, {})
        takers = np.array([numbers[own.taker] for own in transfers], np.int64)
        return cls(PlacedShapes.of(shapes, grid.crs), takers)

    def over(self, sheets: Ints, grid: Grid) -> Ints:
        if not len(self.sheets):
            return sheets
        own = self.shapes.rasterize(grid, np.append(self.sheets, -1).astype(np.int32))
        return np.where(own >= 0, own, sheets)


def _divide(
    shared: Shared, number: int, result: Result, land_map: LandMap, advance: Advance
) -> Callable[[Tile], Ints]:
    """Write what lies on the sheet's lines. What this returns gives each pixel its sheet."""
    index, grid, thresholds = shared.index, result.grid, shared.thresholds
    numbers = {sheet.folder: at for at, sheet in enumerate(index.sheets)}
    name, rules = index.sheets[number].folder, compile_rules(thresholds, result.legend, grid)
    settled = _settled_neighbours(shared, number)
    handovers = [h for own in settled.values() for h in own.handovers if name in (h.giver, h.taker)]
    polygons = _Overlay.of([], numbers, grid)
    if shared.fitted.longest_m and isinstance(land_map, VectorMap):
        placed = PlacedShapes.of(land_map.layer.features, grid.crs)
        polygons = _Overlay(placed, whole_polygons(index, placed.shapes, shared.fitted.longest_m))

    def sheets_in(moved: _Overlay, tile: Tile) -> Ints:
        part = grid.at(tile)
        return polygons.over(moved.over(index.placed.rasterize(part), part), part)

    def source(tile: Tile) -> tuple[Ints, Ints, Ints]:
        codes, kinds = np.zeros(tile.shape, np.int32), np.zeros(tile.shape, np.uint8)
        for kind, score, own in _kinds(result, thresholds):
            found = apply_thresholds(result, own, rules, tile, score=score).codes
            codes[found > 0], kinds[found > 0] = found[found > 0], kind
        sheets = sheets_in(earlier, tile)
        codes[(sheets < 0) | (polygons.over(np.full(tile.shape, -1), grid.at(tile)) >= 0)] = 0
        return codes, kinds, sheets

    earlier, window = _Overlay.of(handovers, numbers, grid), shared.grid.covering(grid.bounds)
    pieces = pieces_on_lines(source, grid, window, rules, number, advance)
    owners = owners_of(pieces, shared.fitted.windows, settled)
    shapes = shared.grid.placed(pieces.shapes)
    for giver, taker, shape in zip(pieces.sheets.tolist(), owners.tolist(), shapes, strict=True):
        if giver != taker and number in (giver, taker):
            handovers.append(
                Transfer(index.sheets[giver].folder, index.sheets[taker].folder, shape)
            )
    lines = SheetLines(
        index.sheets[number].name,
        shared.project.run.created,
        index.placed.shapes[number],
        tuple(handovers),
        tuple(shared.grid.placed(continuations_of(pieces, owners, number))),
        tuple(index.sheets[at].folder for at in settled),
    )
    write_lines(result.folder, lines)
    return partial(sheets_in, _Overlay.of(handovers, numbers, grid))


def _kinds(result: Result, thresholds: Thresholds) -> list[tuple[int, str, Thresholds]]:
    """The later prevail."""
    faint = replace(thresholds, threshold=thresholds.threshold / 2)
    kinds = [
        (FAINT, results.SCORE, faint),
        (MAP_ERROR, results.MAP_ERROR_SCORE, thresholds),
        (CHANGED, results.SCORE, thresholds),
    ]
    return [(kind, score, own) for kind, score, own in kinds if result.has(score)]


def _settled_neighbours(shared: Shared, number: int) -> dict[int, SheetLines]:
    """Those that saw other scores and will not see these, or that took this sheet for such."""
    index, settled = shared.index, {}
    window = shapely.box(*shared.grid.at(shared.fitted.windows[number]).bounds)
    for at in np.flatnonzero(shapely.intersects(index.placed.shapes, window)).tolist():
        folder = sheet_folder(shared.whole.folder, index.sheets[at])
        state = sheet_state(folder)
        if at == number or not state.has_result or not (lines := read_lines(folder)):
            continue
        same = state.model == shared.model.sha256
        if index.sheets[number].folder in lines.settled if same else is_touched(folder):
            settled[at] = lines
    return settled


def _keep_own(result: Result, is_own: Callable[[Tile], Ints]) -> int:
    """Other sheets' ground becomes not observed. Returns how many pixels still are."""
    observed_px, work = 0, result.folder
    for name in filter(result.has, (results.MAP_ERROR_SCORE, results.SCORE)):
        close_all()
        source = move(work / name, work / results.MARGIN_SCORE)

        def masked(tile: Tile, path: Path = source) -> Ints:
            return np.where(is_own(tile), read_tile(path, tile), results.NOT_OBSERVED)

        with score_writer(work / name, result.grid) as write:
            observed_px = 0
            for tile, percent in run_tiles(masked, result.grid.tiles()):
                write(tile, percent)
                observed_px += int(np.count_nonzero(percent != results.NOT_OBSERVED))
    return observed_px
