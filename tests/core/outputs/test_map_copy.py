import json
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from builders import METRES, UTM, box, read_band, read_layer, write_map, write_raster
from cartodiff.core.contract import results
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.inputs.maps import open_map, with_legend
from cartodiff.core.outputs import map_copy, vectors
from cartodiff.core.outputs.vectors import AttributeTable
from cartodiff.core.styles.markup import element, serialise, style_document
from cartodiff.core.styles.stored import stored_legend, stored_style, write_style
from cartodiff.core.styles.vector import Category, categorised, hatch
from cartodiff.core.tiling.grid import Grid, Tile

TWO = np.array([box(0, 0, 10, 10), box(0, 10, 10, 10)])
ODD = 2**53 + 1


def copied(source, folder, **options):
    folder.mkdir(exist_ok=True)
    map_copy.copy_map(open_map(str(source), **options), folder)
    return folder / results.MAP_COPY


def stored(path):
    """The id's name, the fields' types, and the rows without their shapes."""
    with closing(sqlite3.connect(path)) as database:
        key, _, *fields = database.execute("SELECT name, type FROM pragma_table_info('old_map')")
        rows = [(row[0], *row[2:]) for row in database.execute("SELECT * FROM old_map")]
    return key[0], dict(fields), rows


def test_a_geopackage_keeps_ids_types_values_and_heights(tmp_path):
    types = {"class": "TEXT(7)", 'a "b"; --': "INTEGER", "day": "DATE", "at": "DATETIME"}
    types |= {"scan": "BLOB", "ok": "BOOLEAN", "geom": "SMALLINT"}
    rows = {
        7: ("wood", ODD, "2020-02-29", "2020-02-29T10:00:00.000+02:00", b"\x00\xff", 1, 3),
        40: ("field", *[None] * 6),
    }
    shapes = shapely.force_3d(TWO, [5, 6])
    vectors.write_map(
        tmp_path / "m.gpkg", "m", shapes, UTM, AttributeTable(types, rows, "OBJECTID")
    )
    before = (tmp_path / "m.gpkg").read_bytes()
    copy = copied(tmp_path / "m.gpkg", tmp_path / "result")
    # A time in another zone than UTC is valid only as text.
    types["at"] = "TEXT"
    assert stored(copy) == ("OBJECTID", types, [(fid, *row) for fid, row in rows.items()])
    assert [row["shape"].wkb for row in read_layer(copy, "old_map")] == [s.wkb for s in shapes]
    assert (tmp_path / "m.gpkg").read_bytes() == before
    assert len(pyogrio.raw.read(copy, layer="old_map", bbox=box(2, 2, 1, 1).bounds)[2]) == 1


@pytest.mark.parametrize("zipped", [False, True])
def test_a_shapefile_keeps_widths_dates_and_undeclared_letters(tmp_path, zipped):
    (tmp_path / "in").mkdir()
    source = tmp_path / "in" / "m.shp"
    days = np.array(["2020-02-29", "NaT"], "datetime64[D]")
    columns = [np.array(["forêt", "pré"], object), days, np.array([ODD, 0])]
    pyogrio.raw.write(
        source,
        shapely.to_wkb(TWO),
        columns,
        ["class", "day", "big"],
        field_mask=[None, None, np.array([False, True])],
        geometry_type="Polygon",
        crs=UTM.to_wkt(),
    )
    source.with_suffix(".cpg").unlink()
    if zipped:
        with zipfile.ZipFile(source := tmp_path / "m.zip", "w") as archive:
            for path in (tmp_path / "in").iterdir():
                archive.write(path, f"in/{path.name}")
    _, types, rows = stored(copied(source, tmp_path / "result"))
    assert types == {"class": "TEXT(80)", "day": "DATE", "big": "INTEGER"}
    assert rows == [(0, "forêt", "2020-02-29", ODD), (1, "pré", None, None)]


