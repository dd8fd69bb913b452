"""The town's land-cover map: polygons that fill a frame without gaps or overlaps."""

from __future__ import annotations

from collections import Counter

import numpy as np
import shapely
from shapely import Polygon

from .parts import BUILDING
from .town import Town

_GRID_M = 1 / 64
_SMALLEST_PARCEL_M2 = 150.0


def land_cover(town: Town, frame: Polygon) -> list[tuple[Polygon, str]]:
    """Each polygon with its class. Gardens and fields are polygons of their own."""
    layers = [(patch.shape, patch.land_class) for patch in town.patches if patch.land_class]
    layers.append((shapely.union_all([b.shape for b in town.blocks if b.mapped]), BUILDING))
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
    return _without_scraps(parcels)


def _without_scraps(parcels: list[tuple[Polygon, str]]) -> list[tuple[Polygon, str]]:
    """Join each small parcel to the neighbour of its class with which it shares most border."""
    polygons = [polygon for polygon, _ in parcels]
    index, groups = shapely.STRtree(polygons), np.arange(len(parcels))
    for scrap, (polygon, name) in enumerate(parcels):
        if polygon.area >= _SMALLEST_PARCEL_M2:
            continue
        borders_m: Counter[int] = Counter()
        for other in index.query(polygon, "touches"):
            if parcels[other][1] == name and groups[other] != groups[scrap]:
                borders_m[groups[other]] += (polygon & polygons[other]).length
        if +borders_m:
            groups[groups == groups[scrap]] = borders_m.most_common(1)[0][0]
    return [
        (shapely.union_all(index.geometries[groups == group]), parcels[group][1])
        for group in np.unique(groups)
    ]
