"""Before and after pictures of the main changes, and the list of all of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS

from ...arrays import Floats
from ...contract import results
from ...grid import Grid, Tile
from ...inputs.projection import project_shapes
from ..changes import STANDINGS, Change
from ..facts import Facts
from ..frames import Frame
from ..pictures import classes_uri, photograph_uri
from ..rasters import fitted
from ..section import Cell, Section, Table

_SIZE, _PICTURE_PX = 200, 440
_MIN_WINDOW_PX, _WINDOW_PER_CHANGE = 80, 1.5
# For each date: its image's title, and the raster and the title that stand in for it.
_PANELS = {
    "before": ("Before", results.MAP_RASTER, "Old map"),
    "after": ("After", results.CLASSIFICATION, "New classification"),
}
_HEADER = (
    *("id", "from", "to", "area_m2", "score", "flag", "latitude", "longitude"),
    *("review", "reviewed_to", "reviewer", "reviewed_at", "note"),
)


def gallery(facts: Facts) -> Section | None:
    if facts.level == "pixel" and not facts.confirmed:
        return None
    places = _degrees(facts.highlights, facts.result.grid)
    values = {
        "cards": [_card(facts, *pair) for pair in zip(facts.highlights, places, strict=True)],
        "total": len(facts.standing_changes),
    }
    return Section("gallery", "The main changes", values, [Table("changes", _HEADER, _rows(facts))])


def _card(facts: Facts, change: Change, place: Floats) -> dict[str, Any]:
    tile = _window(change, facts.result.grid)
    frame, shape = Frame(facts.result.grid.at(tile), _SIZE), fitted(tile, _PICTURE_PX)
    panels = []
    for date, (title, raster, raster_title) in _PANELS.items():
        if uri := photograph_uri(facts.photographs.get(date), tile, shape, facts.warn):
            panels.append((title, uri))
        else:
            panels.append((raster_title, classes_uri(facts.result, raster, tile, shape)))
    east, north = place.tolist()
    return {
        "change": change,
        "name": facts.transition_name(change.earlier, change.later),
        "standing": STANDINGS[change.standing],
        "place": f"{abs(north):.5f}° {'NS'[north < 0]}, {abs(east):.5f}° {'EW'[east < 0]}",
        "frame": frame,
        "outline": frame.path([change.shape]),
        "panels": panels,
    }


def _window(change: Change, grid: Grid) -> Tile:
    """A square around the change, moved or cut to lie within the scene."""
    around = grid.covering(change.shape.bounds)
    side = max(_MIN_WINDOW_PX, math.ceil(max(around.shape) * _WINDOW_PER_CHANGE))
    height, width = min(side, grid.height), min(side, grid.width)
    row = min(max(around.row + (around.height - height) // 2, 0), grid.height - height)
    col = min(max(around.col + (around.width - width) // 2, 0), grid.width - width)
    return Tile(row, col, height, width)


def _degrees(changes: list[Change], grid: Grid) -> Floats:
    """The longitude and latitude of a point in each change."""
    points = shapely.point_on_surface(np.array([change.shape for change in changes], object))
    degrees: Floats = shapely.bounds(project_shapes(points, grid.crs, CRS.from_epsg(4326)))[:, :2]
    return degrees


def _rows(facts: Facts) -> Iterator[list[Cell]]:
    """Every detected change, and then the confirmed ones that are none of those."""
    changes = [*facts.detected, *(change for change in facts.confirmed if change.fid is None)]
    for change, (east, north) in zip(
        changes, _degrees(changes, facts.result.grid).tolist(), strict=True
    ):
        names = (facts.land_class(value).name for value in (change.earlier, change.later))
        row: list[Cell] = [change.fid, *names, round(change.area_m2, 2), change.score, change.flag]
        row += [north, east, STANDINGS[change.standing]]
        if decision := change.decision:
            later = facts.land_class(decision.to_class).name if decision.accepted else None
            yield [*row, later, decision.reviewer, decision.time, decision.note]
        else:
            yield [*row, None, None, None, None]
