"""The engine must see in a layer what QGIS shows, whatever the file says."""

import json
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from cartodiff.core.contract.errors import Cancelled, UserError
from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.ui.layers.copies import CopyStore
from cartodiff.ui.layers.files import open_stored
from cartodiff.ui.layers.guesses import guess_layers
from cartodiff.ui.layers.inputs import JobInputs
from cartodiff.ui.layers.legend import legend_of
from osgeo import gdal, ogr
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGeometry,
    QgsPointXY,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRendererCategory,
    QgsRuleBasedRenderer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis_desk import categorise, run_in_engine

UTM_33 = QgsCoordinateReferenceSystem("EPSG:32633")
RASTERS = """
import numpy as np
from affine import Affine
from builders import METRES, write_raster
values = np.arange(1, 49, dtype="uint16").reshape(3, 4, 4)
write_raster("bare.tif", values, crs=None)
write_raster("nodata.tif", values, nodata=1)
write_raster("rotated.tif", values, crs=None, transform=METRES @ Affine.rotation(90))
write_raster("rgba.tif", np.full((4, 4, 4), 200, "uint8"), crs=None, photometric="RGB", alpha="YES")
"""
READ_IMAGE = """
import json, sys, rasterio
with rasterio.open(sys.argv[1]) as r:
    print(json.dumps([r.crs.to_epsg(), r.nodata, r.dtypes[0], r.read()[:, 0, 0].tolist()]))
"""


def for_engine(layer, folder, is_cancelled=lambda: False):
    inputs = JobInputs()
    job = DetectJob(map=inputs.source(layer))
    return inputs.write(job, CopyStore(folder, lambda event: None, is_cancelled)).map


def content(layer):
    return {f.id(): (f["class"], f.geometry().area()) for f in layer.getFeatures()}


def saved_as(layer, path, driver, *creation, encoding="UTF-8"):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = driver, encoding
    options.datasourceOptions = list(creation)
    layer = layer.materialize(QgsFeatureRequest().setSubsetOfAttributes(["class"], layer.fields()))
    QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, str(path), QgsCoordinateTransformContext(), options
    )
    return path


@pytest.fixture(scope="module")
def rasters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rasters & <odd> names")
    run_in_engine(folder, RASTERS)
    return folder


def test_plain_files_are_not_copied(village, tmp_path):
    for layer in (village.map, village.after):
        assert for_engine(layer, tmp_path / "copies") == layer.source()
    assert not (tmp_path / "copies").exists()


def test_a_filter_and_unsaved_edits_are_seen_and_ids_are_kept(village, tmp_path):
    layer, stored = village.map, content(village.map)
    layer.setSubsetString("class <> 'water'")
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().lookupField("class"), "heath")
    layer.deleteFeature(3)
    drawn = QgsFeature(layer.fields())
    drawn.setAttributes(["Autogenerate", "pond"])
    drawn.setGeometry(QgsGeometry.fromWkt("POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))"))
    layer.addFeature(drawn)
    expected = {17 if i < 0 else i: seen for i, seen in content(layer).items()}
    copy = QgsVectorLayer(for_engine(layer, tmp_path))
    assert content(copy) == expected
    assert (expected[1], expected[17], len(expected)) == (("heath", 4096), ("pond", 4), 12)
    assert copy.fields().names() == layer.fields().names()
    assert layer.isModified()
    assert content(QgsVectorLayer(str(village.folder / "map.gpkg"))) == stored
    layer.rollBack()


@pytest.mark.parametrize("kind", ["memory", "spatialite", "virtual", "shapefile"])
def test_layers_that_only_qgis_reads(village, tmp_path, kind):
    if kind == "memory":
        layer = village.map.materialize(QgsFeatureRequest())
        layer.dataProvider().changeAttributeValues({2: {0: 1}})  # Its field fid now repeats.
    elif kind == "spatialite":
        path = saved_as(village.map, tmp_path / "db.sqlite", "SQLite", "SPATIALITE=YES")
        layer = QgsVectorLayer(f"dbname='{path}' table=\"db\" (geometry)", "db", "spatialite")
    elif kind == "virtual":
        layer = QgsVectorLayer("?query=select class, geometry from map", "query", "virtual")
    else:
        layer = QgsVectorLayer(str(saved_as(village.map, tmp_path / "map.shp", "ESRI Shapefile")))
    copy = QgsVectorLayer(for_engine(layer, tmp_path))
    assert len(content(layer)) == 16
    assert content(copy) == content(layer)
    assert copy.crs() == village.map.crs()


