"""From a result's scores to its three levels: the rasters, and the layers of `changes.gpkg`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Floats, Ints
from ..contract import kinds, results
from ..contract.legend import Legend
from ..contract.profile import write_profile
from ..contract.units import counted, describe_area
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features
from ..outputs.rasters import raster_writer, transition_dtype
from ..outputs.vectors import joined_columns, texts, write_layer
from ..reporting import Advance, part_of
from ..styles.raster import style_change, style_transitions
from ..styles.transitions import Transitions
from ..styles.vector import style_objects, style_polygons
from ..tiling.grid import Tile
from ..tiling.regions import Pieces, Regions, join, outline, pieces_of
from ..tiling.runner import run_tiles
from .objects import ChangedPixels, Objects, apply_thresholds, changed_regions, find_objects
from .polygons import ChangedPolygons, Parcels, find_polygons, parcels_of, tally
from .result import Result
from .thresholds import Rules, Thresholds, compile_rules

# Gives the objects further fields, such as their change in height.
ObjectFields = Callable[[Result, Regions, Objects], dict[str, Array]]


def write_levels(
    result: Result,
    thresholds: Thresholds,
    folder: Path,
    advance: Advance,
    more: ObjectFields | None = None,
) -> tuple[dict[str, Any], dict[str, float]]:
    """Write the files that depend on the thresholds into `folder`.

    Returns their figures, and the ground of the main level in square metres by transition code.
    """
    rules = compile_rules(thresholds, result.legend, result.grid)
    changed = partial(apply_thresholds, result, thresholds, rules)
    parcels = parcels_of(result) if "polygon" in thresholds.level else None
    part, path = part_of(advance, 0, 0.5), folder / results.CHANGES
    regions, tallies = _write_pixels(result, changed, parcels, folder, part)
    changed_px = int(regions.pixels.sum())
    figures: dict[str, Any] = {"changed_pixels": changed_px}
    ground_px = np.bincount(regions.keys, regions.pixels)

    if "object" in thresholds.level:
        part = part_of(advance, 0.5, 0.7)
        objects = _write_regions(path, results.OBJECTS, regions, result, rules, more, part)
        figures["objects"], changed_px = len(objects), int(objects.pixels.sum())
        ground_px = np.bincount(regions.keys, regions.pixels * (objects.of_regions >= 0))
        if apart := kinds.counted_kinds(result.legend):
            later = [result.legend.classes[own] for own in (objects.codes - 1) % len(result.legend)]
            figures |= {kind.value: later.count(kind) for kind in apart}
    if parcels is not None:
        sizes = {"share": thresholds.polygon_share, "pixel_area_m2": result.grid.pixel_area}
        polygons = find_polygons(tallies, parcels, rules, **sizes)
        write_polygons(path, polygons, parcels, result, rules)
        figures["polygons"] = len(polygons.rows)
        if "object" not in thresholds.level:
            owners, codes, pixels, _ = tallies.T
            ground_px = np.bincount(codes, pixels * np.isin(owners, polygons.rows))
    if result.has(results.MAP_ERROR_SCORE):
        wrong_at = partial(changed, score=results.MAP_ERROR_SCORE)
        wrong = changed_regions(wrong_at, result.grid, part_of(advance, 0.7, 0.9))
        part = part_of(advance, 0.9, 1)
        errors = _write_regions(path, results.MAP_ERRORS, wrong, result, rules, more, part)
        figures["map_errors"] = len(errors)
    if thresholds.profile:
        write_profile(thresholds.profile, folder / results.PROFILE)
    figures["changed_area_m2"] = round(changed_px * result.grid.pixel_area, 2)
    areas_m2 = np.round(ground_px * result.grid.pixel_area, 2)
    return figures, {str(code): float(areas_m2[code]) for code in np.flatnonzero(areas_m2)}


def summarise(figures: dict[str, Any]) -> str:
    """The figures of `write_levels` as a sentence."""
    area = describe_area(figures["changed_area_m2"])
    text = (
        f"{kinds.describe_counts(figures)} ({area})"
        if "objects" in figures
        else f"{area} of change"
    )
    if "polygons" in figures:
        text += f"; {counted(figures['polygons'], 'polygon')} of the map affected"
    if figures.get("map_errors"):
        text += f"; {counted(figures['map_errors'], 'place')} where the old map was already wrong"
    return f"Found {text}."


def _write_pixels(
    result: Result,
    changed: Callable[[Tile], ChangedPixels],
    parcels: Parcels | None,
    folder: Path,
    advance: Advance,
) -> tuple[Regions, Ints]:
    """The one pass over the scores also gives the changed regions, and the polygons' tallies."""
    dtype = transition_dtype(result.legend)
    tallies: list[Ints] = [np.empty((0, 4), np.int64)]

    def work(tile: Tile) -> tuple[Ints, Ints, Pieces, list[Ints]]:
        pixels = changed(tile)
        pieces = pieces_of(pixels.codes, [pixels.percent])
        mask, codes = (pixels.codes > 0).view(np.uint8), pixels.codes.astype(dtype)
        if (unseen := ~pixels.observed).any():
            mask[unseen], codes[unseen] = results.NOT_OBSERVED, np.iinfo(dtype).max
        return mask, codes, pieces, [tally(parcels, tile, pixels, pieces)] if parcels else []

    def written() -> Iterator[tuple[Tile, Pieces]]:
        tiles = result.grid.tiles()
        for tile, (mask, codes, pieces, tables) in run_tiles(work, tiles, advance):
            write_mask(tile, mask)
            write_codes(tile, codes)
            tallies.extend(tables)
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
    return regions, np.concatenate(tallies)


