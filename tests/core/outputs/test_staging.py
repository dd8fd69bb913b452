import math
import subprocess
import sys
from pathlib import Path

import pytest
from cartodiff.core.contract import files
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.results import WORK
from cartodiff.core.outputs.staging import recover, refuse_to_overwrite, staged_file, staged_folder

OLD = {"run.json": "old", "a.tif": "old", "a.qml": "old", "b.csv": "old", "notes.txt": "mine"}
NEW = {"run.json": "new", "a.tif": "new", "notes.txt": "mine"}
WRITE_AND_DIE = """
import os, sys
from pathlib import Path
from cartodiff.core.outputs.staging import staged_folder
moves = int(sys.argv[2])
def audit(event, details):
    global moves
    moves -= event == "os.rename"
    if moves < 0:
        os._exit(137)
with staged_folder(Path(sys.argv[1]), outdates=["b.csv"]) as work:
    for name in ("run.json", "a.tif"):
        (work / name).write_text("new")
    sys.addaudithook(audit)
"""


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def content(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def write(folder):
    with staged_folder(folder, outdates=["b.csv"]) as work:
        for name in ("run.json", "a.tif"):
            (work / name).write_text("new")


def test_new_files_replace_old_ones_with_their_sidecars(folder):
    write(folder)
    assert content(folder) == NEW


@pytest.mark.parametrize("moves", range(8))
def test_killed_at_any_move_the_folder_is_old_or_new(folder, moves):
    subprocess.run([sys.executable, "-c", WRITE_AND_DIE, folder, str(moves)], check=False)
    assert content(folder) in (OLD, NEW) or "run.json" not in content(folder)
    recover(folder)
    assert content(folder) == (NEW if moves else OLD)


@pytest.fixture
def held(monkeypatch):
    """For each name, how many more times Windows refuses to move that file."""
    refusals, move = {}, Path.replace

    def as_on_windows(path, target):
        if refusals.get(path.name, 0) > 0 and not path.is_relative_to(refusals.get("not in", "?")):
            refusals[path.name] -= 1
            raise PermissionError(13, "The file is in use", str(path))
        return move(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files, "HELD_WAIT_S", 0.4)
    return refusals


def test_a_file_that_another_program_holds_puts_all_back(folder, held):
    held["b.csv"] = math.inf
    with pytest.raises(UserError, match=r"b\.csv.* Close its files in other programs"):
        write(folder)
    recover(folder)
    assert content(folder) == OLD


def test_a_virus_scanner_is_waited_for(folder, held):
    held.update({"a.tif": 2, "b.csv": 1, "model.onnx": 2})
    write(folder)
    with staged_file(folder / "model.onnx") as path:
        path.write_text("new")
    assert content(folder) == {**NEW, "model.onnx": "new"}


def test_a_table_that_a_spreadsheet_holds_costs_no_work(folder, held):
    table, beside, warnings = "report-changes.csv", "report-changes.new.csv", []

    def refine(text):
        with staged_folder(folder, outdates=[table], warn=warnings.append) as work:
            for name in ("run.json", table):
                (work / name).write_text(text)
        return [content(folder).get(name) for name in ("run.json", table, beside)]

    refine("first")
    held.update({table: math.inf, "not in": folder / WORK})
    assert refine("second") == ["second", "first", "second"]
    held[beside] = math.inf
    assert refine("third") == ["third", "first", "second"]
    held.clear()
    assert refine("fourth") == ["fourth", "fourth", None]
    assert [beside in text for text in warnings] == [True, False]


def test_a_file_is_written_in_a_folder_as_open_as_its_own(tmp_path):
    """On Windows it keeps the permissions of the folder in which it was made."""
    (tmp_path / "plain").mkdir()
    with staged_file(tmp_path / "map.gpkg") as path:
        path.touch()
        modes = {above.stat().st_mode for above in path.parents if tmp_path in above.parents}
    assert modes == {(tmp_path / "plain").stat().st_mode}


def test_two_jobs_cannot_share_a_folder(folder):
    with staged_folder(folder) as work:
        (work / "run.json").write_text("first")
        with pytest.raises(UserError, match="Another job"):
            write(folder)
    assert content(folder)["run.json"] == "first"


def test_a_place_that_cannot_be_written_is_named(folder):
    with pytest.raises(UserError, match=r"Cannot write to .*notes\.txt"):
        staged_file(folder / "notes.txt" / "model.onnx").__enter__()


def test_a_path_that_the_geopackage_library_would_cut_is_refused(tmp_path):
    with pytest.raises(UserError, match="has a '!'"):
        staged_folder(tmp_path / "new!", outdates=["changes.gpkg"]).__enter__()


def test_an_input_is_never_an_output(folder):
    (folder / "link.tif").symlink_to(folder / "a.tif")
    with pytest.raises(UserError, match="would be overwritten"):
        refuse_to_overwrite([folder / "a.tif"], [None, f"{folder / 'link.tif'}|layername=a"])