def test_a_copy_is_rewritten_only_when_the_layer_has_changed(village, tmp_path):
    layer, folder = village.map.materialize(QgsFeatureRequest()), tmp_path / "copies"
    first = Path(for_engine(layer, folder))
    written = first.stat().st_mtime_ns
    assert for_engine(layer, folder) == str(first)
    layer.dataProvider().changeAttributeValues({1: {1: "heath"}})
    second = for_engine(layer, folder)
    layer.setCrs(UTM_33)
    third = for_engine(layer, folder)
    assert len({str(first), second, third}) == len(list(folder.iterdir())) == 3
    assert QgsVectorLayer(third).crs() == UTM_33
    assert first.stat().st_mtime_ns == written


def test_a_copy_that_is_cancelled_or_has_no_room_leaves_nothing(village, tmp_path):
    layer = village.map.materialize(QgsFeatureRequest())
    with pytest.raises(Cancelled):
        for_engine(layer, tmp_path / "copies", lambda: True)
    assert not list((tmp_path / "copies").iterdir())
    with pytest.raises(UserError, match="cannot be written to"):
        for_engine(layer, village.model / "inputs")


@pytest.mark.parametrize(
    ("name", "seen"),
    [
        ("bare", [32633, None, "uint16", [1, 17, 33]]),
        ("nodata", [32633, 1, "uint16", [1, 17, 33]]),
        ("rotated", [32633, None, "uint16", [13, 29, 45, 65535]]),
        ("rgba", [32633, None, "uint8", [200, 200, 200, 200]]),
    ],
)
def test_a_crs_that_only_the_project_knows(rasters, tmp_path, name, seen):
    layer = QgsRasterLayer(str(rasters / f"{name}.tif"), name)
    layer.setCrs(UTM_33)
    copy = for_engine(layer, tmp_path)
    assert json.loads(run_in_engine(tmp_path, READ_IMAGE, copy)) == seen
    assert QgsRasterLayer(copy).extent() == layer.extent()
    assert bool(list(tmp_path.rglob("*.tif"))) == (name in ("rotated", "rgba"))


def test_a_nodata_value_that_only_the_project_knows(rasters, tmp_path):
    layer = QgsRasterLayer(str(rasters / "nodata.tif"), "photo")
    for band in (1, 2, 3):
        layer.dataProvider().setUserNoDataValue(band, [QgsRasterRange(2, 2)])
    with pytest.raises(UserError, match="more than one NoData value"):
        for_engine(layer, tmp_path)
    for band in (1, 2, 3):
        layer.dataProvider().setUseSourceNoDataValue(band, False)
    copy = QgsRasterLayer(for_engine(layer, tmp_path))
    known = [
        copy.dataProvider().sample(QgsPointXY(x, 4_999_999.5), 1)[1] for x in (5e5 + 0.5, 5e5 + 1.5)
    ]
    assert known == [True, False]


def test_an_image_in_a_zip_file(rasters, tmp_path):
    archive = shutil.make_archive(tmp_path / "photos", "zip", rasters)
    layer = QgsRasterLayer(f"/vsizip/{archive}/nodata.tif", "zipped")
    seen = json.loads(run_in_engine(tmp_path, READ_IMAGE, for_engine(layer, tmp_path)))
    assert seen == [32632, 1, "uint16", [1, 17, 33]]


def test_names_and_colours_come_from_rules_too(village):
    root = QgsRuleBasedRenderer.Rule(None)
    for condition, label, colour in (
        ("class = 'water'", "Wet", "#0000ff"),
        ("class <> 'water'", "Dry", "#ffff00"),
    ):
        symbol = QgsFillSymbol.createSimple({"color": colour})
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, filterExp=condition, label=label))
    assert legend_of(village.map, "class") is None
    village.map.setRenderer(QgsRuleBasedRenderer(root))
    assert [(c.name, c.colour) for c in legend_of(village.map, "class").classes] == [
        ("Wet", "#0000ff"),
        ("Dry (forest)", "#ffff00"),
        ("Dry (town)", "#ffff00"),
    ]


