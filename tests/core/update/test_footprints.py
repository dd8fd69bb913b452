"""The update of a result without a map, with and without polygons of the user's."""

import pyogrio
from builders import box, read_layer
from cartodiff.api import ReviewJob, UpdateJob, run
from cartodiff.core.contract.verdicts import DRAWN, FALSE_ALARM
from mapless import BARN, SHED, TOWER, any_change, building_change
from verdicts import decide


def update(result):
    out = result.folder.parent / "new.gpkg"
    return out, run(UpdateJob(str(result.folder), str(out)))


def test_accepted_buildings_keep_their_heights_and_a_drawn_one_is_measured(tmp_path):
    result = building_change(tmp_path)
    run(ReviewJob(str(result.folder), accept_above=0.5))
    decide(result, box(*SHED), FALSE_ALARM)
    decide(result, box(10, 70, 10, 10), level=DRAWN, from_class="no-building", to_class="new")
    out, finished = update(result)
    assert finished.figures["layers"] == ["changes"]
    assert set(pyogrio.list_layers(out)[:, 0]) == {"changes", "layer_styles"}
    rows = sorted(read_layer(out, "changes"), key=lambda row: -row["area_m2"])
    found = [(row["to_class"], row["area_m2"], row["volume_m3"]) for row in rows]
    assert found[:2] == [("demolished", 400, -4800), ("new", 300, 1500)]
    assert found[2] == ("new", 100, 0)


def test_a_redrawn_building_has_the_volume_under_its_new_outline(tmp_path):
    result = building_change(tmp_path)
    # The second is half on the tower of 12 m, and half on flat ground.
    outline = box(12, 12, 3, 3) | box(20, 28, 6, 4)
    decide(result, box(*TOWER), from_class="building", to_class="demolished", outline=outline)
    rows = read_layer(update(result)[0], "changes")
    found = sum(row["area_m2"] for row in rows), sum(row["volume_m3"] for row in rows)
    assert found == (33, -252)
    assert all(abs(r["height_change_m"] * r["area_m2"] - r["volume_m3"]) < 0.5 for r in rows)


def test_holes_of_the_surface_models_leave_no_holes_in_a_new_building(tmp_path):
    result = building_change(tmp_path)
    holed = box(*TOWER) - box(12, 12, 1, 1) - box(15, 20, 2, 3) - box(24, 14, 3, 3)
    decide(result, holed, from_class="no-building", to_class="new")
    (written,) = read_layer(update(result)[0], "changes")
    assert written["shape"].equals(box(*TOWER))


def test_own_polygons_stay_whole_and_say_how_much_of_them_changed(tmp_path):
    result = any_change(tmp_path, own_polygons=True)
    decide(result, box(*TOWER), from_class="unchanged", to_class="changed")
    decide(result, box(*BARN), FALSE_ALARM)
    out, _ = update(result)
    old, new = read_layer(tmp_path / "plots.gpkg", "map"), read_layer(out, "updated")
    assert read_layer(out, "revised") == old
    assert [{name: row[name] for name in old[0]} for row in new] == old
    assert [row["_change"] for row in new] == ["changed", None, None, None]
    assert new[0]["changed_m2"] == 400


def test_a_verdict_on_an_own_polygon_accepts_what_changed_in_it(tmp_path):
    result = any_change(tmp_path, own_polygons=True)
    plot = read_layer(result.folder / "changes.gpkg", "polygons")[0]
    classes = {name: plot[name] for name in ("from_class", "to_class")}
    decide(result, plot["shape"], level="polygon", map_fid=plot["fid"], **classes)
    out, _ = update(result)
    changed = [row for row in read_layer(out, "updated") if row["_change"]]
    assert [(row["fid"], row["changed_m2"]) for row in changed] == [
        (plot["fid"], plot["changed_m2"])
    ]
