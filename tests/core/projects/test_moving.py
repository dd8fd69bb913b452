"""Results and projects that are renamed, moved or copied, alone or with their inputs."""

import json
import shutil

import pytest
import sheets
from builders import read_layer
from cartodiff.api import ApplyJob, DetectJob, NextJob, RefineJob, ReviewJob, UserError, run
from cartodiff.core.contract.results import read_run
from cartodiff.core.results.result import open_result
from cartodiff.core.review.embeddings import model_of
from toy_models import deepness_model


@pytest.fixture(params=["result", "project"])
def office(request, tmp_path):
    """A folder with the inputs and a reviewed result or project, and where a result is in it."""
    office = tmp_path / "office"
    if request.param == "project":
        sheets.detected(office, [sheets.INSIDE])
    else:
        run(DetectJob(out=office / "project", **sheets.region(office, [sheets.INSIDE])))
    run(ReviewJob(office / "project", accept_above=0))
    return office, "project" if request.param == "result" else "project/sheets/A1"


def test_inputs_that_have_moved_along_are_found_again_and_again(office):
    folder, result = office
    for name in ("moved", "far/away"):
        folder, heard = shutil.move(folder, folder.parent / name), []
        run(RefineJob(folder / result), listener=heard.append)
        assert "does not exist" not in str(heard)
        assert read_run(folder / result).inputs.after == str(folder / "after.tif")
        assert model_of(open_result(folder / result)).path.is_relative_to(folder)
    assert run(ApplyJob(folder / "project")).figures["added"] == 1


def test_a_renamed_folder_keeps_its_model_and_its_map(office):
    folder, result = office
    (folder / "project").rename(folder / "renamed")
    assert model_of(open_result(folder / result.replace("project", "renamed")))
    assert run(ApplyJob(folder / "renamed")).figures["added"] == 1


def test_a_copy_of_the_office_edits_neither_map_unasked(office, tmp_path):
    (folder, result), trial = office, tmp_path / "trial"
    shutil.copytree(folder, trial)
    old = read_layer(folder / "map.gpkg", "map")
    run(RefineJob(trial / result))
    with pytest.raises(UserError, match=r"office.map\.gpkg.*another copy.*--to"):
        run(ApplyJob(trial / "project"))
    assert read_layer(trial / "map.gpkg", "map") == old
    run(ApplyJob(trial / "project", to=trial / "map.gpkg"))
    assert read_layer(folder / "map.gpkg", "map") == old != read_layer(trial / "map.gpkg", "map")


def test_a_result_that_has_left_its_map_by_any_way_asks_for_it(office, tmp_path):
    (office[0] / "runs").mkdir()
    (office[0] / "project").rename(office[0] / "runs/2024")
    trial = shutil.copytree(office[0], tmp_path / "trial")
    with pytest.raises(UserError, match="--to"):
        run(ApplyJob(trial / "runs/2024"))


def test_other_files_in_the_old_place_are_not_taken_for_the_inputs(office, tmp_path):
    folder, result = office
    archive = folder.rename(tmp_path / "archive")
    sheets.region(folder, [sheets.LONG])
    inputs = read_run(archive / result).inputs
    assert inputs.after == str(archive / "after.tif")
    # Nor are other files in the new place.
    for old, new in ((archive, tmp_path / "x"), (folder, archive), (tmp_path / "x", folder)):
        old.rename(new)
    shutil.copytree(folder / "project", archive / "project")
    assert read_run(archive / result).inputs.after == str(folder / "after.tif")


def test_the_next_cycle_finds_the_applied_map_after_a_move(tmp_path):
    options = sheets.region(tmp_path / "old", [sheets.INSIDE])
    options["model"] = deepness_model(tmp_path / "old/d.onnx")
    run(DetectJob(out=tmp_path / "old/result", **options))
    run(ReviewJob(tmp_path / "old/result", accept_above=0))
    run(ApplyJob(tmp_path / "old/result"))
    new = (tmp_path / "old").rename(tmp_path / "new")
    run(NextJob(new / "result", after=new / "after.tif", out=new / "next"))
    assert read_run(new / "next").inputs.map.startswith(str(new / "map.gpkg"))


def test_the_next_cycle_notices_a_map_that_was_restored_from_a_backup(office, tmp_path):
    folder, backup = office[0], (office[0] / "map.gpkg").read_bytes()
    run(ApplyJob(folder / "project"))
    (folder / "map.gpkg").write_bytes(backup)
    with pytest.raises(UserError, match="but not all of"):
        run(NextJob(folder / "project", after=folder / "before.tif", out=tmp_path / "next"))


def test_a_relative_path_that_is_none_is_not_followed(office, tmp_path):
    folder, result = office
    stored = json.loads((path := folder / result / "run.json").read_bytes())
    stored["inputs"]["after"] = gone = str(tmp_path / "gone.tif")
    stored["places"]["paths"]["after"] = str(folder / "before.tif")
    path.write_text(json.dumps(stored))
    assert read_run(folder / result).inputs.after == gone


def test_a_bar_in_a_folders_name_is_part_of_the_path(tmp_path):
    run(DetectJob(out=tmp_path / "a|b/result", **sheets.region(tmp_path / "a|b", [sheets.INSIDE])))
    new = (tmp_path / "a|b").rename(tmp_path / "c|d")
    assert read_run(new / "result").inputs.after == str(new / "after.tif")
