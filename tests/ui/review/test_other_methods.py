"""The dock on the results of the methods without a map."""

import pytest
from cartodiff.core.contract.sample import newest_sample, read_labels
from cartodiff.ui.review.panels.header import SAMPLE_TAB
from cartodiff.ui.review.pictures.scene import AFTER, FILLED_MAP, OLD_MAP
from qgis.core import QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog, QPushButton
from qgis_desk import wait_until
from review_desk import answer_popup, choose, column, decided, draw, finish, press


@pytest.fixture
def start_on(start, mapless, no_learning):
    return lambda method, *name: start(mapless / method / "result", *name)


def counts(dock):
    """From no damage to destroyed, and not graded."""
    labels = dock.body.overview.grading.counts
    return [int(label.text()) for value, label in labels.items() if value != "damaged"]


def test_without_a_map_nothing_can_be_wrong_with_one(start_on):
    dock = start_on("segments")
    assert list(dock.body.card.verdicts) == ["1", "3", "4"]
    assert not dock.body.overview.grading.isVisible()
    assert OLD_MAP in dock.body.panes.scene.layers, "the user's own polygons"
    press(dock, "2c13")
    assert column(dock, 0) == ["Real change", "False alarm"]
    assert "Now write the changes" in dock.body.finishing.news.text()


def test_a_building_shows_its_heights_and_may_be_given_the_other_kind(start_on, iface):
    dock = start_on("buildings")
    assert dock.body.card.facts.text() == "400 m² · 12.0 m lower · 4,800 m³ · score 0.90"
    panes = dock.body.panes
    press(dock, "f")
    wait_until(lambda: panes.complete)
    middle = panes.grab().toImage().pixelColor(panes.width() // 4, panes.height() // 2)
    assert FILLED_MAP in panes.scene.layers and middle.red() > middle.blue() + 30
    answer_popup("1")
    press(dock, "c1de")
    draw(iface, 30, 60, 10, 12)
    answer_popup("2")
    press(dock, "1")
    assert decided(dock.folder, "shape", "from_class", "to_class") == [
        (400, "no-building", "new"),
        (120, "building", "demolished"),
    ]


def test_a_grade_replaces_the_models_level_in_the_counts(start_on):
    dock = start_on("damage")
    assert (counts(dock), dock.body.card.title.text()) == ([12, 0, 0, 4, 0], "Destroyed")
    press(dock, "4256", "3z")
    assert column(dock, 0)[:5] == ["Destroyed", "Minor damage", "Cannot tell", "No building", ""]
    assert column(dock, 1)[:5] == [*["Destroyed"] * 4, "No damage"]
    assert counts(dock) == [12, 1, 0, 2, 0]
    choose(dock.body.overview.filters.state, "Minor damage")
    assert len(column(dock, 0)) == 1


def test_grades_that_differ_are_a_conflict_until_one_is_given_again(start_on, mapless):
    first = start_on("damage")
    press(first, "3")
    (log,) = (first.folder / "verdicts").iterdir()
    aside = log.rename(mapless / log.name)
    second = start_on("damage", "reviewer-b")
    press(second, "2")
    aside.rename(log)
    second.look_for_news()
    assert (column(second, 0)[0], counts(second)) == ("In conflict", [12, 0, 0, 4, 0])
    press(second, Qt.Key.Key_Up, "3")
    assert (column(second, 0)[0], counts(second)) == ("Major damage", [12, 0, 1, 3, 0])


def test_a_missed_building_is_drawn_graded_and_written(start_on, iface, project, monkeypatch):
    dock = start_on("damage")
    press(dock, "de")
    draw(iface, 20, 20, 8, 8)
    press(dock, "3")
    assert counts(dock) == [12, 0, 1, 4, 0]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *asked: (asked[2], ""))
    said = finish(dock, dock.body.finishing.update_button)
    assert "destroyed 4, major damage 1, minor damage 0, no damage 12" in said
    lead = project.layerTreeRoot().findLayers()[0]
    assert lead.isVisible() and lead.layer().featureCount() == 17


def test_districts_that_cannot_be_used_are_named(start_on, project):
    dock = start_on("damage")
    districts = project.addMapLayer(QgsVectorLayer("/no/such.gpkg", "wards"))
    dock.changes.session.preferences.set_headings({"districts": districts.id()})
    assert "“wards” cannot be found" in finish(dock, dock.body.finishing.report_button)


def test_the_sample_of_damage_has_the_keys_of_the_grades(start_on):
    dock = start_on("damage")
    dock.body.header.tabs.setCurrentIndex(SAMPLE_TAB)
    dock.body.sample.points.setValue(50)
    finish(dock, dock.body.sample.draw_button)
    titles = [
        each.text() for each in dock.body.sample.findChildren(QPushButton) if each.isVisible()
    ]
    assert titles[-5:] == [
        "No damage here",
        "Minor damage",
        "Major damage",
        "Destroyed",
        "Cannot tell",
    ]
    press(dock, "1245")
    labels = read_labels(newest_sample(dock.folder)).values()
    assert [each.new_class or each.kind for each in labels] == [
        "unchanged",
        "minor-damage",
        "destroyed",
        "unsure",
    ]
    assert set(dock.body.panes.scene.layers) == {"before", AFTER}, "nothing that the model found"
