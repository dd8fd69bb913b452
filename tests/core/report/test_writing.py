from dataclasses import replace

import numpy as np
import pytest
from builders import METRES, UTM, box, edit_run, scored_result, write_map, write_raster
from cartodiff.api import RefineJob, UserError, run
from cartodiff.core.contract.jobs.report import ReportJob, SampleJob
from cartodiff.core.contract.results import REPORT_FILES
from cartodiff.core.contract.verdicts import REAL_CHANGE, Step, Verdict, pack
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.inputs.projection import project_shapes
from cartodiff.core.methods.land_cover.method import METHOD
from cartodiff.core.report import overview, reduced
from cartodiff.core.report.writing import write_report
from cartodiff.core.results.thresholds import Thresholds
from cartodiff.core.results.writing import write_levels
from rasterio.crs import CRS
from reports import (
    CLEARING,
    FLOOD,
    label_by,
    pixels_of,
    table,
    true_changes,
    valley,
    words_of,
    write,
)
from verdicts import decide


def rows(folder, name):
    return [list(row.values()) for row in table(folder, name)]


def test_the_tables_hold_the_areas_of_the_objects(tmp_path):
    result = valley(tmp_path)
    words = write(result)
    assert "detected 0.260 ha of change, which is 6.5% of the ground" in words
    assert "Nobody has reviewed the changes yet" in words
    assert "Not measured." in words
    assert rows(result.folder, "matrix") == [
        ["forest", "1.8", "0.2", "0"],
        ["meadow", "0", "1.9", "0.06"],
        ["water", "0", "0", "0.04"],
    ]
    assert rows(result.folder, "classes")[1][2:6] == ["1.96", "0.06", "0.2", "0.14"]
    first = table(result.folder, "changes")[0]
    assert (first["id"], first["area_m2"], first["review"]) == ("1", "2000", "Not reviewed")
    assert (float(first["latitude"]), float(first["longitude"])) == pytest.approx(
        (45.153, 9), abs=1e-3
    )


@pytest.mark.parametrize(
    ("level", "detected_ha", "said"),
    [
        ("object", 0.26, "2 changes"),
        ("polygon", 0.27, "in 2 polygons"),
        ("pixel", 0.27, "changed pixels"),
    ],
)
def test_any_one_level_is_enough(tmp_path, level, detected_ha, said):
    result = valley(tmp_path, level=(level,))
    assert said in write(result)
    areas = [float(row["detected_ha"]) for row in table(result.folder, "transitions")]
    assert sum(areas) == pytest.approx(detected_ha)


@pytest.mark.parametrize("level", ["object", "polygon", "pixel"])
def test_no_change_is_a_finding_too(tmp_path, level):
    words = write(valley(tmp_path, changes=[], level=(level,)))
    assert "No change was detected in the 4.0 ha" in words
    assert "What became what" not in words


def test_a_long_legend_of_a_raster_map_is_pooled_on_the_page_and_whole_in_the_tables(tmp_path):
    classes = np.repeat(np.arange(1, 41, dtype=np.uint8), 30)[None].repeat(60, axis=0)
    changes = [(pixels_of(0, 30 * n, 20 + n, 28), str((n + 7) % 40 + 1), 0.9) for n in range(40)]
    map_path = write_raster(tmp_path / "map.tif", classes)
    result = scored_result(tmp_path / "result", map_path, classes.shape, changes)
    assert "The 31 classes with the least change are taken together" in write(result)
    assert np.shape(rows(result.folder, "matrix")) == (40, 41)


def test_a_map_in_degrees_is_reported_in_true_hectares(tmp_path):
    degrees = CRS.from_epsg(4326)
    halves = project_shapes(np.array([box(0, 0, 99, 99), box(0, 99, 99, 99)]), UTM, degrees)
    map_path = write_map(tmp_path / "map.gpkg", list(zip(halves, "ab", strict=True)), crs=degrees)
    result = scored_result(tmp_path / "r", map_path, (99, 198), [(pixels_of(*CLEARING), "b", 0.9)])
    shape = project_shapes(np.array([box(*CLEARING, METRES)]), UTM, degrees)[0]
    decide(result, shape, from_class="a", to_class="b")
    figures = run(ReportJob(str(result.folder))).figures
    assert figures == {"detected_m2": 2000, "confirmed_m2": 2000, "under_map_mmu_m2": 0}


def test_a_large_scene_is_counted_on_a_lattice_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(reduced, "MAX_COUNTED_PX", 2500)
    result = valley(tmp_path, level=("pixel",))
    words = write(result)
    assert "detected 0.270 ha" in words
    assert "counted on a lattice" in words
    mapped = [float(row["old_map_ha"]) for row in table(result.folder, "classes")]
    assert mapped == pytest.approx([2, 1.96, 0.04], abs=0.01)


def test_a_crowded_map_has_dots_in_place_of_outlines(tmp_path, monkeypatch):
    monkeypatch.setattr(overview, "MAX_OUTLINES", 1)
    result = valley(tmp_path)
    assert "Small changes are drawn as dots" in write(result)
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    # The flood's centre, at 4.3 units to the pixel, on a lattice of 3 units.
    assert '<path class="dot" d="M582 474h0"/>' in page


