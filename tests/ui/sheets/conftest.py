import shutil
from pathlib import Path

import pytest
from cartodiff.ui.review.panels.header import set_reviewer
from cartodiff.ui.review.state.ranking import Learner
from qgis_desk import run_in_engine

# Of its six sheets, three are still to do.
PROJECT = """
from pathlib import Path
import sheets
from cartodiff.api import ProjectRunJob, run

changes = sheets.INSIDE, sheets.ON_A_LINE, (130, 180, 30, 30), (250, 30, 30, 30), (250, 590, 30, 30)
run(ProjectRunJob(sheets.created(Path.cwd(), changes), ("A1", "A2", "B1")))
"""


@pytest.fixture(scope="session")
def region(tmp_path_factory):
    folder = tmp_path_factory.mktemp("region")
    run_in_engine(folder, PROJECT)
    return folder


@pytest.fixture
def home(region, tmp_path):
    """A test's own copy of the project."""
    return Path(shutil.copytree(region / "project", tmp_path / "project"))


@pytest.fixture
def panel(plugin, iface, home, monkeypatch):
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    set_reviewer("reviewer-a")
    iface.mainWindow().show()
    opened = plugin.open("sheets")
    opened.present(home)
    return opened
