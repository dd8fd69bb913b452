"""What a layer holds and declares comes through `update`, and nobody's edits are lost to it."""

import json
import struct
import subprocess
import sys

import numpy as np
import pyogrio.raw
import pytest
import shapely
from builders import METRES, UTM, box, read_layer, scored_result
from cartodiff.api import RefineJob, UpdateJob, run
from cartodiff.core.contract import results
from cartodiff.core.contract.units import Mmu
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.outputs import vectors
from cartodiff.core.outputs.geopackage import connect, own_table
from cartodiff.core.outputs.map_copy import copy_map
from cartodiff.core.outputs.wkb import Linework, WkbType, read_shapes
from cartodiff.core.tiling.grid import Grid
from verdicts import decide

WEST, EAST, POND = box(0, 0, 100, 100), box(0, 100, 100, 100), box(20, 20, 30, 40)
CLASSES = np.array(["grass", "water"], object)
CIRCLE = np.array([(500_060, 4_999_930), (500_090, 4_999_930), (500_060, 4_999_930)])

DIE_AT_THE_LAST_MOVE = """
import os, pathlib, sys
from cartodiff.api import UpdateJob, run
move = pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os._exit(9) if str(b) == sys.argv[2] else move(a, b)
run(UpdateJob(sys.argv[1], sys.argv[2]))
"""


def wkb(kind, members):
    body = members.astype("<f8").tobytes() if isinstance(members, np.ndarray) else b"".join(members)
    return struct.pack("<BII", 1, kind, len(members)) + body


def layer(path, shapes=(WEST.wkb, EAST.wkb), fields=None, **options):
    fields = {"class": CLASSES, **(fields or {})}
    options = {"layer": "cover", "crs": UTM.to_wkt(), "geometry_type": "Unknown", **options}
    pyogrio.raw.write(path, np.array(shapes, object), [*fields.values()], [*fields], **options)
    return path


def sql(path, script):
    with connect(path, write=True) as database:
        if script.endswith(";"):
            return database.executescript(script)
        return database.execute(script).fetchall()


def reviewed(source, change=POND):
    spots = [(np.s_[20:50, 120:160], "grass", 0.9)]
    result = scored_result(
        source.parent / "result", source, (100, 200), spots, mmu=Mmu.parse("9m2")
    )
    decide(result, change, from_class="grass", to_class="water")
    return result


def updated(source, change=POND):
    """The output's path, and its rows."""
    out = source.parent / "out.gpkg"
    run(UpdateJob(reviewed(source, change).folder, out))
    with own_table(out, "updated") as table:
        return out, list(table.select())


@pytest.mark.parametrize("name", ["map.gpkg", "map.fgb"])
def test_arcs_stay_also_in_a_feature_that_is_cut(tmp_path, name):
    circle = wkb(8, CIRCLE)
    shapes = wkb(10, [wkb(2, np.array(WEST.exterior.coords)), circle]), wkb(10, [circle])
    _, rows = updated(layer(tmp_path / name, shapes))
    assert shapes[1] in [row.shape for row in rows]
    assert sum(circle in row.shape for row in rows) == 2
    assert shapely.coverage_is_valid(read_shapes([row.shape for row in rows]))


def test_what_is_left_of_an_arc_is_an_arc():
    linework = Linework()
    (disc,) = linework.read([wkb(10, [wkb(8, CIRCLE)])])
    assert disc.area == pytest.approx(np.pi * 15**2, rel=1e-3)
    part = disc.difference(box(0, 80, 100, 100))
    written = linework.write(part, WkbType(10))
    assert len(written) < 400
    assert read_shapes([written])[0].symmetric_difference(part).area < 0.2


@pytest.mark.parametrize("name", ["map.gpkg", "map.shp"])
def test_measures_stay(tmp_path, name):
    def measured(shape):
        points = shapely.get_coordinates(shapely.orient_polygons(shape, exterior_cw=True))
        return wkb(2003, [wkb(0, np.column_stack([points, np.full(5, 7.0)]))[5:]])

    options = {"layer_options": {"SHPT": "POLYGONM"}} if name == "map.shp" else {}
    _, rows = updated(layer(tmp_path / name, [measured(WEST), measured(EAST)], **options))
    assert rows[1].shape == measured(EAST) and all(WkbType.of(row.shape).m for row in rows)


