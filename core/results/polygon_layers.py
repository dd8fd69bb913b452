"""The layers of the polygon level: changed polygons, the changes in them, and figures of all."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import NO_CLASS, Ints
from ..contract import results
from ..inputs.projection import project_shapes
from ..inputs.vectors import Features
from ..outputs.vectors import joined_columns, texts, write_layer, write_table
from ..styles.vector import style_objects, style_polygons
from ..tiling.regions import outline
from .fields import change_fields, count_transitions
from .polygons import JudgedPolygons, Parcels, PolygonPixels, find_parts
from .result import Result
from .thresholds import Rules

_CLASSES_NAMED = 5


def write_polygons(
    path: Path, layer: str, judged: JudgedPolygons, parcels: Parcels, result: Result, rules: Rules
) -> None:
    """The polygons stay whole and keep their ids. A field whose name is taken gets `map_` first."""
    rows, legend = judged.rows, result.legend
    own, codes = parcels.features(rows), judged.codes[rows]
    ours = change_fields(codes, parcels.areas_m2[rows], judged.scores[rows], legend, rules)
    ours["changed_m2"] = np.round(judged.pixels[rows] * result.grid.pixel_area, 2)
    ours["changed_share"] = judged.shares[rows]
    write_layer(path, layer, replace(own, columns=joined_columns(ours, own.columns)))
    style_polygons(path, layer, legend, count_transitions(codes, legend))


def write_parts(
    path: Path,
    found: PolygonPixels,
    judged: JudgedPolygons,
    parcels: Parcels,
    result: Result,
    rules: Rules,
) -> int:
    """Returns their number."""
    (parts, owners), legend = find_parts(found, judged, rules), result.legend
    shapes = outline(found.regions, parts.of_regions, result.grid)
    areas_m2 = parts.pixels * result.grid.pixel_area
    columns = change_fields(parts.codes, areas_m2, parts.scores, legend, rules)
    placed = project_shapes(shapes, result.grid.crs, result.crs)
    features = Features(placed, result.crs, {"polygon": parcels.fids[owners], **columns})
    write_layer(path, results.POLYGON_PARTS, features)
    style_objects(path, results.POLYGON_PARTS, legend, count_transitions(parts.codes, legend))
    return len(parts)


def write_figures(
    path: Path, found: PolygonPixels, judged: JudgedPolygons, parcels: Parcels, result: Result
) -> None:
    """A row for every polygon that was observed, changed or not.

    `classes` is JSON: the shares of the classes that the model sees in it, the largest first.
    """
    values = [each.value for each in result.legend.classes]
    seen: dict[int, Counter[int]] = defaultdict(Counter)
    for row, position, pixels, _ in found.classes.tolist():
        seen[row][position] += pixels

    def shares(pixels: Counter[int]) -> str:
        largest = (pair for pair in pixels.most_common(_CLASSES_NAMED) if pair[0] != NO_CLASS)
        named = {values[at]: round(count / pixels.total(), 3) for at, count in largest}
        return json.dumps(named, ensure_ascii=False)

    rows: Ints = np.array(list(seen), np.int64)
    columns = {
        "area_m2": np.round(parcels.areas_m2[rows], 2),
        "changed_m2": np.round(judged.pixels[rows] * result.grid.pixel_area, 2),
        "changed_share": judged.shares[rows],
        "classes": texts(map(shares, seen.values())),
    }
    write_table(path, results.POLYGON_FIGURES, parcels.fids[rows], columns)
