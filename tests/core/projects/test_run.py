import json
import shutil
import threading

import numpy as np
import pytest
import rasterio
import shapely
import sheets
from builders import box, read_band, read_layer, write_raster
from cartodiff.api import DetectJob, ProjectCreateJob, ProjectRunJob, ReviewJob, UserError, run
from cartodiff.cli.parsing import command_of
from cartodiff.core.contract.results import read_run
from cartodiff.core.projects.create import replace_model
from cartodiff.core.results.result import open_result
from sheets import AT_A_CORNER, INSIDE, ON_A_LINE, SHEETS, WITH_A_TAIL, found, states
from toy_models import own_model
from verdicts import decide


def lie_on(features, *places):
    shapes = sorted((own["shape"] for own in features), key=lambda shape: shape.bounds)
    wanted = sorted((box(*place) for place in places), key=lambda shape: shape.bounds)
    return len(shapes) == len(wanted) and (shapely.hausdorff_distance(shapes, wanted) < 2).all()


def stamps(project):
    return {path.parent.name: path.stat().st_mtime_ns for path in project.glob("sheets/*/run.json")}


def test_a_change_is_whole_in_one_sheet_unless_it_outruns_the_margin_on_both_sides(
    finished_project,
):
    objects = found(finished_project)
    assert lie_on(objects["A1"], INSIDE, (40, 250, 24, 150))
    assert lie_on(objects["A2"], ON_A_LINE, (40, 400, 24, 400))
    assert lie_on(objects["A3"], (40, 800, 24, 150))
    assert lie_on(objects["B1"], WITH_A_TAIL) and lie_on(objects["B2"], AT_A_CORNER)
    assert not objects["B3"]


def test_the_sheets_share_out_the_scores_of_one_detection_of_the_whole(finished_project, tmp_path):
    run(DetectJob(out=tmp_path / "whole", **sheets.region(tmp_path)))
    whole, seen = read_band(tmp_path / "whole/score.tif"), np.zeros(sheets.SIZE, int)
    for path in finished_project.glob("sheets/*/score.tif"):
        with rasterio.open(path) as own, rasterio.open(tmp_path / "whole/score.tif") as scene:
            place, score = scene.window(*own.bounds).toslices(), own.read(1)
        seen[place] += score != 255
        assert (score == whole[place])[score != 255].all()
    assert (seen == 1).all()
    runs = [read_run(folder) for folder in finished_project.glob("sheets/*")]
    assert {(own.subject, own.model_hash) for own in runs} == {
        (own.subject, own.model_hash) for own in [read_run(tmp_path / "whole")]
    }


def test_a_sheet_copies_only_the_features_that_it_reaches(finished_project):
    copied = read_layer(finished_project / "sheets/B3/old_map.gpkg", "old_map")
    every = read_layer(finished_project.parent / "map.gpkg", "map")
    assert copied == [own for own in every if own["shape"].intersects(box(136, 736, 264, 464))]
    assert len(copied) == 9 and not list(finished_project.rglob("*.tile"))


def test_a_second_run_does_only_what_is_missing_also_after_the_drive_has_moved(
    project, finished_project
):
    shutil.rmtree(project / "sheets/B2")
    stored = project / "project.json"
    stored.write_text(stored.read_text().replace(str(finished_project.parent), "X:/maps"))
    before = stamps(project)
    assert states(project)["B2"] == "to do"
    assert run(ProjectRunJob(project)).figures["detected"] == 1
    assert stamps(project).items() > before.items() and found(project) == found(finished_project)
    assert read_run(project / "sheets/B2").inputs.after == str(project.parent / "after.tif")