def test_the_runs_record_is_on_the_page(tmp_path):
    result = valley(tmp_path)
    agreement = {"forest": 0.91, "water": 0.2}
    edit_run(result, lambda run: run["model"]["training"].update(class_agreement=agreement))
    shift = {"east_m": -1.5, "north_m": 0.5, "largest_m": 2.0, "trusted_share": 0.8}
    edit_run(result, lambda run: run.update(shifts={"before": None, "after": shift}))
    edit_run(result, lambda run: run.update(warnings=["Mind the clouds."]))
    edit_run(result, lambda run: run["settings"].update(height_step_m=2.5))
    words = write(result, title="Valley 2024")
    assert words.startswith("Valley 2024")
    for part in (
        "forest 91% water weak 20%",
        "Earlier image No shift could be measured",
        "Later image −1.5 +0.5 2.0 80%",
        "1 warning Mind the clouds.",
        "Minimum mapping unit 500 m² (500 px)",
        "Height step m 2.5",
    ):
        assert part in words
    assert str(tmp_path) not in words


def test_estimates_name_the_thresholds_that_they_are_of(tmp_path):
    result = valley(tmp_path)
    run(SampleJob(str(result.folder)))
    assert "Not measured yet" in write(result)
    assert table(result.folder, "sample") == []
    label_by(result, true_changes(), count=200)
    words, estimates = write(result), table(result.folder, "estimates")
    assert "200 random points (of 300 drawn), labelled by reviewer-a" in words
    assert "Detected area that is real 77%" in words
    assert "uses the same settings" in words
    assert len(table(result.folder, "sample")) == 200

    run(RefineJob(str(result.folder), threshold=0.7))
    words = write(result)
    assert "settings have changed since the sample was drawn" in words
    assert "with a threshold of 0.5 and a minimum mapping unit of 500px" in words
    assert table(result.folder, "estimates") == estimates


def test_levels_that_are_still_staged_are_reported_with_the_verdicts_at_home(tmp_path):
    result, work, cut = valley(tmp_path), tmp_path / "work", Thresholds(threshold=0.7)
    decide(result, box(*CLEARING), from_class="forest", to_class="meadow")
    work.mkdir()
    figures, changed_m2 = write_levels(result, cut, work, lambda done: None)
    staged = set(work.iterdir())
    record = replace(
        result.run, figures=figures, changed_m2=changed_m2, settings=cut.as_settings({})
    )
    write_report(replace(result, run=record), METHOD.report, work, home=result.folder)
    assert "detected 0.200 ha" in words_of(work)
    assert "Every change has been reviewed" in words_of(work)
    assert {path.name for path in set(work.iterdir()) - staged} <= set(REPORT_FILES)


def test_damaged_verdicts_and_samples_cost_only_their_part(tmp_path):
    result = valley(tmp_path)
    (result.folder / "sample-1.json").write_text("{")
    (result.folder / "verdicts").mkdir()
    (result.folder / "verdicts" / "a.jsonl").write_text('{"format": 99}\n')
    words = write(result)
    assert "The verdicts are missing from this report" in words
    assert "The sample is missing from this report" in words


def test_tables_that_no_longer_apply_are_removed(tmp_path):
    result = valley(tmp_path)
    (result.folder / "report-estimates.csv").write_text("stale")
    write(result, pictures=0)
    assert not (result.folder / "report-estimates.csv").exists()


def test_mistakes_are_explained(tmp_path):
    with pytest.raises(UserError, match="holds no Cartodiff result"):
        run(ReportJob(str(tmp_path)))
    with pytest.raises(UserError, match="--pictures is -1"):
        run(ReportJob(str(tmp_path), pictures=-1))


@pytest.mark.parametrize("level", [("object",), ("polygon",), ("pixel",)])
def test_a_change_over_two_classes_is_a_loss_to_each(tmp_path, level):
    result = valley(tmp_path, changes=[((10, 70, 40, 50), "water", 0.9)], level=level)
    write(result)
    losses = {
        row["class"]: float(row["detected_loss_ha"]) for row in table(result.folder, "classes")
    }
    assert losses == {"forest": 0.12, "meadow": 0.08, "water": 0}


def test_verdicts_in_bulk_are_not_passed_off_as_a_review(tmp_path):
    result = valley(tmp_path)
    given = tuple(
        Verdict(REAL_CHANGE, "object", pack(box(*place).wkb), *classes)
        for place, *classes in ((CLEARING, "forest", "meadow"), (FLOOD, "meadow", "water"))
    )
    append(result.folder, Step("reviewer-a", result.crs.to_wkt(), "", given))
    words = write(result)
    assert "Every change has been reviewed" not in words
    assert "covered 0 of 2 changes one by one. Another 2 got a verdict in bulk" in words
    assert {row["review"] for row in table(result.folder, "changes")} == {
        "Confirmed by review, in bulk"
    }
