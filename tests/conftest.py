"""Shared fixtures. QGIS's Python loads this too, so the engine is imported late."""

import os
import shutil
from pathlib import Path

import pytest

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# On a shared machine, several threads of torch can make a test ten times slower.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _named_by(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds cases/ and files/."""
    return _named_by("CARTODIFF_DATA")


@pytest.fixture(scope="session")
def scorer():
    return _named_by("CARTODIFF_SCORER")


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A part of the demo town: `before`, `after`, `map` and the true newer map, `current`."""
    from cartodiff.core.demo.scene import write_scene

    return write_scene(tmp_path_factory.mktemp("town"), size_px=(640, 640))


@pytest.fixture(scope="session")
def _town_run(town, tmp_path_factory):
    from cartodiff.api import DetectJob, run

    folder = tmp_path_factory.mktemp("town-run") / "result"
    inputs = {"map": town.map, "before": town.before, "after": town.after}
    run(DetectJob(**inputs, out=folder, steps=230, mmu="50m2"))
    return folder


@pytest.fixture(scope="session")
def town_model(_town_run):
    """A real model, trained on `town`."""
    return _town_run / "model.onnx"


@pytest.fixture
def town_result(_town_run, tmp_path):
    """A test's own copy of a real run on `town`."""
    return Path(shutil.copytree(_town_run, tmp_path / "town-result"))


@pytest.fixture(scope="session")
def finished_project(tmp_path_factory):
    """Its sheets are all detected. No test writes to it."""
    import sheets

    return sheets.detected(tmp_path_factory.mktemp("region"))
