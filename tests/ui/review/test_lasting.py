"""Verdicts outlast new candidates, and meet those of other reviewers."""

import shutil
import sys
from pathlib import Path

import pytest
from cartodiff.core.contract.jobs.folders import RefineJob
from cartodiff.core.contract.verdicts_log import log_files
from cartodiff.ui.layers.groups import ReleasedLayers, result_files, show_result
from cartodiff.ui.review import close_review
from qgis.PyQt.QtCore import QCoreApplication, QEvent, Qt
from qgis_desk import run_in_engine, wait_until
from review_desk import column, decided, press

# The first change has moved by a metre, the second has grown fivefold, and the third is gone.
NEW_RUN = """
from pathlib import Path
import numpy as np
from builders import box, scored_result, write_map
from cartodiff.core.contract.units import Mmu

old = write_map("new.gpkg", [(box(0, 0, 50, 50), "forest"), (box(0, 50, 50, 50), "grass")])
changes = [(np.s_[6:26, 6:26], "grass", 0.7), (np.s_[25:45, 55:80], "forest", 0.9)]
scored_result(Path("fresh"), old, (50, 100), changes, mmu=Mmu(20, "m2"))
for path in sorted(Path("fresh").iterdir(), key=lambda path: path.name == "run.json"):
    path.replace(Path("result", path.name))
"""


def test_after_a_new_run_verdicts_are_matched_by_place_and_strays_are_listed(dock, scored):
    press(dock, "132")
    run_in_engine(scored.parent, NEW_RUN)
    dock.press("4")
    assert "nothing was saved" in dock.body.finishing.status.message.text()
    dock.look_for_news()
    overview = dock.body.overview
    assert column(dock, 2) == ["400 m²", "100 m²", "36 m²", "500 m²"]
    assert column(dock, 0) == ["Real change", "False alarm", "Map was wrong", ""]
    assert overview.unmatched.text() == "⚠ 2 no longer matching"
    overview.unmatched.click()
    assert column(dock, 2) == ["100 m²", "36 m²"]
    press(dock, Qt.Key.Key_Delete)
    assert decided(scored, "shape") == [(400,), (36,)]


def test_a_refine_in_qgis_pauses_the_dock_and_it_picks_up_again(dock, project, scored):
    show_result(project, scored)
    press(dock, "1")
    dock.body.finishing.run(RefineJob(str(scored), mmu="50m2"))
    assert dock.changes is None
    press(dock, "3")
    wait_until(lambda: dock.changes)
    assert column(dock, 0) == ["Real change", ""]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_it_lets_go_of_every_file(dock, project, scored):
    def held():
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        return [
            p.resolve().name
            for p in Path("/proc/self/fd").iterdir()
            if scored in p.resolve().parents
        ]

    project.removeAllMapLayers()  # Those that it has added are the project's to let go of.
    press(dock, "1f", "d")
    wait_until(lambda: dock.body.panes.complete)
    assert "old_map.gpkg" in held()
    released = ReleasedLayers(project, result_files(scored))
    assert held() == []
    released.reopen()
    wait_until(lambda: dock.body.panes.complete)
    dock.close()
    assert held() == []
    dock.show()
    assert column(dock, 0) == ["Real change", "", ""]
    wait_until(lambda: dock.body.panes.complete)
    close_review()
    assert held() == []


def test_merged_logs_show_a_conflict_until_someone_settles_it(start, scored, tmp_path, no_learning):
    theirs = Path(shutil.copytree(scored, tmp_path / "theirs"))
    press(start(theirs, "reviewer-b"), "311")
    dock = start(scored)
    press(dock, "11")
    dock.body.header.merged.emit(log_files(theirs))
    overview = dock.body.overview
    assert column(dock, 0) == ["In conflict", "Real change", "Real change"]
    assert (overview.conflicts.text(), overview.left.text()) == ("⚠ 1 conflict", "1 of 3 left")
    overview.conflicts.click()
    assert "False alarm: reviewer-b" in dock.body.card.history.text()
    press(dock, "2")
    assert not overview.conflicts.isVisible()
    assert sorted(decided(scored, "shape", "accepted")) == [(36, True), (100, True), (400, True)]
    press(dock, "z")
    assert column(dock, 0) == ["In conflict"]


def test_automatic_verdicts_appear_while_it_is_open_and_a_person_overrules_them(dock, scored):
    accept = "from cartodiff.api import *; run(ReviewJob('.', accept_above=0.65))"
    run_in_engine(scored, accept)
    dock.look_for_news()
    assert column(dock, 4) == ["automatic", "automatic", ""]
    press(dock, "3")
    assert decided(scored, "shape", "accepted", "note")[-1] == (400, False, "")


@pytest.mark.parametrize(
    ("name", "complaint"), [("run.json", "damaged"), ("changes.gpkg", "cannot be read")]
)
def test_a_damaged_result_is_explained(start, scored, name, complaint):
    (scored / name).write_bytes(b"not what it was" * 100)
    dock = start(scored)
    press(dock, "1d")
    assert complaint in dock.body.panes.empty_text
    assert not dock.body.finishing.update_button.isEnabled()


def test_without_a_folder_it_takes_the_projects_result(start, project, scored, no_learning):
    assert start(None).changes is None
    show_result(project, scored)
    assert start(None).folder == scored


def test_without_an_engine_the_review_goes_on(start, scored, monkeypatch):
    monkeypatch.setenv("CARTODIFF_PYTHON", "no-such-python")
    dock = start(scored)
    press(dock, "11")
    assert "cannot learn" in dock.body.finishing.status.message.text()
    assert column(dock, 0) == ["Real change", "Real change", ""]
