"""Refining a result while QGIS has it open, and editing its profile."""

from dataclasses import replace

import pytest
from cartodiff.core.contract.profile import Rule, read_profile
from cartodiff.core.contract.results import read_run, write_run
from cartodiff.ui.dialogs.editors import ProfileEditor
from cartodiff.ui.layers import groups
from cartodiff.ui.layers.groups import show_result
from qgis.PyQt.QtCore import QLocale, QProcess
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDoubleSpinBox
from qgis_desk import press, run_to_the_end, wait_until


def editor_of(picker):
    picker.edit_button.click()
    return picker.window().findChild(ProfileEditor)


@pytest.fixture
def dialog(plugin, project, scored):
    show_result(project, scored)
    return plugin.open("refine")


def count_of(dialog, expected):
    wait_until(lambda: dialog.count.text().startswith(f"{expected} change"), timeout_s=60)
    return dialog.count.text()


def test_the_count_follows_the_controls_and_nothing_is_written(dialog, scored):
    written = (scored / "changes.gpkg").read_bytes()
    assert count_of(dialog, 3) == "3 changes remain (536 m²), and 2 polygons."
    dialog.thresholds.amount.setValue(50)
    assert count_of(dialog, 2) == "2 changes remain (500 m²), and 2 polygons."
    dialog.thresholds.threshold.setValue(0.8)
    assert count_of(dialog, 1) == "1 change remains (400 m²), and 1 polygon."
    assert dialog.comparison.text() == "The result has 3 until you press Refine."
    assert (scored / "changes.gpkg").read_bytes() == written
    dialog.close()
    assert all(p.state() == QProcess.ProcessState.NotRunning for p in dialog.findChildren(QProcess))


@pytest.mark.parametrize("locked", [False, True])
def test_applying_renews_the_open_layers_in_place(dialog, project, monkeypatch, locked):
    monkeypatch.setattr(groups, "OPEN_FILES_ARE_LOCKED", locked)
    (objects,) = project.mapLayersByName("Changed objects")
    (errors,) = project.mapLayersByName("Errors in the old map")
    project.layerTreeRoot().findLayer(errors).setItemVisibilityChecked(True)
    ids = set(project.mapLayers())
    dialog.thresholds.threshold.setValue(0.75)
    run_to_the_end(dialog)
    assert set(project.mapLayers()) == ids
    assert all(layer.isValid() for layer in project.mapLayers().values())
    assert [feature["area_m2"] for feature in objects.getFeatures()] == [400]
    assert [feature["area_m2"] for feature in errors.getFeatures()] == [100]
    assert "grass → forest" not in str([i.label() for i in objects.renderer().legendSymbolItems()])
    assert project.layerTreeRoot().findLayer(errors).isVisible()


def test_a_failure_leaves_the_layers_as_they_were(dialog, project, scored, monkeypatch):
    monkeypatch.setattr(groups, "OPEN_FILES_ARE_LOCKED", True)
    (objects,) = project.mapLayersByName("Changed objects")
    style = objects.renderer().dump()
    dialog.thresholds.profile.setValue(str(scored / "gone.ini"))
    assert "gone.ini does not exist" in press(dialog.run_button, dialog).message
    assert (objects.featureCount(), objects.renderer().dump()) == (3, style)


def test_a_project_saved_meanwhile_keeps_its_sources(project, scored, tmp_path, monkeypatch):
    monkeypatch.setattr(groups, "OPEN_FILES_ARE_LOCKED", True)
    show_result(project, scored)
    released = groups.ReleasedLayers(project, [scored / "changes.gpkg", scored / "score.tif"])
    assert not project.mapLayersByName("Changed objects")[0].isValid()
    project.write(str(tmp_path / "project.qgs"))
    released.reopen()
    project.read(str(tmp_path / "project.qgs"))
    assert all(layer.isValid() for layer in project.mapLayers().values())
    assert project.mapLayersByName("Changed objects")[0].featureCount() == 3


def test_unsaved_edits_of_a_result_are_not_thrown_away(dialog, project):
    project.mapLayersByName("Changed objects")[0].startEditing()
    dialog.run_button.click()
    assert not dialog.running
    assert "is being edited" in dialog.status.message.text()


