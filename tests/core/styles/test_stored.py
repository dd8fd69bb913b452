"""Writing styles, and reading them back as a user's own."""

import sqlite3
from contextlib import closing

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.styles.palette import default_legend
from cartodiff.core.styles.raster import style_classes, style_transitions
from cartodiff.core.styles.stored import read_style, stored_legend
from cartodiff.core.styles.vector import style_map, style_objects

AWKWARD = default_legend(["<script>", 'it\'s "x"', "=1+1", "forêt & pré"])
NUMBERED = Legend((LandClass("10", "<Wood>", "#116611"), LandClass("20", "Lake", "#2244ff")))
OLD_QML = """<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis><renderer-v2 type="categorizedSymbol" attr="CLASS">
  <categories>
    <category value="10" label="Wood" symbol="0"/><category value="" label="" symbol="0"/>
  </categories>
  <symbols><symbol name="0"><layer class="SimpleFill">
    <prop k="color" v="1,2,3,255"/>
  </layer></symbol></symbols>
</renderer-v2></qgis>"""


def write_map(path, values, *, field="class"):
    squares = [shapely.box(x, 0, x + 1, 1) for x in range(len(values))]
    column = np.array(values, dtype=object if isinstance(values[0], str) else None)
    settings = {"layer": "map", "geometry_type": "Polygon", "crs": "EPSG:32632"}
    pyogrio.raw.write(path, shapely.to_wkb(squares), [column], [field], **settings)
    return path


def write_raster(path, colour_table=None):
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(2, 0, 0, 0, -2, 0)}
    with rasterio.open(path, "w", "GTiff", 2, 1, 1, dtype="uint8", **place) as raster:
        raster.write(np.array([[10, 20]], np.uint8), 1)
        if colour_table:
            raster.write_colormap(1, colour_table)
    return path


def test_awkward_names_survive_a_geopackage(tmp_path):
    path = write_map(tmp_path / "50% #1.gpkg", [c.value for c in AWKWARD.classes])
    style_map(path, "map", AWKWARD, field="class")
    assert stored_legend(path, layer="map", field="class") == AWKWARD
    assert stored_legend(path, layer=None, field="class") == AWKWARD
    assert stored_legend(path, layer="map", field="owner") is None


def test_every_spelling_of_a_class_is_styled(tmp_path):
    path = write_map(tmp_path / "map.gpkg", ["forest", "Forest "])
    legend = default_legend(["forest"])
    style_map(path, "map", legend, field="class")
    assert 'value="Forest "' in read_style(path, "map")
    assert legend.styled_as(stored_legend(path, layer="map", field="class")) == legend


def test_styling_again_replaces_the_style(tmp_path):
    path = write_map(tmp_path / "changes.gpkg", ["Lake → <Wood>"], field="transition")
    style_objects(path, "map", NUMBERED, {})
    style_objects(path, "map", NUMBERED, {(1, 0): 1})
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM layer_styles").fetchone() == (1,)
    assert stored_legend(path, layer="map", field="transition").classes[0].name == "Lake → <Wood>"


def test_reading_a_style_leaves_the_folder_as_it_was(tmp_path):
    path = write_map(tmp_path / "map.gpkg", [10, 20])
    style_map(path, "map", NUMBERED, field="class")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
    content = path.read_bytes()
    assert stored_legend(path, layer="map", field="class") == NUMBERED
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == content


def test_a_sidecar_from_an_old_qgis(tmp_path):
    path = write_map(tmp_path / "map.shp", [10])
    path.with_suffix(".qml").write_text(OLD_QML)
    found = stored_legend(path, layer=None, field="class")
    assert found == Legend((LandClass("10", "Wood", "#010203"),))


@pytest.mark.parametrize(
    "qml",
    [
        b"",
        b"\xff\xfe\x00rubbish",
        b"<?xml version='1.0' encoding='nonesuch'?><qgis/>",
        b"<qgis><renderer-v2 type='singleSymbol'/></qgis>",
        OLD_QML.replace("'SYSTEM'>", "'SYSTEM' [<!ENTITY a 'Wood'>]>").encode(),
    ],
)
def test_a_strange_style_counts_as_none(tmp_path, qml):
    path = write_map(tmp_path / "map.gpkg", [10])
    path.with_suffix(".qml").write_bytes(qml)
    assert stored_legend(path, layer="map", field="class") is None


def test_a_raster_keeps_its_legend_in_both_sidecars(tmp_path):
    path = write_raster(tmp_path / "map.tif")
    assert stored_legend(path, layer=None, field=None) is None
    style_classes(path, NUMBERED)
    assert stored_legend(path, layer=None, field=None) == NUMBERED
    path.with_suffix(".qml").unlink()
    assert stored_legend(path, layer=None, field=None) == NUMBERED


def test_a_rasters_colour_table(tmp_path):
    path = write_raster(tmp_path / "map.tif", {10: (0, 99, 0, 255), 20: (0, 0, 255, 255)})
    found = default_legend(["10", "20"]).styled_as(stored_legend(path, layer=None, field=None))
    assert [c.colour for c in found.classes] == ["#006300", "#0000ff"]


def test_what_gdal_keeps_in_the_sidecar_stays(tmp_path):
    path = write_raster(tmp_path / "map.tif")
    note = '<PAMDataset><Metadata><MDI key="sheet">7</MDI></Metadata></PAMDataset>'
    (tmp_path / "map.tif.aux.xml").write_text(note)
    style_classes(path, NUMBERED)
    with rasterio.open(path) as raster:
        assert raster.tags()["sheet"] == "7"


def test_pixels_and_objects_share_their_colours(tmp_path):
    raster = write_raster(tmp_path / "transitions.tif")
    objects = write_map(tmp_path / "changes.gpkg", ["x"], field="transition")
    style_transitions(raster, AWKWARD, {(0, 1): 900, (2, 1): 50, (3, 0): 7})
    style_objects(objects, "map", AWKWARD, {(2, 1): 1})
    pixels = stored_legend(raster, layer=None, field=None).classes
    (outline,) = stored_legend(objects, layer="map", field="transition").classes
    assert [row.value for row in pixels] == ["2", "10", "13"]
    assert (pixels[1].name, pixels[1].colour) == (outline.name, outline.colour)
