"""The polygon level from scores to the map, with free boundaries and with fixed ones."""

import json
from itertools import pairwise

import numpy as np
import pyogrio.raw
import pytest
from builders import box, read_layer, scored_result, write_map
from cartodiff.api import ApplyJob, RefineJob, ReviewJob, UpdateJob, UserError, run
from cartodiff.core.contract import verdicts
from cartodiff.core.contract.jobs.folders import CountJob
from cartodiff.core.contract.jobs.report import AcceptedJob
from cartodiff.core.contract.units import Mmu
from cartodiff.core.contract.verdicts import PolygonPart, pack
from cartodiff.core.review.decisions import decisions
from numpy import s_
from parcels import CLEARED, HOUSES, MISCODED, MIXED, POND, QUIET, SHAPES, WOOD, estate
from reports import table, write
from verdicts import decide

ON_MIXED = {"level": verdicts.POLYGON, "from_class": "crop", "to_class": "water"}


def rows(path, layer, *fields):
    return [tuple(row[name] for name in fields) for row in read_layer(path, layer)]


def updated(result, layer, *fields):
    out = result.folder.parent / "new.gpkg"
    run(UpdateJob(result.folder, out))
    return sorted(rows(out, layer, *fields))


def test_each_change_in_a_polygon_is_listed_and_every_polygon_has_figures(tmp_path):
    path = estate(tmp_path)[0].folder / "changes.gpkg"
    assert sorted(rows(path, "polygon_parts", "polygon", "to_class", "area_m2")) == [
        (1, "forest", 200),
        (1, "town", 100),
        (1, "water", 400),
        (2, "crop", 1728),
    ]
    _, fids, _, (_, changed, _, classes) = pyogrio.raw.read(
        path, layer="polygon_figures", return_fids=True
    )
    assert (fids.tolist(), changed.tolist()) == ([1, 2, 3, 4, 5], [700, 1728, 36, 0, 0])
    assert json.loads(classes[1]) == {"crop": 0.8, "forest": 0.2}


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_of_any_polygons_lie_in_them_and_across_tiles(tmp_path, seed):
    random = np.random.default_rng(seed)
    edges = [0, *sorted(random.choice(np.arange(990, 1060), 4, replace=False)), 1100]
    fields = [(box(0, a, 40, b - a), "crop") for a, b in pairwise(edges)]
    path = write_map(tmp_path / "map.gpkg", [*fields, (box(40, 0, 1, 9), "water")])
    spots = [
        (s_[r : r + 6, c : c + 30], "water", 0.9)
        for r, c in random.integers((0, 980), (34, 1060), (6, 2))
    ]
    result = scored_result(tmp_path / "out", path, (41, 1100), spots, mmu=Mmu(20, "m2"))
    polygons = {row["fid"]: row for row in read_layer(result.folder / "changes.gpkg", "polygons")}
    parts = read_layer(result.folder / "changes.gpkg", "polygon_parts")
    assert {part["polygon"] for part in parts} == set(polygons)
    for part in parts:
        assert polygons[part["polygon"]]["shape"].covers(part["shape"])
        assert part["shape"].area == part["area_m2"] <= polygons[part["polygon"]]["changed_m2"]


def test_accepting_a_polygon_writes_each_change_with_its_own_class(tmp_path):
    result, _ = estate(tmp_path, level=["polygon"])
    decide(result, MIXED, **ON_MIXED)
    written = updated(result, "changes", "to_class", "area_m2")
    assert written == [("forest", 200), ("town", 100), ("water", 400)]


def test_a_change_that_is_switched_off_stays_out_whatever_its_score(tmp_path):
    result, _ = estate(tmp_path)
    named = (POND, "water", True), (WOOD, "town", True), (HOUSES, "town", False)
    decide(
        result,
        MIXED,
        **ON_MIXED,
        parts=tuple(PolygonPart(pack(box(*at).wkb), *own) for at, *own in named),
    )
    run(ReviewJob(result.folder, accept_above=0.5))
    written = updated(result, "changes", "to_class", "area_m2")
    assert written == [("crop", 1728), ("town", 200), ("water", 400)]
    write(result)
    listed = {row["area_m2"]: row["review"] for row in table(result.folder, "changes")}
    assert (listed["400"], listed["100"]) == ("Confirmed by review", "Not reviewed")
    run(AcceptedJob(result.folder, tmp_path / "list.gpkg"))
    assert rows(tmp_path / "list.gpkg", "accepted", "key", "classes", "reviewer") == [
        ("P-7", "crop → water (400 m²)\ncrop → town (200 m²)", "reviewer-a"),
        ("P-10", "forest → crop", "automatic"),
    ]
    with pytest.raises(UserError, match="something other than an earlier list"):
        run(AcceptedJob(result.folder, tmp_path / "map.gpkg"))


