"""Satellite products in QGIS: as layers, in the dialog, in Processing and in the review."""

import json
import shutil

import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.ui.layers.composites import band_numbers, shown_bands
from cartodiff.ui.layers.inputs import JobInputs
from cartodiff.ui.layers.products import delivery_of, open_delivery, whole_product_of
from cartodiff.ui.processing.values import Values
from cartodiff.ui.review import close_review, open_review
from cartodiff.ui.review.panels.header import set_reviewer
from cartodiff.ui.review.pictures.scene import AFTER, BEFORE
from cartodiff.ui.review.state.ranking import Learner
from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProcessingContext,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis_desk import run_in_engine, wait_until

DELIVERIES = """
import json
from pathlib import Path
import numpy as np
import satellites as made
from builders import box, write_map
from cartodiff.core.tiling.grid import Grid
from pyproj import Transformer
from rasterio import Affine
from rasterio.crs import CRS

here = Path.cwd()
x, y = Transformer.from_crs(32632, 32633).transform(500_000, 5_000_000)
next_zone = Grid(CRS.from_epsg(32633), Affine(10, 0, x, 0, -10, y), 96, 96)
made.landsat(here / "two")
made.landsat(here / "two", "20240609", cloud=np.roll(made.CLOUD, 12, axis=0))
made.landsat(here / "zones")
made.landsat(here / "zones", "20240609", cloud=made.NOWHERE, grid=next_zone)
for name, band in zip(("red", "green", "blue"), made.ground("red", "green", "blue")):
    made.write(here / f"bands/{name}.tif", (band * 600).astype("uint8"))
for n, tile in enumerate(made.TEN_M.whole.split(48)):
    made.write(here / f"sheets/{n}.tif", np.full((3, 48, 48), 9, "uint8"), grid=made.TEN_M.at(tile))
kinds = ("blue", "green", "red", "nir")
four = (made.ground(*kinds) * 600).astype("uint8")
made.write(here / "four.tif", four, photometric="rgb", alpha="yes")
write_map("map.gpkg", [(box(0, 0, 960, 960), "forest")])
paths = {
    "sentinel": made.packed(made.sentinel(here), "zip"),
    "landsat": made.packed(made.landsat(here, craft="LT05"), "tar", inside=False),
    "planet": made.planet(here / "order"),
    "netcdf": made.netcdf(here / "cube.nc", dict(zip(kinds, made.ground(*kinds)))),
}
print(json.dumps({"paths": {name: str(path) for name, path in paths.items()},
                  "red": made.ground("red")[0].tolist()}))
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deliveries")
    facts = json.loads(run_in_engine(folder, DELIVERIES))
    return {
        **{name: folder / path for name, path in facts["paths"].items()},
        "in": folder,
        "red": facts["red"],
    }


def red_at(layer, row, column):
    point = QgsPointXY(500_005 + 10 * column, 4_999_995 - 10 * row)
    return layer.dataProvider().sample(point, shown_bands(layer)[0])[0]


@pytest.mark.parametrize(
    ("name", "bands"),
    [("sentinel", [4, 3, 2]), ("landsat", [3, 2, 1]), ("planet", [3, 2, 1]), ("netcdf", [1, 2, 3])],
)
def test_a_product_is_shown_in_true_colour_and_stretched_without_its_clouds(made, name, bands):
    layer = open_delivery(made[name])
    assert shown_bands(layer) == bands and delivery_of(layer) == str(made[name])
    assert red_at(layer, 50, 50) == pytest.approx(made["red"][50][50], abs=1e-4)
    assert layer.renderer().redContrastEnhancement().maximumValue() == pytest.approx(0.4, abs=0.02)


def test_scenes_fill_each_others_clouds_as_in_the_engine(made):
    layer = open_delivery(made["in"] / "two")
    for row in (14, 40):
        assert red_at(layer, row, 60) == pytest.approx(made["red"][row][60], abs=1e-4)
    assert red_at(layer, 30, 60) == pytest.approx(0.9, abs=1e-4)
    assert red_at(open_delivery(made["in"] / "zones"), 30, 60) < 0.41


def test_nothing_is_left_beside_the_files(made, tmp_path):
    for name in ("bands", "sheets"):
        files = sorted((folder := shutil.copytree(made["in"] / name, tmp_path / name)).iterdir())
        layer = open_delivery(folder)
        assert (layer.width(), layer.bandCount()) == (96, 3)
        assert layer.dataProvider().bandStatistics(1).minimumValue >= 9
        assert layer.dataProvider().histogram(1, 50).nonNullCount
        del layer
        assert sorted(folder.iterdir()) == files


def test_a_damaged_product_is_named(made, tmp_path):
    (tmp_path / "S2A.zip").write_bytes(made["sentinel"].read_bytes()[:5000])
    with pytest.raises(UserError, match=r"S2A\.zip is damaged"):
        open_delivery(tmp_path / "S2A.zip")
    assert open_delivery(made["in"] / "four.tif") is None


def test_the_fourth_of_four_bands_is_infrared(made):
    assert band_numbers(QgsRasterLayer(str(made["in"] / "four.tif")), ["nir", "red"]) == [4, 1]


def test_the_dialog_adds_one_layer_and_hands_over_the_product(made, plugin, project):
    project.addMapLayer(QgsVectorLayer(str(made["in"] / "map.gpkg"), "map"))
    form = plugin.open("detect").form
    for name, path in (("after", made["sentinel"]), ("before", made["in"] / "two")) * 2:
        assert form.fields[name].add_file(path)
    assert len(project.mapLayers()) == 3
    assert form.fields["bands"].itemText(2) == "4, 3, 2, 8"
    options = form.options(JobInputs())
    assert (options["after"], options["before"]) == (str(made["sentinel"]), str(made["in"] / "two"))


def test_processing_takes_the_path_of_a_product(made, plugin, project, tmp_path):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("cartodiff:detect")
    paths = {"MAP": made["in"] / "map.gpkg", "AFTER": made["in"] / "two", "BEFORE": made["landsat"]}
    given = {
        "CLASS_FIELD": "class",
        "OUTPUT": str(tmp_path),
        **{k: str(v) for k, v in paths.items()},
    }
    context = QgsProcessingContext()
    context.setProject(project)
    assert algorithm.checkParameterValues(given, context)[0]
    assert not algorithm.checkParameterValues({**given, "AFTER": str(tmp_path / "no")}, context)[0]
    job = Values(algorithm, given, context).job(DetectJob)
    assert (job.after, job.before) == (given["AFTER"], given["BEFORE"])


@pytest.mark.parametrize(
    ("source", "product"),
    [
        ("SENTINEL2_L2A:/a b/S2.SAFE/MTD_MSIL2A.xml:10m:EPSG_32632", "/a b/S2.SAFE/MTD_MSIL2A.xml"),
        ("SENTINEL2_L1C:/vsizip/C:/a.zip/S2.SAFE/MTD_MSIL1C.xml:20m:EPSG_32632", "C:/a.zip"),
        ("SENTINEL2_L2A:/S2.SAFE/MTD_MSIL2A.xml:TCI:EPSG_32632", None),
    ],
)
def test_the_product_behind_a_layer_that_qgis_has_opened(source, product):
    assert whole_product_of(QgsRasterLayer(source)) == product


def test_the_review_shows_false_colour_with_one_stretch(made, scored, iface, monkeypatch):
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    run = json.loads((scored / "run.json").read_bytes())
    run["inputs"] |= {"before": str(made["landsat"]), "after": str(made["sentinel"])}
    (scored / "run.json").write_text(json.dumps(run))
    set_reviewer("reviewer-a")
    iface.mainWindow().show()
    dock = open_review(iface, scored)
    panes, pictures = dock.body.panes, []
    for bands in ([3, 2, 1, 4, 3, 2], [4, 3, 2, 8, 4, 3], [5, 4, 3, 11, 8, 4], [3, 2, 1, 4, 3, 2]):
        layers = [panes.scene.layers[date] for date in (BEFORE, AFTER)]
        assert [band for layer in layers for band in shown_bands(layer)] == bands
        assert len({x.renderer().redContrastEnhancement().maximumValue() for x in layers}) == 1
        wait_until(lambda: panes.complete)
        pictures.append(panes.grab().toImage())
        dock.press("I")
    assert pictures[0] == pictures[3] != pictures[1] != pictures[2]
    close_review()
