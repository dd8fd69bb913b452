"""Seeded maps and changes, and the promises that an updated map must keep."""

import numpy as np
import shapely
from builders import METRES, UTM
from cartodiff.core.inputs.vectors import polygons_only
from cartodiff.core.tiling.grid import Grid
from cartodiff.core.update.changes import MapPolygons, Reclassification
from cartodiff.core.update.rules import DrawingRules
from rasterio import features
from scipy import ndimage

FIELD, WOOD, WATER, BUILDING, NOTHING = range(5)


def drawing_rules(grid=None, **rules):
    """By default for a grid of 1 m pixels, with the tolerances that `update` would choose."""
    grid = grid or Grid(UTM, METRES, 400, 400)
    usual = {"snap_m": 4 * grid.resolution, "simplify_m": 1.5 * grid.resolution, "mmu_m2": 50}
    return DrawingRules(
        grid, **{"crs": grid.crs, **usual, "buildings": frozenset({BUILDING}), **rules}
    )


def map_of(*polygons):
    """From pairs of a shape and its class. The ids are 10, 20, 30..."""
    shapes, classes = zip(*polygons, strict=True)
    return MapPolygons.of(np.array(shapes), 10 * np.arange(1, len(shapes) + 1), np.array(classes))


def parcels(rng, grid, count):
    """A valid coverage of crooked parcels, which narrow roads cross."""
    frame = shapely.box(*grid.bounds)
    low, high = np.reshape(grid.bounds, (2, 2))
    seeds = shapely.multipoints(rng.uniform(low, high, (count, 2)))
    borders = shapely.voronoi_polygons(seeds, extend_to=frame, only_edges=True)
    borders = shapely.transform(
        borders.segmentize(12), lambda xy: xy + 1.5 * np.sin(xy[:, ::-1] / 9)
    )
    roads = shapely.union_all(shapely.linestrings(rng.uniform(low, high, (2, 3, 2)))).buffer(2, 2)
    lines = shapely.union_all(
        [borders.difference(roads), roads.boundary, frame.boundary], grid_size=0.001
    )
    faces = shapely.get_parts(shapely.polygonize([lines]))
    faces = faces[shapely.contains(frame, shapely.point_on_surface(faces))]
    return map_of(*zip(faces, rng.integers(0, 4, len(faces)), strict=True))


def traced(values, grid):
    """Pairs of a shape and its value, for each patch of pixels that is not 0."""
    found = features.shapes(values.astype(np.int32), values > 0, transform=grid.transform)
    return [(shapely.geometry.shape(shape), int(value)) for shape, value in found]


def blotches(rng, grid, *, size_px=7, least_px=50):
    """Ragged edits as a network leaves them: some adjoin, and some have holes."""

    def noise(width_px):
        field = ndimage.gaussian_filter(rng.normal(size=grid.shape), width_px)
        return field / field.std()

    later = np.digitize(noise(3 * size_px), [-0.7, 0, 0.7]) + 1
    found = traced(later * (noise(size_px) + 0.15 * noise(1) > 0.9), grid)
    found = [pair for pair in found if pair[0].area >= least_px * grid.pixel_area]
    return [
        Reclassification(s, int(rng.integers(4)), value - 1, at)
        for at, (s, value) in enumerate(found)
    ]


def check_promises(old, new, pieces, edits, rules):
    """What holds for any map, also one with defects."""
    assert len(set(new.ids.tolist())) == len(new)
    assert (new.ids[~np.isin(new.ids, old.ids)] > old.ids.max()).all()
    made, parents = new.shapes[new.altered], new.origins[new.altered]
    assert shapely.is_valid(made).all()
    assert (parents >= 0).all() or rules.background is not None

    asked = shapely.STRtree([edit.shape for edit in edits])
    reached = asked.query(polygons_only(old.shapes), "dwithin", rules.snap_m * rules.dissolve_all)[
        0
    ]
    kept = new.take(~new.altered)
    assert set(range(len(old))) - set(reached.tolist()) <= set(kept.origins.tolist())
    assert (kept.ids == old.ids[kept.origins]).all()
    assert (kept.classes == old.classes[kept.origins]).all()
    for was, now in zip(old.shapes[kept.origins], kept.shapes, strict=True):
        if was is not now:
            check_only_nodes_were_added(was, now)

    # The changes account for every square metre that a class has gained or lost.
    count = int(max(old.classes.max(), *(edit.later for edit in edits), NOTHING)) + 1
    valid = polygons_only(old.shapes), polygons_only(new.shapes)
    balance = np.bincount(new.classes, np.nan_to_num(shapely.area(valid[1])), count)
    balance -= np.bincount(old.classes, np.nan_to_num(shapely.area(valid[0])), count)
    for piece in pieces:
        assert piece.shape.is_valid and piece.earlier != piece.later
        balance[piece.earlier] += piece.shape.area
        balance[piece.later] -= piece.shape.area
    return np.delete(balance, [] if rules.background is None else [rules.background])


