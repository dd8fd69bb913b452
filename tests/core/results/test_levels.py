import json

import numpy as np
import pytest
import rasterio
from affine import Affine
from builders import METRES, box, read_band, read_layer, scored_result, write_map, write_raster
from cartodiff.api import RefineJob, UserError, run
from cartodiff.core.contract.jobs.folders import CountJob
from cartodiff.core.contract.units import Mmu
from cartodiff.core.results.objects import wide_parts
from numpy import s_
from rasterio.crs import CRS
from rasterio.warp import transform_geom
from shapely.geometry import shape

SHAPE = (100, 200)
PARCELS = [
    (box(0, 0, 100, 100), "crop"),
    (box(0, 100, 50, 100), "forest"),
    (box(50, 100, 40, 50), "water"),
    (box(50, 150, 40, 50), "building"),
]
CHANGES = [
    (s_[10:30, 10:30], "building", 0.9),
    (s_[60:70, 10:20], "water", 0.6),
    (s_[10:15, 150:155], "crop", 0.8),
]


@pytest.fixture
def make(tmp_path):
    def result(changes=CHANGES, mmu="50px", **cut):
        land_map = write_map(tmp_path / "map.gpkg", PARCELS, score=[7, 8, 9, 10])
        return scored_result(tmp_path / "out", land_map, SHAPE, changes, mmu=Mmu.parse(mmu), **cut)

    return result


def rows(result, layer, *fields):
    features = read_layer(result.folder / "changes.gpkg", layer)
    return [tuple(feature[name] for name in fields) for feature in features]


def with_profile(result, text, **options):
    path = result.folder.parent / "rules.ini"
    path.write_text(text, encoding="utf-8")
    return run(RefineJob(result.folder, profile=path, **options))


def test_objects_come_surest_first_and_small_ones_stay_pixels(make):
    result = make()
    assert rows(result, "objects", "from_class", "to_class", "area_m2", "score") == [
        ("crop", "building", 400, 0.9),
        ("crop", "water", 100, 0.6),
    ]
    change = read_band(result.folder / "change.tif")
    assert (change == 1).sum() == 525
    assert (change[90:, 100:] == 255).all() and (change == 255).sum() == 1000


def test_an_object_needs_the_mmu_and_a_polygon_more(make):
    result = make([CHANGES[1]], mmu="100m2")
    assert rows(result, "objects", "area_m2") == [(100,)]
    assert rows(result, "polygons", "fid") == []


def test_polygons_stay_whole_with_their_ids_and_attributes(make):
    (polygon,) = read_layer(make().folder / "changes.gpkg", "polygons")
    assert polygon["shape"].equals(PARCELS[0][0])
    wanted = {"fid": 1, "class": "crop", "map_score": 7, "to_class": "building", "score": 0.84}
    assert wanted.items() <= polygon.items()
    assert (polygon["changed_m2"], polygon["changed_share"]) == (500, 0.05)


@pytest.mark.parametrize(("share", "polygons"), [(0.049, 1), (0.05, 0)])
def test_polygon_share(make, share, polygons):
    assert make(polygon_share=share).run.figures["polygons"] == polygons


def test_an_object_across_tiles_counts_whole(tmp_path):
    parcels = [(box(0, 0, 1100, 1100), "crop"), (box(0, 0, 2, 2), "water")]
    changes = [(s_[1014:1034, 1014:1034], "water", 0.7)]
    land_map = write_map(tmp_path / "map.gpkg", parcels)
    result = scored_result(tmp_path / "out", land_map, (1100, 1100), changes, mmu=Mmu(400, "px"))
    ((outline,),) = rows(result, "objects", "shape")
    assert outline.equals(box(1014, 1014, 20, 20)) and len(outline.exterior.coords) == 5


def test_large_parts_with_other_transitions_stand_apart_and_specks_join_them(make):
    changes = [
        (s_[10:30, 10:30], "building", 0.9),
        (s_[10:30, 30:40], "water", 0.9),
        (s_[30:32, 10:15], "forest", 0.9),
    ]
    assert rows(make(changes), "objects", "to_class", "area_m2") == [
        ("building", 410),
        ("water", 200),
    ]


def test_one_new_thing_over_two_old_classes_is_one_object_unless_one_is_protected(make):
    result = make([(s_[10:30, 80:110], "building", 0.9)])
    assert rows(result, "objects", "from_class", "area_m2") == [("crop", 600)]
    with_profile(result, "[protected]\nforest")
    assert rows(result, "objects", "flag", "area_m2") == [("", 400), ("protected", 200)]


@pytest.mark.parametrize(
    ("mmu", "objects"),
    [("200px", [("building", 400), ("water", 200)]), ("201px", [("building", 600)])],
)
def test_a_part_stands_apart_from_the_mmu_also_over_two_old_classes(make, mmu, objects):
    changes = [(s_[10:30, 90:110], "building", 0.9), (s_[30:40, 90:110], "water", 0.9)]
    assert rows(make(changes, mmu), "objects", "to_class", "area_m2") == objects


def test_a_small_part_never_gives_an_object_its_class(make):
    changes = [(s_[10:30, 90:110], "building", 0.9), (s_[10:30, 75:90], "water", 0.9)]
    assert rows(make(changes, "350px"), "objects", "to_class", "area_m2") == [("building", 700)]


