"""The Windows engine, on the PC that scripts/devtools/wine.py prepares: `scripts/test windows`."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from cartodiff.core.contract.events import Finished, Notice, decode
from cartodiff.core.demo.scene import write_scene
from cartodiff.ui.engine.child import PYTHON_OPTIONS, run_program
from devtools.tree import ROOT

USER = "C:/users/Zoë d’Arc 王"
ENGINE = f"{USER}/AppData/Local/cartodiff/engine/env-1"
WORK = f"{USER}/Cartes à réviser"
QGIS_PYTHON = "C:/OSGeo4W/apps/Python311/python.exe"
# Python opens a file as a spreadsheet does: nobody may move it. The second is let go soon.
HOLDING = """
import runpy, sys, threading
from pathlib import Path
table, scanned = (open(name) for name in sys.argv[1:3])
def release(event, arguments):
    if event == "os.rename" and Path(arguments[0]) == Path(scanned.name):
        threading.Timer(0.5, scanned.close).start()
sys.addaudithook(release)
sys.argv = sys.argv[3:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def on_host(path):
    return Path(os.environ["WINEPREFIX"], "drive_c", path.removeprefix("C:/"))


def wine(python, *arguments, **variables):
    command, lines = ["wine", python, *PYTHON_OPTIONS, *arguments], []
    variables = {**os.environ, "XDG_CACHE_HOME": "", "HF_HUB_OFFLINE": "1", **variables}
    ended = run_program(command, variables, is_cancelled=lambda: False, on_line=lines.append)
    return ended.status, "\n".join([ended.stderr, *lines])


def cartodiff(python, *arguments, through=()):
    status, output = wine(python, *through, f"Z:{ROOT}/__main__.py", "--events", *arguments)
    events = list(filter(None, map(decode, output.splitlines())))
    assert status == 0 and isinstance(events[-1], Finished), output[-4000:]
    return events[-1], [e.text for e in events if isinstance(e, Notice) and e.warning]


def rows(path, query):
    with closing(sqlite3.connect(on_host(path))) as database:
        return database.execute(query).fetchall()


@pytest.fixture(scope="module")
def python():
    """The engine's, set up by a QGIS that is then taken away."""
    if "CARTODIFF_BUNDLE" not in os.environ:
        pytest.skip("run scripts/test windows")
    qgis, aside = on_host("C:/OSGeo4W"), on_host("C:/OSGeo4W-removed")
    if aside.exists():
        aside.rename(qgis)
    shutil.rmtree(on_host(USER), ignore_errors=True)
    script, bundle = Path(__file__).with_name("set_up_engine.py"), os.environ["CARTODIFF_BUNDLE"]
    arguments = f"Z:{script}", f"Z:{bundle}", ENGINE
    status, output = wine(QGIS_PYTHON, *arguments, WINEPATH="C:\\OSGeo4W\\bin")
    assert status == 0, output
    print(output)
    qgis.rename(aside)
    yield json.loads(output.splitlines()[-1])["python"]
    if aside.exists():
        aside.rename(qgis)
    subprocess.run(["wineserver", "--kill"], check=False)


@pytest.fixture(scope="module")
def result(python):
    """Of a short training from the bundle's ImageNet weights, with the surest changes accepted."""
    write_scene(on_host(WORK), size_px=(384, 384))
    model, folder, old_map = f"{WORK}/modèle.onnx", f"{WORK}/résultat", f"--map={WORK}/map.gpkg"
    cartodiff(python, "train", old_map, f"--image={WORK}/before.tif", "--steps=40", "--out", model)
    images = f"--before={WORK}/before.tif", f"--after={WORK}/after.tif"
    found, _ = cartodiff(python, "detect", old_map, *images, "--model", model, "--out", folder)
    assert found.figures["objects"] > 0
    cartodiff(python, "review", folder, "--accept-above=0")
    return folder


def test_doctor_passes_without_qgis_and_says_that_there_is_no_gpu(python):
    finished, warnings = cartodiff(python, "doctor")
    assert finished.summary.endswith("It trains on the CPU, and runs models on the CPU.")
    assert "(DirectML) could not be started" in warnings[0]
    assert not list(on_host("C:/ProgramData").glob("mamba-*"))


def test_update_apply_and_report(python, result):
    updated, _ = cartodiff(python, "update", result, "--out", f"{WORK}/mise à jour.gpkg")
    assert updated.figures["changes"] > 0
    shutil.copy(on_host(f"{WORK}/map.gpkg"), on_host(master := f"{WORK}/carte maîtresse.gpkg"))
    cartodiff(python, "apply", result, "--to", master)
    count = "SELECT class, count(*) FROM {} GROUP BY class"
    written = rows(master, count.format("land_cover"))
    assert written == rows(f"{WORK}/mise à jour.gpkg", count.format("updated"))
    assert written != rows(f"{WORK}/map.gpkg", count.format("land_cover"))
    cartodiff(python, "report", result, "--title=Révision")
    assert "Révision" in on_host(f"{result}/report.html").read_text(encoding="utf-8")


def test_an_engine_that_the_release_built_on_the_python_of_qgis_updates(python, result):
    on_host("C:/OSGeo4W-removed").rename(on_host("C:/OSGeo4W"))
    venv = f"{USER}/venv"
    assert wine(QGIS_PYTHON, "-m", "venv", "--without-pip", venv)[0] == 0
    on_host(f"{venv}/Lib/site-packages").rmdir()
    on_host(f"{venv}/Lib/site-packages").symlink_to(on_host(f"{ENGINE}/Lib/site-packages"))
    assert "DLL load failed" in wine(f"{venv}/Scripts/python.exe", "-c", "import sqlite3")[1]
    cartodiff(f"{venv}/Scripts/python.exe", "update", result, "--out", f"{WORK}/ancien.gpkg")


def test_files_that_a_spreadsheet_and_a_virus_scanner_hold_cost_no_work(python, result):
    holding = "-c", HOLDING, f"{result}/report-changes.csv", f"{result}/change.tif"
    _, warnings = cartodiff(python, "refine", result, "--threshold=0.7", through=holding)
    assert any("The new one is report-changes.new.csv" in text for text in warnings)
    assert on_host(f"{result}/report-changes.new.csv").exists()