def test_all_that_a_geopackage_declares_comes_through(tmp_path):
    source = layer(
        tmp_path / "map.gpkg", layer_metadata={"NOTE": "ours"}, layer_options={"FID": "OID"}
    )
    sql(
        source,
        """CREATE TABLE kinds (kind TEXT PRIMARY KEY); INSERT INTO kinds VALUES ('a');
        ALTER TABLE cover ADD kind TEXT REFERENCES kinds (kind);
        ALTER TABLE cover ADD state TEXT NOT NULL DEFAULT 'new' CHECK (state <> '');
        ALTER TABLE cover ADD ref INTEGER; UPDATE cover SET ref = 5 * OID, state = 'old';
        CREATE UNIQUE INDEX cover_ref ON cover (ref);
        INSERT INTO gpkg_metadata (id, md_standard_uri, metadata)
            VALUES (9, 'http://gdal.org', '<CoordinatePrecision xy_resolution="0.01"/>');
        INSERT INTO gpkg_metadata_reference (reference_scope, table_name, column_name, md_file_id)
            VALUES ('column', 'cover', 'geom', 9);
        CREATE TABLE gpkg_data_columns (table_name, column_name, name, constraint_name);
        INSERT INTO gpkg_data_columns VALUES ('cover', 'class', 'Kind of cover', 'covers');
        CREATE TABLE gpkg_data_column_constraints (constraint_name, constraint_type, value);
        INSERT INTO gpkg_data_column_constraints VALUES ('covers', 'enum', 'grass');
        CREATE TABLE layer_styles (id INTEGER PRIMARY KEY, f_table_catalog, f_table_schema,
            f_table_name, f_geometry_column, styleName, styleQML, styleSLD, useAsDefault,
            description, owner, update_time);
        INSERT INTO layer_styles (f_table_name, styleName) VALUES ('cover', 'print');""",
    )
    out, rows = updated(source, shapely.affinity.rotate(POND, 17))
    assert rows[2].values == {
        "class": "water",
        "kind": None,
        "state": "new",
        "ref": 11,
        "parent_id": 1,
    }
    points = 100 * shapely.get_coordinates(read_shapes([row.shape for row in rows]))
    assert np.abs(points - points.round()).max() < 1e-6
    everything = str(sql(out, "SELECT sql FROM sqlite_master WHERE tbl_name = 'updated'"))
    assert all(text in everything for text in ('"OID"', "CHECK (state", "UNIQUE INDEX"))
    assert sql(out, "SELECT count(*) FROM gpkg_data_columns WHERE name = 'Kind of cover'") == [(2,)]
    assert sql(out, "SELECT value FROM gpkg_data_column_constraints, kinds") == [("grass",)]
    assert ("print",) in sql(
        out, "SELECT styleName FROM layer_styles WHERE f_table_name = 'updated'"
    )
    assert sql(out, "PRAGMA user_version") == [(10300,)]
    assert sql(out, "SELECT rtreecheck('rtree_updated_geom')") == [("ok",)]
    assert pyogrio.read_info(out, layer="updated")["layer_metadata"]["NOTE"] == "ours"


def test_triggers_come_through_and_fire_for_the_edits_alone(tmp_path):
    source = layer(tmp_path / "map.gpkg")
    sql(
        source,
        """ALTER TABLE cover ADD version INTEGER DEFAULT 1; CREATE TABLE history (class TEXT);
        CREATE TRIGGER counts AFTER UPDATE ON cover WHEN NEW.version = OLD.version
            BEGIN UPDATE cover SET version = version + 1 WHERE fid = NEW.fid; END;
        CREATE TRIGGER "keeps a log" AFTER INSERT ON cover
            BEGIN INSERT INTO history VALUES (NEW.class); END;
        CREATE TRIGGER alien AFTER INSERT ON cover BEGIN SELECT of_another_program(1); END;""",
    )
    out, rows = updated(source)
    assert [row.values["version"] for row in rows] == [2, 1, 1]
    assert sql(out, "SELECT class FROM history") == [("water",)]
    sql(out, "UPDATE revised SET class = 'wood' WHERE fid = 2")
    assert sql(out, "SELECT version FROM revised") == [(1,), (2,)]