def test_geojson_keeps_time_zones_and_lists(tmp_path):
    facts = {"class": "wood", "at": "2020-02-29T10:00:00+02:00", "tags": ["a", "b"], "ok": True}
    feature = {"type": "Feature", "properties": facts}
    feature["geometry"] = shapely.box(9, 45, 9.1, 45.1).__geo_interface__
    source = tmp_path / "m.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    _, types, rows = stored(copied(source, tmp_path / "result"))
    assert list(types.values()) == ["TEXT", "TEXT", "TEXT", "BOOLEAN"]
    assert rows == [(0, "wood", facts["at"], '[ "a", "b" ]', 1)]


def test_a_layer_without_a_class_field_gets_one(tmp_path):
    shapes = np.array([box(0, 0, 5, 5), box(20, 20, 5, 5)])
    table = AttributeTable({"id": "INTEGER"}, {1: (5,), 2: (6,)})
    vectors.write_map(tmp_path / "m.gpkg", "ponds", shapes, UTM, table)
    copy = copied(tmp_path / "m.gpkg", tmp_path / "result", unmapped="background")
    assert stored(copy)[2] == [(1, 5, "ponds"), (2, 6, "ponds")]


@pytest.fixture
def hatched(tmp_path):
    """A map whose style hatches its classes, and has labels."""
    path = tmp_path / "m.gpkg"
    write_map(path, list(zip(TWO, ["wood", "field"], strict=True)))
    looks = [Category((v,), v, hatch(c)) for v, c in (("wood", "#004400"), ("field", "#eeee00"))]
    write_style(
        path, "map", serialise(style_document(categorised("class", looks), element("labeling")))
    )
    return open_map(str(path))


def style_of(land_map, folder):
    map_copy.copy_map(land_map, folder)
    path = folder / results.MAP_COPY
    colours = {
        c.value: c.colour for c in stored_legend(path, layer="old_map", field="class").classes
    }
    return serialise(stored_style(path, layer="old_map")), colours


def test_the_style_is_kept_and_gains_classes_that_it_lacks(hatched, tmp_path):
    legend = Legend((LandClass("water", "water", "#0000ff"), *hatched.legend.classes))
    qml, colours = style_of(with_legend(hatched, legend), tmp_path)
    assert "LinePatternFill" in qml and "<labeling" in qml
    assert colours == {"wood": "#004400", "field": "#eeee00", "water": "#0000ff"}


def test_the_colours_that_the_user_last_saw_replace_those_in_the_file(hatched, tmp_path):
    legend = hatched.legend.styled_as(Legend((LandClass("wood", "wood", "#123456"),)))
    qml, colours = style_of(replace(hatched, legend=legend), tmp_path)
    assert "<labeling" in qml
    assert colours == {"wood": "#123456", "field": "#eeee00"}


def test_a_raster_keeps_its_whole_grid_and_palette(tmp_path, monkeypatch):
    values = (np.arange(600).reshape(20, 30) % 3 + 1).astype(np.uint8)
    source = write_raster(tmp_path / "m.tif", values, nodata=9)
    with rasterio.open(source, "r+") as dataset:
        dataset.write_colormap(1, {1: (1, 2, 3, 255), 2: (4, 5, 6, 255), 3: (7, 8, 9, 255)})
    monkeypatch.setattr(map_copy, "LARGEST_DOWNLOAD_PX", 100)
    grid, run = Grid(UTM, METRES, 20, 30), Tile(4, 5, 6, 7)
    map_copy.copy_map(open_map(source), tmp_path, within=grid.at(run))
    part = grid.whole
    assert np.array_equal(
        read_band(tmp_path / results.MAP_RASTER_COPY), values[part.inside(grid.whole)]
    )
    with rasterio.open(tmp_path / results.MAP_RASTER_COPY) as copy:
        assert (copy.transform, copy.nodata) == (grid.at(part).transform, 9)
        assert copy.colormap(1)[2] == (4, 5, 6, 255)
