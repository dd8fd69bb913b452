"""`count`: how many changes other thresholds would leave, without writing anything."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ..arrays import Floats
from ..contract import results
from ..contract.events import Finished
from ..contract.jobs.folders import CountJob
from ..contract.planted import headed
from ..contract.units import counted, describe_area
from ..reporting import Reporter
from ..results.objects import ChangedPixels, apply_thresholds, changed_regions, find_objects
from ..results.polygons import PolygonPixels, judge_polygons, measure_polygons, parcels_of
from ..results.result import Result, open_result
from ..results.summary import describe_polygons
from ..results.thresholds import Thresholds, compile_rules
from ..tiling.grid import Tile
from ..tiling.regions import Regions
from .finishing import thresholds_for


def count(job: CountJob, reporter: Reporter) -> Finished:
    """In a process that stays alive, a new MMU or a threshold seen before costs next to nothing."""
    result = open_result(job.folder)
    thresholds = thresholds_for(job, result)
    rules = compile_rules(thresholds, result.legend, result.grid)
    of_pixels = Thresholds(
        threshold=thresholds.threshold,
        min_width_m=thresholds.min_width_m,
        profile=thresholds.profile,
        profile_from=thresholds.profile_from,
    )
    stored = result.folder, (result.folder / results.SCORE).stat().st_mtime_ns, of_pixels
    figures: dict[str, Any] = {}
    if "polygon" in thresholds.level:
        judged = judge_polygons(*_polygons(*stored), result, thresholds, rules)
        figures["polygons"], pixels = len(judged.rows), judged.pixels[judged.changed]
        if thresholds.fixed:
            figures["whole_polygons"] = int(judged.whole.sum())
    of_polygons = thresholds.as_settings({}).main_level == "polygon"
    if not of_polygons:
        pixels = find_objects(_regions(*stored), rules).pixels
        figures["objects"] = len(pixels)
    figures["changed_area_m2"] = round(int(pixels.sum()) * result.grid.pixel_area, 2)
    area, verb = describe_area(figures["changed_area_m2"]), "remain" + "s" * (len(pixels) == 1)
    if of_polygons:
        summary = f"{describe_polygons(figures)} {verb}, with {area} of change."
    else:
        summary = f"{counted(len(pixels), 'change')} {verb} ({area})"
        summary += f", and {describe_polygons(figures)}." if "polygons" in figures else "."
    return Finished(headed(summary, result.run.figures), str(result.folder), figures)


@lru_cache(maxsize=32)
def _regions(folder: Path, written_at_ns: int, thresholds: Thresholds) -> Regions:
    result = open_result(folder)
    return changed_regions(_reader(result, thresholds), result.grid).without_places()


@lru_cache(maxsize=8)
def _polygons(
    folder: Path, written_at_ns: int, thresholds: Thresholds
) -> tuple[PolygonPixels, Floats]:
    result = open_result(folder)
    parcels = parcels_of(result)
    found = measure_polygons(result, _reader(result, thresholds), parcels)
    return replace(found, regions=found.regions.without_places()), parcels.areas_m2


def _reader(result: Result, thresholds: Thresholds) -> Callable[[Tile], ChangedPixels]:
    rules = compile_rules(thresholds, result.legend, result.grid)
    return partial(apply_thresholds, result, thresholds, rules)
