"""From a result folder and its verdicts to the GeoPackage."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from affine import Affine
from builders import (
    METRES,
    UTM,
    box,
    edit_run,
    read_band,
    read_layer,
    scored_result,
    write_map,
    write_raster,
)
from cartodiff.cli.commands import run_job
from cartodiff.core.contract import results, verdicts
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.events import Notice
from cartodiff.core.contract.jobs.update import UpdateJob, update_layers
from cartodiff.core.contract.profile import Profile
from cartodiff.core.contract.units import Mmu
from cartodiff.core.inputs.projection import project_shapes
from cartodiff.core.outputs import vectors
from cartodiff.core.outputs.vectors import AttributeTable
from cartodiff.core.styles.stored import stored_legend
from rasterio.crs import CRS
from verdicts import decide

WEST, EAST, SOUTH = box(0, 0, 100, 100), box(0, 100, 100, 100), box(100, 0, 20, 200)
POND, MMU = box(20, 20, 30, 40), Mmu.parse("50m2")
TYPES = {"class": "TEXT(5)", "owner": "TEXT(20)", "surveyed": "DATE"}
ROWS = {3: ("field", "=1+1", "2019-05-01"), 8: ("wood", None, None), 9: ("water", "b", None)}


def result_of(folder, *, crs=UTM, **cut):
    shapes = project_shapes(np.array([WEST, EAST, SOUTH]), UTM, crs)
    vectors.write_map(folder / "map.gpkg", "map", shapes, crs, AttributeTable(TYPES, ROWS))
    spots = [(np.s_[20:50, 20:60], "water", 0.9), (np.s_[70:90, 20:40], "water", 0.6)]
    return scored_result(folder / "result", folder / "map.gpkg", (120, 200), spots, mmu=MMU, **cut)


@pytest.fixture
def result(tmp_path):
    return result_of(tmp_path)


def update(result, **options):
    """The output's path, the figures and the warnings."""
    out, events = result.folder.parent / "new.gpkg", []
    finished = run_job(UpdateJob(str(result.folder), **{"out": str(out), **options}), events.append)
    assert all(layer.path.exists() for layer in update_layers(finished.output, finished.figures))
    warnings = [event.text for event in events if isinstance(event, Notice) and event.warning]
    return out, finished.figures, " ".join(warnings)


def areas(path, layer="updated"):
    return {r["fid"]: (r["class"], round(r["shape"].area)) for r in read_layer(path, layer)}


def with_class(result, record):
    return edit_run(result, lambda run: run["legend"].append(record))


def test_the_layers_and_their_fields(result, tmp_path):
    step = decide(result, POND, from_class="field", to_class="water", note="<b>", score=0.9)
    decide(
        result, box(20, 120, 20, 20), verdicts.MAP_WAS_WRONG, from_class="wood", to_class="field"
    )
    decide(result, box(70, 20, 20, 20), verdicts.FALSE_ALARM, from_class="field", to_class="water")
    (tmp_path / "map.gpkg").unlink()
    out, figures, warnings = update(result)

    revised = {3: ("field", 10_000), 8: ("wood", 9600), 9: ("water", 4000), 10: ("field", 400)}
    assert areas(out, "revised") == revised
    assert areas(out) == {**revised, 3: ("field", 8800), 11: ("water", 1200)}
    with closing(sqlite3.connect(out)) as database:
        types = dict(database.execute("SELECT name, type FROM pragma_table_info('updated')"))
        rows = {row[0]: row[2:] for row in database.execute("SELECT * FROM updated")}
        _, change = (row[2:] for row in database.execute("SELECT * FROM changes"))
    assert types == {"fid": "INTEGER", "geom": "POLYGON", **TYPES, "parent_id": "INTEGER"}
    assert (rows[3], rows[9]) == ((*ROWS[3], 3), (*ROWS[9], None))
    assert rows[11] == ("water", None, None, 3)
    assert change == (
        *("field", "water", "field → water", "real change", 1200, 3),
        *("reviewer-a", step.time.replace("+00:00", "Z"), "0" * 64, 0.9, "detected", "<b>"),
    )
    assert (figures["changes_m2"], figures["corrections_m2"], warnings) == (1200, 400, "")
    for layer in ("updated", "revised"):
        assert stored_legend(out, layer=layer, field="class") == result.legend


def test_a_map_in_degrees_keeps_its_crs_and_gets_true_areas(tmp_path):
    result = result_of(tmp_path, crs=CRS.from_epsg(4326))
    found = read_layer(result.folder / results.CHANGES, "objects")[0]
    decide(result, found["shape"], from_class="field", to_class="water")
    out, figures, _ = update(result)
    assert pyogrio.read_info(out, layer="updated")["crs"] == "EPSG:4326"
    assert figures["changes_m2"] == pytest.approx(1200, abs=0.1)


