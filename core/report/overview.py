"""The overview map: every change on the later image, or on the old map if that is out of reach."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array, Bools
from ..contract import results
from ..styles.palette import to_rgb
from .changes import CONFIRMED, RULED_OUT, Change, areas_by_transition
from .facts import Facts
from .frames import MapFrame
from .pictures import data_uri, pale
from .reduced import fitted, has_data, reduced
from .section import Section

_SIZE, _PICTURE_PX = 860, 1600
_MAX_KEY_ROWS = 12
MAX_OUTLINES = 3000
# In the map's units. A change that is smaller than the first becomes a dot.
_SMALLEST_OUTLINE, _PIN_REACH, _PIN_RADIUS = 4, 20, 10


@dataclass(frozen=True)
class _Layer:
    colour: str
    confirmed: bool
    outlines: str
    dots: str


def overview(facts: Facts) -> Section:
    result, whole = facts.result, facts.result.grid.whole
    frame, shape = MapFrame(result.grid, _SIZE), fitted(whole, _PICTURE_PX)
    ground = facts.pictures.picture("after", whole, shape, instead=results.MAP_RASTER)
    by_pixel = facts.level == "pixel"
    areas_m2 = facts.detected_m2 if by_pixel else areas_by_transition(facts.standing_changes)
    pairs = sorted(areas_m2, key=areas_m2.__getitem__, reverse=True)
    if not facts.has_map:
        # Kinds of change have an order of their own, and one row each whatever they came from.
        pairs = sorted({p[1]: p for p in pairs}.values(), key=lambda p: -facts.severity(p[1]))
    unseen = ~has_data(reduced(result, results.SCORE, whole, shape))
    mapped_m2 = facts.mapped_m2 if facts.has_map else {}
    classes = sorted(mapped_m2, key=mapped_m2.__getitem__, reverse=True)
    values = {
        "frame": frame,
        "ground": ground.uri,
        "is_photograph": ground.is_photograph,
        "veil": unseen.mean() > 0.002 and data_uri(_veil(unseen), "PNG"),
        "pixels": by_pixel and _changed_pixels(facts, shape),
        "layers": _layers(facts, frame),
        "crowded": len(facts.standing_changes) > MAX_OUTLINES,
        "pins": _pins(facts.highlights, frame),
        "key": [
            (facts.transition_name(*pair), facts.transition_colour(*pair))
            for pair in pairs[:_MAX_KEY_ROWS]
        ],
        "more": len(pairs[_MAX_KEY_ROWS:]),
        "classes": [
            (own.name, pale(own.colour)) for own in map(facts.land_class, classes[:_MAX_KEY_ROWS])
        ],
        "more_classes": len(classes[_MAX_KEY_ROWS:]),
        "any_confirmed": any(change.standing == CONFIRMED for change in facts.standing_changes),
        "any_ruled_out": any(c.standing in RULED_OUT for c in facts.detected),
    }
    return Section("overview", facts.terms.overview_title, values)


def _layers(facts: Facts, frame: MapFrame) -> list[_Layer]:
    changes = sorted(
        facts.standing_changes, key=lambda own: (-facts.severity(own.later), -own.area_m2)
    )
    shapes = np.array([change.shape for change in changes], object)
    boxes = shapely.bounds(shapes).reshape(-1, 2, 2)
    sizes = np.ptp(boxes, axis=1).max(axis=1) / frame.grid.resolution * frame.units_per_px
    outlined = (sizes >= _SMALLEST_OUTLINE) & (np.arange(len(changes)) < MAX_OUTLINES)
    # Of dots that would hide each other, the worst or largest is drawn. That keeps the page small.
    spacing = 3 if len(changes) > MAX_OUTLINES else 1
    places = (np.rint(frame.place(boxes.mean(axis=1)) / spacing) * spacing).astype(int).tolist()
    dotted = {tuple(places[row]): row for row in np.flatnonzero(~outlined)[::-1].tolist()}
    members: dict[tuple[bool, str, str], list[int]] = defaultdict(list)
    for row in (*np.flatnonzero(outlined).tolist(), *dotted.values()):
        change = changes[row]
        members[change.standing == CONFIRMED, change.earlier, change.later].append(row)
    layers = []
    for (confirmed, earlier, later), rows in sorted(
        members.items(), key=lambda item: (facts.severity(item[0][2]), item[0])
    ):
        outlines = frame.path(shapes[[row for row in rows if outlined[row]]])
        dots = "".join("M{} {}h0".format(*places[row]) for row in rows if not outlined[row])
        layers.append(_Layer(facts.transition_colour(earlier, later), confirmed, outlines, dots))
    return layers


def _pins(changes: list[Change], frame: MapFrame) -> list[tuple[float, float, float, float]]:
    """For each change, a point on it and a place for its number that is clear of the others."""
    inside = shapely.point_on_surface(np.array([change.shape for change in changes], object))
    targets = frame.place(shapely.get_coordinates(inside))
    angles = np.radians(np.arange(-45, 315, 45))
    around = _PIN_REACH * np.column_stack([np.cos(angles), np.sin(angles)])
    limit = np.maximum(np.array([frame.width, frame.height]) - _PIN_RADIUS, _PIN_RADIUS)
    north_arrow = [[frame.width - 22, frame.height - down] for down in (20, 40)]
    pins, taken = [], np.vstack([targets, north_arrow])
    for target in targets:
        places = np.clip(target + np.vstack([around, 1.8 * around]), _PIN_RADIUS, limit)
        room = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1)
        place = places[np.minimum(room, _PIN_REACH - 0.01).argmax()]
        taken = np.vstack([taken, place])
        x, y, pin_x, pin_y = np.round([*target, *place], 1).tolist()
        pins.append((x, y, pin_x, pin_y))
    return pins


def _veil(unseen: Bools) -> Array:
    """Hatching, as luminance and opacity."""
    rows, cols = np.ogrid[: unseen.shape[0], : unseen.shape[1]]
    light = np.where((rows + cols) % 10 < 2, 130, 255)
    return np.dstack([light * unseen, 175 * unseen]).astype(np.uint8)


def _changed_pixels(facts: Facts, shape: tuple[int, int]) -> str:
    """Read finer than it is shown, so that thinning does not lose the small changes."""
    codes = facts.transition_codes((2 * shape[0], 2 * shape[1]))
    codes = codes.reshape(shape[0], 2, shape[1], 2).max(axis=(1, 3))
    colours = np.zeros((int(codes.max()) + 1, 4), np.uint8)
    for code in np.unique(codes[codes > 0]).tolist():
        pair = facts.result.legend.transition_values(code)
        colours[code] = *to_rgb(facts.transition_colour(*pair)), 255
    return data_uri(colours[codes], "PNG")
