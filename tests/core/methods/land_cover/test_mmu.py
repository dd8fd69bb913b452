import numpy as np
import pytest
import shapely
from affine import Affine
from builders import UTM, box, read_layer, write_map, write_raster
from cartodiff.api import run
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.land_cover import CheckJob, DetectJob, TrainJob
from cartodiff.core.contract.units import Mmu
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.methods.land_cover.mmu import default_mmu
from cartodiff.core.methods.land_cover.sources import open_sources, open_training
from cartodiff.core.tiling.grid import Grid
from forms import picture, write_vector
from toy_models import own_model

SIDE_PX = 360


def pixels_of(metres):
    return Affine(metres, 0, 500_000, 0, -metres, 5_000_000)


def mmu_of(path, metres):
    return default_mmu(open_map(path), Grid(UTM, pixels_of(metres), SIDE_PX, SIDE_PX))


def scattered(folder, metres, *kinds):
    """A field with a row of six patches for each (class, height, width), in pixels."""
    at = pixels_of(metres)
    patches = [
        (box(5 + 100 * row, 5 + 58 * col, height, width, at), name)
        for row, (name, height, width) in enumerate(kinds)
        for col in range(6)
    ]
    return write_map(folder / "map.gpkg", [(box(0, 0, SIDE_PX, SIDE_PX, at), "field"), *patches])


@pytest.mark.parametrize(
    ("metres", "side_px", "wanted"),
    [
        (0.1, 50, "5m2"),
        (0.5, 20, "50m2"),
        (0.5, 50, "100m2"),
        (1, 12, "100m2"),
        (1, 50, "500m2"),
        (10, 6, "2500m2"),
        (10, 12, "1ha"),
        (30, 3, "1ha"),
        (30, 9, "5ha"),
    ],
)
def test_it_is_a_round_figure_just_under_the_small_features(tmp_path, metres, side_px, wanted):
    path = scattered(tmp_path, metres, ("pond", side_px, side_px), ("wood", 90, 52))
    assert str(mmu_of(path, metres)) == wanted


def test_slivers_and_specks_are_no_features(tmp_path):
    path = scattered(tmp_path, 1, ("sliver", 90, 2), ("speck", 5, 5), ("wood", 50, 50))
    assert str(mmu_of(path, 1)) == "500m2"


@pytest.mark.parametrize(("metres", "wanted"), [(0.5, "100m2"), (10, "1ha"), (30, "2.5ha")])
def test_a_map_of_huge_polygons_leaves_it_to_the_pixels(tmp_path, metres, wanted):
    assert str(mmu_of(scattered(tmp_path, metres), metres)) == wanted


@pytest.mark.parametrize(("cell_m", "wanted"), [(1, "100m2"), (10, "500m2"), (30, "500m2")])
def test_a_speckled_raster_map_needs_several_of_its_cells(tmp_path, cell_m, wanted):
    cells = np.random.default_rng(0).integers(1, 4, (36, 36), "u1")
    values = cells.repeat(10, 0).repeat(10, 1) if cell_m == 1 else cells
    path = write_raster(tmp_path / "map.tif", values, transform=pixels_of(cell_m))
    assert str(mmu_of(path, 1)) == wanted


def test_at_any_pixel_size_it_lies_between_9_and_500_pixels(tmp_path):
    rng = np.random.default_rng(0)
    for number, metres in enumerate(10 ** rng.uniform(-1.7, 2, 12)):
        (folder := tmp_path / str(number)).mkdir()
        path = scattered(folder, metres, ("pond", *rng.integers(2, 52, 2)))
        mmu_px = Mmu.parse(str(mmu_of(path, metres))).in_pixels(metres**2)
        assert (90 if metres < 5 else 8) <= mmu_px <= 500


def test_it_hides_none_of_the_towns_new_houses(town):
    mmu = open_sources(DetectJob(map=str(town.map), after=str(town.after))).mmu
    old, new = (
        [row["shape"] for row in read_layer(path, "land_cover") if row["class"] == "building"]
        for path in (town.map, town.current)
    )
    built = [house.area for house in new if not shapely.intersects(house, old).any()]
    assert built and min(built) > mmu.amount and str(mmu) == "50m2"


@pytest.mark.parametrize(
    ("given", "wanted"),
    [({}, "500m2"), ({"profile": "corine"}, "5ha"), ({"profile": "corine", "mmu": "9px"}, "9px")],
)
def test_training_and_detection_take_the_same(tmp_path, given, wanted):
    given = {"map": write_vector(tmp_path / "map.gpkg"), **given}
    image = write_raster(tmp_path / "image.tif", picture())
    assert str(open_training(TrainJob(image=image, **given)).mmu) == wanted
    assert str(open_sources(DetectJob(after=image, **given)).mmu) == wanted


def test_it_is_named_by_the_check_and_stored_in_the_run(tmp_path):
    inputs = {
        "map": scattered(tmp_path, 1, ("water", 16, 16)),
        "after": write_raster(tmp_path / "after.tif", picture().repeat(3, 1).repeat(3, 2)),
        "model": own_model(tmp_path / "model.onnx"),
    }
    assert "200 pixels, 200 m², chosen for this map" in run(CheckJob(**inputs)).summary
    run(DetectJob(**inputs, out=tmp_path / "out"))
    assert results.read_run(tmp_path / "out").settings.mmu == "200m2"
