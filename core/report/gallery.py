"""Before and after pictures of the main changes, and the list of all of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from ..arrays import Floats
from ..contract import results
from ..contract.errors import UserError
from ..inputs.projection import LON_LAT, project_shapes
from ..tiling.grid import Grid, Tile
from .changes import Change, keys_for
from .facts import Facts
from .frames import MapFrame
from .reduced import fitted
from .section import Cell, CsvTable, Section

_SIZE, _PICTURE_PX = 200, 440
_MIN_WINDOW_PX, _WINDOW_PER_CHANGE = 80, 1.4
# Windows come in steps of size and place, so that most outlast a `refine` with their pictures.
_SIZE_STEP, _PLACES_PER_SIDE = 1.2, 10
# For each date: its image's title, and the raster and the title that stand in for it.
_PANELS = {
    "before": ("Before", results.MAP_RASTER, "Old map"),
    "after": ("After", results.CLASSIFICATION, "New classification"),
}
_HEIGHTS = ("height_change_m", "volume_m3")
_HEADER = (
    *("id", "from", "to", "area_m2", "score", "flag", "latitude", "longitude"),
    *("review", "reviewed_to", "reviewer", "reviewed_at", "note"),
)


def gallery(facts: Facts) -> Section | None:
    if facts.level == "pixel" and not facts.confirmed:
        return None
    places = _degrees(facts.highlights, facts.result.grid)
    key_field, keys = _keys(facts, [*facts.highlights, *facts.listed])
    values = {
        "cards": [_card(facts, *own) for own in zip(facts.highlights, places, keys, strict=False)],
        "key_field": key_field,
        "total": sum(map(facts.is_change, facts.standing_changes)),
    }
    header, rows = _HEADER + _HEIGHTS * facts.has_heights, _rows(facts)
    if key_field:
        listed = zip(rows, keys[len(facts.highlights) :], strict=True)
        header, rows = (*header, "key"), ([*row, key] for row, key in listed)
    if more := facts.more_columns():
        header = (*header, *more)
        rows = ([*row, *own] for row, *own in zip(rows, *more.values(), strict=True))
    title = "All changes" if facts.job.all_changes else facts.terms.gallery_title
    return Section("gallery", title, values, [CsvTable("changes", header, rows)])


def _keys(facts: Facts, changes: list[Change]) -> tuple[str | None, list[str | None]]:
    try:
        return keys_for(facts.result, changes, facts.job.key)
    except UserError as error:
        if facts.job.key:
            raise
        facts.warn(f"The map's keys are missing from this report. {error}")
        return None, [None] * len(changes)


def _card(facts: Facts, change: Change, place: Floats, key: str | None) -> dict[str, Any]:
    tile = _window(change, facts.result.grid)
    frame, shape = MapFrame(facts.result.grid.at(tile), _SIZE), fitted(tile, _PICTURE_PX)
    panels = []
    for date, (title, raster, raster_title) in _PANELS.items():
        picture = facts.pictures.picture(date, tile, shape, instead=raster)
        stand_in = raster_title if facts.has_map else f"{title}, as classes"
        title = facts.dates.get(date, title)
        panels.append((title if picture.is_photograph else stand_in, picture.uri))
    east, north = place.tolist()
    return {
        "change": change,
        "key": key,
        "name": facts.transition_name(change.earlier, change.later),
        "standing": _standing(facts, change),
        "colour": not facts.has_map and facts.transition_colour(change.earlier, change.later),
        "place": f"{abs(north):.5f}° {'NS'[north < 0]}, {abs(east):.5f}° {'EW'[east < 0]}",
        "frame": frame,
        "outline": frame.path([change.shape]),
        "panels": panels,
    }


def _standing(facts: Facts, change: Change) -> str:
    in_bulk = change.decision is not None and change.decision.in_bulk
    return facts.terms.standings[change.standing] + (", in bulk" if in_bulk else "")


def _window(change: Change, grid: Grid) -> Tile:
    """A square around the change, moved or cut to lie within the scene."""
    around = grid.covering(change.shape.bounds)
    wanted = max(1.0, max(around.shape) * _WINDOW_PER_CHANGE / _MIN_WINDOW_PX)
    side = round(_MIN_WINDOW_PX * _SIZE_STEP ** math.ceil(math.log(wanted, _SIZE_STEP)))
    height, width, step = min(side, grid.height), min(side, grid.width), side // _PLACES_PER_SIDE
    top, left = around.row + (around.height - height) / 2, around.col + (around.width - width) / 2
    row = min(max(round(top / step) * step, 0), grid.height - height)
    col = min(max(round(left / step) * step, 0), grid.width - width)
    return Tile(row, col, height, width)


def _degrees(changes: list[Change], grid: Grid) -> Floats:
    """The longitude and latitude of a point in each change."""
    points = shapely.point_on_surface(np.array([change.shape for change in changes], object))
    degrees: Floats = shapely.bounds(project_shapes(points, grid.crs, LON_LAT))[:, :2]
    return degrees


def _rows(facts: Facts) -> Iterator[list[Cell]]:
    changes = facts.listed
    for change, (east, north) in zip(
        changes, _degrees(changes, facts.result.grid).tolist(), strict=True
    ):
        names = facts.land_class(change.earlier).name, facts.new_class(change.later).name
        row: list[Cell] = [change.fid, *names, round(change.area_m2, 2), change.score, change.flag]
        row += [north, east, _standing(facts, change)]
        if decision := change.decision:
            later = facts.land_class(decision.to_class).name if decision.accepted else None
            row += [later, decision.reviewer, decision.time, decision.note]
        else:
            row += [None] * 4
        yield [*row, change.height_change_m, change.volume_m3] if facts.has_heights else row
