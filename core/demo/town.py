"""The whole town, and how it stands at each date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Polygon

from .countryside import countryside, river
from .housing import housing, lots_along
from .parts import GRASSLAND, WOODLAND, Block, Date, Part, Patch, Tree
from .streets import PAVEMENT_M, paving, street_parts, street_plan
from .works import works, yard

WIDTH_M, HEIGHT_M = 640.0, 512.0

_TOWN_LIMITS = [
    *[(150, 150), (168, 70), (235, 42), (345, 46), (372, 104), (462, 98), (478, 170), (518, 196)],
    *[(530, 300), (446, 322), (440, 392), (384, 398), (380, 490), (205, 490), (200, 410)],
    *[(222, 392), (214, 305), (180, 296), (180, 220)],
]


@dataclass(frozen=True)
class Town:
    """What stands at one date."""

    patches: Sequence[Patch]
    blocks: Sequence[Block]
    trees: Sequence[Tree]


def build_towns(seed: int) -> tuple[Town, Town]:
    """The town before and after. The street plan is fixed; the seed decides the detail."""
    rng = np.random.default_rng(seed)
    streets, stream = street_plan(), river(rng)
    lots = lots_along(rng, streets, Polygon(_TOWN_LIMITS) - stream.buffer(8) - yard().buffer(3))
    roads = paving(streets, Date.BEFORE).buffer(PAVEMENT_M + 1)
    built_up = shapely.union_all([roads, yard(), *(lot.shape for lot in lots)])
    # The land runs past the frame, so that a shifted photograph has no empty edge.
    land = shapely.box(-8, -8, WIDTH_M + 8, HEIGHT_M + 8)
    parts = [
        *countryside(rng, land, stream, built_up),
        *housing(rng, lots),
        *works(rng),
        *street_parts(rng, streets),
    ]
    return _town_at(parts, Date.BEFORE), _town_at(parts, Date.AFTER)


def _town_at(parts: Sequence[Part], date: Date) -> Town:
    standing = [part for part in parts if date in part.when]
    patches = [part for part in standing if isinstance(part, Patch)]
    blocks = [part for part in standing if isinstance(part, Block)]
    trees = [part for part in standing if isinstance(part, Tree)]

    # Trees are sown without looking. They survive where the ground of this date lets them.
    x, y, radius_m = np.array([(tree.x, tree.y, tree.radius_m) for tree in trees]).T
    survives = np.ones(len(trees), dtype=bool)
    for patch in patches:
        if patch.land_class:
            fertile = patch.land_class in (GRASSLAND, WOODLAND) and patch.texture != "stumps"
            survives[shapely.contains_xy(patch.shape, x, y)] = fertile
    outlines = shapely.STRtree([block.shape for block in blocks if block.mapped])
    survives[outlines.query(shapely.points(x, y), "dwithin", distance=0.8 * radius_m)[0]] = False
    return Town(patches, blocks, [trees[index] for index in np.flatnonzero(survives)])