def test_times_in_another_zone_keep_it_as_text_so_that_the_file_is_valid(tmp_path):
    source = layer(tmp_path / "map.gpkg")
    utc, zoned = "2020-07-01T10:00:00.000Z", "2020-07-01T10:00:00.000-03:00"
    sql(source, "ALTER TABLE cover ADD utc DATETIME; ALTER TABLE cover ADD zoned DATETIME;")
    sql(source, f"UPDATE cover SET utc = '{utc}', zoned = '{zoned}'")
    out, rows = updated(source)
    assert (rows[1].values["utc"], rows[1].values["zoned"]) == (utc, zoned)
    declared = dict(sql(out, "SELECT name, type FROM pragma_table_info('updated')"))
    assert (declared["utc"], declared["zoned"]) == ("DATETIME", "TEXT")


def test_text_stays_text_and_ids_stay_with_their_features(tmp_path):
    facts = {"plot": "14:07", "seen": [True, False], "big": None}
    features = [
        {"type": "Feature", "id": fid, "geometry": shape.__geo_interface__, "properties": own}
        for fid, shape, own in (
            (None, WEST, facts | {"class": "grass"}),
            (0, EAST, facts | {"class": "water", "big": 2**60 + 1}),
        )
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    source = tmp_path / "map.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    _, (water, *_) = updated(source)
    assert (water.fid, water.values["plot"], water.values["big"]) == (0, "14:07", 2**60 + 1)
    assert json.loads(water.values["seen"]) == [True, False]
    polygons = tmp_path / "result" / results.CHANGES
    assert sql(polygons, "SELECT big FROM polygons") == [(2**60 + 1,)]


@pytest.mark.parametrize(("name", "day"), [("map.shp", "2021-02-30"), ("map.gpkg", "0000-01-01")])
def test_an_impossible_date_is_kept_as_it_is(tmp_path, name, day):
    source = layer(tmp_path / name, fields={"day": np.array(["2021-02-28"] * 2, "datetime64[D]")})
    if name == "map.shp":
        table = source.with_suffix(".dbf")
        table.write_bytes(table.read_bytes().replace(b"20210228", b"20210230"))
    else:
        sql(source, f"UPDATE cover SET day = '{day}';")
    assert updated(source)[1][1].values["day"] == day


@pytest.mark.parametrize("name", ["map.gpkg", "map.shp"])
def test_of_a_large_map_only_the_part_near_the_imagery_is_parsed(tmp_path, name):
    shapes = shapely.to_wkb([box(0, 100 * n, 100, 100) for n in range(5100)])
    classes = np.array(["grass"] * 5099 + ["water"], object)
    source = layer(tmp_path / name, shapes, {"class": classes})
    land_map = open_map(str(source), within=Grid(UTM, METRES, 100, 200))
    assert len(land_map.layer.features) < 10 and len(land_map.legend) == 2
    copy_map(land_map, tmp_path)
    assert sql(tmp_path / results.MAP_COPY, "SELECT count(*), max(class) FROM old_map") == [
        (5100, "water")
    ]


def test_an_output_that_was_edited_is_kept(tmp_path):
    folder, out = reviewed(layer(tmp_path / "map.gpkg")).folder, tmp_path / "out.gpkg"
    for _ in range(2):
        run(UpdateJob(folder, out))
        sql(out, "PRAGMA journal_mode = WAL;")
    assert not list(tmp_path.glob("*kept*"))
    sql(out, "UPDATE updated SET class = 'mine';")
    run(UpdateJob(folder, out))
    assert sql(tmp_path / "out-kept-1.gpkg", "SELECT DISTINCT class FROM updated") == [("mine",)]


def test_a_layer_that_was_added_to_a_result_outlives_refine(tmp_path):
    folder = reviewed(layer(tmp_path / "map.gpkg")).folder
    table = vectors.AttributeTable({"note": "TEXT"}, {4: ("look",)})
    vectors.write_map(folder / results.CHANGES, "notes", np.array([POND]), UTM, table)
    run(RefineJob(folder, mmu="20m2"))
    assert [row["note"] for row in read_layer(folder / results.CHANGES, "notes")] == ["look"]


def test_a_killed_update_leaves_the_earlier_output_and_the_next_cleans_up(tmp_path):
    folder, out = reviewed(layer(tmp_path / "map.gpkg")).folder, tmp_path / "out.gpkg"
    run(UpdateJob(folder, out))
    earlier, files = out.read_bytes(), set(tmp_path.iterdir())
    assert subprocess.run([sys.executable, "-c", DIE_AT_THE_LAST_MOVE, folder, out]).returncode == 9
    assert out.read_bytes() == earlier and set(tmp_path.iterdir()) > files
    run(UpdateJob(folder, out))
    assert set(tmp_path.iterdir()) == files
