"""Writing accepted changes into the map itself, and taking them back."""

import re
import shutil
import sqlite3
import subprocess
import sys
import time
import uuid
from dataclasses import replace
from datetime import date

import numpy as np
import pyogrio.raw
import pytest
import shapely
from builders import UTM, box, edit_run, read_layer, scored_result
from cartodiff.api import ApplyJob, UpdateJob, UserError, run
from cartodiff.core.contract import edits, journal, verdicts
from cartodiff.core.contract.jobs.update import PlanJob
from cartodiff.core.contract.profile import read_profile
from cartodiff.core.contract.units import Mmu
from cartodiff.core.outputs import vectors
from cartodiff.core.outputs.geopackage import connect, own_table
from cartodiff.core.review.decisions import decisions
from cartodiff.core.update.planning import outcomes_of
from verdicts import decide

SHAPES = [box(0, 100 * n, 100, 100) for n in range(4)] + [box(100, 0, 20, 400)]
CLASSES = ["grass", "wood", "grass", "building", "water"]
HALL, POND = box(20, 20, 30, 40), box(20, 220, 20, 20)
TYPES = {"class": "TEXT", "name": "TEXT", "GlobalID": "TEXT", "code": "TEXT", "nr": "INTEGER"}
TYPES |= {"ha": "REAL", "Shape_Length": "REAL", "label": "TEXT", "district": "TEXT", "day": "DATE"}
LABELS = {"grass": "Pasture", "wood": "Woodland", "building": "House", "water": None}

# Runs `apply`, and dies just before or after the journal's first or second write.
DIE = """
import os, sys
from cartodiff.api import ApplyJob, run
from cartodiff.core.contract import journal
function = getattr(journal, sys.argv[2])
def die(*given):
    if sys.argv[3] == "after":
        function(*given)
    os._exit(9)
setattr(journal, sys.argv[2], die)
run(ApplyJob(sys.argv[1]))
"""


def result_of(folder, types=TYPES, **thresholds):
    rows = {
        n: (
            *(own, f"Place {n}", f"{{{uuid.UUID(int=n * 7**40)}}}".upper(), f"LC-{n:04}", 10 * n),
            *(round(shape.area / 1e4, 2), shape.length, LABELS[own], "North", None),
        )
        for n, (shape, own) in enumerate(zip(SHAPES, CLASSES, strict=True), 1)
    }
    table = vectors.AttributeTable(types, rows)
    vectors.write_map(folder / "map.gpkg", "cover", np.array(SHAPES), UTM, table)
    thresholds = {"mmu": Mmu.parse("50m2"), **thresholds}
    result = scored_result(folder / "result", folder / "map.gpkg", (120, 400), [], **thresholds)
    decide(result, HALL, from_class="grass", to_class="building")
    decide(result, POND, from_class="grass", to_class="water")
    return result


@pytest.fixture
def result(tmp_path):
    return result_of(tmp_path)


def apply(result, **options):
    return run(ApplyJob(result.folder, **options)).figures


def sql(result, statement, *values, file="map.gpkg"):
    with connect(result.folder.parent / file, write=True) as database:
        return database.execute(statement, values).fetchall()


def dump(result, file="map.gpkg"):
    """The rows as they are stored, and the spatial index."""
    tables = ("cover", "rtree_cover_geom", "gpkg_ogr_contents")
    return [sql(result, f"SELECT * FROM {table} ORDER BY 1", file=file) for table in tables]


def areas(result, file="map.gpkg", layer="cover"):
    rows = read_layer(result.folder.parent / file, layer)
    return sorted((row["class"], round(row["shape"].area)) for row in rows)


def row_of(result, shape):
    rows = read_layer(result.folder.parent / "map.gpkg", "cover")
    return next(row for row in rows if row["shape"].contains(shape.point_on_surface()))


