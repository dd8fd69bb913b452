"""The main dialog, from choosing layers to styled changes."""

import json
import os
import re
import signal

import pytest
from cartodiff.core.contract.class_table import Match, read_class_table
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.events import Failed, Finished
from cartodiff.ui.dialogs.editors import MatchingEditor
from cartodiff.ui.dialogs.findings import FindingsDialog
from cartodiff.ui.forms import pickers
from cartodiff.ui.layers.inputs import JobInputs
from cartodiff.ui.layers.origins import map_layer
from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsRasterLayer,
    QgsRectangle,
    QgsSettings,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QPlainTextEdit, QPushButton
from qgis_desk import (
    categorise,
    engines,
    message_buttons,
    press,
    run_in_engine,
    run_to_the_end,
    wait_until,
)

STYLE = {
    "forest": ("Woods <b>", "#004400"),
    "town": ("Town", "#dd5544"),
    "water": ("Lake", "#1133cc"),
}


@pytest.fixture
def dialog(plugin, village):
    opened = plugin.open("detect")
    opened.form.use_file.setChecked(True)
    opened.form.fields["model"].setFilePath(str(village.model))
    return opened


def learn_for_ever(dialog):
    dialog.form.learn.setChecked(True)
    dialog.form.fields["network"].setCurrentText("facnn")
    dialog.form.fields["width"].setValue(4)
    dialog.form.fields["minutes"].setValue(30)


def test_from_layers_to_styled_changes(dialog, village, project, iface):
    categorise(village.map, "class", STYLE)
    ticks, timer = [], QTimer()
    timer.timeout.connect(lambda: ticks.append(dialog.status.bar.value()))
    timer.start(10)
    run_to_the_end(dialog)

    assert len(set(ticks)) > 2, "QGIS stays alive and shows progress"
    group = project.layerTreeRoot().children()[0]
    layers = {node.name(): node.layer() for node in group.findLayers()}
    assert group.name() == "Cartodiff: changes"
    assert {"Changed objects", "Changed polygons", "Changed pixels"} < set(layers)
    assert [node.name() for node in group.findLayers() if node.isVisible()] == ["Changed objects"]
    (change,) = layers["Changed objects"].getFeatures()
    assert change["area_m2"] == pytest.approx(1600, rel=0.2)
    labels = [item.label() for item in layers["Changed objects"].renderer().legendSymbolItems()]
    assert any("Woods <b> → Lake" in label for label in labels)
    classes = layers["New classification"].renderer().classes()
    assert {(c.label, c.color.name()) for c in classes} == set(STYLE.values())
    assert 0 not in [c.value for c in layers["Changed pixels"].renderer().classes()]
    assert not dialog.isVisible()
    assert {"Review…", "Refine…"} <= set(message_buttons(iface))


def test_the_form_opens_filled_in(plugin, village):
    dialog = plugin.open("detect")
    job = dialog.job(JobInputs())
    assert (job.before, job.after) == (village.before.source(), village.after.source())
    assert (job.map, job.class_field) == (village.map.source(), "class")
    assert (job.out, job.mmu, job.model) == (str(village.out), None, None)
    thresholds = dialog.form.thresholds
    assert thresholds.automatic.isChecked() and not thresholds.amount.isVisible()
    thresholds.automatic.click()
    assert thresholds.converted.text() == "about 500 m²" and thresholds.amount.isVisible()
    assert dialog.job(JobInputs()).mmu == "500px"
    assert dialog.form.experts.isCollapsed()
    assert dialog.run_button.isDefault()
    assert not dialog.cancel_button.isVisible()


def test_every_field_reaches_the_job_and_is_remembered(dialog, plugin, village):
    dialog.form.fields["bands"].setCurrentText("3 2 1")
    dialog.form.fields["unmapped"].setCurrentText("background")
    dialog.form.thresholds.levels.boxes["pixel"].setChecked(False)
    dialog.form.thresholds.profile.choose("urban-atlas")
    dialog.form.thresholds.threshold.setValue(0.7)
    dialog.form.fields["cloud_mask"].combo.setLayer(village.map)
    dialog.form.thresholds.share.setValue(20)
    job = dialog.job(JobInputs())
    assert (job.bands, job.before_bands, job.unmapped) == ((3, 2, 1), None, "background")
    assert (job.profile, job.mmu, job.min_width) == ("urban-atlas", "0.25ha", "10.00")
    assert (job.level, job.threshold, job.polygon_share) == (("polygon", "object"), 0.7, 0.2)
    assert job.cloud_mask == village.map.source()
    assert dialog.form.experts.title() == "Expert settings (2 changed)"
    assert dialog.form.rules.title() == "Mapping rules (4 changed)"

    dialog.job_started()
    plugin.unload()
    plugin.initGui()
    assert plugin.open("detect").job(JobInputs()) == job