def test_layers_are_in_the_maps_crs_with_true_areas(tmp_path):
    degrees = CRS.from_epsg(4326)
    parcels = [(shape(transform_geom("EPSG:32632", degrees, p)), name) for p, name in PARCELS]
    land_map = write_map(tmp_path / "map.gpkg", parcels, crs=degrees)
    fine = METRES @ Affine.scale(0.5)
    result = scored_result(
        tmp_path / "out", land_map, SHAPE, CHANGES[:1], transform=fine, mmu=Mmu(1, "px")
    )
    ((outline, area_m2),) = rows(result, "objects", "shape", "area_m2")
    assert area_m2 == 100 and outline.centroid.x == pytest.approx(9, abs=0.01)
    assert rows(result, "polygons", "area_m2") == [(pytest.approx(10_000, abs=0.1),)]


def test_the_polygons_of_a_raster_map_are_its_patches(tmp_path):
    classes = np.full(SHAPE, 10, np.uint8)
    classes[:, 90:110] = 20
    land_map = write_raster(tmp_path / "map.tif", classes)
    result = scored_result(tmp_path / "out", land_map, SHAPE, [(s_[:30, :30], "20", 0.9)])
    assert rows(result, "polygons", "from_class", "to_class", "area_m2") == [("10", "20", 9000)]
    assert read_band(result.folder / "classification.tif")[0, 0] == 20


def test_rasters_are_tiled_compressed_and_have_overviews(make):
    paths = list(make().folder.glob("*.tif"))
    assert len(paths) == 6
    for path in paths:
        with rasterio.open(path) as raster:
            assert raster.block_shapes == [(256, 256)] and raster.compression
            assert raster.overviews(1)


def test_map_errors_have_their_own_layer_and_are_no_change(make):
    result = make([], map_errors=[(s_[:20, :20], "forest", 0.9)])
    assert rows(result, "map_errors", "from_class", "to_class") == [("crop", "forest")]
    assert rows(result, "objects", "fid") == []
    assert not (read_band(result.folder / "change.tif") == 1).any()


def test_refine_changes_only_what_it_is_given(make):
    result = make()
    assert run(RefineJob(result.folder, mmu="20 px")).figures["objects"] == 3
    assert run(RefineJob(result.folder, threshold=0.8)).figures["objects"] == 2
    assert run(RefineJob(result.folder, threshold=0.81)).figures["objects"] == 1
    settings = json.loads((result.folder / "run.json").read_text("utf-8"))["settings"]
    assert (settings["mmu"], settings["threshold"]) == ("20px", 0.81)


@pytest.mark.parametrize("options", [{"mmu": "20px"}, {"threshold": 0.7}, {"min_width": "12"}])
def test_count_foretells_refine(make, options):
    result = make()
    counted = run(CountJob(result.folder, **options)).figures
    assert counted["objects"] != result.run.figures["objects"]
    assert counted.items() <= run(RefineJob(result.folder, **options)).figures.items()


@pytest.mark.parametrize("width_px", range(2, 9))
def test_a_strip_survives_up_to_its_own_width(width_px):
    mask = np.zeros((40, 40), bool)
    mask[10 : 10 + width_px, 5:35] = True
    assert (wide_parts(mask, width_px) == mask).all()
    assert not wide_parts(mask, width_px + 1).any()


def test_min_width_cuts_a_sliver_off_a_change(make):
    result = make([CHANGES[0], (s_[19:22, 30:90], "building", 0.9)])
    run(RefineJob(result.folder, min_width="5 m"))
    assert rows(result, "objects", "area_m2") == [(pytest.approx(400, abs=6),)]


def test_a_profile_ignores_groups_flags_and_protects(make):
    result = make(mmu="20px")
    with_profile(result, "[ignore]\ncrop -> water\n[flag]\n* -> building\n[protected]\nforest")
    assert rows(result, "objects", "to_class", "flag") == [
        ("building", "improbable"),
        ("crop", "protected"),
    ]
    assert not read_band(result.folder / "change.tif")[60:70, 10:20].any()
    with_profile(result, "[groups]\ncrop, forest, water")
    assert rows(result, "objects", "to_class", "flag") == [("building", "")]
    assert run(RefineJob(result.folder, threshold=0.4)).figures["objects"] == 1
    assert run(RefineJob(result.folder, profile="none")).figures["objects"] == 3


def test_a_transition_can_be_ignored_inside_a_mask_only(make, tmp_path):
    write_map(tmp_path / "paddy.gpkg", [(box(0, 0, 100, 14), "x")])
    result = make()
    with_profile(result, "[ignore]\ncrop -> water inside paddy.gpkg")
    assert rows(result, "objects", "area_m2") == [(400,), (60,)]


def test_each_transition_can_have_its_own_mmu(make):
    result = make()
    with_profile(result, "mmu = 200 m2\n[mmu]\nforest -> * = 25 m2\n* -> crop = 1 ha")
    assert rows(result, "objects", "area_m2") == [(400,), (25,)]


def test_a_failed_refine_leaves_the_result_as_it_was(make):
    result = make()

    def content():
        return {path.name: path.read_bytes() for path in result.folder.glob("[!.]*")}

    before = content()
    with pytest.raises(UserError, match="'wetland', which the map does not have"):
        with_profile(result, "[ignore]\ncrop -> wetland")
    assert content() == before
