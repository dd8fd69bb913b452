import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from cartodiff.core.demo.parts import CLASSES
from cartodiff.core.demo.scene import LAYER, write_scene
from cartodiff.core.demo.town import HEIGHT_M, WIDTH_M, build_towns, land_cover
from cartodiff.core.styles.stored import stored_legend
from rasterio.features import rasterize

SIZE_PX = (400, 384)
# Larger than a car or a shed.
MMU_M2 = 60


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("scene"), size_px=SIZE_PX)


def read_map(path):
    _, _, shapes, (ids, classes) = pyogrio.raw.read(path, layer=LAYER)
    return shapely.from_wkb(shapes), ids, classes


def test_both_maps_cover_the_images_without_gaps_or_overlaps(scene):
    with rasterio.open(scene.after) as raster:
        assert (raster.width, raster.height, raster.res) == (*SIZE_PX, (0.5, 0.5))
        frame = shapely.box(*raster.bounds)
    for path in (scene.map, scene.current):
        shapes, ids, classes = read_map(path)
        assert shapely.is_valid(shapes).all()
        assert shapely.coverage_is_valid(shapes)
        assert shapely.union_all(shapes).equals(frame)
        assert len(set(ids)) == len(shapes)
        assert set(classes) == set(CLASSES)
        assert len(stored_legend(path, layer=LAYER, field="class")) == len(CLASSES)


def test_the_map_lies_on_its_image(scene):
    shapes, _, classes = read_map(scene.map)
    with rasterio.open(scene.before) as raster:
        red, green, _ = raster.read().astype(int)
        roads = rasterize(shapes[classes == "paved"], raster.shape, transform=raster.transform)
    assert np.mean(np.abs(green - red)[roads == 1] < 10) > 0.9
    assert np.mean(np.abs(green - red)[roads == 0] < 10) < 0.5


def test_the_scene_is_the_same_each_time(scene, tmp_path):
    assert write_scene(tmp_path, size_px=SIZE_PX).after.read_bytes() == scene.after.read_bytes()


def test_the_demos_changes_are_many_varied_and_above_its_mmu():
    frame = shapely.box(0, 0, WIDTH_M, HEIGHT_M)
    maps = [land_cover(town, frame) for town in build_towns()]
    old, new = (
        {c: shapely.union_all([shape for shape, name in parcels if name == c]) for c in CLASSES}
        for parcels in maps
    )
    # Snapping to the grid leaves hairlines, which the small opening removes.
    changed = shapely.union_all([old[c] - new[c] for c in CLASSES]).buffer(-0.05).buffer(0.05)
    areas_m2 = shapely.area(shapely.get_parts(changed))
    assert 25 <= len(areas_m2) <= 40
    assert areas_m2.min() > MMU_M2
    kinds = [(a, b) for a in old for b in new if a != b and (old[a] & new[b]).area > MMU_M2]
    assert len(kinds) >= 8


def test_a_part_cannot_be_larger_than_the_town(tmp_path):
    with pytest.raises(ValueError, match="no part"):
        write_scene(tmp_path, size_px=(2000, 100))