def test_a_damaged_block_fails_only_the_sheet_that_needs_it(tmp_path, finished_project):
    project, image = sheets.created(tmp_path), tmp_path / "after.tif"
    with rasterio.open(image) as dataset:
        at = int(dataset.get_tag_item("BLOCK_OFFSET_1_2", "TIFF", 1))
    good = image.read_bytes()
    image.write_bytes(good[:at] + b"\xff" * 500 + good[at + 500 :])
    with pytest.raises(UserError, match=r"Detected 2 sheets. 1 sheet failed: B1"):
        run(ProjectRunJob(project, sheet=["b1 ", "A3,B3"]))
    assert [states(project)[name] for name in ("A1", "B1", "A3")] == ["to do", "failed", "detected"]
    assert "after.tif" in (project / "sheets/B1/failure.txt").read_text()
    write_raster(image, np.random.default_rng(0).integers(100, 140, (3, *sheets.SIZE), np.uint8))
    with pytest.raises(UserError, match="not the one that the project was created with"):
        run(ProjectRunJob(project))
    image.write_bytes(good)
    run(ProjectRunJob(project, sheet=["B1"]))
    assert found(project)["B1"] == found(finished_project)["B1"]
    assert not (project / "sheets/B1/failure.txt").exists()
    # Other sheets are still to do, so the tiles of the image as it was are still kept.
    sheets.image(image, [own for own in sheets.CHANGES if own != WITH_A_TAIL])
    run(ProjectRunJob(project, sheet=["B1"], again=True))
    assert not found(project)["B1"]


def test_two_runs_at_once_share_the_sheets_and_review_starts_meanwhile(project, finished_project):
    for name in SHEETS[:3]:
        shutil.rmtree(project / "sheets" / name)
    second = []

    def meanwhile(event):
        if (project / "sheets/A2/.cartodiff-work").exists() and not second:
            second.append(None)
            run(ReviewJob(project / "sheets/A1", accept_above=0))
            other = threading.Thread(target=lambda: second.append(run(ProjectRunJob(project))))
            other.start()
            other.join()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cartodiff.core.reporting.SECONDS_BETWEEN_EVENTS", 0)
        first = run(ProjectRunJob(project), listener=meanwhile)
    assert (first.figures["detected"], second[1].figures["detected"]) == (2, 1)
    assert "A3" in first.summary and "A2" in second[1].summary
    assert found(project) == found(finished_project) and states(project)["A1"] == "reviewed"


def test_a_new_model_leaves_begun_sheets_and_what_they_hold(project, tmp_path):
    for name in set(SHEETS) - {"A1"}:
        decide(open_result(project / "sheets" / name), box(0, 0, 1, 1), "false alarm")
    # A log that cannot be read stops no other sheet.
    next((project / "sheets/B3/verdicts").glob("*.jsonl")).write_text('{"format": 99}\n')
    before, objects = stamps(project), found(project)
    copy = replace_model(project, own_model(tmp_path / "new.onnx", gain=9))
    assert run(ProjectRunJob(project)).figures["detected"] == 1
    assert stamps(project).items() - before.items() == {("A1", stamps(project)["A1"])}
    assert read_run(project / "sheets/A1").inputs.model == str(copy)
    assert lie_on(found(project)["A1"], INSIDE, (40, 250, 24, 150))
    assert json.loads((project / "sheets/A1/sheet.json").read_text())["settled"] == [
        "A2",
        "B1",
        "B2",
    ]
    assert found(project)["A2"] == objects["A2"]


def test_a_folder_that_holds_a_project_is_kept(finished_project, tmp_path):
    with pytest.raises(UserError, match="holds a project already"):
        run(ProjectCreateJob(out=finished_project, **sheets.region(tmp_path)))
    with pytest.raises(UserError, match=r"no sheet 'C1'. Choose from: A1, A2"):
        run(ProjectRunJob(finished_project, sheet=["C1"]))


@pytest.mark.parametrize("words", ["p --sheet A1 B,2", "--sheet A1 --sheet B,2 p"])
def test_the_command_takes_several_names(words):
    job = command_of("project run").main(words.split(), standalone_mode=False)
    assert job == ProjectRunJob("p", sheet=("A1", "B,2"))
    assert command_of("project run").main(job.arguments()[2:], standalone_mode=False) == job


def test_a_sheet_is_never_scored_from_the_tiles_of_an_image_as_it_was(tmp_path):
    project = sheets.created(tmp_path)
    run(ProjectRunJob(project, sheet="A1"))
    sheets.image(tmp_path / "after.tif", [own for own in sheets.CHANGES if own != WITH_A_TAIL])
    run(ProjectRunJob(project, sheet="B1"))
    assert not found(project)["B1"]


@pytest.mark.parametrize("out", ["", "sheets/A1", "sheets/B3", "sheets/new"])
def test_a_detection_does_not_write_into_a_project(project, out):
    shutil.rmtree(project / "sheets/B3")
    before = stamps(project)
    with pytest.raises(UserError, match="belongs to the project"):
        run(DetectJob(out=project / out, **sheets.region(project.parent / "other")))
    assert stamps(project) == before