def check_only_nodes_were_added(was, now):
    before, after = (shapely.get_coordinates(shape) @ [1, 1j] for shape in (was, now))
    assert np.isin(before, after).all()
    added = after[~np.isin(after, before)]
    offsets = shapely.distance(was.boundary, shapely.points(added.real, added.imag))
    assert (offsets <= 1e-13 * np.abs(before).max()).all()


def check_coverage(old, new, rules):
    """What holds if the old map is a valid coverage."""
    assert shapely.is_valid(new.shapes).all()
    assert shapely.coverage_is_valid(new.shapes)
    before, after = (shapely.coverage_union_all(land.shapes) for land in (old, new))
    assert abs(shapely.area(new.shapes).sum() - before.area) < 1e-9 * before.area
    assert shapely.get_num_interior_rings(after) == shapely.get_num_interior_rings(before)

    ground = rules.on_ground(new.shapes)
    whole = np.isclose(shapely.area(new.shapes), shapely.area(old.shapes[new.origins]), 1e-9, 0)
    cut = new.altered & ~whole
    fresh = new.classes != old.classes[new.origins]
    widths_m = 2 * shapely.area(ground) / shapely.length(ground)
    assert (widths_m[cut] >= rules.sliver_m).all()
    leftovers = cut & ~fresh & ~np.isin(new.classes, list(rules.protected))
    shrunk = shapely.area(new.shapes) < shapely.area(old.shapes[new.origins])
    small = shapely.area(ground) < rules.mmu_m2 * (1 - 1e-9)
    was_small = rules.areas_m2(old.shapes[new.origins]) < rules.mmu_m2
    for row in np.flatnonzero(leftovers & shrunk & small & ~was_small):
        # It may stay only as a part of something larger.
        beside = shapely.length(shapely.intersection(new.shapes, new.shapes[row])) > 0
        beside[row] = False
        assert (beside & ~fresh & ((new.classes == new.classes[row]) | (cut & small))).any()
    one, other = shapely.STRtree(new.shapes[fresh]).query(new.shapes[fresh], "intersects")
    alike = (one < other) & (new.classes[fresh][one] == new.classes[fresh][other])
    alike &= rules.dissolve_all | ~np.isin(new.classes[fresh][one], list(rules.buildings))
    shared = shapely.intersection(new.shapes[fresh][one[alike]], new.shapes[fresh][other[alike]])
    assert not shapely.length(shared).any()


def check_ground(old, new, accepted, rules):
    """Away from the accepted outlines, only a leftover under the MMU changes class."""
    before, accepted = rules.on_ground(old.shapes), rules.on_ground(accepted)
    near = shapely.union_all(shapely.buffer(accepted, rules.snap_m + rules.simplify_m + 0.05))
    one, other = shapely.STRtree(new.shapes).query(old.shapes, "intersects")
    differ = old.classes[one] != new.classes[other]
    changed = shapely.intersection(old.shapes[one[differ]], new.shapes[other[differ]])
    changed = polygons_only(rules.on_ground(changed))
    for row, far in zip(one[differ], shapely.difference(changed, near), strict=True):
        for part in shapely.get_parts(far):
            # Projecting leaves hairlines.
            if part.area > 1e-4 * part.length:
                sliver = 2 * part.area < rules.sliver_m * part.length
                assert (sliver or before[row].area >= rules.mmu_m2) and before[row].intersects(near)
                rests = shapely.get_parts(before[row].difference(near))
                (rest,) = rests[shapely.intersects(rests, part.point_on_surface())]
                assert rest.area < rules.mmu_m2
