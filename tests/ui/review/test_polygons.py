"""The dock at the polygon level, and what it hands over."""

import re
import shutil

import pytest
from cartodiff.core.contract.jobs.update import UpdateJob
from cartodiff.ui.layers.groups import shown_results
from cartodiff.ui.review.state.wording import bright
from qgis.core import (
    QgsApplication,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsMapToolEdit
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QDialog, QLineEdit, QPushButton
from qgis_desk import run_in_engine, wait_until
from review_desk import answer_popup, choose, column, decided, finish, press

ESTATES = """
from pathlib import Path
from parcels import estate

estate(Path("free"), level=["polygon"])
estate(Path("fixed"), boundaries="fixed")
"""
VERDICT, CHANGE, SCORE, KEY, SHARE = 0, 1, 3, 5, 6


@pytest.fixture(scope="module")
def _estates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estates")
    run_in_engine(folder, ESTATES)
    return folder


@pytest.fixture
def open_estate(_estates, start, project, tmp_path, no_learning):
    """The dock on one of them, with the user's own layer in the project."""

    def opened(name):
        shutil.copytree(_estates / name, tmp_path, dirs_exist_ok=True)
        layer = project.addMapLayer(QgsVectorLayer(str(tmp_path / "map.gpkg"), "parcels"))
        project.setCrs(layer.crs())
        return start(tmp_path / "result"), layer

    return opened


def parts(dock):
    listed = dock.body.card.polygon.parts
    rows = map(listed.item, range(listed.count()))
    return [(row.text().strip(), row.checkState() == Qt.CheckState.Checked) for row in rows]


def type_into(dock, field, text):
    field.setFocus()
    field.setText(text)
    press(dock, Qt.Key.Key_Return)


def test_a_polygon_shows_its_key_its_fields_and_its_changes(open_estate, start):
    dock, _ = open_estate("free")
    card, panel = dock.body.card, dock.body.card.polygon
    assert (column(dock, KEY), column(dock, SHARE)) == (["P-7", "P-10"], ["19%", "80%"])
    assert (card.title.text(), panel.key.text()) == ("crop → water, forest, town", "parcel P-7")
    assert card.facts.text() == "700 m² of 3,600 m² changed (19%) · score 0.90"
    assert panel.classes.accessibleName() == "crop: 81%, water: 11%, forest: 6%, town: 3%"
    colours = {bright(dock.changes.session.colour(name)) for name in ("water", "forest", "town")}
    assert len(colours) == 3 and colours < {mark.colour for mark in dock.body.panes.marks}
    panel.pointed.emit(2)
    assert dock.body.panes.marks[-1].path.boundingRect().width() == 10
    panel.menu.aboutToShow.emit()
    next(action for action in panel.menu.actions() if action.text() == "owner").trigger()
    dock = start(dock.folder)
    press(dock, Qt.Key.Key_Down)
    assert dock.body.card.polygon.fields.text() == "owner: <i>a"


def test_each_change_keeps_its_class_and_can_be_switched_off(open_estate, start, project, tmp_path):
    dock, _ = open_estate("free")
    answer_popup("3")
    dock.body.card.polygon.reclassed.emit(1)
    press(dock, "81")
    dock = start(dock.folder)
    press(dock, Qt.Key.Key_Up)
    assert parts(dock) == [("water 400 m²", True), ("town 200 m²", True), ("town 100 m²", False)]
    dock.body.finishing.run(UpdateJob(str(dock.folder), str(tmp_path / "new.gpkg")))
    wait_until(lambda: not dock.body.finishing.running)
    written = project.mapLayersByName("Applied changes")[0].getFeatures()
    assert sorted((f["to_class"], f["area_m2"]) for f in written) == [("town", 200), ("water", 400)]
    press(dock, "67")
    assert column(dock, VERDICT) == ["False alarm", ""]


def test_the_queue_sorts_and_filters_by_share_and_by_expressions(open_estate):
    dock, _ = open_estate("fixed")
    filters, status = dock.body.overview.filters, dock.body.finishing.status
    choose(filters.order, "By changed share")
    assert column(dock, KEY) == ["P-9", "P-10", "P-7"]
    choose(filters.order, "By an expression")
    type_into(dock, filters.sort_by, "owner")
    assert column(dock, KEY) == ["P-10", "P-7", "P-9"]
    type_into(dock, filters.expression, "class = crop")
    assert "no field “crop”" in status.message.text() and len(column(dock, KEY)) == 3
    type_into(dock, filters.expression, "class = 'crop'")
    assert (column(dock, KEY), status.message.text()) == (["P-7", "P-9"], "")
    filters.min_share.setValue(50)
    assert column(dock, KEY) == ["P-9"]


def test_with_fixed_boundaries_a_polygon_is_recoded_left_or_marked(open_estate):
    dock, _ = open_estate("fixed")
    assert dock.body.card.history.text().startswith("Changed only in part.")
    press(dock, "wedr", "513")
    assert dock.changes.drawing is None
    assert "errors in the old map 1" in dock.body.finishing.news.text()
    choose(dock.body.overview.filters.level, "Errors")
    press(dock, "2")
    assert decided(dock.folder, "shape", "verdict", "to_class", "whole") == [
        (3600, "needs survey", "water", True),
        (2160, "real change", "crop", True),
        (36, "false alarm", "town", True),
        (2000, "old map was wrong", "crop", True),
    ]


def test_any_polygon_can_be_selected_or_clicked_and_given_a_class(open_estate, start, iface):
    dock, layer = open_estate("free")
    layer.project().layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)
    layer.selectByIds([4])
    assert (dock.body.card.title.text(), dock.body.card.polygon.key.text()) == (
        "water",
        "parcel P-4",
    )
    answer_popup("2")
    press(dock, "1")
    assert dock.body.overview.current.fid == 4
    press(dock, "p")
    iface.mapCanvas().mapTool().canvasClicked.emit(
        QgsPointXY(500_063, 4_999_943), Qt.MouseButton.LeftButton
    )
    assert dock.body.card.title.text() == "crop → town" and not layer.selectedFeatureCount()
    press(dock, "3")
    dock = start(dock.folder)
    assert column(dock, VERDICT) == ["Real change", "Map is right", "", ""]
    assert not dock.changes.session.unmatched
    assert decided(dock.folder, "map_fid", "to_class", "whole")[0] == (4, "forest", True)


