"""From the sheets' verdicts into the map, the report and the next cycle."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
import sheets
from builders import box, read_band, read_layer, write_map, write_raster
from cartodiff.api import (
    ApplyJob,
    ProjectCreateJob,
    ProjectRunJob,
    ProjectStatusJob,
    RefineJob,
    ReportJob,
    ReviewJob,
    UpdateJob,
    UserError,
    run,
)
from cartodiff.core.contract.checks import Check, Opinion, log_check
from cartodiff.core.contract.claims import take
from cartodiff.core.contract.edits import Row
from cartodiff.core.contract.journal import begin, read_journal
from cartodiff.core.results.result import open_result
from forms import NAMES
from sheets import CHANGES, found, states
from verdicts import decide


def check_map(features, changes=CHANGES):
    """A valid coverage in which each change is one feature."""
    shapes = [own["shape"] for own in features]
    assert shapely.coverage_is_valid(shapes, gap_width=1) and shapely.is_valid(shapes).all()
    assert shapely.area(shapes).sum() == pytest.approx(400 * 1200)
    assert len({own["key"] for own in features}) == len(features)
    assert [own["area"] for own in features] == pytest.approx(shapely.area(shapes), abs=0.5)
    ponds = [own["shape"] for own in features if own["class"] == "water"]
    assert len(ponds) == len(changes) + 1
    for change in changes:
        assert shapely.hausdorff_distance(ponds, box(*change)).min() < 2


def table(project, name):
    with (project / f"report-{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_sheets_apply_one_after_another_and_undo_in_reverse(project):
    master = project.parent / "map.gpkg"
    run(ReviewJob(project, accept_above=0))
    order, maps = ["A1", "A3", "B2", "A2", "B1"], []
    for name in order:
        maps.append(read_layer(master, "map"))
        run(ApplyJob(project / "sheets" / name, to=master))
    check_map(done := read_layer(master, "map"))
    assert states(project) == dict.fromkeys(order, "applied") | {"B3": "reviewed"}
    run(ApplyJob(project, to=master))
    with pytest.raises(UserError, match=r"same features since: .*A2, A3. Undo them first"):
        run(ApplyJob(project / "sheets/A1", to=master, undo=True))
    assert read_layer(master, "map") == done
    heard, preview = [], {"undo": True, "dry_run": True, "skip_conflicts": True}
    run(ApplyJob(project / "sheets/A1", to=master, **preview), listener=heard.append)
    assert "Undo them first" in str(heard) and "Someone else" not in str(heard)
    # A job that was killed before its commit leaves an entry, which is not in the map.
    lost = read_journal(project / "sheets/B2")[0].edits
    unwritten = [
        replace(edit, before=None, after=Row(None, box(0, 0, 1, 1).wkb, {})) for edit in lost.edits
    ]
    begin(project / "sheets/B3", replace(lost, edits=tuple(unwritten), id="lost"))
    for name in reversed(order):
        run(
            ApplyJob(project if name[0] == "B" else project / "sheets" / name, to=master, undo=True)
        )
        assert read_layer(master, "map") == maps.pop()
    assert set(states(project).values()) == {"reviewed"}


def test_a_sheet_that_is_detected_after_its_neighbour_was_applied_follows_it(tmp_path):
    project = sheets.created(tmp_path, [sheets.LONG], level=("polygon",))
    for name in ("A2", "A1", "A3"):
        run(ProjectRunJob(project, sheet=[name]))
        (polygon,) = found(project, "polygons")[name]
        result = open_result(project / "sheets" / name)
        decide(result, polygon["shape"], level="polygon", from_class="field", to_class="water")
        run(ApplyJob(result.folder))
    check_map(read_layer(tmp_path / "map.gpkg", "map"), [sheets.LONG])

    # The polygon's verdict in one sheet says nothing of its changes in the others.
    for name in ("A1", "A3"):
        shutil.rmtree(project / "sheets" / name / "verdicts")
    written_m2 = run(UpdateJob(project, tmp_path / "new.gpkg")).figures["changes_m2"]
    assert written_m2 == pytest.approx(24 * 400, 0.02)


def test_with_fixed_boundaries_a_polygon_on_a_line_is_judged_once_and_whole(tmp_path):
    # Most of it lies beyond the margin of one sheet or another.
    project = sheets.created(tmp_path, [(100, 720, 120, 120)], boundaries="fixed", margin="8")
    run(ProjectRunJob(project, sheet=["A2", "A3", "B2", "B3"]))
    polygons = [(name, own) for name, some in found(project, "polygons").items() for own in some]
    assert [(name, own["changed_share"]) for name, own in polygons] == [("A2", 1)]
    before = read_layer(tmp_path / "map.gpkg", "map")
    run(ReviewJob(project, accept_above=0))
    run(ApplyJob(project))
    (changed,) = (own for own in read_layer(tmp_path / "map.gpkg", "map") if own not in before)
    assert changed["class"] == "water" and changed["shape"].equals(box(100, 720, 120, 120))


def test_one_update_and_one_report_cover_the_project(project):
    for name, objects in found(project).items():
        for own in objects:
            result = open_result(project / "sheets" / name)
            decide(result, own["shape"], from_class=own["from_class"], to_class="water")
    run(UpdateJob(project, project.parent / "new.gpkg"))
    check_map(read_layer(project.parent / "new.gpkg", "updated"))
    for name, answer in (("A1", "real change"), ("B2", "false alarm")):
        opinions = Opinion("reviewer-a", "real change", ("water",)), Opinion("reviewer-b", answer)
        log_check(project / "sheets" / name, "reviewer-b", Check("a place", *opinions))
    figures, true_m2 = run(ReportJob(project)).figures, sum(own[2] * own[3] for own in CHANGES)
    assert [figures["detected_m2"], figures["confirmed_m2"]] == pytest.approx([true_m2] * 2, 0.02)
    rows = table(project, "sheets")
    assert sum(float(row["checked_ha"]) for row in rows) == pytest.approx(48)
    assert [row["reviewers"] for row in rows] == ["reviewer-a"] * 5 + [""]
    names = [name for name, objects in found(project).items() for _ in objects]
    assert [row["sheet"] for row in table(project, "changes")] == names
    page = (project / "report.html").read_text("utf-8")
    assert "Every change has been reviewed" in page and "agreed on <b>1 of 2</b>" in page


def test_a_raster_map_with_a_class_table_and_heights_is_updated_whole(tmp_path):
    classes = np.zeros(sheets.SIZE, np.uint8)
    for row, col, height, width, name in sheets.POLYGONS:
        classes[row : row + height, col : col + width] = NAMES.index(name) + 1
    (table := tmp_path / "t.csv").write_text("model_class,map_class\nfield,1\nforest,2\nwater,3")
    ground = np.random.default_rng(0).normal(10, 0.1, sheets.SIZE).astype(np.float32)
    project = sheets.created(
        tmp_path,
        [sheets.LONG],
        map=write_raster(tmp_path / "map.tif", classes),
        class_table=table,
        before_dsm=write_raster(tmp_path / "low.tif", ground),
        after_dsm=write_raster(tmp_path / "high.tif", ground + 1),
    )
    run(ProjectRunJob(project, sheet=["A1", "A2"]))
    run(ReviewJob(project, accept_above=0))
    updated = read_band(run(UpdateJob(project, tmp_path / "u.gpkg")).figures["rasters"]["updated"])
    classes[40:64, 250:800] = 3
    assert (updated != classes).sum() < 50
    assert read_band(project / "sheets/A1/old_map_original.tif").shape == (264, 464)
    changes = read_layer(tmp_path / "u.gpkg", "changes")
    assert [own["height_change_m"] for own in changes] == pytest.approx([0, 0], abs=0.2)


def test_status_counts_what_is_open_and_says_who_has_a_sheet(project):
    result, (first, second) = open_result(project / "sheets/A1"), found(project)["A1"]

    def row():
        (own,) = run(ProjectStatusJob(project, sheet=["A1"])).figures["sheets"]
        return own["state"], own["open"], own["holder"]

    assert row() == ("detected", 2, "")
    take(result.folder, "Åsa")
    decide(result, first["shape"], "false alarm")
    assert row() == ("in review", 1, "Åsa")
    decide(result, second["shape"], "false alarm")
    assert row() == ("reviewed", 0, "Åsa")
    decide(result, second["shape"], to_class="water", reviewer="another")
    assert row() == ("in review", 1, "Åsa")


def test_a_sheet_is_refined_like_any_result_but_cannot_come_to_fixed_boundaries(project):
    run(RefineJob(project / "sheets/A1", mmu="1000m2"))
    (long,) = found(project)["A1"]
    assert long["shape"].bounds[2] == box(0, 0, 1, 400).bounds[2]
    with pytest.raises(UserError, match="only its own part of the polygons"):
        run(RefineJob(project / "sheets/A1", boundaries="fixed"))
    (project / "sheets/A1/score.tif").unlink()
    with pytest.raises(UserError, match="Run its project for this sheet, with --again"):
        run(ReportJob(project))


def test_the_update_of_a_sheet_takes_no_feature_that_it_lacks_for_a_gap(tmp_path):
    options, islet = sheets.region(tmp_path, [sheets.INSIDE]), box(10, 1100, 5, 5)
    polygons = [(box(0, 0, 400, 1200) - islet, "field"), (islet, "water")]
    options["map"] = write_map(tmp_path / "islet.gpkg", polygons)
    run(ProjectCreateJob(out=tmp_path / "p", sheet_size=400, margin=64, **options))
    run(ProjectRunJob(tmp_path / "p", sheet="A1"))
    figures = run(UpdateJob(tmp_path / "p/sheets/A1", tmp_path / "new.gpkg")).figures
    assert figures["defects"] == {"old": {}, "new": {}}


def test_a_sheet_is_not_applied_while_the_map_has_a_change_that_was_rejected_since(project):
    master, sheet = project.parent / "map.gpkg", project / "sheets/A1"
    run(ReviewJob(sheet, accept_above=0))
    run(ApplyJob(sheet, to=master))
    assert states(project)["A1"] == "applied"
    decide(open_result(sheet), found(project)["A1"][0]["shape"], "false alarm")
    assert states(project)["A1"] == "reviewed"
    run(ApplyJob(sheet, to=master, undo=True))
    run(ApplyJob(sheet, to=master))
    assert states(project)["A1"] == "applied"
