"""What land without a polygon is: unknown, or a class of its own."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import shapely

from ..contract.events import Notice
from ..contract.legend import LandClass, Legend, class_key
from .maps import LandMap, VectorMap
from .projection import metres_per_unit
from .vector_maps import covered_share, outline_of
from .vectors import Features, bounds_of

# A layer of buildings seldom says where its survey ended. New ones rise near the edge of a town,
# but the next town is not new.
REACH_M = 250

BACKGROUND = LandClass("background", "background", "#d9d4c7")
_SPARSE = 0.5


def settle_unmapped(land_map: LandMap, choice: str, *, model_has_background: bool) -> LandMap:
    """Apply the job's choice. "auto" takes a background where nothing else could be learnt."""
    sparse = isinstance(land_map, VectorMap) and covered_share(land_map.layer.features) < _SPARSE
    if choice == "background":
        return with_background(land_map)
    if choice == "auto" and (len(land_map.legend) == 1 or (model_has_background and sparse)):
        near = f" within {REACH_M} m of the mapped area" if isinstance(land_map, VectorMap) else ""
        return _noting(
            with_background(land_map, reach_m=REACH_M),
            f"Unmapped land{near} is read as background, so additions and deletions are both "
            "found. If it was never surveyed, choose that gaps are unknown (--unmapped unknown).",
        )
    if choice == "auto" and sparse:
        return _noting(
            land_map,
            "Most land between the map's polygons is unmapped, and is not checked. If it is known "
            "to have none of the map's classes, choose that gaps are background "
            "(--unmapped background).",
        )
    return land_map


def with_background(land_map: LandMap, *, reach_m: float | None = None) -> LandMap:
    """The map with a background class, this far around its polygons or else everywhere."""
    land_map = replace(land_map, legend=_with_background(land_map.legend))
    if reach_m is None or not isinstance(land_map, VectorMap):
        return land_map
    features = land_map.layer.features
    scale = metres_per_unit(features.crs, bounds_of(features))
    outline = shapely.buffer(outline_of(features), reach_m / scale)
    return replace(land_map, reach=Features(np.array([outline]), features.crs, {}))


def _with_background(legend: Legend) -> Legend:
    if legend.background is not None:
        return legend
    if (own := legend.find(BACKGROUND.value)) is not None:
        return replace(legend, background=own)
    added = BACKGROUND
    values = {class_key(c.value) for c in legend.classes}
    # With a number of its own, rasters of classes can keep the map's numbers.
    if all(re.fullmatch(r"[0-9]{1,5}", value) for value in values):
        numbers = set(map(int, values))
        added = replace(added, value=str(max(numbers) + 1 if 0 in numbers else 0))
    return Legend((*legend.classes, added), len(legend))


def _noting(land_map: LandMap, text: str) -> LandMap:
    return replace(land_map, notices=(*land_map.notices, Notice(text)))