def test_a_full_check_of_an_area_starts_with_the_least_sure(open_estate, iface):
    dock, _ = open_estate("fixed")
    filters = dock.body.overview.filters
    choose(filters.level, "All polygons (5)")
    assert column(dock, KEY) == ["P-9", "P-5", "P-10", "P-4", "P-7"]
    assert column(dock, SCORE)[:3] == ["0.00", "0.10", "0.20"]
    iface.mapCanvas().setExtent(QgsRectangle(500_078, 4_999_942, 500_086, 4_999_945))
    choose(filters.area, "In the canvas")
    assert column(dock, KEY) == ["P-4"]


def test_the_keys_work_wherever_nobody_types_or_digitises(open_estate, iface):
    dock, _ = open_estate("fixed")
    canvas, centre = iface.mapCanvas(), iface.mainWindow().centralWidget()
    text, button, tool = QLineEdit(centre), QPushButton(centre), QgsMapToolEdit(canvas)
    wait_until(QApplication.activeWindow)
    for widget in (canvas, text, button):
        widget.show()
        widget.setFocus()
        press(dock, "3")
    assert (column(dock, VERDICT), text.text()) == (["False alarm", "False alarm", ""], "3")
    canvas.setMapTool(tool)
    canvas.setFocus()
    press(dock, "3")
    canvas.unsetMapTool(tool)
    answer_popup("2")
    press(dock, "c")
    assert (column(dock, VERDICT)[2], column(dock, CHANGE)[2]) == ("", "crop → forest")


def test_the_canvas_shows_what_is_reviewed_until_the_project_closes(open_estate, project):
    dock, _ = open_estate("fixed")

    def visible():
        return [layer.name() for layer in project.layerTreeRoot().checkedLayers()]

    assert visible() == ["Changes in the polygons", "Changed polygons", "parcels", "after.tif"]
    choose(dock.body.overview.filters.level, "Errors")
    assert "Errors in the old map" in visible() and "Changed polygons" not in visible()
    project.clear()
    assert (dock.changes, column(dock, KEY), shown_results(project)) == (None, [], [])


def test_the_dock_scrolls_rather_than_push_the_window_off_the_screen(open_estate, iface):
    dock, _ = open_estate("free")
    iface.mainWindow().resize(1366, 500)
    dock.body.overview.show_only("polygon", "any")
    wait_until(lambda: dock.body.middle.verticalScrollBar().maximum(), 10)
    assert iface.mainWindow().height() == 500
    assert dock.body.middle.widget().width() <= dock.body.middle.viewport().width()


def test_the_atlas_has_a_page_for_each_accepted_change(open_estate, project, plugin, monkeypatch):
    dock, _ = open_estate("free")
    finishing, opened = dock.body.finishing, []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    finishing.headings_action.trigger()
    dialog = finishing.findChild(QDialog)
    dialog.fields["title"].setText("Sheet [% 1 + 1 %]")
    dialog.fields["after_date"].setText("June 2024")
    dialog.accept()
    press(dock, "11")
    assert finish(dock, finishing.atlas_action) == "Wrote atlas.pdf with 2 pages."
    assert opened == [str(dock.folder / "atlas.pdf")]
    (layout,) = project.layoutManager().printLayouts()
    layout.atlas().beginRender()
    layout.atlas().seekTo(0)
    texts = {item.currentText() for item in layout.items() if isinstance(item, QgsLayoutItemLabel)}
    page = QgsLayoutExporter(layout).renderPageToImage(0, dpi=25.4)
    layout.atlas().endRender()
    assert {"Sheet [% 1 + 1 %]", "Later image, June 2024", "parcel P-7", "reviewer-a"} < texts
    assert "crop → water (400 m²)\ncrop → forest (200 m²)\ncrop → town (100 m²)" in texts
    assert page.pixelColor(85, 86).green() > 150 and page.pixelColor(224, 86).blue() > 150

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("cartodiff:atlas")
    given = {"FOLDER": str(dock.folder), "OUTPUT": str(dock.folder.parent / "own.pdf")}
    outputs, _ = algorithm.run(given, QgsProcessingContext(), QgsProcessingFeedback(), {}, False)
    for path in (dock.folder / "atlas.pdf", dock.folder.parent / "own.pdf"):
        assert len(re.findall(rb"/Type /Page\b", path.read_bytes())) == outputs["PAGES"] == 2
