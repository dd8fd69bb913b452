"""Each method without a map, from the dialog through the real engine to styled layers."""

import re
from pathlib import Path

import pytest
from cartodiff.ui.review import close_review, open_review
from qgis.core import QgsFeature, QgsPointXY, QgsRasterLayer, QgsRenderContext, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDockWidget
from qgis_desk import run_to_the_end, wait_until
from review_desk import column, press


def add_layers(project, folder, *names):
    for name in names:
        kind = QgsRasterLayer if name.endswith(".tif") else QgsVectorLayer
        project.addMapLayer(kind(str(folder / name), name.partition(".")[0]))


def shown(project):
    """The newest group's layers by name, of which only the first is ticked."""
    nodes = project.layerTreeRoot().children()[0].findLayers()
    assert [node.isVisible() for node in nodes] == [True] + [False] * (len(nodes) - 1)
    return {node.name(): node.layer() for node in nodes}


def colours(layer):
    """Of each feature, as QGIS draws it."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    found = [renderer.symbolForFeature(f, context).color().name() for f in layer.getFeatures()]
    renderer.stopRender(context)
    return found


def test_any_change(plugin, project, village):
    project.removeMapLayer(village.map)
    dialog = plugin.open("detect")
    dialog.form.use_file.setChecked(True)
    dialog.form.fields["model"].setFilePath(str(village.folder / "segments.onnx"))
    run_to_the_end(dialog)
    layers = shown(project)
    assert list(layers) == ["Changed objects", "Changed pixels", "Change score"]
    (pond,) = layers["Changed objects"].getFeatures()
    assert pond["area_m2"] == pytest.approx(1600, rel=0.4)
    assert colours(layers["Changed objects"]) == ["#ff2bd1"]


def test_buildings(plugin, project, iface, village):
    project.removeMapLayer(village.map)
    add_layers(project, village.folder, "before_dsm.tif", "after_dsm.tif")
    run_to_the_end(plugin.open("detect"))
    layers = shown(project)
    (block,) = layers["New and demolished buildings"].getFeatures()
    assert block["volume_m3"] == pytest.approx(-24 * 30 * 9, rel=0.15)
    assert colours(layers["New and demolished buildings"]) == ["#ff4a1f"]
    heights = layers["Change in height (m)"]
    fallen_m, _ = heights.dataProvider().sample(block.geometry().centroid().asPoint(), 1)
    shade = heights.renderer().shader().shade
    assert fallen_m == pytest.approx(-9, abs=1.5)
    assert shade(fallen_m)[1] > 150 > shade(fallen_m)[3], "what has sunk is red"
    assert shade(0.5)[4] == 0, "noise is transparent"

    register = QgsVectorLayer("Polygon?field=osm_id:string", "Register", "memory")
    register.setCrs(heights.crs())
    footprint = QgsFeature(register.fields())
    footprint.setGeometry(block.geometry())
    footprint["osm_id"] = "way/17"
    register.dataProvider().addFeature(footprint)
    project.addMapLayer(register)
    dialog = plugin.open("detect")
    dialog.form.fields["register"].combo.setLayer(register)
    assert dialog.form.fields["id_field"].currentField() == "osm_id"
    run_to_the_end(dialog)
    (gone,) = shown(project)["Differences from the register"].getFeatures()
    assert (gone["to_class"], gone["register_id"]) == ("demolished", "way/17")
    dock = open_review(iface, Path(dialog.form.out.filePath()))
    assert dock.body.card.title.text() == "Demolished building · way/17"
    close_review()


def start_damage(plugin, project, iface, mapless, verb, *footprints):
    add_layers(project, mapless / "damage", "before.tif", "after.tif", *footprints)
    iface.mainWindow().show()
    dialog = plugin.open("detect")
    dialog.chooser.buttons["damage"].click()
    dialog.form.fields["from_scratch"].setChecked(True)
    assert dialog.run_button.text() == verb
    run_to_the_end(dialog)
    return iface.mainWindow().findChild(QDockWidget)


def grade_truly(dock):
    """The first row of houses is destroyed."""
    north = dock.changes.session.shape(dock.body.overview.current).centroid().asPoint().y()
    press(dock, "4" if north > 5_000_000 - 20 else "1")


def test_grades_teach_the_rest_at_once_and_stay_on_the_map(plugin, project, iface, mapless):
    dock = start_damage(plugin, project, iface, mapless, "Set Out Buildings", "houses.gpkg")
    layer, grading = shown(project)["Buildings"], dock.body.overview.grading
    wait_until(lambda: not dock.learner.busy)
    assert colours(layer) == ["#8c96a3"] * 16 and grading.button.isHidden()
    for _ in range(12):
        grade_truly(dock)
    wait_until(lambda: not dock.learner.busy)
    assert all(column(dock, 3)), "each has a confidence"
    assert grading.counts["no-damage"].text() == "12"
    assert re.fullmatch(r"(\d+) of \1", grading.recognised[0].text())
    assert colours(layer)[4:] == ["#1a9850"] * 12
    assert set(colours(layer)[:4]) <= {"#d7191c", "#c23bb0"}, "destroyed, or just damaged"

    press(dock, "2")
    dock.close()
    wait_until(lambda: not dock.learner.busy)
    assert colours(layer).count("#ffd92f") == 1
    close_review()


def test_without_footprints_clicked_buildings_lead_to_the_others(plugin, project, iface, mapless):
    dock = start_damage(plugin, project, iface, mapless, "Start")
    grading, canvas = dock.body.overview.grading, iface.mapCanvas()
    canvas.setDestinationCrs(dock.changes.session.crs)
    for number in range(12):
        assert not grading.button.isEnabled()
        at = QgsPointXY(500_013 + 24 * (number % 4), 5_000_000 - 13 - 24 * (number // 4))
        canvas.mapTool().canvasClicked.emit(at, Qt.MouseButton.LeftButton)
        wait_until(lambda: not dock.changes.mending.proposals.busy)
        press(dock, "4" if number < 4 else "1")
    wait_until(lambda: not dock.learner.busy)
    assert len(colours(shown(project)["Buildings"])) == 12
    grading.button.click()
    assert dock.changes is not None and len(column(dock, 0)) == 12, "grading goes on meanwhile"
    wait_until(lambda: not dock.body.finishing.running)
    assert column(dock, 0) == [*["Destroyed"] * 4, *["No damage"] * 8, *[""] * 4]
    assert colours(shown(project)["Buildings"]) == ["#d7191c"] * 4 + ["#1a9850"] * 12
    assert grading.button.text() == "Find Again"
    close_review()
