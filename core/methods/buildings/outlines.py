"""One outline for each building: blocks are cut apart, and a register's footprints are kept."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from ...arrays import Array, Floats, Ints
from ...contract import results
from ...contract.units import counted
from ...inputs.projection import project_shapes
from ...inputs.vectors import polygons_only
from ...outlines.drawing import Detected
from ...reporting import Advance
from ...results.heights import heights_under
from ...results.outlining import Outliner
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles
from ...update.geometry import groups
from .register import ABSENT, EXTENDED, LEAST_SEEN, MISSING, ON_FOOTPRINTS, RAISED
from .sources import DEMOLISHED, NEW

# A surface model blurs a tall building widely, and the blur must not be cut off as a neighbour. So
# a part has at least this area for each metre of height, up to the largest.
_PART_M2_PER_M, _LARGEST_PART_M2 = 10.0, 150.0
# A finding is about all of a footprint from this share of what is observed of it.
_WHOLE = 0.8
# New ground belongs to a raised building if that fills this share of its convex hull.
_WRAPS = 0.1
# An outline that footprints have trimmed to less than this is dropped.
_OF_THE_MMU = 0.8
# Of what cutting leaves, narrower parts are dropped. Narrower gaps to a building are closed.
_SLIVER_M, _GAP_M = 2.0, 3.0


class _Outline(NamedTuple):
    row: int
    pixels: shapely.Geometry
    shape: shapely.Geometry


class BuildingOutliner(Outliner):
    def candidates(self, change: Detected, earlier: int, later: int | None) -> list[Detected]:
        result, grid = self.chips.result, self.chips.result.grid
        shape = project_shapes(grid.placed(np.array([change.pixels])), grid.crs, result.crs)[0]
        # Of what stood at both dates, the result has no height.
        height_m = np.inf if later == MISSING else abs(heights_under(result, shape)[0] or 0)
        part_m2 = min(_PART_M2_PER_M * height_m, _LARGEST_PART_M2)
        return [replace(change, part_px=part_m2 / grid.pixel_area)]

    def outlines(
        self, pixels: Array, codes: Ints, mmus_px: Array, advance: Advance
    ) -> tuple[Ints, Array, Array]:
        if self._polygons is None:
            return super().outlines(pixels, codes, mmus_px, advance)
        result, tree = self.chips.result, shapely.STRtree(self._polygons.shapes)
        kinds, least_m2 = (codes - 1) % len(result.legend), mmus_px * result.grid.pixel_area
        whole, rest = _on_whole_footprints(pixels, kinds, tree, self._seen_m2())
        gone = {number for number, own in whole.items() if kinds[own.row] in (DEMOLISHED, ABSENT)}

        found: list[_Outline] = []
        rows, parts, shapes = super().outlines(pixels[rest], codes[rest], mmus_px[rest], advance)
        for row, part, shape in zip(rest[rows].tolist(), parts, shapes, strict=True):
            near = [n for n in tree.query(shape, "dwithin", _GAP_M).tolist() if n not in gone]
            walls, hull = tree.geometries[near], shape.convex_hull
            shared_m2 = shapely.area(shapely.intersection(walls, hull.buffer(_SLIVER_M / 2)))
            host = near[int(shared_m2.argmax())] if near else -1
            if kinds[row] == EXTENDED and near:
                shape = closed(shape.union(tree.geometries[host]), _GAP_M)
            cut = shapely.intersection if kinds[row] in ON_FOOTPRINTS else shapely.difference
            if not (own := cut(shape, shapely.union_all(walls))).equals(shape):
                shape = without_slivers(own)
            raised = kinds[row] == NEW and host in whole and kinds[whole[host].row] == RAISED
            if raised and whole[host].shape.intersection(hull).area > _WRAPS * hull.area:
                rebuilt = closed(whole[host].shape.union(shape), _GAP_M)
                whole[host] = whole[host]._replace(shape=rebuilt)
            elif shape.area >= _OF_THE_MMU * least_m2[row]:
                found.append(_Outline(row, part, shape))

        # Findings must not overlap, or a verdict on one would speak for another.
        beside = shapely.STRtree([own.shape for own in found])
        for row, part, shape in whole.values():
            others = shapely.union_all(beside.geometries[beside.query(shape)])
            if shape.intersection(others).area > 0.01 * shape.area:
                shape = without_slivers(shape.difference(others))
            found += [_Outline(row, part, shape)] * bool(shape.area >= max(least_m2[row], 1e-6))
        found.sort(key=lambda own: (own.row, -own.shape.area))
        table = np.array(found, object).reshape(-1, 3)
        return table[:, 0].astype(np.int64), table[:, 1], table[:, 2]

    def _seen_m2(self) -> Floats:
        """How much of each footprint was observed. Warns of those that could not be judged."""
        result, register = self.chips.result, self._polygons
        assert register

        def count(tile: Tile) -> tuple[Ints, Ints]:
            rows = register.rasterize(result.grid.at(tile))
            return rows[rows >= 0], result.read(results.SCORE, tile)[rows >= 0]

        inside, seen = np.zeros((2, len(register.shapes)))
        for _, (rows, scores) in run_tiles(count, result.grid.tiles()):
            inside += np.bincount(rows, minlength=len(inside))
            seen += np.bincount(rows, scores != results.NOT_OBSERVED, len(seen))
        if unseen := int((seen < LEAST_SEEN * inside).sum()):
            self.chips.warn(
                f"{unseen:,} of {counted(int((inside > 0).sum()), 'footprint')} could not be "
                "checked, as too little of them is observed at both dates."
            )
        seen_m2: Floats = seen * (seen >= LEAST_SEEN * inside) * result.grid.pixel_area
        return seen_m2


def _on_whole_footprints(
    pixels: Array, kinds: Ints, tree: shapely.STRtree, seen_m2: Floats
) -> tuple[dict[int, _Outline], Ints]:
    """By a footprint's row, the finding that is about all of it. Also the other objects' rows.

    An object may hold several footprints, and holes may have cut one into several objects.
    """
    built = shapely.STRtree(pixels[kinds == NEW])
    whole, rest = {}, np.ones(len(pixels), bool)
    for kind in ON_FOOTPRINTS:
        own = np.flatnonzero(kinds == kind)
        rows, numbers = tree.query(pixels[own], "intersects")
        parts = polygons_only(shapely.intersection(pixels[own[rows]], tree.geometries[numbers]))
        areas_m2 = np.nan_to_num(shapely.area(parts))
        for number, at in groups(numbers):
            footprint, area_m2 = tree.geometries[number], areas_m2[at].sum()
            # A new building may stand on a part of one that is gone.
            new = shapely.intersection(built.geometries[built.query(footprint)], footprint)
            covered_m2 = area_m2 + shapely.area(new).sum()
            if area_m2 > 0.2 * seen_m2[number] > 0 and covered_m2 >= _WHOLE * seen_m2[number]:
                row = int(own[rows[at[areas_m2[at].argmax()]]])
                whole[int(number)] = _Outline(row, shapely.union_all(parts[at]), footprint)
                rest[own[rows[at]]] = False
    return whole, np.flatnonzero(rest)


def closed(shape: shapely.Geometry, width: float) -> shapely.Geometry:
    """Without narrower gaps."""
    return shape.buffer(width / 2, join_style="mitre").buffer(-width / 2, join_style="mitre")


def without_slivers(shape: shapely.Geometry, width: float = _SLIVER_M) -> shapely.Geometry:
    core = shape.buffer(-width / 2, join_style="mitre")
    kept = shape.intersection(core.buffer(width * 0.501, join_style="mitre"))
    return _parts_on(kept, core)


def _parts_on(shape: shapely.Geometry, other: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(shape)
    return shapely.union_all(parts[shapely.area(shapely.intersection(parts, other)) > 0])