def test_a_verdict_on_a_polygon_changes_all_of_it_or_what_was_not_refused(result):
    on_polygon = {"level": verdicts.POLYGON, "to_class": "water"}
    decide(result, EAST, **on_polygon, from_class="wood", whole=True)
    decide(result, WEST, **on_polygon, from_class="field")
    expected = {3: ("field", 8400), 8: ("water", 10_000), 9: ("water", 4000)}
    assert areas(update(result)[0]) == {**expected, 10: ("water", 400), 11: ("water", 1200)}
    decide(result, box(70, 20, 20, 20), verdicts.FALSE_ALARM)
    assert areas(update(result)[0]) == {**expected, 3: ("field", 8800), 10: ("water", 1200)}


def test_conflicts_and_idle_verdicts_are_reported_and_not_applied(result):
    decide(result, POND, to_class="water")
    decide(result, POND, verdicts.FALSE_ALARM, reviewer="reviewer-b")
    decide(result, box(20, 120, 20, 20), to_class="wood")
    decide(result, box(60, 120, 20, 20), to_class="lava")
    out, figures, warnings = update(result)
    assert (figures["conflicts"], figures["not_applied"], figures["changes"]) == (2, 2, 0)
    assert "reviewers disagree (at 500040 4999965)" in warnings
    assert "as the map has that class there already (at 500130 4999970)" in warnings
    assert "legend lacks its class (at 500130 4999930)" in warnings
    assert len(areas(out)) == 3 and not read_layer(out, "changes")


def test_a_change_whose_new_ground_is_snapped_away_is_not_said_to_be_in_the_map(result):
    decide(result, box(20, 97, 20, 12), to_class="wood")
    _, figures, warnings = update(result)
    assert figures["changes"] == 0 and "the rest is too narrow" in warnings and "--snap" in warnings


def test_without_verdicts_the_map_is_as_it_was(result):
    out, _, warnings = update(result)
    assert [row["shape"] for row in read_layer(out, "updated")] == [WEST, EAST, SOUTH]
    assert "No change has been accepted" in warnings


@pytest.mark.parametrize(
    ("profile", "option", "squared"),
    [
        (None, None, False),
        (None, "Water, wood", True),
        (("water",), None, True),
        (("water",), "none", False),
    ],
)
def test_the_option_or_else_the_profile_says_what_to_square(tmp_path, profile, option, squared):
    result = result_of(tmp_path, profile=profile and Profile("own", buildings=profile))
    corner = shapely.Polygon(shapely.get_coordinates(box(20, 20, 12, 14))[:3])
    decide(result, corner, from_class="field", to_class="water")
    shape = read_layer(update(result, buildings=option)[0], "changes")[0]["shape"]
    sides = np.diff(shapely.get_coordinates(shape) @ [1, 1j])
    assert np.allclose((sides[1:] / sides[:-1]).real, 0, atol=1e-6) == squared


def test_a_class_that_is_new_to_the_map_widens_its_field(result):
    result = with_class(result, {"value": "solar park", "colour": "#112233"})
    decide(result, POND, to_class="solar park")
    out, *_ = update(result)
    assert areas(out)[10] == ("solar park", 1200)
    assert stored_legend(out, layer="updated", field="class").find("solar park") is not None
    with closing(sqlite3.connect(out)) as database:
        assert ("class", "TEXT(10)") in database.execute(
            "SELECT name, type FROM pragma_table_info('updated')"
        )


def test_fields_that_go_with_the_class_follow_it(tmp_path):
    codes = [1 + number % 2 for number in range(60)]
    strips = [(box(0, 20 * number, 40, 20), code) for number, code in enumerate(codes)]
    names = [("", "Field", "Wood")[code] for code in codes]
    path = write_map(tmp_path / "map.gpkg", strips, name=names, plot=list(range(60)))
    result = scored_result(tmp_path / "result", path, (40, 1200), [], mmu=MMU)
    decide(result, box(0, 0, 20, 20), from_class="1", to_class="2")
    new = read_layer(update(result)[0], "updated")[-1]
    assert (new["class"], new["name"], new["plot"]) == (2, "Wood", 60)

    result = with_class(result, {"value": "lava", "colour": "#112233"})
    decide(result, box(0, 100, 20, 20), to_class="lava")
    with pytest.raises(UserError, match="holds numbers"):
        update(result)


def test_old_defects_get_a_layer_and_no_warning(tmp_path):
    path = write_map(tmp_path / "map.gpkg", [(WEST, "field"), (box(0, 99, 100, 100), "water")])
    result = scored_result(tmp_path / "result", path, (100, 200), [], mmu=MMU)
    decide(result, POND, to_class="water")
    out, figures, warnings = update(result)
    assert (figures["defects"], warnings) == ({"old": {"overlap": 1}, "new": {}}, "")
    (defect,) = read_layer(out, "defects")
    assert (defect["kind"], defect["origin"], defect["area_m2"]) == ("overlap", "old map", 100)