def test_a_scratch_layer_on_a_canvas_in_degrees(dialog, village, project, iface):
    scratch = project.addMapLayer(village.map.materialize(QgsFeatureRequest()))
    dialog.form.fields["map"].combo.setLayer(scratch)
    canvas = iface.mapCanvas()
    canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(scratch, _corner(village)))
    dialog.form.area.kind.setCurrentText(pickers.CANVAS)
    (village.out / "inputs").mkdir(parents=True)
    for name in ("map-0123456789ab.gpkg", "mine.gpkg"):
        (village.out / "inputs" / name).touch()
    assert run_to_the_end(dialog).figures["objects"] == 0
    (village.out / "inputs" / "mine.gpkg").unlink()  # Only an earlier copy is cleared away.

    inputs = json.loads((village.out / "run.json").read_bytes())["inputs"]
    kept = sorted(str(path) for path in (village.out / "inputs").iterdir())
    assert kept == sorted(inputs[name].partition("|")[0] for name in ("map", "area"))


def _corner(village):
    whole = village.map.extent()
    return QgsRectangle(
        whole.xMaximum() - 40, whole.yMinimum(), whole.xMaximum(), whole.yMinimum() + 40
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d, v: d.form.out.setFilePath("changes"), "not a full path"),
        (lambda d, v: d.form.fields["model"].setFilePath(""), "No model file"),
        (lambda d, v: d.form.fields["bands"].setCurrentText("red"), "not a list of bands"),
        (lambda d, v: d.form.fields["map"].combo.setLayer(v.after), "both as the map"),
        (lambda d, v: v.map.setCrs(QgsCoordinateReferenceSystem()), "has no CRS"),
        (lambda d, v: d.form.area.kind.setCurrentText(pickers.SELECTION), "Nothing is selected"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(dialog, village, iface, spoil, words):
    spoil(dialog, village)
    dialog.run_button.click()
    assert not dialog.running
    assert words in dialog.status.message.text()
    assert words in iface.messageBar().currentItem().text()


def test_the_engines_refusal_reaches_the_message_bar_as_text(dialog, village, iface):
    broken = village.folder / "<img src=x>.onnx"
    broken.write_text("not a model")
    dialog.form.fields["model"].setFilePath(str(broken))
    assert isinstance(press(dialog.run_button, dialog), Failed)
    item = iface.messageBar().currentItem()
    assert item.level() == Qgis.MessageLevel.Critical
    assert "&lt;img src=x&gt;.onnx" in item.text()
    message_buttons(iface)["Details"].click()
    assert "Exit status: 2" in iface.mainWindow().findChild(QPlainTextEdit).toPlainText()
    assert dialog.run_button.isVisible()


def test_the_engine_names_an_option_by_its_label(dialog):
    dialog.form.fields["before_bands"].setCurrentText("1, 2")
    message = press(dialog.run_button, dialog).message
    assert "“Bands”" in message and "--" not in message


def test_a_message_unfolds_the_field_that_it_names(dialog):
    dialog.report_mistake(UserError("It may be footprints.", "Choose “Unmapped land”."))
    assert dialog.form.fields["unmapped"].isVisible() and dialog.form.rules.isCollapsed()


def test_a_drawing_or_a_folder_of_classes_goes_to_the_engine_whole(dialog, plugin, village):
    folder, picker = village.folder / "classes", dialog.form.fields["map"]
    folder.mkdir()
    for name in STYLE:
        out = str(folder / f"{name}.shp")
        gdal.VectorTranslate(out, village.map.source(), where=f"class = '{name}'")
    assert picker.add_file(village.folder / "map.dxf")
    job = dialog.job(JobInputs())
    assert (job.map, job.class_field) == (str(village.folder / "map.dxf"), None)

    assert picker.add_file(folder)
    dialog.form.fields["class_field"].setField("layer")
    assert run_to_the_end(dialog).figures["objects"] == 1
    assert map_layer(village.out, None) is None, "one class's file is not the map"
    job = plugin.open("detect").job(JobInputs())
    assert (job.map, job.class_field, job.out) == (str(folder), "layer", str(village.out))
    picker.combo.setLayer(village.map)
    assert dialog.job(JobInputs()).class_field == "class"


def test_settings_as_the_first_release_remembered_them_load(plugin, village):
    kept = {"layer ids": [], "tones": "invariant", "polygon_share": 20, "mmu_unit": "ha"}
    kept |= {"mmu": 0.5, "level": ["object"], "seed": 7, "resolution": 2.0}
    QgsSettings().setValue("cartodiff/detect/settings", json.dumps(kept))
    job = plugin.open("detect").job(JobInputs())
    assert (job.tones, job.polygon_share, job.mmu) == ("invariant", 0.2, "0.5ha")
    assert (job.level, job.seed, job.resolution) == (("object",), 7, 2.0)


def test_cancelling_a_training_that_draws_its_curve(dialog, village, project, tmp_path):
    learn_for_ever(dialog)
    dialog.run_button.click()
    wait_until(lambda: dialog.curve.points or not dialog.running)
    assert dialog.curve.isVisible(), dialog.status.message.text()
    assert not dialog.curve.grab().isNull()
    assert not dialog.page.isVisible()
    assert "left" in dialog.status.time_left.text()
    assert press(dialog.cancel_button, dialog) is None
    assert dialog.status.message.text() == "Cancelled."
    assert not engines(tmp_path.name)
    assert not (village.out / "run.json").exists()
    assert len(project.mapLayers()) == 3


@pytest.mark.parametrize(
    ("blow", "words"), [(signal.SIGSEGV, "stopped unexpectedly"), (signal.SIGKILL, "memory")]
)
def test_a_crash_of_the_engine_is_explained(dialog, tmp_path, blow, words):
    learn_for_ever(dialog)
    dialog.run_button.click()
    os.kill(wait_until(lambda: engines(tmp_path.name))[0], blow)
    wait_until(lambda: not dialog.running)
    assert words in dialog.status.message.text()


def test_unloading_mid_run_leaves_no_engine(dialog, plugin, tmp_path):
    learn_for_ever(dialog)
    dialog.run_button.click()
    wait_until(lambda: engines(tmp_path.name))
    plugin.unload()
    assert not engines(tmp_path.name)


def test_the_check_shows_what_was_understood_and_writes_nothing(dialog, village):
    categorise(village.map, "class", STYLE)
    village.map.startEditing()
    village.map.changeAttributeValue(2, 1, None)
    press(dialog.check_button, dialog)
    findings = dialog.findChild(FindingsDialog)
    assert findings.facts["Working grid"].startswith("256 × 256 pixels of 1 m")
    assert "bands 1, 2, 3 of 3" in findings.facts["Later image"]
    largest = findings.classes.topLevelItem(0)
    assert (largest.text(0), largest.text(2)) == ("Woods <b> (forest)", "2.5 ha")
    assert not village.out.exists()
    next(b for b in findings.findChildren(QPushButton) if "Geometry Errors" in b.text()).click()
    assert village.map.selectedFeatureIds() == [2]


def test_a_model_with_other_names_is_matched_in_a_table(dialog, village, project):
    village.map.startEditing()
    codes = {"town": "112", "forest": "311", "water": "512"}
    for feature in village.map.getFeatures():
        feature["class"] = codes[feature["class"]]
        village.map.updateFeature(feature)
    press(dialog.form.match_button, dialog)
    editor, table = dialog.findChild(MatchingEditor), village.folder / "classes.csv"
    assert editor is not None, dialog.status.message.text()
    editor.rows["forest"].text.setText("312")
    editor.save(table)
    assert "no class “312”" in editor.status.message.text()
    editor.rows["forest"].text.clear()
    for name, code in codes.items():
        editor.rows[name].toggle(code)
    editor.save(table)
    assert read_class_table(table) == tuple(Match(*pair) for pair in codes.items())

    run_to_the_end(dialog)
    (change,) = project.mapLayersByName("Changed objects")[0].getFeatures()
    assert (change["from_class"], change["to_class"]) == ("311", "512")


def test_inside_selected_polygons_starts_with_a_layer_that_has_a_selection(
    dialog, village, project
):
    area, other = dialog.form.area, project.addMapLayer(village.map.clone())
    area.picker.combo.setLayer(other)
    village.map.selectByIds([1])
    area.kind.setCurrentText(pickers.SELECTION)
    assert area.picker.layer() is village.map


def test_another_sheet_or_image_gets_a_folder_of_its_own(dialog, village):
    def out():
        return dialog.job(JobInputs()).out

    area, (first, second, *_) = dialog.form.area, village.map.allFeatureIds()
    area.kind.setCurrentText(pickers.SELECTION)
    area.picker.combo.setLayer(village.map)
    village.map.selectByIds([first])
    run_to_the_end(dialog)
    assert out() == str(village.out)
    village.map.selectByIds([first, second])
    assert out() == str(village.out), "a larger area keeps the verdicts"
    village.map.selectByIds([second])
    assert out() == dialog.form.out.filePath() == f"{village.out}-2"
    village.map.selectByIds([first])
    dialog.form.out.setFilePath(str(village.out))
    dialog.form.fields["before"].combo.setLayer(None)
    assert out() == f"{village.out}-2"
    page = (village.out / "report.html").read_text("utf-8")
    assert not re.search(r"-[0-9a-f]{8,}\.gpkg", page), "no input is named after its copy"


MANY_CHANGES = """
import numpy as np, rasterio
from builders import write_raster

with rasterio.open("before.tif") as image:
    values = image.read()
for row, col in np.ndindex(4, 4):
    patch = np.s_[:, 64 * row + 22 : 64 * row + 42, 64 * col + 22 : 64 * col + 42]
    values[patch] = np.roll(values, 64, axis=2 - (col == 0))[patch]
write_raster("newest.tif", values)
"""


@pytest.mark.parametrize("offer", ["Swap the Images and Run", "Run as It Is"])
def test_swapped_images_are_refused_with_ways_on(dialog, village, project, iface, offer):
    run_in_engine(village.folder, MANY_CHANGES)
    newest = project.addMapLayer(QgsRasterLayer(str(village.folder / "newest.tif"), "newest"))
    dialog.form.fields["before"].combo.setLayer(newest)
    dialog.form.fields["after"].combo.setLayer(village.before)
    dialog.form.fields["bands"].setCurrentText("1, 2, 3")
    dialog.form.thresholds.amount.setValue(100)
    assert "“Keep the order of the images”" in press(dialog.run_button, dialog).message
    assert offer in message_buttons(iface)
    buttons = {button.text(): button for button in dialog.status.findChildren(QPushButton)}
    assert isinstance(press(buttons[offer], dialog), Finished)
    job, swapped = dialog.job(JobInputs()), offer.startswith("Swap")
    assert (job.after == newest.source(), job.keep_dates) == (swapped, not swapped)
    assert job.bands == (1, 2, 3)


def test_an_image_without_a_crs_takes_the_maps_or_the_named_one(dialog, village, project):
    bare = gdal.Translate(str(village.folder / "bare.tif"), village.after.source())
    bare.SetProjection("")
    del bare
    layer = project.addMapLayer(QgsRasterLayer(str(village.folder / "bare.tif"), "bare"))
    assert not layer.crs().isValid()
    dialog.form.fields["after"].combo.setLayer(layer)
    assert press(dialog.run_button, dialog).figures["objects"]
    assert "a warning" in dialog.status.message.text()
    dialog.form.fields["crs"].setValue("EPSG:32632")
    assert dialog.job(JobInputs()).crs == "EPSG:32632"


def test_an_open_dialog_guesses_anew_for_another_qgis_project(plugin, village, project, tmp_path):
    wanted = [layer.id() for layer in (village.map, village.after)]
    project.write(saved := str(tmp_path / "village.qgz"))
    project.clear()
    form = plugin.open("detect").form
    project.read(saved)
    assert [form.fields[name].value() for name in ("map", "after")] == wanted
