import pytest
from qgis.core import QgsLineString
from qgis.PyQt.QtCore import Qt
from qgis_desk import wait_until
from review_desk import answer_popup, class_key, column, decided, draw, press


def contents(project):
    return set(project.mapLayers()), [node.name() for node in project.layerTreeRoot().children()]


def test_a_reshaped_outline_goes_with_the_verdict_and_leaves_no_layer(dock, iface, project, scored):
    before = contents(project)
    press(dock, "e")
    layer = iface.activeLayer()
    assert layer.isEditable() and iface.actionVertexTool().isChecked()
    feature = next(layer.getFeatures())
    corner = feature.geometry().vertexAt(0)
    outwards = 10 if corner.x() > 500_015 else -10
    assert layer.moveVertex(corner.x() + outwards, corner.y(), feature.id(), 0)
    assert dock.body.card.facts.text() == "500 m²"
    press(dock, "1")
    assert contents(project) == before
    press(dock, "e", "1")
    assert column(dock, 4) == ["reshaped", "", ""] and column(dock, 2)[0] == "500 m²"
    assert decided(scored, "shape", "edited") == [(500, True), (100, False)]


def test_redrawing_replaces_the_outline_and_a_second_verdict_keeps_it(dock, iface, scored):
    press(dock, "re")
    assert iface.actionAddFeature().isChecked()
    press(dock, "1")
    assert "Nothing is drawn yet" in dock.body.finishing.status.message.text()
    draw(iface, 5, 5, 10, 10)
    draw(iface, 10, 5, 10, 10)
    dock.body.card.tools["N"].click()
    press(dock, "typed")
    dock.body.card.verdicts["1"].click()
    press(dock, Qt.Key.Key_Up, "2")
    assert decided(scored, "shape", "verdict", "note") == [(150, "old map was wrong", "typed")]


def test_a_missed_change_takes_its_old_class_from_the_map(dock, iface, start, scored):
    press(dock, "de")
    draw(iface, 30, 30, 10, 12)
    press(dock, "1")
    assert decided(scored, "shape", "level", "from_class", "to_class") == [
        (120, "drawn", "forest", "grass")
    ]
    assert (dock.body.overview.current.area_m2, column(dock, 4)[0]) == (400, "drawn")
    press(dock, "z")
    assert len(column(dock, 0)) == 3
    press(dock, "y")
    dock = start(scored)
    press(dock, Qt.Key.Key_Up, "2")
    assert column(dock, 0) == ["Map was wrong", "", "", ""]
    press(dock, Qt.Key.Key_Up, Qt.Key.Key_Delete)
    assert (len(column(dock, 0)), decided(scored)) == (3, [])


def test_cancelling_or_losing_the_layer_ends_the_drawing(dock, iface, project, scored):
    for end in (dock.body.card.cancel.click, project.clear, dock.close):
        dock.open_result(scored)
        before = (set(), []) if end == project.clear else contents(project)
        dock.press("D")
        dock.press("E")
        draw(iface, 30, 30, 10, 12)
        end()
        wait_until(lambda: not (dock.changes and dock.changes.drawing), 10)
        assert contents(project) == before
    assert not (scored / "verdicts").exists()


@pytest.mark.parametrize("drawn_first", [True, False])
def test_a_shape_drawn_inside_a_change_leaves_it_its_own_verdict(dock, iface, scored, drawn_first):
    yard = dock.body.overview.current
    box = dock.changes.session.shape(yard).boundingBox()

    def accept():
        dock.body.overview.go_to([yard])
        assert yard.waits
        press(dock, "1")

    def draw_house():
        press(dock, "de")
        draw(iface, 5_000_000 - box.yMaximum(), box.xMinimum() - 500_000, 20, 12)
        dock.changes.mending.give_class("house")
        press(dock, "1")

    for step in (draw_house, accept) if drawn_first else (accept, draw_house):
        step()
    assert yard.signed.verdict.to_class == "grass"
    assert sorted(decided(scored, "shape", "to_class")) == [(240, "house"), (400, "grass")]


def test_parts_that_qgis_has_split_keep_a_class_each(street, iface):
    dock = street
    press(dock, "e")
    layer, box = iface.activeLayer(), iface.activeLayer().extent()
    layer.splitFeatures(QgsLineString([box.xMinimum() + 5] * 2, [0.0, 6e6]), False, False)
    layer.selectByIds([min(layer.getFeatures(), key=lambda part: part.geometry().area()).id()])
    answer_popup(class_key(dock, "town"))
    dock.press("C")
    assert dock.body.card.title.text() == "forest → grass, town"
    dock.press("Enter")
    assert dock.changes.drawing is None and dock.body.card.mending["X"].isEnabled()
    press(dock, "1")
    assert sorted(decided(dock.folder, "shape", "to_class")) == [(100, "town"), (300, "grass")]


def test_snapping_is_on_meanwhile_and_a_saved_project_has_none_of_it(dock, project, tmp_path):
    before = contents(project)
    press(dock, "e")
    assert project.snappingConfig().enabled()
    assert contents(project) != before
    assert project.write(str(tmp_path / "saved.qgs"))
    dock.press("Esc")
    assert not project.snappingConfig().enabled()
    assert project.read(str(tmp_path / "saved.qgs"))
    assert contents(project) == before
    assert not project.snappingConfig().enabled()