def test_a_category_without_a_polygon_is_in_the_legend(village):
    symbols = (QgsFillSymbol.createSimple({"color": c}) for c in ("red", "blue", "white"))
    rows = zip(("town", "quarry", ""), symbols, ("Town", "Quarry", "Others"), strict=True)
    categories = [QgsRendererCategory(*row) for row in rows]
    village.map.setRenderer(QgsCategorizedSymbolRenderer("class", categories))
    names = {c.value: c.name for c in legend_of(village.map, "class").classes}
    assert names["quarry"] == "Quarry" and "" not in names


@pytest.mark.parametrize(
    ("names", "guessed"),
    [
        (("ortho_2024", "ortho_2018"), ("ortho_2024", "ortho_2018")),
        (("old", "new"), ("new", "old")),
        (("north", "south"), (None, None)),
    ],
)
def test_an_earlier_image_is_guessed_only_from_its_name(village, project, names, guessed):
    categorise(village.map, "class", {"water": ("Lake", "#0000ff")})
    for layer, name in zip((village.before, village.after), names):  # noqa: B905 - Python 3.9
        layer.setName(name)
    guess = guess_layers(project)
    assert guess.map is village.map
    assert ((guess.after.name(), guess.before.name()) if guess.before else (None, None)) == guessed


def test_a_shapefile_is_read_in_the_layers_encoding_or_the_jobs(village, tmp_path):
    russian = village.map.materialize(QgsFeatureRequest())
    russian.dataProvider().changeAttributeValues({1: {1: "Пашня"}})
    path = saved_as(russian, tmp_path / "map.shp", "ESRI Shapefile", encoding="windows-1251")
    path.with_suffix(".cpg").unlink()
    layer = QgsVectorLayer(str(path))
    layer.setProviderEncoding("windows-1251")
    assert content(QgsVectorLayer(for_engine(layer, tmp_path)))[0][0] == "Пашня"

    def with_encoding():
        inputs, events = JobInputs(), []
        job = DetectJob(map=inputs.source(layer), encoding="KOI8-R")
        return inputs.write(job, CopyStore(tmp_path, events.append, lambda: False)).map, events

    assert with_encoding() == (str(path), [])
    layer.setSubsetString("class <> 'water'")
    copy, events = with_encoding()
    assert copy.endswith(".gpkg") and "encoding of its layer" in events[0].text


def test_an_image_without_a_crs_is_left_to_the_engine(rasters, tmp_path):
    path = str(rasters / "bare.tif")
    assert for_engine(QgsRasterLayer(path, "photo"), tmp_path) == path


def test_a_geodatabases_domain_names_its_classes_in_a_copy_too(village, tmp_path):
    path = str(saved_as(village.map, tmp_path / "coded.gpkg", "GPKG"))
    file = ogr.Open(path, 1)
    names = {"water": "Lakes", "forest": "Woods", "town": "Houses"}
    file.AddFieldDomain(ogr.CreateCodedFieldDomain("kinds", "", ogr.OFTString, 0, names))
    field, table = ogr.FieldDefn("class"), file.GetLayer(0)
    field.SetDomainName("kinds")
    table.AlterFieldDefn(table.FindFieldIndex("class", True), field, ogr.ALTER_DOMAIN_FLAG)
    del table, file
    gdb = str(tmp_path / "coded.gdb")
    gdal.VectorTranslate(gdb, path, format="OpenFileGDB")
    script = (
        "import sys; from cartodiff.core.inputs.maps import open_map\n"
        "print(*(own.name for path in sys.argv[1:] for own in open_map(path).legend.classes))"
    )
    shown = run_in_engine(tmp_path, script, gdb, for_engine(QgsVectorLayer(gdb, "coded"), tmp_path))
    assert shown.split() == ["Woods", "Houses", "Lakes"] * 2


def test_a_results_style_fetches_no_symbol(village, tmp_path):
    path = str(saved_as(village.map, tmp_path / "changes.gpkg", "GPKG"))
    categorise(layer := QgsVectorLayer(path), "class", {"water": ("Lake", "#0000ff")})
    layer.saveStyleToDatabase("own", "", True, "")
    assert open_stored(path, "").renderer().type() == "categorizedSymbol"
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        symbol = f'<Option name="svgFile" value="http://127.0.0.1:{own.getsockname()[1]}/a.svg"/>'
        with closing(sqlite3.connect(path)) as database, database:
            change = "UPDATE layer_styles SET styleQML = replace(styleQML, '</qgis>', ?)"
            database.execute(change, [f"{symbol}</qgis>"])
        assert open_stored(path, "").renderer().type() == "singleSymbol"
