"""Results of every kind can be seen and judged."""

import json
import shutil

import pytest
from cartodiff.ui.review.pictures.scene import AFTER, BEFORE, FILLED_MAP
from qgis_desk import run_in_engine, wait_until
from review_desk import choose, column, decided, press

RESULTS = """
from pathlib import Path
import numpy as np
from builders import UTM, box, scored_result, write_map, write_raster
from cartodiff.core.contract.units import Mmu
from cartodiff.core.inputs.projection import project_shapes
from rasterio.crs import CRS

degrees = CRS.from_epsg(4326)
fields = project_shapes(np.array([box(0, 0, 600, 590), box(0, 590, 600, 10)]), UTM, degrees)
codes = np.ones((600, 600), "uint8")
codes[:, 590:] = 2
maps = {
    "degrees": write_map("map.gpkg", list(zip(fields, "12")), crs=degrees),
    "raster": write_raster("map.tif", codes),
    "pixels": "map.tif",
}
for name, old in maps.items():
    levels = {"level": ("pixel",)} if name == "pixels" else {}
    change = (np.s_[5:25, 5:25], "2", 0.9)
    scored_result(Path(name), old, (600, 600), [change], mmu=Mmu(20, "m2"), **levels)
marked = np.zeros((3, 600, 600), "uint8")
marked[0, 5:25, 45:65] = 255
write_raster("after.tif", marked)
"""


@pytest.fixture(scope="module")
def _results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    run_in_engine(folder, RESULTS)
    return folder


@pytest.fixture
def results(_results, tmp_path, no_learning):
    return shutil.copytree(_results, tmp_path / "kinds")


@pytest.mark.parametrize("name", ["degrees", "raster"])
def test_the_panes_are_in_metres_whatever_the_map(start, results, name):
    dock = start(results / name)
    panes = dock.body.panes
    wait_until(lambda: panes.complete)
    assert (panes.frame.x, panes.frame.y) == pytest.approx((500_015, 4_999_985), abs=0.01)
    press(dock, "e")
    assert dock.body.card.facts.text() == "400 m²"
    press(dock, "1")
    assert decided(results / name, "edited", "to_class") == [(False, "2")]


def test_a_large_polygon_is_shown_where_it_has_changed(start, results):
    dock = start(results / "degrees")
    choose(dock.body.overview.filters.level, "Changed polygons")
    assert dock.body.panes.frame.x == pytest.approx(500_015, abs=0.01)


def test_a_result_of_pixels_alone_has_an_empty_queue(start, results):
    dock = start(results / "pixels")
    press(dock, "1ecwz")
    assert (column(dock, 0), dock.body.panes.empty_text) == ([], "This result has no candidates.")


def test_an_image_that_moved_with_the_result_is_found_and_shifted_onto_the_map(start, results):
    record = results / "raster" / "run.json"
    run = json.loads(record.read_bytes())
    run["inputs"]["after"] = "D:\\elsewhere\\after.tif"
    run["shifts"] = {
        "after": {"east_m": 40.0, "north_m": 0.0, "largest_m": 40.0, "trusted_share": 1.0}
    }
    record.write_text(json.dumps(run))
    panes = start(results / "raster").body.panes
    wait_until(lambda: panes.complete)
    picture = panes.pictures.get(AFTER, panes.frame)
    assert picture.pixelColor(picture.rect().center()).name() == "#ff0000"
    assert panes.roles == (FILLED_MAP, AFTER) and BEFORE not in panes.scene.layers
