import numpy as np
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
