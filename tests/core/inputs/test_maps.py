import numpy as np
import pytest
from builders import METRES, UTM, box, write_raster
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import DetectJob, TrainJob
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.inputs.coverage import outline_of
from cartodiff.core.inputs.maps import joined
from cartodiff.core.inputs.vector_maps import open_footprints
from cartodiff.core.methods.land_cover.sources import open_sources, open_training
from cartodiff.core.tiling.grid import Grid, Tile
from forms import GRID, NAMES, classes_of, picture, texts_of, true_classes, write_vector

HOUSES = [box(row, col, 8, 10) for row in range(20, 120, 20) for col in range(20, 120, 20)]


@pytest.fixture
def opened(tmp_path):
    wide = picture(Grid(UTM, METRES, 150, 600))
    image = write_raster(tmp_path / "image.tif", wide)
    return lambda land_map, **options: open_sources(DetectJob(map=land_map, after=image, **options))


def houses(tmp_path, **columns):
    return write_vector(tmp_path / "houses.gpkg", HOUSES, columns)


def test_buildings_alone_have_a_background_that_ends_beyond_the_town(tmp_path, opened):
    sources = opened(houses(tmp_path, code=["building"] * 25))
    classes = classes_of(sources.land_map, sources.grid)
    assert sources.legend.classes[sources.legend.background].value == "background"
    assert (classes == "building").sum() == 25 * 80 and (classes[:, :340] != "").all()
    assert sources.grid.shape == (150, 110 + 250)
    assert "--unmapped unknown" in texts_of(sources.notices)


def test_the_user_may_choose(tmp_path, opened):
    path = houses(tmp_path, code=["building"] * 25)
    unknown, everywhere = (opened(path, unmapped=choice) for choice in ("unknown", "background"))
    assert set(classes_of(unknown.land_map).ravel()) == {"building", ""}
    assert (classes_of(everywhere.land_map, everywhere.grid) != "").sum() == 150 * 600


@pytest.mark.parametrize("columns", [{}, {"id": range(25)}, {"height": np.arange(25) + 0.5}])
def test_footprints_need_no_class_field(tmp_path, opened, columns):
    sources = opened(houses(tmp_path, **columns))
    assert [c.value for c in sources.legend.classes] == ["building", "background"]
    with pytest.raises(UserError, match="no field 'use'"):
        opened(sources.land_map.source, class_field="use")


def test_a_pond_among_the_buildings_leaves_them_their_background(tmp_path, opened):
    legend = opened(houses(tmp_path, code=["pond"] + ["building"] * 24)).legend
    assert [c.value for c in legend.classes] == ["building", "pond", "background"]


def test_small_polygons_of_several_classes_serve_to_train_but_a_detection_asks(tmp_path, opened):
    path = houses(tmp_path, code=(NAMES * 9)[:25])
    with pytest.raises(UserError, match=r"--unmapped background.*--unmapped unknown"):
        opened(path)
    sources = open_training(TrainJob(map=path, image=opened(path, unmapped="unknown").after.path))
    assert sources.legend.background is None
    assert "--unmapped background" in texts_of(sources.notices)


def test_a_few_scattered_samples_leave_the_rest_unknown_with_a_warning(tmp_path, opened):
    sources = opened(write_vector(tmp_path / "m.gpkg", HOUSES[::2], {"code": (NAMES * 5)[:13]}))
    assert sources.legend.background is None
    assert "--unmapped background" in texts_of(n for n in sources.notices if n.warning)


@pytest.mark.parametrize("far_m", [1500, 20_000, 400_000])
def test_a_stray_footprint_does_not_stretch_the_background(tmp_path, opened, far_m):
    sources = opened(write_vector(tmp_path / "m.gpkg", [*HOUSES, box(60, far_m, 10, 10)], {}))
    classes = classes_of(sources.land_map, sources.grid)
    assert (classes[:, :340] != "").all() and (classes[:, 365:] == "").all()


def test_the_land_that_buildings_enclose_or_lie_around_is_background(tmp_path):
    around = np.arange(40) * np.pi / 20
    ring = [box(3000 * np.sin(angle), 3000 * np.cos(angle), 10, 10) for angle in around]
    outline = outline_of(
        open_footprints(write_vector(tmp_path / "m.gpkg", ring, {}), "map").layer.features
    )
    assert outline.area == pytest.approx(np.pi * 3000**2, rel=0.05)


def test_a_stray_polygon_does_not_make_footprints_of_small_parcels(tmp_path, opened):
    parcels = [box(row, col, 10, 10) for row in range(0, 100, 10) for col in range(0, 100, 10)]
    codes = ["house"] * 90 + ["road"] * 11
    path = write_vector(tmp_path / "m.gpkg", [*parcels, box(140, 590, 9, 9)], {"code": codes})
    assert opened(path).legend.background is None


def test_a_polygon_without_a_class_is_not_background(tmp_path, opened):
    classes = classes_of(opened(houses(tmp_path, code=[None] + [5] * 24)).land_map)
    assert (classes == "").sum() == 80 and (classes == "5").sum() == 24 * 80


@pytest.mark.parametrize(("code", "codes"), [(5, (5, 0)), (0, (0, 1))])
def test_a_background_leaves_the_map_its_numbers(tmp_path, opened, code, codes):
    assert opened(houses(tmp_path, code=[code] * 25)).legend.codes() == codes


def test_the_nodata_of_a_raster_of_buildings_is_background_but_not_the_land_beyond(
    tmp_path, opened
):
    path = write_raster(tmp_path / "a.tif", true_classes((1, 9, 9)).astype("u1"), nodata=9)
    classes = classes_of(opened(path).land_map, GRID.at(Tile(0, 0, 150, 200)))
    assert (classes[:, :170] == true_classes(list("100"))).all() and (classes[:, 170:] == "").all()


def test_updated_sheets_have_a_background_only_among_their_polygons(tmp_path, opened):
    sheet = write_vector(tmp_path / "new.gpkg", HOUSES[:2], {"code": ["building"] * 2})
    sources = opened(houses(tmp_path, code=["building"] * 25), updated_map=sheet)
    classes = classes_of(sources.updated_map)
    assert [(classes == value).sum() for value in ("building", "background")] == [160, 80]


def test_the_background_stays_marked():
    house, rest, lake = (LandClass(name, name, "#102030") for name in ("house", "rest", "lake"))
    legend = Legend((house, rest), 1)
    assert Legend.from_json(legend.to_json()) == legend == legend.styled_as(Legend((house,)))
    assert joined(legend, Legend((lake,))).background == 1
    assert joined(Legend((lake,)), legend).background == 2
