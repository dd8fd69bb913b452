"""The child process: what it inherits, and that it never outlives QGIS."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cartodiff.core.contract.errors import Cancelled
from cartodiff.core.contract.jobs.tools import DoctorJob
from cartodiff.ui.engine.environment import without_qgis
from cartodiff.ui.engine.run import run_job, run_python
from qgis_desk import engine_python, engines, environment_with_plugin, wait_until

STUBBORN = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print(os.getpid(), flush=True)
time.sleep(600)
"""
# A QGIS that starts a long training and then waits to be killed.
DOOMED = """
import sys
from pathlib import Path
from cartodiff.core.contract.jobs.land_cover import TrainJob
from cartodiff.ui.engine.run import run_job
from qgis.core import QgsApplication
app = QgsApplication([], False)
python, out = sys.argv[1:]
job = TrainJob(map="map.gpkg", image="before.tif", out=out, network="facnn", width=4, minutes=30)
run_job(Path(python), job, lambda event: print(event, flush=True), lambda: False)
"""


def never():
    return False


def test_the_child_sees_nothing_of_qgis(monkeypatch):
    leaks = [
        "PYTHONEXECUTABLE",
        "PYTHONHOME",
        "PROJ_LIB",
        "PROJ_DATA",
        "GDAL_DATA",
        "QT_PLUGIN_PATH",
    ]
    leaks += ["GDAL_DRIVER_PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "PIP_TARGET"]
    for name in (*leaks, "CUDA_VISIBLE_DEVICES"):
        monkeypatch.setenv(name, "/of/qgis")
    script = "import json, os; print(json.dumps(dict(os.environ)))"
    seen = json.loads(run_python(Path(engine_python()), ["-c", script], is_cancelled=never).stdout)
    assert not set(leaks) & set(seen)
    assert not [name for name in seen if name.startswith("PYTHON")]
    assert (seen["CUDA_VISIBLE_DEVICES"], seen["ORT_DISABLE_TELEMETRY"]) == ("/of/qgis", "1")


def test_only_qgis_folders_leave_the_path():
    path = os.pathsep.join(["/opt/qgis/bin", "/opt/qgis-tools", "/usr/bin"])
    kept = without_qgis({"PATH": path}, [Path("/opt/qgis")])["PATH"]
    assert kept.split(os.pathsep) == ["/opt/qgis-tools", "/usr/bin"]


def test_a_child_that_ignores_cancel_is_killed():
    lines = []
    with pytest.raises(Cancelled):
        run_python(
            Path(engine_python()),
            ["-c", STUBBORN],
            is_cancelled=lambda: bool(lines),
            on_line=lines.append,
            grace_s=0.1,
        )
    with pytest.raises(ProcessLookupError):
        os.kill(int(lines[0]), 0)


def test_a_child_that_floods_stderr_does_not_stall():
    script = "import sys; sys.stderr.write('noise\\n' * 200_000); print('done')"
    assert run_python(Path(engine_python()), ["-c", script], is_cancelled=never).stdout == "done"


def test_a_python_without_the_libraries_is_named(tmp_path):
    subprocess.run([engine_python(), "-I", "-m", "venv", "--without-pip", tmp_path], check=True)
    failed = run_job(tmp_path / "bin" / "python", DoctorJob(), print, never)
    assert f"{tmp_path}/bin/python, lacks a library" in failed.message


def test_the_engine_ends_when_qgis_is_killed(village_files, tmp_path):
    env = environment_with_plugin(tmp_path)
    command = [sys.executable, "-c", DOOMED, engine_python(), tmp_path / "model.onnx"]
    with subprocess.Popen(command, env=env, cwd=village_files, stdout=subprocess.PIPE) as qgis:
        assert qgis.stdout.readline().startswith((b"Progress", b"Notice"))
        assert engines(tmp_path.name)
        qgis.kill()
    wait_until(lambda: not engines(tmp_path.name), timeout_s=20)
    assert not (tmp_path / "model.onnx").exists()