def test_a_folder_without_a_result_is_named(dialog, tmp_path):
    dialog.folder.setFilePath(str(tmp_path))
    assert "holds no Cartodiff result" in dialog.count.text()
    assert not dialog.run_button.isEnabled()


def test_a_new_profile_is_counted_applied_and_shown_again(dialog, project, scored, tmp_path):
    editor, path = editor_of(dialog.thresholds.profile), tmp_path / "my rules.ini"
    row = editor.add_rule("ignore")
    editor.save(path)
    assert "lacks a class" in editor.status.message.text()
    row.earlier.setCurrentText("gras")
    row.later.setCurrentText("Any class")
    editor.save(path)
    assert "'gras', which the map does not have" in editor.status.message.text()
    assert not path.exists()
    row.earlier.setCurrentText("grass")
    editor.add_rule("protected").classes.toggle("forest")
    editor.mmu.setText("0,01 ha")
    editor.save(path)

    assert read_profile(str(path)).ignore == (Rule("grass", "*"),)
    assert str(dialog.thresholds.mmu()) == "0.01ha"
    count_of(dialog, 1)
    run_to_the_end(dialog)
    (change,) = project.mapLayersByName("Changed objects")[0].getFeatures()
    assert change["flag"] == "protected"
    dialog.present_for(scored)
    assert dialog.thresholds.profile.combo.currentText() == "As in this result"


def test_the_editor_keeps_every_kind_of_rule(plugin, tmp_path):
    path = tmp_path / "all.ini"
    path.write_text(
        """
        name = All <kinds>
        mmu = 2 ha
        min width = 2.5
        [sets]
        urban = 1*, "roads, ""big"" & small"
        [ignore]
        crop -> water inside mask.gpkg|layername=floods
        [flag]
        urban -> *
        [groups]
        grass, crop
        sand, rock
        [protected]
        forest, bog
        [buildings]
        urban
        [mmu]
        * -> urban = 0.1 ha
        * -> water = 20 px
        [min width]
        * -> urban = 6 m
        [map mmu]
        urban = 0 m2
        * = 1 ha
        [fields]
        name = clear
        ha = expression round($area / 10000, 2)
        """
    )
    picker = plugin.open("detect").form.thresholds.profile
    picker.choose(str(path))
    editor, original = editor_of(picker), read_profile(str(path))
    assert editor.profile() == original
    last = [row for row in editor.rows if row.kind == "mmus"][-1]
    last.up.click()
    editor.rows[0].remove.click()
    editor.save(path)
    saved = read_profile(str(path))
    assert (saved.mmus, saved.sets, saved.ignore) == (original.mmus[::-1], (), original.ignore)


@pytest.mark.parametrize("name", ["refine", "detect"])
def test_a_number_can_be_typed_over_the_one_that_is_there(dialog, plugin, name):
    boxes = [box for box in plugin.open(name).findChildren(QDoubleSpinBox) if box.isEnabled()]
    assert len(boxes) > 1
    for box in boxes:
        box.setValue(0.5)
        box.selectAll()
        QTest.keyClicks(box, box.locale().toString(0.6, "f", 1))
        box.interpretText()
        assert box.value() == (0.6 if box.decimals() else 6)


@pytest.mark.parametrize(
    ("language", "typed", "value"),
    [
        *((name, text, 0.25) for name in ("en_GB", "de_DE", "fr_FR") for text in ("0,25", "0.25")),
        *(("en_GB", "2,500", 2500), ("de_DE", "2.500", 2500), ("de_DE", "0.002", 0.002)),
        *(("en_GB", "2.500", 2.5), ("de_DE", "2,500", 2.5), ("de_DE", "1.200,5", 1200.5)),
    ],
)
def test_either_decimal_separator_is_understood(dialog, language, typed, value):
    for box in (dialog.thresholds.amount, dialog.thresholds.threshold)[: 1 + (value == 0.25)]:
        box.setLocale(QLocale(language))
        box.selectAll()
        QTest.keyClicks(box, typed)
        box.interpretText()
        assert box.value() == value


def test_a_count_that_differs_only_by_the_outlines_asks_for_no_refining(dialog, scored):
    count_of(dialog, 3)
    run = read_run(scored)
    write_run(scored, replace(run, figures=run.figures | {"objects": 5}))
    dialog.present_for(scored)
    assert wait_until(dialog.comparison.text).endswith("As outlines, the result has 5.")
