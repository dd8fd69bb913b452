import numpy as np
import pytest
import shapely
from builders import box, scored_result, write_map
from cartodiff.core.contract.forms import CURVED, RIBBON, SQUARED, STRAIGHT
from cartodiff.core.contract.profile import Profile
from cartodiff.core.outlines.forms import learn_forms
from cartodiff.core.results.forms import forms_of, is_building
from rasterio import features
from shapely.affinity import rotate


def kinds(*classes):
    shapes = np.array([shape for own in classes for shape in own])
    positions = np.repeat(np.arange(len(classes)), list(map(len, classes)))
    return {at: form.kind for at, form in learn_forms(shapes, positions, 0.5).items()}


def test_each_kind_is_told_by_its_geometry():
    houses = [rotate(shapely.box(0, 0, 10 + n, 15), 20 * n) for n in range(5)]
    fields = [rotate(shapely.box(0, 0, 90, 200), 20 * n) for n in range(5)]
    ponds = [shapely.Point(0, 0).buffer(10 + 8 * n, 12) for n in range(5)]
    road = [shapely.LineString([(0, 0), (200, 30), (400, 0)]).buffer(4)]
    expected = {0: SQUARED, 1: STRAIGHT, 2: CURVED, 3: RIBBON}
    assert kinds(houses, fields, ponds, road, houses[:2]) == expected


def test_a_river_gives_ponds_no_corners_and_car_parks_leave_roads_their_width():
    line = shapely.LineString([(0, 0), (400, 60), (800, 0)]).buffer(4)
    ponds = [shapely.Point(0, 0).buffer(12 + 2 * n, 12) for n in range(3)]
    lots = [shapely.box(0, 0, 20, 30 + n) for n in range(3)]
    assert kinds([line, *ponds], [line, *lots]) == {0: CURVED, 1: RIBBON}


PLOTS = [box(30 * n, 0, 30, 40) for n in range(4)]
HOUSES = [box(30 * n + 8, 10, 12, 14) for n in range(4)]


@pytest.mark.parametrize(
    ("houses", "ground"),
    [
        (HOUSES, shapely.difference(PLOTS, HOUSES)),
        (HOUSES, PLOTS),
        (HOUSES, [box(10 * row, 50 + 12 * col, 10, 12) for row in range(9) for col in range(9)]),
        (
            [box(6 * row, 50 + 14 * col, 6, 14) for row in range(12) for col in range(2)],
            shapely.difference(PLOTS, HOUSES).tolist()[:2],
        ),
    ],
    ids=["gardens around houses", "plots under houses", "paddies", "terraces back to back"],
)
def test_right_angled_plots_are_no_buildings(tmp_path, houses, ground):
    polygons = [(own, "1") for own in houses] + [(own, "2") for own in ground]
    path = write_map(tmp_path / "map.gpkg", polygons)
    result = scored_result(tmp_path / "result", path, (160, 160), [])
    assert [form.kind for form in forms_of(result, None)] == [SQUARED, STRAIGHT]


def test_the_cells_of_a_traced_raster_are_no_buildings():
    rows, cols = np.ogrid[:90, :90]
    lakes = np.hypot(rows % 30 - 15, cols % 30 - 15) < 12
    traced = [shapely.geometry.shape(s) for s, _ in features.shapes(lakes.view(np.uint8), lakes)]
    specks = [shapely.box(0, 0, 10, 10 * n) for n in (1, 1, 2, 2)]
    assert list(kinds(shapely.transform(traced, lambda xy: 10 * xy), specks)) == [0]


def test_names_count_only_where_the_geometry_tells_nothing_and_a_profile_comes_first(tmp_path):
    polygons = [(rotate(box(10, 20 * n, 10, 12), 10 * n), "7") for n in range(1, 4)]
    polygons += [(box(40, 20 * n, 1, 1).centroid.buffer(8), "house") for n in range(1, 4)]
    polygons += [(box(70, 20, 10, 10), "greenhouse")]
    path = write_map(tmp_path / "map.gpkg", polygons)
    result = scored_result(tmp_path / "result", path, (100, 100), [])
    assert [own.value for own in result.legend.classes] == ["7", "greenhouse", "house"]
    assert [form.kind for form in forms_of(result, None)] == [SQUARED, SQUARED, CURVED]
    named = forms_of(result, Profile(buildings=("house",)))
    assert [form.kind for form in named] == [STRAIGHT, STRAIGHT, SQUARED]


def test_buildings_are_known_by_their_usual_names():
    names = ["Building", "new_buildings", "Wohngebäude", "bâtiment", "edificio", "GreenHouse"]
    others = ["Built-up", "urban", "building site", "non-building", "pandanus", "1", "housing area"]
    assert [name for name in names + others if is_building(name)] == names
