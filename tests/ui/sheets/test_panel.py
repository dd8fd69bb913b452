"""A project's sheets in the panel, on the map and in the review dock."""

import pytest
from cartodiff.core.contract import claims
from cartodiff.core.contract.verdicts_log import log_files
from cartodiff.ui.layers.groups import shown_results
from cartodiff.ui.layers.guesses import guess_layers
from cartodiff.ui.review import close_review
from cartodiff.ui.review.dock import ReviewDock
from cartodiff.ui.review.panels.header import CHECK_TAB, set_reviewer
from cartodiff.ui.sheets.panel import SheetsPanel
from qgis.core import QgsApplication, QgsPointXY, QgsProcessingContext, QgsProcessingFeedback
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QPushButton
from qgis_desk import wait_until
from review_desk import press


def on_the_map(panel, name):
    (feature,) = panel.link.layer.getFeatures(f"name = '{name}'")
    return feature["state"], feature["open"] or 0, feature["holder"] or ""


def shows(panel, name, *wanted):
    panel.watch.hurry()
    wait_until(lambda: on_the_map(panel, name) == wanted, 30)
    return True


def dock_of(iface):
    QApplication.processEvents()
    return iface.mainWindow().findChildren(ReviewDock)[-1]


def click(iface, row, col):
    canvas = iface.mapCanvas()
    at = canvas.getCoordinateTransform().transform(QgsPointXY(500_000 + col, 5_000_000 - row))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=at.toQPointF().toPoint())


def test_a_click_opens_a_sheet_and_its_end_leads_to_the_next_free_one(panel, iface, home, project):
    assert on_the_map(panel, "A1") == ("detected", 2, "")
    assert guess_layers(project).map is None
    claims.take(home / "sheets/A2", "reviewer-b")
    QApplication.processEvents()
    panel.body.all_button.click()
    click(iface, 300, 1000)
    assert panel.status.message.text() == "Sheet B3 is not detected yet."

    click(iface, 50, 50)
    dock = dock_of(iface)
    assert iface.mapCanvas().mapTool() is not panel.link
    press(dock, "1", Qt.Key.Key_Return)
    assert shows(panel, "A1", "in review", 1, "reviewer-a")
    press(dock, "3")
    assert dock.body.sheet.text.text() == "Sheet A1 is reviewed. Enter opens the next."
    press(dock, Qt.Key.Key_Return)
    assert shown_results(project) == [dock.folder] == [home / "sheets/B1"]
    assert shows(panel, "A1", "reviewed", 0, "")
    assert shows(panel, "B1", "detected", 1, "reviewer-a")
    assert on_the_map(panel, "A2")[2] == "reviewer-b"
    close_review()
    assert claims.holder(home / "sheets/B1") == ""


def test_a_sheet_left_half_done_stays_taken_until_it_is_taken_over(panel, iface, home):
    sheet = home / "sheets/A1"
    panel.body.review_button.click()
    press(dock_of(iface), "1")
    close_review()

    set_reviewer("reviewer-b")
    panel.open_sheet(panel.rows[0])
    dock = dock_of(iface)
    line = dock.body.sheet
    press(dock, "1")
    assert line.text.text() == "reviewer-a has sheet A1."
    assert len(log_files(sheet)) == 1

    def agree():
        box = QApplication.activeModalWidget()
        next(each for each in box.buttons() if each.text() == "Take It Over").click()

    QTimer.singleShot(0, agree)
    line.take_button.click()
    assert (claims.holder(sheet), line.text.text()) == ("reviewer-b", "Sheet A1 is yours.")

    claims.take(sheet, "reviewer-a", over=claims.last_claim(sheet))
    dock.press("1")
    assert len(log_files(sheet)) == 1
    wait_until(lambda: line.text.text() == "reviewer-a has sheet A1.", 30)


def test_a_check_goes_from_sheet_to_sheet_and_takes_none(panel, iface, home):
    panel.body.review_button.click()
    press(dock_of(iface), "33", Qt.Key.Key_Return, "3")
    close_review()
    set_reviewer("reviewer-b")
    panel.body.check_action.trigger()
    dock = dock_of(iface)
    assert (dock.folder.name, dock.body.header.tabs.currentIndex()) == ("A1", CHECK_TAB)
    press(dock, "3", Qt.Key.Key_Return)
    assert (dock.folder.name, dock.body.check.left.text()) == ("A2", "1 of 1 left")
    assert not any(claims.holder(row.folder) for row in panel.rows)


def test_a_failed_sheet_tells_why_and_offers_another_try(panel, home):
    (home / "sheets/B3").mkdir(exist_ok=True)
    (home / "sheets/B3/failure.txt").write_text("<b>after.tif cannot be read.\nTraceback")
    assert shows(panel, "B3", "failed", 0, "")
    panel.open_sheet(panel.rows[-1])
    assert panel.status.message.text() == "Sheet B3 has failed. <b>after.tif cannot be read."
    next(b for b in panel.status.findChildren(QPushButton) if b.text() == "Detect It").click()
    assert panel.scoring.running and not panel.status.message.text()


def test_a_saved_qgis_project_brings_its_sheets_back(panel, project, home, tmp_path):
    assert project.write(str(tmp_path / "work.qgs"))
    project.clear()
    assert panel.home is None
    assert project.read(str(tmp_path / "work.qgs"))
    wait_until(lambda: panel.home == home, 30)
    assert (project.count(), on_the_map(panel, "B3")) == (1, ("to do", 0, ""))


@pytest.mark.parametrize("content", [None, "{"])
def test_a_folder_without_a_sound_project_leaves_the_open_one(panel, home, tmp_path, content):
    if content:
        (tmp_path / "project.json").write_text(content)
    panel.present(tmp_path)
    assert "project.json" in panel.status.message.text()
    assert panel.home == home


def test_the_index_that_processing_loads_brings_the_panel(plugin, iface, project, home):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("cartodiff:projectstatus")
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setProject(project)
    found, succeeded = algorithm.run({"FOLDER": str(home), "SHEET": "A1, B3"}, context, feedback)
    assert succeeded, feedback.textLog()
    assert (found["TO_DO"], found["DETECTED"], found["OPEN"]) == (1, 1, 2)
    panel = wait_until(lambda: iface.mainWindow().findChild(SheetsPanel), 30)
    assert on_the_map(panel, "A2") == ("detected", 1, "")
