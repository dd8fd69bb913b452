"""Land-cover maps, vector or raster: their legend, unmapped land and geometry errors."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from operator import is_not

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Ints
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.legend import LandClass, Legend, class_key
from ..contract.options import flag
from ..tiling.grid import Grid
from .classes import ClassReader, joined, translate
from .coverage import is_scattered, outline_of, unit_m
from .limits import some_of
from .projection import project_bounds
from .raster_maps import RasterMap, open_raster_map
from .rasters import is_raster
from .vector_maps import VectorMap, like_footprints, open_vector_map
from .vectors import Features

__all__ = [
    "ClassReader",
    "LandMap",
    "RasterMap",
    "VectorMap",
    "joined",
    "open_map",
    "translate",
    "with_legend",
]

LandMap = VectorMap | RasterMap

# A layer of buildings seldom says where its mapping ended. New ones rise near the edge of a town,
# but the next town is not new.
REACH_M = 250

BACKGROUND = LandClass("background", "background", "#d9d4c7")
# With this share of its polygons in one class, a scattered layer is a theme, and no set of samples.
_MOSTLY = 0.8

# Less than this share of the smaller polygon is a digitising sliver, not an overlap.
_SLIVER = 0.01
_EXACT_UP_TO_VERTICES = 150_000


def open_map(
    source: str,
    *,
    class_field: str | None = None,
    role: str = "map",
    within: Grid | None = None,
    unmapped: str | None = None,
    encoding: str | None = None,
) -> LandMap:
    """Open a map. Its legend has the names and colours of its stored style, if it has one.

    `within` spares a large map's parts elsewhere. With a job's choice for `unmapped`, a layer of
    footprints needs no class field.
    """
    if is_raster(source):
        return open_raster_map(source, role, within)
    return open_vector_map(source, class_field, role, unmapped, encoding, within)


def with_legend(land_map: LandMap, legend: Legend, moves: Ints | None = None) -> LandMap:
    """The same map, read as positions in another legend. Classes that it lacks are NO_CLASS.

    `moves` gives each class its new position, where names and values cannot.
    """
    moved = np.append(translate(land_map.legend, legend) if moves is None else moves, NO_CLASS)
    return replace(land_map, legend=legend, positions=moved[land_map.positions].astype(np.int16))


def settle_unmapped(
    land_map: LandMap, choice: str, *, model_has_background: bool, detecting: bool
) -> LandMap:
    """Apply the job's choice. "auto" takes a background for a layer of one kind of thing.

    Scattered polygons of several classes may be that too, or samples. Either serves to train, but a
    detection that took buildings for samples would find no new ones.
    """
    if choice != "auto":
        return with_background(land_map) if choice == "background" else land_map
    features = land_map.layer.features if isinstance(land_map, VectorMap) else None
    footprints = features is not None and like_footprints(features)
    scattered = footprints or (features is not None and is_scattered(features))
    counts = np.bincount(land_map.positions[land_map.positions != NO_CLASS], minlength=1)
    one_kind = counts.max() >= _MOSTLY * counts.sum()
    if len(land_map.legend) == 1 or (scattered and (model_has_background or one_kind)):
        near = f" within {REACH_M} m of the mapped area" if features is not None else ""
        return _noting(
            with_background(land_map, reach_m=REACH_M),
            f"Unmapped land{near} is read as background, so additions and deletions are both "
            f"found. If it was never mapped, choose that gaps are unknown "
            f"({flag('unmapped')} unknown).",
        )
    if footprints and detecting:
        raise UserError(
            "The map has small, scattered polygons of several classes, and does not show what the "
            "land between them is.",
            f"If they are all that there is of their classes, as with buildings, choose that gaps "
            f"are background ({flag('unmapped')} background). If they are samples, choose that "
            f"gaps are unknown ({flag('unmapped')} unknown).",
        )
    if scattered:
        return _noting(
            land_map,
            "Most land between the map's polygons is unmapped, and is not checked. If it is known "
            "to have none of the map's classes, choose that gaps are background "
            f"({flag('unmapped')} background).",
            warning=detecting,
        )
    return land_map


def with_background(land_map: LandMap, *, reach_m: float | None = None) -> LandMap:
    """The map with a background class, this far around its polygons or else everywhere."""
    land_map = replace(land_map, legend=_with_background(land_map.legend))
    if reach_m is None or not isinstance(land_map, VectorMap):
        return land_map
    features = land_map.layer.features
    outline = shapely.buffer(outline_of(features), reach_m / unit_m(features))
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


def _noting(land_map: LandMap, text: str, *, warning: bool = False) -> LandMap:
    return replace(land_map, notices=(*land_map.notices, Notice(text, warning)))


@dataclass(frozen=True)
class GeometryErrors:
    """Feature ids, by what is wrong with the feature."""

    invalid: list[int]
    without_area: list[int]
    overlapping: list[int]
    without_class: list[int]

    def notices(self) -> list[Notice]:
        findings = (
            ("Invalid polygons", "were repaired in a copy", self.invalid),
            ("Empty features, points and lines", "are left out", self.without_area),
            ("Overlapping polygons", "are read with the smaller on top", self.overlapping),
            ("Polygons without a class", "are not checked", self.without_class),
        )
        return [
            Notice(f"{what} of the map {treatment}. Their ids: {some_of(ids)}.", warning=True)
            for what, treatment, ids in findings
            if ids
        ]


def geometry_errors_on(land_map: LandMap, grid: Grid) -> GeometryErrors | None:
    """The geometry errors of the features that reach a grid, or are nowhere. A raster has none."""
    if not isinstance(land_map, VectorMap):
        return None
    features = land_map.layer.features
    left, bottom, right, top = (
        project_bounds(grid.bounds, grid.crs, features.crs) or land_map.bounds
    )
    boxes = shapely.bounds(features.shapes)
    near = ~((boxes[:, :2] > (right, top)) | (boxes[:, 2:] < (left, bottom))).any(axis=1)
    shapes = features.shapes[near]
    repaired = features.repaired[near]
    lost = shapely.is_missing(repaired)
    if not shapely.intersects(repaired, shapely.box(left, bottom, right, top)).any():
        raise UserError(
            f"No polygon of the map {land_map.layer.path} overlaps the imagery.",
            "Choose inputs of the same place, and check that each has the right CRS.",
        )
    classless = land_map.positions[near] == NO_CLASS
    invalid = np.frompyfunc(is_not, 2, 1)(shapes, repaired).astype(bool) & ~lost
    invalid[invalid] = ~shapely.is_valid(shapes[invalid])
    found = (invalid, lost, _overlapping(repaired), classless & ~lost)
    ids = np.flatnonzero(near) if features.fids is None else features.fids[near]
    return GeometryErrors(*(ids[rows].tolist() for rows in found))


def _overlapping(shapes: Array) -> Ints:
    """On a large map, only polygons whose middle lies in another are found."""
    middles = shapely.STRtree(shapely.point_on_surface(shapes))
    pairs = middles.query(shapes, predicate="contains")
    pairs = pairs[:, pairs[0] != pairs[1]]
    if shapely.get_num_coordinates(shapes).sum() <= _EXACT_UP_TO_VERTICES:
        near = shapely.STRtree(shapes).query(shapes)
        near = near[:, near[0] < near[1]]
        partly = near[:, shapely.overlaps(*shapes[near])]
        one, other = shapes[partly]
        smaller = np.minimum(shapely.area(one), shapely.area(other))
        shared = shapely.area(shapely.intersection(one, other))
        pairs = np.hstack([pairs, partly[:, shared > _SLIVER * smaller]])
    rows: Ints = np.unique(pairs)
    return rows