def test_only_what_was_accepted_is_written_and_once_and_undo_restores_it(result, tmp_path):
    before = dump(result)
    figures = apply(result, dry_run=True)
    assert (figures["added"], figures["changed"], figures["deleted"]) == (2, 2, 0)
    assert dump(result) == before and not journal.read_journal(result.folder)

    assert apply(result)["transitions"] == figures["transitions"]
    after = dump(result)
    assert [row for row in after[0] if row in before[0]] == [before[0][n] for n in (1, 3, 4)]
    found = pyogrio.raw.read(tmp_path / "map.gpkg", bbox=box(25, 25, 1, 1).bounds)[3][0]
    assert list(found) == ["building"]
    run(UpdateJob(result.folder, tmp_path / "new.gpkg"))
    assert areas(result) == areas(result, "new.gpkg", "updated")
    confirmed = edits.by_transition(outcomes_of(result, decisions(result)))
    assert [(each.to_class, round(each.area_m2)) for each in confirmed] == [
        (each["to"], round(each["area_m2"])) for each in figures["transitions"]
    ]

    assert apply(result)["written_before"] == 2 and dump(result) == after
    for _ in range(2):
        apply(result, undo=True)
        assert dump(result) == before
    assert apply(result)["added"] == 2


def test_a_new_feature_gets_its_own_keys_sizes_and_label(result):
    apply(result)
    hall, meadow, pond = (row_of(result, shape) for shape in (HALL, box(0, 0, 5, 5), POND))
    assert (hall["name"], hall["label"], hall["district"]) == (None, "House", "North")
    assert (hall["ha"], hall["Shape_Length"]) == pytest.approx((0.12, 140))
    assert (meadow["ha"], meadow["Shape_Length"]) == pytest.approx((0.88, 540))
    assert (meadow["name"], meadow["code"], pond["label"]) == ("Place 1", "LC-0001", None)
    assert {(row["code"], row["nr"]) for row in (hall, pond)} == {("LC-0006", 51), ("LC-0007", 52)}
    assert re.fullmatch(r"\{[0-9A-F-]{36}\}", hall["GlobalID"])
    assert sql(result, "SELECT count(DISTINCT GlobalID) FROM cover") == [(7,)]


def test_a_copy_whose_fields_are_in_another_case_is_written_and_checked_alike(result):
    for name in TYPES:
        sql(result, f"ALTER TABLE cover RENAME COLUMN {name} TO {name.swapcase()}")
    sql(result, "UPDATE cover SET name = 'Theirs' WHERE fid = 3")
    assert apply(result, skip_conflicts=True)["conflicting_keys"] == [3]
    hall = row_of(result, HALL)
    assert (hall["CLASS"], hall["LABEL"], hall["NAME"]) == ("building", "House", None)
    assert (hall["CODE"], hall["HA"]) == ("LC-0006", pytest.approx(0.12))


@pytest.fixture
def a_day_ahead_of_utc():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "AAA-24")
        time.tzset()
        yield date.today()
    time.tzset()


def test_rules_for_fields_come_from_the_profile_and_the_option(tmp_path, a_day_ahead_of_utc):
    rules = "[fields]\nname = copy\nday = date\nlabel = editor\ndistrict = source\n"
    (tmp_path / "p.ini").write_text(rules)
    result = result_of(tmp_path, profile=read_profile(str(tmp_path / "p.ini")))
    apply(result, fields="district = expression upper(class) || ';' || round($area); nr = clear")
    hall = row_of(result, HALL)
    assert (hall["name"], hall["label"]) == ("Place 1", "reviewer-a") and np.isnan(hall["nr"])
    assert (hall["district"], str(hall["day"])) == ("BUILDING;1200.0", str(a_day_ahead_of_utc))
    assert sql(result, "SELECT fid FROM cover WHERE day IS NULL") == [(2,), (4,), (5,)]


def test_a_profiles_rule_for_a_field_that_the_map_lacks_is_named_and_stops_nothing(tmp_path):
    (tmp_path / "p.ini").write_text("[fields]\ncolour = clear\nlabel = editor\n")
    result, heard = result_of(tmp_path, profile=read_profile(str(tmp_path / "p.ini"))), []
    finished = run(UpdateJob(result.folder, tmp_path / "new.gpkg"), listener=heard.append)
    assert finished.figures["changes"] and "are not in the map: colour" in str(heard)