def test_footprints_are_deleted_and_added(tmp_path):
    path = write_map(
        tmp_path / "map.gpkg", [(POND, "house"), (box(70, 20, 9, 9), "house")], no=[4, 5]
    )
    result = scored_result(tmp_path / "result", path, (100, 200), [], mmu=MMU)
    result = with_class(result, {"value": "background", "colour": "#112233", "background": True})
    decide(result, POND, from_class="house", to_class="background")
    decide(result, box(20, 120, 10, 20), from_class="background", to_class="house")
    out, *_ = update(result)
    assert areas(out) == {2: ("house", 81), 3: ("house", 200)}
    new = read_layer(out, "updated")[1]
    assert new["no"] == 6 and np.isnan(new["parent_id"])
    assert {row["to_class"] for row in read_layer(out, "changes")} == {"background", "house"}


@pytest.mark.parametrize("colours", [False, True])
def test_a_raster_map_gives_polygons_and_a_raster_on_its_own_grid(tmp_path, colours):
    classes = np.zeros((70, 110), int)
    classes[:, 50:], classes[30:, 50:] = 1, 2
    palette = np.array(
        [[255, 0, 0], [0, 255, 0], [0, 0, 255]] if colours else [[11], [22], [33]], np.uint8
    )
    names = ["#ff0000", "#00ff00", "#0000ff"] if colours else ["11", "22", "33"]
    coarse = METRES @ Affine.scale(2)
    path = write_raster(tmp_path / "map.tif", palette[classes].transpose(2, 0, 1), transform=coarse)
    result = scored_result(tmp_path / "result", path, (120, 200), [], mmu=MMU)
    decide(result, POND, from_class=names[0], to_class=names[2])
    decide(
        result,
        box(0, 100, 60, 100),
        verdicts.MAP_WAS_WRONG,
        level=verdicts.POLYGON,
        to_class=names[0],
        whole=True,
    )
    out, figures, warnings = update(result)

    shapes = [row["shape"] for row in read_layer(out, "updated")]
    assert shapely.coverage_is_valid(shapes) and not warnings
    assert sorted(shapely.area(shapes).round()) == [1200, 6000, 6000, 10_800]
    classes[:30, 50:100] = 0
    assert np.array_equal(read_band(figures["rasters"]["revised"]), palette[classes][..., 0])
    classes[10:25, 10:30] = 2
    with rasterio.open(figures["rasters"]["updated"]) as raster:
        assert raster.transform == coarse
        assert np.array_equal(raster.read(), palette[classes].transpose(2, 0, 1))
    out.unlink()
    with pytest.raises(UserError, match="would replace"):
        update(result)


def test_a_run_without_a_map_gives_the_changes_alone(result):
    for name in (results.MAP_COPY, results.MAP_RASTER):
        (result.folder / name).unlink()
    edit_run(result, lambda run: run.update(files=[], method="segments"))
    decide(result, POND, from_class="field", to_class="water")
    out, *_ = update(result)
    assert {name for name, _ in pyogrio.list_layers(out)} == {"changes", "layer_styles"}
    (change,) = read_layer(out, "changes")
    assert (change["transition"], change["area_m2"]) == ("field → water", 1200)


def test_nothing_but_an_earlier_update_is_replaced(result, tmp_path):
    write_map(tmp_path / "other.gpkg", [(WEST, "field")], layer="changes")
    (tmp_path / "notes.gpkg").write_text("mine")
    names = ("map.gpkg", "other.gpkg", "notes.gpkg", "result/changes.gpkg", "result/old_map.gpkg")
    for name in names:
        before = (tmp_path / name).read_bytes()
        with pytest.raises(UserError, match=r"overwritten|earlier update"):
            update(result, out=str(tmp_path / name))
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"out": "new.shp"},
        {"snap": "far"},
        {"simplify": "-1"},
        {"buildings": "hut"},
        {"dissolve": "x"},
    ],
)
def test_a_mistaken_option_is_named(result, options):
    with pytest.raises(UserError, match=next(iter(options.values()))):
        update(result, **options)


def test_the_command_line_goes_from_accepting_to_a_map(result, tmp_path):
    out = tmp_path / "new.gpkg"
    for words in (["review", "--accept-above", "0.8"], ["update", "--out", out]):
        command = [sys.executable, "-m", "cartodiff", *words, result.folder]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "1 change (1,200 m²)" in done.stdout + done.stderr
    assert areas(out)[10] == ("water", 1200)
