"""The whole town at each date, and its land-cover map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Polygon

from .built_up import (
    PAVEMENT_M,
    housing,
    industrial_estate,
    lots_along,
    paving,
    street_parts,
    street_plan,
    yard,
)
from .countryside import countryside, river
from .parts import BUILDING, GRASSLAND, WOODLAND, Date, GroundPatch, Part, Structure, Tree

WIDTH_M, HEIGHT_M = 640.0, 512.0

_TOWN_LIMITS = [
    *[(150, 150), (168, 70), (235, 42), (345, 46), (372, 104), (462, 98), (478, 170), (518, 196)],
    *[(530, 300), (446, 322), (440, 392), (384, 398), (380, 490), (205, 490), (200, 410)],
    *[(222, 392), (214, 305), (180, 296), (180, 220)],
]

_GRID_M = 1 / 64
_SMALLEST_PARCEL_M2 = 150.0


@dataclass(frozen=True)
class Town:
    """What stands at one date."""

    patches: Sequence[GroundPatch]
    structures: Sequence[Structure]
    trees: Sequence[Tree]


def build_towns() -> tuple[Town, Town]:
    """The town before and after. It is the same on every call."""
    rng = np.random.default_rng(0)
    streets, stream = street_plan(), river(rng)
    lots = lots_along(rng, streets, Polygon(_TOWN_LIMITS) - stream.buffer(8) - yard().buffer(3))
    roads = paving(streets, Date.BEFORE).buffer(PAVEMENT_M + 1)
    built_up = shapely.union_all([roads, yard(), *(lot.shape for lot in lots)])
    # The land runs past the frame, so that a shifted photograph has no empty edge.
    land = shapely.box(-8, -8, WIDTH_M + 8, HEIGHT_M + 8)
    parts = [
        *countryside(rng, land, stream, built_up),
        *housing(rng, lots),
        *industrial_estate(rng),
        *street_parts(rng, streets),
    ]
    return _town_at(parts, Date.BEFORE), _town_at(parts, Date.AFTER)


def _town_at(parts: Sequence[Part], date: Date) -> Town:
    standing = [part for part in parts if date in part.when]
    patches = [part for part in standing if isinstance(part, GroundPatch)]
    structures = [part for part in standing if isinstance(part, Structure)]
    trees = [part for part in standing if isinstance(part, Tree)]

    # Trees are sown without looking. They survive where the ground of this date lets them.
    x, y, radius_m = np.array([(tree.x, tree.y, tree.radius_m) for tree in trees]).T
    survives = np.ones(len(trees), dtype=bool)
    for patch in patches:
        if patch.land_class:
            fertile = patch.land_class in (GRASSLAND, WOODLAND) and patch.texture != "stumps"
            survives[shapely.contains_xy(patch.shape, x, y)] = fertile
    outlines = shapely.STRtree([structure.shape for structure in structures if structure.mapped])
    survives[outlines.query(shapely.points(x, y), "dwithin", distance=0.8 * radius_m)[0]] = False
    return Town(patches, structures, [trees[index] for index in np.flatnonzero(survives)])


def land_cover(town: Town, frame: Polygon) -> list[tuple[Polygon, str]]:
    """Each polygon with its class. Gardens and fields are polygons of their own."""
    layers = [(patch.shape, patch.land_class) for patch in town.patches if patch.land_class]
    layers.append((shapely.union_all([b.shape for b in town.structures if b.mapped]), BUILDING))
    shapes, classes = [shape for shape, _ in layers], [name for _, name in layers]

    # Neighbours share their vertices because all faces are cut from one network of lines.
    edges = shapely.intersection(shapely.boundary(shapes), frame)
    network = shapely.union_all([*edges, frame.boundary], grid_size=_GRID_M)
    faces = shapely.get_parts(shapely.polygonize([network]))
    owners = np.zeros(len(faces), dtype=int)
    layer, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shapes, "intersects")
    np.maximum.at(owners, face, layer)

    parcels = [
        (polygon, classes[owner])
        for owner in np.unique(owners)
        for polygon in shapely.get_parts(shapely.union_all(faces[owners == owner]))
    ]
    return _merge_small_parcels(parcels)


def _merge_small_parcels(parcels: list[tuple[Polygon, str]]) -> list[tuple[Polygon, str]]:
    """Join each small parcel to the neighbour of its class with which it shares most border."""
    polygons = [polygon for polygon, _ in parcels]
    index, groups = shapely.STRtree(polygons), np.arange(len(parcels))
    for small, (polygon, name) in enumerate(parcels):
        if polygon.area >= _SMALLEST_PARCEL_M2:
            continue
        borders_m: Counter[int] = Counter()
        for other in index.query(polygon, "touches"):
            if parcels[other][1] == name and groups[other] != groups[small]:
                borders_m[groups[other]] += (polygon & polygons[other]).length
        if +borders_m:
            groups[groups == groups[small]] = borders_m.most_common(1)[0][0]
    return [
        (shapely.union_all(index.geometries[groups == group]), parcels[group][1])
        for group in np.unique(groups)
    ]