@pytest.mark.parametrize(
    ("image", "source"),
    [
        (r"D:\flights\ortho #2.tif", "Cartodiff ortho #2"),
        ("https://example.org/ortho.tif?v=1.2", "Cartodiff ortho"),
        ("/result/inputs/ortho-0123abcd.vrt", "Cartodiff ortho"),
    ],
)
def test_the_rule_source_names_the_image(result, image, source):
    edit_run(result, lambda run: run["inputs"].update(after=image))
    apply(result, fields="district = source")
    assert row_of(result, HALL)["district"] == source


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fields": "colour = clear"}, "no field 'colour'"),
        ({"fields": "name = blank"}, "no rule"),
        ({"fields": "name = expression area(("}, "cannot be worked out"),
        ({"fields": 'name = expression \'"\' || "lable"'}, "no field 'lable'"),
        ({"key": "number"}, "no field 'number'"),
        ({"to": "map.shp"}, "not a GeoPackage"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(result, options, words):
    before = dump(result)
    with pytest.raises(UserError, match=words):
        apply(result, **options)
    assert dump(result) == before


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE cover SET name = 'Theirs' WHERE fid = 1",
        "UPDATE cover SET geom = (SELECT geom FROM cover WHERE fid = 2) WHERE fid = 1",
        "DELETE FROM cover WHERE fid = 1",
    ],
)
def test_a_colleagues_edit_is_a_conflict_that_can_be_left_out(result, statement):
    sql(result, statement)
    sql(result, "UPDATE cover SET name = 'No matter' WHERE fid = 4")
    before = dump(result)
    with pytest.raises(UserError, match=r"1 feature in the way \(code LC-0001\)"):
        apply(result, key="code")
    assert dump(result) == before
    figures = apply(result, skip_conflicts=True)
    assert (figures["changes"], figures["conflicting_keys"]) == (1, [1])
    assert [each["reason"] for each in figures["unwritten"]] == [edits.IN_CONFLICT]
    assert [row for row in before[0] if row not in dump(result)[0]] == [
        row for row in before[0] if row[0] == 3
    ]
    with pytest.raises(UserError, match="in the way"):
        apply(result)


def test_undo_spares_what_a_colleague_has_edited_since(result):
    apply(result)
    sql(result, "UPDATE cover SET name = 'Theirs' WHERE fid = ?", int(row_of(result, HALL)["fid"]))
    assert apply(result)["written_before"] == 2
    with pytest.raises(UserError, match="in the way"):
        apply(result, undo=True)
    apply(result, undo=True, skip_conflicts=True)
    assert (row_of(result, HALL)["name"], row_of(result, POND)["class"]) == ("Theirs", "grass")


def test_later_verdicts_cut_the_same_polygon_and_undo_goes_back_step_by_step(result):
    states = [dump(result)]
    apply(result)
    states.append(dump(result))
    decide(result, box(10, 10, 70, 70), from_class="grass", to_class="wood")
    decide(result, SHAPES[1], level=verdicts.POLYGON, whole=True, to_class="grass")
    assert apply(result)["changes"] == 2
    assert row_of(result, box(12, 12, 1, 1))["class"] == "wood"
    assert row_of(result, SHAPES[1])["label"] == "Pasture"
    for state in reversed(states):
        apply(result, undo=True)
        assert dump(result) == state


def test_a_later_verdict_does_not_cover_a_finer_one_that_is_written(result):
    shed = box(60, 120, 10, 10)
    decide(result, shed, level=verdicts.DRAWN, to_class="building")
    apply(result)
    decide(
        result,
        box(50, 110, 30, 30),
        verdicts.MAP_WAS_WRONG,
        to_class="grass",
        level=verdicts.POLYGON,
        outline=box(50, 110, 30, 30),
    )
    assert apply(result)["corrections_m2"] == 800
    assert row_of(result, shed)["class"] == "building"


def test_another_copy_and_a_restored_backup_are_written_anew(result, tmp_path):
    for name in ("copy.gpkg", "backup.gpkg"):
        shutil.copy(tmp_path / "map.gpkg", tmp_path / name)
    apply(result)
    assert apply(result, to=tmp_path / "copy.gpkg")["added"] == 2
    assert areas(result, "copy.gpkg") == areas(result)
    shutil.copy(tmp_path / "backup.gpkg", tmp_path / "map.gpkg")
    assert apply(result)["added"] == 2
    with pytest.raises(UserError, match="own copy"):
        apply(result, to=result.folder / "old_map.gpkg")


