"""From a result's scores to its three levels: the rasters, and the layers of `changes.gpkg`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..arrays import Array, Floats, Ints
from ..contract import kinds, results
from ..contract.profile import write_profile
from ..contract.verdicts import POLYGON
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features
from ..outputs.rasters import raster_writer, transition_dtype
from ..outputs.vectors import write_layer
from ..reporting import Advance, part_of
from ..styles.raster import style_change, style_transitions
from ..styles.vector import style_objects
from ..tiling.grid import Tile
from ..tiling.regions import Pieces, Regions, join, outline, pieces_of
from ..tiling.runner import run_tiles
from .fields import change_fields, count_transitions
from .objects import ChangedPixels, apply_thresholds, changed_regions, find_objects
from .outlining import Chips, Outliner
from .polygon_layers import write_figures, write_parts, write_polygons
from .polygons import judge_polygons, measure_polygons, parcels_of
from .result import Result
from .sheet_lines import cut_at_lines
from .thresholds import Rules, Thresholds, compile_rules

# Gives the objects further fields, such as their change in height. It takes their outlines with
# the usual fields.
ObjectFields = Callable[[Result, Features], dict[str, Array]]


def write_levels(
    result: Result,
    thresholds: Thresholds,
    folder: Path,
    advance: Advance,
    more: ObjectFields | None = None,
    warn: Callable[[str], None] = lambda text: None,
    outliner_type: type[Outliner] = Outliner,
) -> tuple[dict[str, Any], dict[str, float]]:
    """Write the files that depend on the thresholds into `folder`.

    Returns their figures, and the ground of the main level in square metres by transition code.
    """
    rules = compile_rules(thresholds, result.legend, result.grid)
    changed = partial(apply_thresholds, result, thresholds, rules)
    part, path = part_of(advance, 0, 0.1), folder / results.CHANGES
    regions = _write_pixels(result, changed, folder, part)
    changed_px: float = int(regions.pixels.sum())
    figures: dict[str, Any] = {"changed_pixels": changed_px}
    outliner = outliner_type.of(Chips(result, warn), thresholds.profile)
    ground_px = np.bincount(regions.keys, regions.pixels)

    if "object" in thresholds.level:
        part = part_of(advance, 0.1, 0.7)
        codes, drawn = _write_regions(folder, results.OBJECTS, regions, outliner, rules, more, part)
        figures["objects"], changed_px = len(codes), float(drawn.sum())
        ground_px = np.bincount(regions.keys, drawn)
        if apart := kinds.counted_kinds(result.legend):
            later = [result.legend.classes[own] for own in (codes - 1) % len(result.legend)]
            figures |= {kind.value: later.count(kind) for kind in apart}
    if "polygon" in thresholds.level:
        parcels = parcels_of(result)
        found = measure_polygons(result, changed, parcels, part_of(advance, 0.7, 0.8))
        judged = judge_polygons(found, parcels.areas_m2, result, thresholds, rules)
        write_polygons(path, results.POLYGONS, judged, parcels, result, rules)
        figures["polygons"] = len(judged.rows)
        if POLYGON in result.method.review_levels:
            figures["polygon_parts"] = write_parts(path, found, judged, parcels, result, rules)
            write_figures(path, found, judged, parcels, result)
        if thresholds.fixed or "object" not in thresholds.level:
            pixels = found.regions.pixels * judged.changed[found.owners]
            ground_px, changed_px = np.bincount(found.regions.keys, pixels), int(pixels.sum())
        if thresholds.fixed:
            figures["whole_polygons"] = int(judged.whole.sum())
    if result.has(results.MAP_ERROR_SCORE):
        wrong_at, part = partial(changed, score=results.MAP_ERROR_SCORE), part_of(advance, 0.8, 0.9)
        if thresholds.fixed:
            found = measure_polygons(result, wrong_at, parcels, part)
            miscoded = judge_polygons(found, parcels.areas_m2, result, thresholds, rules)
            miscoded = replace(miscoded, changed=miscoded.whole & ~judged.changed)
            write_polygons(path, results.MAP_ERRORS, miscoded, parcels, result, rules)
            figures["map_errors"] = len(miscoded.rows)
        else:
            wrong = changed_regions(wrong_at, result.grid, part)
            part = part_of(advance, 0.9, 1)
            errors, _ = _write_regions(
                folder, results.MAP_ERRORS, wrong, outliner, rules, more, part
            )
            figures["map_errors"] = len(errors)
    if thresholds.profile:
        write_profile(thresholds.profile, folder / results.PROFILE)
    figures["changed_area_m2"] = round(changed_px * result.grid.pixel_area, 2)
    areas_m2 = np.round(ground_px * result.grid.pixel_area, 2)
    return figures, {str(code): float(areas_m2[code]) for code in np.flatnonzero(areas_m2)}


def _write_pixels(
    result: Result,
    changed: Callable[[Tile], ChangedPixels],
    folder: Path,
    advance: Advance,
) -> Regions:
    """The one pass over the scores also gives the changed regions."""
    dtype = transition_dtype(result.legend)

    def work(tile: Tile) -> tuple[Ints, Ints, Pieces]:
        pixels = changed(tile)
        pieces = pieces_of(pixels.codes, [pixels.percent])
        mask, codes = (pixels.codes > 0).view(np.uint8), pixels.codes.astype(dtype)
        if (unseen := ~pixels.observed).any():
            mask[unseen], codes[unseen] = results.NOT_OBSERVED, np.iinfo(dtype).max
        return mask, codes, pieces

    def written() -> Iterator[tuple[Tile, Pieces]]:
        tiles = result.grid.tiles()
        for tile, (mask, codes, pieces) in run_tiles(work, tiles, advance):
            write_mask(tile, mask)
            write_codes(tile, codes)
            yield tile, pieces

    with (
        raster_writer(folder / results.CHANGE, result.grid) as write_mask,
        raster_writer(folder / results.TRANSITIONS, result.grid, dtype=dtype) as write_codes,
    ):
        regions = join(written())
    by_code = np.bincount(regions.keys, regions.pixels)
    codes = np.flatnonzero(by_code).tolist()
    counts = {result.legend.transition_of(code): int(by_code[code]) for code in codes}
    style_change(folder / results.CHANGE)
    style_transitions(folder / results.TRANSITIONS, result.legend, counts)
    return regions


def _write_regions(
    folder: Path,
    layer: str,
    regions: Regions,
    outliner: Outliner,
    rules: Rules,
    more: ObjectFields | None,
    advance: Advance,
) -> tuple[Ints, Floats]:
    """Returns the outlines' transitions, and how many pixels of outline each region has become."""
    result, objects = outliner.chips.result, find_objects(regions, rules)
    grid, path = result.grid, folder / results.CHANGES
    pixels = shapes = outline(regions, objects.of_regions, grid, part_of(advance, 0, 0.1))
    rows: Ints = np.arange(len(objects))
    # Where buildings are graded or polygons recoded, no object is written into a map.
    if not (result.method.grades or result.run.settings.fixed):
        sizes_px = rules.mmu_px[objects.codes]
        draw = partial(outliner.outlines, codes=objects.codes, mmus_px=sizes_px, advance=advance)
        rows, pixels, shapes = cut_at_lines(result, pixels, draw)
    codes, areas_m2 = objects.codes[rows], shapely.area(shapes)
    columns = change_fields(codes, areas_m2, objects.scores[rows], result.legend, rules)
    pixels, shapes = (project_shapes(own, grid.crs, result.crs) for own in (pixels, shapes))
    columns |= more(result, Features(shapes, result.crs, columns)) if more else {}
    write_layer(path, layer, Features(shapes, result.crs, columns))
    write_layer(folder / results.PIXELS, layer, Features(pixels, result.crs, {}))
    style_objects(path, layer, result.legend, count_transitions(codes, result.legend))
    growth = np.bincount(rows, areas_m2, len(objects)) / grid.pixel_area / objects.pixels
    return codes, regions.pixels * np.append(growth, 0)[objects.of_regions]