def _write_regions(
    path: Path,
    layer: str,
    regions: Regions,
    result: Result,
    rules: Rules,
    more: ObjectFields | None,
    advance: Advance,
) -> Objects:
    objects = find_objects(regions, rules)
    shapes = outline(regions, objects.of_regions, result.grid, advance)
    write_objects(
        path, layer, objects, shapes, result, rules, more(result, regions, objects) if more else {}
    )
    return objects


def write_objects(
    path: Path,
    layer: str,
    objects: Objects,
    shapes: Array,
    result: Result,
    rules: Rules,
    more: dict[str, Array],
) -> None:
    areas_m2 = objects.pixels * result.grid.pixel_area
    columns = change_fields(objects.codes, areas_m2, objects.scores, result.legend, rules)
    placed = project_shapes(shapes, result.grid.crs, result.crs)
    write_layer(path, layer, Features(placed, result.crs, columns | more))
    style_objects(path, layer, result.legend, count_transitions(objects.codes, result.legend))


def write_polygons(
    path: Path, changed: ChangedPolygons, parcels: Parcels, result: Result, rules: Rules
) -> None:
    """The polygons stay whole and keep their ids. A field whose name is taken gets `map_` first."""
    own = parcels.features(changed.rows)
    areas_m2, changed_m2 = parcels.areas_m2[changed.rows], changed.pixels * result.grid.pixel_area
    ours = change_fields(changed.codes, areas_m2, changed.scores, result.legend, rules)
    ours["changed_m2"] = np.round(changed_m2, 2)
    ours["changed_share"] = np.round(np.minimum(changed_m2 / areas_m2, 1), 3)
    columns = joined_columns(ours, own.columns)
    write_layer(path, results.POLYGONS, Features(own.shapes, own.crs, columns, own.fids))
    transitions = count_transitions(changed.codes, result.legend)
    style_polygons(path, results.POLYGONS, result.legend, transitions)


def count_transitions(codes: Ints, legend: Legend) -> Transitions:
    return Counter(map(legend.transition_of, codes.tolist()))


def change_fields(
    codes: Ints, areas_m2: Floats, scores: Floats, legend: Legend, rules: Rules
) -> dict[str, Array]:
    pairs = [legend.transition_of(code) for code in codes.tolist()]
    values = [legend.transition_values(code) for code in codes.tolist()]
    return {
        "from_class": texts(earlier for earlier, _ in values),
        "to_class": texts(later or None for _, later in values),
        "transition": texts(legend.transition_name(*pair) for pair in pairs),
        "area_m2": np.round(areas_m2.astype(float), 2),
        "score": np.round(scores.astype(float), 3),
        "flag": texts(map(rules.flag, codes.tolist())),
    }