def test_with_fixed_boundaries_a_polygon_under_the_mmu_can_change_as_a_whole(tmp_path):
    result, finished = estate(tmp_path, boundaries="fixed", level=["pixel"])
    assert "in 3 polygons (2 as a whole, 1 in part)" in finished.summary
    path = result.folder / "changes.gpkg"
    assert rows(path, "polygons", "fid", "changed_share") == [(1, 0.194), (2, 0.8), (3, 1)]
    assert rows(path, "map_errors", "fid", "shape") == [(5, MISCODED)]


@pytest.mark.parametrize(("two_images", "score", "found"), [(1, 0.7, 1), (0, 0.7, 0), (0, 0.8, 1)])
def test_with_one_image_a_part_of_a_fixed_polygon_must_be_surer(tmp_path, two_images, score, found):
    changes = [(s_[5:25, 5:25], "water", score)]
    _, finished = estate(tmp_path, two_images=two_images, changes=changes, boundaries="fixed")
    assert finished.figures["polygons"] == found


def test_with_fixed_boundaries_every_id_and_shape_stays(tmp_path):
    result, _ = estate(tmp_path, boundaries="fixed")
    said = run(ReviewJob(result.folder, accept_above=0.5)).summary
    assert "Accepted 2 polygons" in said and "Left 1 polygon of which only a part" in said
    decide(result, box(*POND), from_class="crop", to_class="water")
    decide(result, MISCODED, verdicts.MAP_WAS_WRONG, level=verdicts.MAP_ERROR, to_class="crop")
    decide(result, QUIET, verdicts.NEEDS_SURVEY, level=verdicts.POLYGON, note="a dam?")
    expected = list(
        zip(range(1, 6), ["crop", "crop", "town", "water", "crop"], SHAPES, strict=True)
    )
    assert updated(result, "updated", "fid", "class", "shape") == expected
    assert rows(tmp_path / "new.gpkg", "survey", "key", "note") == [("P-4", "a dam?")]
    (left,) = run(ApplyJob(result.folder)).figures["unwritten"]
    assert "boundaries are fixed" in left["reason"]
    assert rows(tmp_path / "map.gpkg", "map", "fid", "class", "shape") == expected


def test_a_person_can_recode_a_partly_changed_polygon_and_overrules_the_score(tmp_path):
    result, _ = estate(tmp_path, boundaries="fixed")
    run(ReviewJob(result.folder, accept_above=0.5))
    decide(result, MIXED, **ON_MIXED, whole=True)
    decide(result, CLEARED, level=verdicts.POLYGON, to_class="town", whole=True)
    assert [name for _, name in updated(result, "updated", "fid", "class")][:3] == [
        *("water", "town", "town")
    ]
    run(RefineJob(result.folder, boundaries="free"))
    assert [each.automatic for each in decisions(result)] == [False, False]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"level": ["polygon"]}, "2 polygons remain, with 2,428 m² of change."),
        ({"level": ["polygon"], "polygon_share": 0.5}, "1 polygon remains, with 1,728 m²"),
        ({"polygon_share": 0.5}, "4 changes remain (2,464 m²), and 1 polygon."),
        ({"boundaries": "fixed"}, "3 polygons (2 as a whole, 1 in part) remain"),
    ],
)
def test_the_count_is_of_what_is_worked_on_and_agrees_with_refine(tmp_path, options, said):
    result, _ = estate(tmp_path)
    counted = run(CountJob(result.folder, **options))
    assert counted.summary.startswith(said)
    assert (
        counted.figures["polygons"] == run(RefineJob(result.folder, **options)).figures["polygons"]
    )


def test_the_report_has_the_users_key_the_dates_and_all_changes(tmp_path):
    result, _ = estate(tmp_path, boundaries="fixed")
    decide(result, MIXED, verdicts.NEEDS_SURVEY, **ON_MIXED)
    dates = {"before_date": "May <2019>", "after_date": "June 2024"}
    words = write(result, pictures=1, all_changes=True, **dates)
    assert all(f"parcel P-{number}" in words for number in (7, 10, 9))
    assert "(May <2019>)" in words and "Needs a new survey: 1" in words
    assert [row["key"] for row in table(result.folder, "changes")] == ["P-7", "P-10", "P-9"]
    write(result, key="FID")
    assert [row["key"] for row in table(result.folder, "changes")] == ["1", "2", "3"]
    with pytest.raises(UserError, match="no field 'tenant'"):
        write(result, key="tenant")
