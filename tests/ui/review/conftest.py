import shutil

import pytest
from cartodiff.ui.review import close_review, open_review
from cartodiff.ui.review.panels.header import set_reviewer
from cartodiff.ui.review.state.ranking import Learner
from qgis.PyQt.QtCore import QCoreApplication, QEvent
from qgis_desk import run_in_engine

# In a forest, squares of 20 m and, 2 m to the east, of 20 by 10 m have become grass. Far from them
# is a third change.
STREET = """
from pathlib import Path
import numpy as np
from builders import box, scored_result, write_map
from cartodiff.core.contract.units import Mmu

plots = [(box(0, 0, 80, 100), "forest"), (box(80, 0, 20, 50), "grass")]
plots.append((box(80, 50, 20, 50), "town"))
places = np.s_[20:40, 20:40], np.s_[20:40, 42:52], np.s_[60:66, 80:86]
changes = [(place, "grass", score) for place, score in zip(places, (0.9, 0.8, 0.7))]
scored_result(Path("result"), write_map("map.gpkg", plots), (100, 100), changes, mmu=Mmu(20, "m2"))
"""


@pytest.fixture
def start(iface):
    """Opens a new dock, as after a restart of QGIS."""

    def opened(folder, reviewer="reviewer-a"):
        close_review()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        set_reviewer(reviewer)
        iface.mainWindow().show()
        dock = open_review(iface, folder)
        QCoreApplication.processEvents()
        return dock

    yield opened
    close_review()


@pytest.fixture
def no_learning(monkeypatch):
    """Spares a test that is not about learning the start of an engine."""
    monkeypatch.setattr(Learner, "ask", lambda self: None)


@pytest.fixture
def dock(start, scored, no_learning):
    """On changes of 400, 100 and 36 m², and one error of the map."""
    return start(scored)


@pytest.fixture(scope="session")
def _street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    run_in_engine(folder, STREET)
    return folder / "result"


@pytest.fixture
def street(start, _street, tmp_path, no_learning):
    """The dock on the first change of STREET, at ten pixels of the screen to the metre."""
    dock = start(shutil.copytree(_street, tmp_path / "street"))
    dock.body.panes.setFixedSize(1604, 800)
    QCoreApplication.processEvents()
    dock.body.panes.zoom(10 * dock.body.panes.frame.metres_per_px)
    return dock
