import numpy as np
import pytest
import shapely
from builders import METRES, UTM
from cartodiff.core.tiling.grid import Grid
from cartodiff.core.tiling.regions import find_regions, outline, paint, pieces_of
from rasterio import features
from scipy import ndimage
from skimage import measure


def blobs(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(5, 60, 2))
    noise = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0, 2))
    return np.digitize(noise / noise.std(), [-0.2, 0.7]), int(rng.integers(4, 30))


def regions_of(keys, tile_px):
    grid = Grid(UTM, METRES, *keys.shape)
    weights = np.arange(keys.size).reshape(1, *keys.shape)

    def source(tile):
        rows, cols = tile.inside(grid.whole)
        return keys[rows, cols], weights[:, rows, cols]

    return find_regions(source, grid.whole, tile_px=tile_px), grid


@pytest.mark.parametrize("seed", range(20))
def test_tiles_give_the_regions_of_the_whole(seed):
    keys, tile_px = blobs(seed)
    regions, _ = regions_of(keys, tile_px)
    labels = measure.label(keys, connectivity=1).ravel()
    expected = zip(np.bincount(labels)[1:], np.bincount(labels, range(keys.size))[1:], strict=True)
    assert sorted(zip(regions.pixels, regions.sums[:, 0], strict=True)) == sorted(expected)


@pytest.mark.parametrize("seed", range(20))
def test_runs_give_the_labels_and_neighbours_that_pixels_do(seed):
    keys, _ = blobs(seed)
    keys = [keys, keys[:1], keys[:, :1], keys * 0][seed % 4 if seed > 11 else 0]
    pieces, labels = pieces_of(keys, []), measure.label(keys, connectivity=1)
    assert (pieces.runs.spread(pieces.labels) == labels).all()
    sides = (labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:])
    pairs = {own for a, b in sides for own in zip(a.flat, b.flat, strict=True)}
    expected = [[a - 1, b - 1] for a, b in sorted(pairs) if a and b and a != b]
    assert pieces.neighbours.tolist() == expected


@pytest.mark.parametrize("seed", range(12))
def test_outlines_are_valid_and_cover_exactly_their_pixels(seed):
    keys, tile_px = blobs(seed)
    regions, grid = regions_of(keys, tile_px)
    shapes = outline(regions, np.arange(len(regions)), grid)
    assert shapely.is_valid(shapes).all()
    assert shapely.area(shapes).tolist() == regions.pixels.tolist()
    burnt = features.rasterize(zip(shapes, regions.keys, strict=True), keys.shape, transform=METRES)
    assert (burnt == keys).all()


def test_pixels_that_meet_at_a_corner_are_apart():
    regions, _ = regions_of(np.eye(4, dtype=int), 2)
    assert regions.pixels.tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("seed", range(12))
def test_groups_of_regions_are_the_union_of_their_pixels_with_no_needless_node(seed):
    keys, tile_px = blobs(seed)
    regions, grid = regions_of(keys, tile_px)
    groups = np.random.default_rng(seed).permutation(len(regions)) % 4 - 1
    painted = np.full(keys.shape, -1)
    for tile in grid.whole.split(tile_px):
        painted[tile.inside(grid.whole)] = paint(regions, groups, tile, background=-1)
    for group, shape in enumerate(outline(regions, groups, grid)):
        rows, cols = np.nonzero(painted == group)
        pixels = shapely.box(*METRES @ (cols, rows + 1), *METRES @ (cols + 1, rows))
        assert shape.is_valid and shape.equals(shapely.union_all(pixels))
        for ring in shapely.get_rings(shapely.get_parts(shape)):
            upright = np.diff(ring.coords, axis=0)[:, 0] == 0
            assert (upright != np.roll(upright, 1)).all()


def test_large_scenes_take_the_same_way_through_disk(monkeypatch):
    keys, tile_px = blobs(3)

    def shapes():
        regions, grid = regions_of(keys, tile_px)
        return shapely.to_wkt(outline(regions, np.arange(len(regions)), grid)).tolist()

    expected = shapes()
    monkeypatch.setattr("cartodiff.core.tiling.regions.SPOOL_MEMORY_BYTES", 10)
    assert shapes() == expected
