"""Drawing a set of candidates: buildings one by one, and other changes that adjoin together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from ..arrays import Array, Ints
from ..contract.forms import CURVED, RIBBON, SQUARED
from ..inputs.vectors import polygons_only
from ..reporting import Advance
from ..tiling.regions import connect
from .chips import MARGIN_PX, CloseUp, Reader, tile_around
from .edges import refined
from .points import largest_part, pairs_of, points_of, traced
from .ribbons import evened
from .splitting import split
from .squaring import HOUSE_PX, square
from .straightening import curve, straighten

TOLERANCE_PX = 1.5
# A network sees the MMU about this wide, so its errors grow with the MMU.
_MMU_SIDE_PX, _MOST_UNIT_PX = 22.0, 4.0
# A shape with no more corners is no staircase, and stays as it is.
_PLAIN_CORNERS = 8
# A close-up is at most this wide. What is wider than the limit is not taken for a building.
_CLOSE_UP_PX, _WIDEST_BUILDING_PX = 384, 2048
# Spurs and notches up to this share of the MMU's side are noise, unless they are much of the shape.
_NOISE, _WIDEST_NOISE_PX, _MOST_NOISE = 0.11, 6, 0.25


@dataclass(frozen=True)
class Detected:
    """`kind`, `typical_px` and `corners` are those of its class's form.

    What is `gone` shows in the earlier image. One that has a `known` outline is not drawn.
    A block is cut only into parts of at least the MMU and `part_px`.
    """

    pixels: shapely.Geometry
    kind: str
    typical_px: float
    corners: float
    mmu_px: float
    gone: bool = False
    known: shapely.Geometry | None = None
    part_px: float = 0.0

    @property
    def unit_px(self) -> float:
        return min(max(1.0, math.sqrt(self.mmu_px) / _MMU_SIDE_PX), _MOST_UNIT_PX)


@dataclass(frozen=True)
class Outlined:
    """`pixels` are the part of the candidate in `row` that it stands for."""

    row: int
    pixels: shapely.Geometry
    shape: shapely.Geometry


def draw(
    candidates: Sequence[Detected],
    read: Reader,
    advance: Advance,
    *,
    tolerance_px: float | None = None,
    splitting: bool = True,
) -> list[Outlined]:
    """At least one valid outline for each candidate, in their order. They get no new overlap."""
    shapes = np.array([own.pixels for own in candidates], object)
    tree, firm = shapely.STRtree(shapes), []
    loose: list[Outlined] = []
    # In the order of their places, so that the image's blocks are decoded once.
    places = shapely.bounds(shapes).reshape(-1, 4) // 512
    for done, row in enumerate(np.lexsort((places[:, 0], places[:, 1])).tolist()):
        own = candidates[row]
        if own.known or (own.kind != SQUARED and _plain(own.pixels)):
            firm.append(Outlined(row, own.pixels, own.known or own.pixels))
        elif own.kind == SQUARED:
            for part, walls in _buildings(own, tree, read, tolerance_px, splitting=splitting):
                (loose if walls is None else firm).append(Outlined(row, part, walls or part))
        else:
            loose.append(Outlined(row, own.pixels, own.pixels))
        advance(0.5 * done / len(shapes))

    pixels, drawn = np.array([own.pixels for own in loose], object), []
    numbers = connect(shapely.STRtree(pixels).query(pixels, "intersects").T, len(pixels))
    for members in _groups(numbers):
        together = [replace(candidates[loose[at].row], pixels=pixels[at]) for at in members]
        lines = _together(together, tree, read, tolerance_px)
        drawn += [replace(loose[at], shape=line) for at, line in zip(members, lines, strict=True)]
        advance(0.5 + 0.5 * len(drawn) / len(loose))
    mapped = [replace(o, shape=_mappable(o, candidates[o.row].mmu_px)) for o in (*firm, *drawn)]
    return sorted(_without_overlaps(mapped), key=lambda own: (own.row, -own.pixels.area))


def _plain(pixels: shapely.Geometry, least_hole_px: float = 0) -> shapely.Polygon | None:
    """The pixels, without smaller holes, if they are only a rectangle or two."""
    if pixels.geom_type != "Polygon" or len(pixels.exterior.coords) > _PLAIN_CORNERS + 1:
        return None
    steps = np.diff(points_of(pixels.exterior))
    yards = [ring for ring in pixels.interiors if shapely.Polygon(ring).area >= least_hole_px]
    return None if yards or (steps.real * steps.imag).any() else shapely.Polygon(pixels.exterior)


def _groups(numbers: Ints) -> list[Ints]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []


def _buildings(
    own: Detected,
    tree: shapely.STRtree,
    read: Reader,
    tolerance_px: float | None,
    *,
    splitting: bool,
) -> list[tuple[shapely.Geometry, shapely.Geometry | None]]:
    """The pixels of each building in a candidate, and its walls if right angles fit."""
    plain = _plain(own.pixels, own.mmu_px)
    # A row of houses may be a plain rectangle too.
    if plain and plain.area < 1.5 * own.typical_px:
        return [(own.pixels, plain)]
    width = max(tile_around(own.pixels.bounds, 0).shape)
    if width > _WIDEST_BUILDING_PX or own.pixels.geom_type != "Polygon":
        return [(own.pixels, None)]
    fitting = round(math.sqrt(min(own.typical_px, own.pixels.area) / HOUSE_PX))
    zoom = max(1, fitting, math.ceil(width / _CLOSE_UP_PX))

    def close_up(pixels: shapely.Polygon, siblings: list[shapely.Polygon]) -> CloseUp:
        chip = read(tile_around(pixels.bounds, MARGIN_PX * zoom).snapped(zoom))
        near = tree.geometries[tree.query(pixels, "dwithin", MARGIN_PX * zoom)]
        others = [other for other in (*near, *siblings) if other not in (pixels, own.pixels)]
        images = chip.images[::-1] if own.gone else chip.images
        return CloseUp(replace(chip, images=images), zoom, pixels, shapely.union_all(others))

    whole, found = close_up(own.pixels, []), []
    parts = (
        split(whole, own.typical_px, max(own.mmu_px, own.part_px)) if splitting else [own.pixels]
    )
    if plain and len(parts) == 1:
        return [(own.pixels, plain)]
    for part in parts:
        detail = 1.0 if tolerance_px is None else tolerance_px / TOLERANCE_PX / zoom
        found.append(
            (part, square(close_up(part, parts) if parts[1:] else whole, own.corners, detail))
        )
    return found


def _together(
    members: list[Detected], tree: shapely.STRtree, read: Reader, tolerance_px: float | None
) -> list[shapely.Geometry]:
    """Each line between two of them is drawn once, so that they share it."""
    unit_px, mmu_px = min((own.unit_px, own.mmu_px) for own in members)
    tolerance_px = tolerance_px or TOLERANCE_PX * math.sqrt(unit_px)
    shapes = _without_noise(np.array([own.pixels for own in members], object), mmu_px)
    for at, member in enumerate(members):
        shapes[at] = _filled(shapes[at], member.mmu_px, tree, read)
    lines = shapely.boundary(shapes)
    arcs = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)) if members[1:] else lines)
    points = [traced(arc) for arc in arcs]
    index, drawn = KDTree(pairs_of(np.concatenate(points))), []
    near = shapely.STRtree(lines)
    for arc, own in zip(arcs, points, strict=True):
        owners = near.query(shapely.points(pairs_of(own[len(own) // 2])), "dwithin", 1e-3)
        simplify = curve if any(members[at].kind == CURVED for at in owners) else straighten
        moved = refined(own, index, read, unit_px, closed=arc.is_closed)
        ends = None if arc.is_closed else points_of(arc)[[0, -1]]
        drawn.append(simplify(moved, ends, tolerance_px))
    outlines = _faces(np.array(drawn, object), shapes)
    if len(members) == 1 and members[0].kind == RIBBON and outlines[0].geom_type == "Polygon":
        return [evened(outlines[0], tolerance_px) or outlines[0]]
    return outlines


def _filled(
    shape: shapely.Geometry, mmu_px: float, tree: shapely.STRtree, read: Reader
) -> shapely.Geometry:
    """Without the holes that are too small to map, and those that another candidate fills.

    That one is cut out again when both are drawn.
    """
    filled = [shape]
    for ring in (ring for part in shapely.get_parts(shape) for ring in part.interiors):
        hole = shapely.Polygon(ring)
        taken = shapely.area(shapely.intersection(tree.geometries[tree.query(hole)], hole)).sum()
        chip = read(tile_around(hole.bounds, 1)) if hole.area < mmu_px else None
        small = chip and chip.images and not np.ptp(chip.ground)
        filled += [hole] * bool(small or taken > 0.8 * hole.area)
    return shapely.union_all(filled) if filled[1:] else shape


def _grown(shapes: Array, width_px: float) -> Array:
    grown: Array = shapely.buffer(shapes, width_px, join_style="mitre")
    return grown


def _without_noise(shapes: Array, mmu_px: float) -> Array:
    # Half of a whole number of pixels, and a little more.
    width_px = min(max(1, round(_NOISE * math.sqrt(mmu_px))), _WIDEST_NOISE_PX) / 2 + 0.25
    grown = _grown(shapes, width_px)
    clean = _grown(_grown(grown, -2 * width_px), width_px)
    # A thin neck that holds two parts together is no noise: it may be a lane or a ditch.
    intact = shapely.get_num_geometries(clean) == shapely.get_num_geometries(shapes)
    intact &= shapely.area(clean) >= (1 - _MOST_NOISE) * shapely.area(shapes)
    clean[~intact] = _grown(grown[~intact], -width_px)
    sound = shapely.is_valid(clean) & (shapely.area(clean) > 0)
    return np.where(sound, clean, shapes)


def _faces(lines: Array, shapes: Array) -> list[shapely.Geometry]:
    """For each shape, the faces between the lines that lie mostly in it."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    face, row = shapely.STRtree(shapes).query(faces, "intersects")
    shared = shapely.area(shapely.intersection(faces[face], shapes[row]))
    mostly = shared > shapely.area(faces[face]) / 2
    found = [shapely.union_all(faces[face[mostly & (row == at)]]) for at in range(len(shapes))]
    return [new if new.area > old.area / 2 else old for new, old in zip(found, shapes, strict=True)]


