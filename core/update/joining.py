"""Joining the parts of a change that was cut at a sheet line into one feature."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from ..inputs.vectors import polygons_only
from ..tiling.regions import connect
from .geometry import groups, shape_array
from .overlay import Overlay
from .rules import DrawingRules


def joined(done: Overlay, rules: DrawingRules) -> Overlay:
    """A new piece at a line joins the feature of its class that lies on its continuation.

    That was made just now or by the other sheet's `apply`. The older feature keeps its id.
    """
    land, made = done.land, [piece for piece in done.pieces if not piece.leftover]
    if not rules.continuations or not made:
        return done
    beyond, pieces = shape_array(rules.continuations), shape_array(own.shape for own in made)
    tree, near_m = shapely.STRtree(land.shapes), rules.snap_m + 2 * rules.grid.resolution
    at_lines = shapely.STRtree(beyond).query(rules.on_ground(pieces), "dwithin", near_m)
    beyond, pairs = polygons_only(rules.on_map(beyond)), []
    for piece, other in at_lines.T.tolist():
        own, theirs = (
            rows[land.classes[rows] == made[piece].later]
            for rows in map(tree.query, (pieces[piece], beyond[other]))
        )
        own = own[shapely.intersects(land.shapes[own], pieces[piece].point_on_surface())]
        for row, shape in zip(theirs.tolist(), polygons_only(land.shapes[theirs]), strict=True):
            if (
                land.shapes[row].is_valid
                and shape.intersection(beyond[other]).area > min(shape.area, beyond[other].area) / 2
            ):
                borders = shapely.intersection(polygons_only(land.shapes[own]), shape)
                shared = shapely.length(rules.on_ground(borders)) > rules.grid.resolution
                pairs += [(mine, row) for mine in own[shared].tolist() if mine != row]
    if not pairs:
        return done
    rows, shapes, altered = np.unique(pairs), land.shapes.copy(), land.altered.copy()
    kept = np.ones(len(land), bool)
    for _, members in groups(connect(np.searchsorted(rows, pairs), len(rows))):
        oldest, *others = sorted(rows[members].tolist(), key=lambda row: land.ids[row])
        shapes[oldest] = shapely.union_all(land.shapes[[oldest, *others]])
        altered[oldest], kept[others] = True, False
    return replace(done, land=replace(land, shapes=shapes, altered=altered).take(kept))
