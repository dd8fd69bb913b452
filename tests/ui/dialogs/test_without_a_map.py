"""Each method without a map, from the dialog through the real engine to styled layers."""

from pathlib import Path

import pytest
from cartodiff.ui.review import close_review, open_review
from cartodiff.ui.review.queue import Learner
from qgis.core import QgsFeature, QgsRasterLayer, QgsRenderContext, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDockWidget
from qgis_desk import run_to_the_end
from review_desk import column, finish, press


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


def test_damage_from_footprints_through_grades_to_a_level_for_each(
    plugin, project, iface, mapless, monkeypatch
):
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    add_layers(project, mapless / "damage", "before.tif", "after.tif", "houses.gpkg")
    iface.mainWindow().show()
    dialog = plugin.open("detect")
    dialog.chooser.buttons["damage"].click()
    dialog.form.fields["steps"].setValue(2)
    dialog.form.fields["width"].setValue(8)
    dialog.form.fields["from_scratch"].setChecked(True)
    assert dialog.run_button.text() == "Set Out Buildings"
    run_to_the_end(dialog)
    assert colours(shown(project)["Buildings"]) == ["#8c96a3"] * 16

    dock = iface.mainWindow().findChild(QDockWidget)
    learn = dock.body.overview.grading.button
    press(dock, "1" * 11)
    assert not learn.isEnabled()
    press(dock, "4")
    assert plugin.open("detect").run_button.text() == "Learn and Apply"
    assert finish(dock, learn).startswith("Assessed 16 buildings")
    layers = shown(project)
    assert list(layers) == ["Buildings", "Damage by pixel"]
    assert set(colours(layers["Buildings"])) <= {"#1a9850", "#d7191c"}
    assert column(dock, 0) == [*["No damage"] * 11, "Destroyed", *[""] * 4]
    assert all(column(dock, 3)), "each has a confidence"
    close_review()
