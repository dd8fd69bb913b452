"""`buildings detect` without a model."""

import numpy as np
import pytest
import rasterio
from builders import read_band, read_layer, write_raster
from cartodiff.api import UserError, run
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from cartodiff.core.contract.results import read_run
from estates import HALF_METRES, Estate


@pytest.fixture
def estate():
    return Estate()


@pytest.fixture
def detect(tmp_path):
    """The objects that it finds, from the west."""

    def found(files, **options):
        run(BuildingsDetectJob(out=tmp_path / "result", **{**files, **options}))
        objects = read_layer(tmp_path / "result/changes.gpkg", "objects")
        return sorted(objects, key=lambda own: own["shape"].bounds)

    return found


def overlap(found, shape):
    return found["shape"].intersection(shape).area / found["shape"].union(shape).area


def test_objects_have_their_kind_height_and_volume_despite_offset_and_shift(
    estate, detect, tmp_path
):
    shapes = estate.house(120, 30, 20, 40, 9, "before"), estate.house(180, 150, 30, 30, 5, "after")
    estate.heights["after"] = np.roll(estate.heights["after"], (3, -4), (0, 1)) + 42
    gone, new = detect(estate.write(tmp_path))
    assert (gone["to_class"], new["to_class"]) == ("demolished", "new")
    assert min(map(overlap, (gone, new), shapes)) > 0.9
    assert [gone["height_change_m"], new["height_change_m"]] == pytest.approx([-9, 5], abs=0.3)
    assert [gone["volume_m3"], new["volume_m3"]] == pytest.approx([-1800, 1125], rel=0.05)
    record = read_run(tmp_path / "result")
    heights = record.findings["heights"]
    assert record.figures["new"] == record.figures["demolished"] == 1
    assert [heights["offset_m"], heights["noise_m"]] == pytest.approx([42, 0.2], abs=0.05)
    shift = heights["after"]["shift"]
    assert [shift["east_m"], shift["north_m"]] == pytest.approx([-2, -1.5], abs=0.2)


@pytest.mark.parametrize("grey", [False, True])
def test_trees_and_pits_are_no_buildings(estate, detect, tmp_path, grey):
    house = estate.house(120, 30, 24, 24, 6, "before")
    estate.tree(130, 120, 16, 14, "before")
    estate.tree(200, 200, 14, 9, "after")
    for col in range(20, 130, 16):
        estate.tree(220, col, 11, 8, "before")
    estate.heights["after"][110:150, 180:220] -= 6
    (found,) = detect(estate.write(tmp_path, grey=grey))
    assert overlap(found, house) > 0.9


def test_a_tree_against_a_wall_is_left_out_and_a_low_annex_is_kept(estate, detect, tmp_path):
    tower, annex = (
        estate.house(120, 60, 30, 30, 30, "after"),
        estate.house(120, 90, 30, 30, 4, "after"),
    )
    estate.tree(135, 47, 13, 8, "after")
    (found,) = detect(estate.write(tmp_path))
    assert overlap(found, tower.union(annex)) > 0.9


def test_a_building_across_tiles_is_one_object_and_holes_are_not_observed(detect, tmp_path):
    estate = Estate((192, 1100))
    house = estate.house(120, 1000, 30, 50, 8, "after")
    estate.heights["before"][120:150, 1010:1012] = estate.heights["after"][130:170, 100:140] = (
        np.nan
    )
    estate.heights["before"][120:124, 1010:1012] = estate.heights["before"][0, 1010]
    (found,) = detect(estate.write(tmp_path))
    assert overlap(found, house) > 0.9
    holes = np.isnan(sum(estate.heights.values()))
    assert ((read_band(tmp_path / "result/change.tif") == 255) == holes).all()


def test_a_noisy_pair_without_change_gives_nothing(detect, tmp_path):
    assert detect(Estate(noise_m=3).write(tmp_path)) == []
    assert any("agree so poorly" in text for text in read_run(tmp_path / "result").warnings)


@pytest.mark.parametrize("told_by", ["band", "option", "the other date"])
def test_heights_in_feet(estate, detect, tmp_path, told_by):
    estate.house(120, 30, 20, 40, 9, "before")
    for date in ["after"] if told_by == "the other date" else ["before", "after"]:
        estate.heights[date] /= 0.3048
    files = estate.write(tmp_path)
    if told_by == "band":
        for name in ("before_dsm", "after_dsm"):
            with rasterio.open(files[name], "r+") as dataset:
                dataset.units = ("US align foot",)
    (found,) = detect(files, height_unit="feet" if told_by == "option" else "auto")
    assert found["height_change_m"] == pytest.approx(-9, abs=0.3)


def test_mistakes_are_named(estate, detect, tmp_path):
    files, flat = estate.write(tmp_path), np.arange(64 * 64, dtype="float32").reshape(64, 64)
    far = write_raster(
        tmp_path / "far.tif", flat, transform=HALF_METRES.translation(9e5, 0) @ HALF_METRES
    )
    for wrong, message in (
        ({"before_dsm": None, "after_dsm": None}, "neither was given"),
        ({"after_dsm": None}, "Only the earlier date"),
        ({"after_dsm": files["after"]}, "picture in colour"),
        ({"after_dsm": far}, "far.tif"),
    ):
        with pytest.raises(UserError, match=message):
            detect(files, **wrong)


def test_the_blur_of_a_tower_is_no_second_building_but_a_neighbour_is(estate, detect, tmp_path):
    for col, width in ((20, 26), (49, 30)):
        estate.house(120, col, 30, width, 20, "after")
    estate.house(190, 150, 32, 32, 25, "after")
    # As stereo does, the surface fills the gap between the two, and bulges beside the tower.
    for place in (np.s_[120:150, 46:49], np.s_[172:190, 150:166]):
        estate.heights["after"][place] += 20
    assert len(detect(estate.write(tmp_path))) == 3
