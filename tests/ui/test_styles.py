"""The engine's styles and projects, as a QGIS without the plugin opens and draws them."""

import shutil

import pytest
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFillSymbol,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsRendererCategory,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor
from qgis_desk import run_in_engine

NAMES = ["<script>", 'it\'s "x"', "=1+1"]
WHITE = "#ffffff"
# Every layer is a row of three 100 m squares, from this corner.
WEST, SOUTH = 500_000, 5_000_000

WRITE_LAYERS = """
import sys
from pathlib import Path
import numpy as np, pyogrio.raw, rasterio, shapely
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.contract.results import ResultLayer
from cartodiff.core.styles import project, raster, vector

names = sys.argv[1:]
legend = Legend(tuple(map(LandClass, names, names, ["#cc0000", "#00aa00", "#0000cc"])))
transitions = {(0, 1): 1, (2, 1): 2}
changes = [legend.transition_name(*pair) for pair in [(0, 1), (2, 1), (2, 1)]]
squares = [shapely.box(x, 5_000_000, x + 100, 5_000_100) for x in (500_000, 500_100, 500_200)]

def layer(name, field, values):
    columns = [np.array(values, object), shapely.area(squares)]
    pyogrio.raw.write("layers.gpkg", shapely.to_wkb(squares), columns, [field, "area_m2"],
                      layer=name, geometry_type="Polygon", crs="EPSG:32632")
    return Path("layers.gpkg"), name

def image(name, values, scale=1):
    place = rasterio.Affine(100, 0, 500_000, 0, -100, 5_000_100)
    with rasterio.open(name, "w", "GTiff", 3, 1, 1, "EPSG:32632", place, "uint8", 255) as file:
        file.write(np.array([values], np.uint8), 1)
        file.scales = (scale,)
    return Path(name)

vector.style_map(*layer("map", "class", [names[0].upper(), *names[1:]]), legend, field="class")
odd = Legend(tuple(LandClass(f"a\\x01{n}", "a", c.colour) for n, c in enumerate(legend.classes)))
vector.style_map(*layer("control", "class", [c.value for c in odd.classes]), odd, field="class")
vector.style_objects(*layer("objects", "transition", changes), legend, transitions)
vector.style_polygons(*layer("polygons", "transition", changes), legend, transitions)
vector.style_errors(*layer("errors", "outcome", ["hit", "false alarm", "miss"]))
raster.style_classes(image("classes.tif", [1, 2, 3]), legend)
raster.style_transitions(image("transitions.tif", [0, 8, 255]), legend, transitions)
raster.style_change(image("change.tif", [0, 1, 255]))
raster.style_score(image("score.tif", [10, 90, 255], scale=0.01))
raster.style_error_raster(image("errors.tif", [0, 1, 255]))
layers = [ResultLayer("Objects", Path("layers.gpkg"), "objects", visible=True),
          ResultLayer(names[0], Path("classes.tif"))]
groups = [project.LayerGroup("Result", layers)]
project.write_project(Path("project.qgs"), title="Test", groups=groups, view=Path("classes.tif"))
"""
READ_LEGEND = """
from pathlib import Path
from cartodiff.core.styles.stored import stored_legend
for row in stored_legend(Path("layers.gpkg"), layer="map", field="class").classes:
    print(row.value, row.name, row.colour)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The files, moved after they were written."""
    written = tmp_path_factory.mktemp("styles")
    run_in_engine(written, WRITE_LAYERS, *NAMES)
    return written.rename(written.with_name("moved styles"))


def vector(folder, name):
    return QgsVectorLayer(f"{folder / 'layers.gpkg'}|layername={name}", name)


def draw(layer, *, metres_per_px=1):
    """A 300 by 100 px picture on white, centred on the squares."""
    extent = QgsRectangle(WEST, SOUTH, WEST + 300, SOUTH + 100)
    extent.scale(metres_per_px)
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(300, 100))
    settings.setOutputDpi(96)
    settings.setExtent(extent)
    settings.setBackgroundColor(QColor(WHITE))
    scope = QgsExpressionContextUtils.mapSettingsScope(settings)
    settings.setExpressionContext(QgsExpressionContext([scope]))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def middles(layer):
    picture = draw(layer)
    return [picture.pixelColor(x, 50).name() for x in (50, 150, 250)]


def labels(layer):
    return [category.label() for category in layer.renderer().categories()]


def test_a_map_and_its_raster_open_in_the_legends_colours(folder):
    land_map, classes = vector(folder, "map"), QgsRasterLayer(str(folder / "classes.tif"))
    assert labels(land_map) == [entry.label for entry in classes.renderer().classes()] == NAMES
    assert middles(land_map) == middles(classes) == ["#cc0000", "#00aa00", "#0000cc"]
    assert [row[1] for row in classes.attributeTable(1).data()] == NAMES


@pytest.mark.parametrize("name", ["objects", "polygons"])
def test_changes_are_listed_by_frequency(folder, name):
    assert labels(vector(folder, name)) == ['=1+1 → it\'s "x"', '<script> → it\'s "x"']


@pytest.mark.parametrize("name", ["objects", "polygons", "errors"])
def test_features_are_outlined_and_the_ground_shows_inside(folder, name):
    picture = draw(vector(folder, name))
    for x in (50, 150, 250):
        assert picture.pixelColor(x, 0).hsvSaturationF() > 0.5
        inside = [picture.pixelColor(x + step, 50).lightnessF() for step in range(-20, 20)]
        assert sum(inside) / len(inside) > 0.85


def test_a_tiny_object_becomes_a_dot(folder):
    picture = draw(vector(folder, "objects"), metres_per_px=500)
    inked = [y for y in range(100) if picture.pixelColor(150, y).name() != WHITE]
    assert 9 <= len(inked) <= 13


@pytest.mark.parametrize("name", ["transitions", "change", "score", "errors"])
def test_only_changed_pixels_are_painted(folder, name):
    unchanged, changed, unobserved = middles(QgsRasterLayer(str(folder / f"{name}.tif")))
    assert unchanged == unobserved == WHITE
    assert QColor(changed).hsvSaturationF() > 0.4


def test_a_moved_project_opens_styled_and_in_place(folder):
    project = QgsProject()
    assert project.read(str(folder / "project.qgs"))
    assert project.crs().authid() == "EPSG:32632"
    view = project.viewSettings().defaultViewExtent()
    assert view.contains(QgsRectangle(WEST, SOUTH, WEST + 300, SOUTH + 100))
    assert view.width() < 330
    objects, classes = project.layerTreeRoot().findGroup("Result").findLayers()
    assert (objects.isVisible(), classes.isVisible()) == (True, False)
    assert labels(objects.layer()) == labels(vector(folder, "objects"))
    assert classes.name() == NAMES[0]
    assert middles(classes.layer()) == ["#cc0000", "#00aa00", "#0000cc"]


def test_the_engine_reads_a_style_that_qgis_saved(folder, tmp_path):
    shutil.copy(folder / "layers.gpkg", tmp_path)
    layer = vector(tmp_path, "map")
    category = QgsRendererCategory("7", QgsFillSymbol.createSimple({"color": "#123456"}), "Bog")
    layer.setRenderer(QgsCategorizedSymbolRenderer("class", [category]))
    layer.saveStyleToDatabase("mine", "", True, "")
    assert run_in_engine(tmp_path, READ_LEGEND) == "7 Bog #123456\n"


def test_a_class_with_a_control_character_is_drawn(folder):
    assert middles(vector(folder, "control")) == ["#cc0000", "#00aa00", "#0000cc"]