def _mappable(outline: Outlined, mmu_px: float) -> shapely.Geometry:
    """A change that just reached the MMU must not fall short of it for being drawn."""
    shape = outline.shape
    if shape.area < mmu_px <= outline.pixels.area:
        shape = shape.buffer((1.01 * mmu_px - shape.area) / shape.length, join_style="mitre")
    return shape


def _without_overlaps(outlines: list[Outlined]) -> list[Outlined]:
    """The earlier keeps what two have come to share, unless one lies mostly within the other."""
    shapes = polygons_only(np.array([own.shape for own in outlines], object))
    first, second = shapely.STRtree(shapes).query(shapes, "intersects")
    for one, other in zip(first[first < second], second[first < second], strict=True):
        shared = shapes[one].intersection(shapes[other]).area
        if shared > shapes[other].area / 2 and shapes[other].area < shapes[one].area:
            one, other = other, one
        if shared > 1e-6 and outlines[one].pixels.intersection(outlines[other].pixels).area < 1:
            shapes[other] = shapes[other].difference(shapes[one])
    return [
        replace(own, shape=_whole(shape, own.pixels))
        for own, shape in zip(outlines, polygons_only(shapes), strict=True)
    ]


def _whole(shape: shapely.Geometry | None, pixels: shapely.Geometry) -> shapely.Geometry:
    """Without the crumbs that drawing has cut off."""
    if shape is None:
        return pixels
    parts = shapely.get_parts(shape)
    kept = parts[shapely.area(parts) >= largest_part(shape).area / 20]
    return kept[0] if len(kept) == 1 else shapely.multipolygons(kept)