def test_a_constraint_that_fails_midway_leaves_all_as_it_was(tmp_path):
    result = result_of(tmp_path, TYPES | {"ha": "REAL CHECK (ha > 0.1)"})
    before = dump(result)
    with pytest.raises(UserError, match="CHECK constraint failed"):
        apply(result)
    assert dump(result) == before and not journal.read_journal(result.folder)


@pytest.mark.parametrize(
    ("function", "when", "written"),
    [("begin", "before", False), ("begin", "after", False), ("confirm", "before", True)],
)
def test_a_kill_leaves_the_old_state_or_the_new(result, function, when, written):
    before = dump(result)
    assert (
        subprocess.run([sys.executable, "-c", DIE, result.folder, function, when]).returncode == 9
    )
    assert apply(result)["written_before"] == 2 * written
    assert len(areas(result)) == 7
    apply(result, undo=True)
    assert dump(result) == before


def test_another_writer_gets_its_edits_from_the_rows_that_it_hands_over(result, tmp_path):
    def planned(**options):
        boxes = run(PlanJob(result.folder)).figures["boxes"]
        with own_table(tmp_path / "map.gpkg", "cover") as layer:
            table = replace(layer.table("a database", boxes), key="GlobalID")
        edits.write_table(tmp_path / "rows.json", table)
        run(PlanJob(result.folder, rows=tmp_path / "rows.json", out=tmp_path / "e.json", **options))
        return edits.read_edits(tmp_path / "e.json")

    def write(listed):
        journal.begin(result.folder, listed)
        with own_table(tmp_path / "map.gpkg", "cover", write=True) as layer:
            layer.write(listed.edits)

    before = dump(result)
    journal.begin(result.folder, planned())
    write(planned())
    assert (planned().edits, planned().written_before) == ((), 2)
    write(planned(undo=True))
    assert dump(result) == before


def test_a_deleted_feature_comes_back_and_the_last_id_is_no_obstacle(result, tmp_path):
    sql(result, "UPDATE cover SET fid = ? WHERE fid = 5", 2**63 - 1)
    sql(result, "UPDATE cover SET fid = -7 WHERE fid = 2")
    result = scored_result(tmp_path / "other", tmp_path / "map.gpkg", (120, 400), [])
    decide(result, shapely.union_all(SHAPES[:3]), from_class="grass", to_class="water")
    decide(result, box(20, 320, 30, 30), from_class="building", to_class="wood")
    before = dump(result)
    run(UpdateJob(result.folder, tmp_path / "new.gpkg"))
    assert apply(result)["deleted"] == 2
    assert areas(result) == areas(result, "new.gpkg", "updated")
    apply(result, undo=True)
    assert dump(result) == before


def test_a_map_that_another_program_is_writing_is_left_alone(result, tmp_path):
    with sqlite3.connect(tmp_path / "map.gpkg", isolation_level=None) as other:
        other.execute("BEGIN IMMEDIATE")
        assert apply(result, dry_run=True)["added"] == 2
        with pytest.raises(UserError, match="Another program is writing"):
            apply(result)
    other.close()


def test_the_journal_of_an_earlier_run_makes_no_conflict(result, tmp_path):
    apply(result)
    sql(result, "DELETE FROM cover WHERE fid = ?", int(row_of(result, HALL)["fid"]))
    later = scored_result(tmp_path / "later", tmp_path / "map.gpkg", (120, 400), [])
    later = edit_run(later, lambda run: run.update(created=verdicts.now()))
    shutil.copytree(result.folder / journal.JOURNAL, later.folder / journal.JOURNAL)
    decide(later, box(10, 10, 60, 60), from_class="grass", to_class="wood")
    heard = []
    assert run(ApplyJob(later.folder), listener=heard.append).figures["changes"] == 1
    assert not [event for event in heard if getattr(event, "warning", False)]
