"""Choosing a method, and each method's form."""

from dataclasses import replace
from itertools import chain

import pytest
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob, BuildingsTrainJob
from cartodiff.core.contract.jobs.damage import DamageTrainJob
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from cartodiff.core.contract.methods import METHODS
from cartodiff.ui.layers.inputs import JobInputs
from qgis.core import QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtWidgets import QApplication


def add_polygons(project, name, field):
    return project.addMapLayer(
        QgsVectorLayer(f"Polygon?crs=EPSG:32632&field={field}:string", name, "memory")
    )


def add_surfaces(project, village):
    names = {"before": "DSM2019", "after": "DSM2024"}
    files = {date: str(village.folder / f"{date}_dsm.tif") for date in names}
    return project.addMapLayers([QgsRasterLayer(files[date], names[date]) for date in names])


def open_on(plugin, name, method):
    dialog = plugin.open(name)
    dialog.chooser.buttons[method].click()
    return dialog


@pytest.mark.parametrize("name", ["detect", "train"])
def test_every_option_of_every_job_is_offered(plugin, name):
    for method in METHODS:
        form = open_on(plugin, name, method).form
        offered = {*form.settings(), *form.data(), "legend", "area"}
        assert set(form.declared) <= offered, method


def test_no_form_is_too_tall_for_a_laptop(plugin, village):
    """A screen of 768 pixels has room for 44 lines of 15."""
    dialogs = (open_on(plugin, "detect", method) for method in METHODS)
    for dialog in chain(dialogs, [plugin.open("create")]):
        QApplication.processEvents()
        assert dialog.sizeHint().height() < 44 * max(15, dialog.fontMetrics().height())


def test_a_character_set_does_not_carry_over_to_other_projects(plugin, village):
    form = plugin.open("detect").form
    form.fields["encoding"].setText(" GBK ")
    assert form.job(JobInputs()).encoding == "GBK"
    assert "encoding" in form.data() and "encoding" not in form.settings()


@pytest.mark.parametrize(
    ("keeps_map", "surfaces", "footprints", "later", "method"),
    [
        (True, True, None, "after", "land-cover"),
        (True, False, "damage", "post disaster", "land-cover"),
        (False, False, None, "after", "segments"),
        (False, True, None, "after", "buildings"),
        (False, False, "name", "after", "land-cover"),
        (False, False, "name", "post disaster", "damage"),
        (False, False, "damage", "after", "damage"),
    ],
)
def test_the_dialog_opens_on_the_method_that_suits_the_layers(
    plugin, village, project, keeps_map, surfaces, footprints, later, method
):
    village.after.setName(later)
    if not keeps_map:
        project.removeMapLayer(village.map)
    if surfaces:
        add_surfaces(project, village)
    if footprints:
        add_polygons(project, "buildings", footprints)
    dialog = plugin.open("detect")
    assert dialog.form.method.name == method
    assert dialog.chooser.buttons[method].isChecked()
    assert dialog.chooser.reason.isVisible() == dialog.check_button.isHidden()
    assert dialog.check_button.isVisible() == (method == "land-cover")
    assert dialog.form.layer("after") is village.after


def test_the_main_job_shows_surface_models_only_if_the_project_has_any(plugin, village, project):
    dialog = plugin.open("detect")
    assert not dialog.form.surfaces.isVisible()
    assert dialog.form.fields["cloud_mask"].combo.currentText() == "None"
    dialog.close()
    sources = [layer.source() for layer in add_surfaces(project, village)]
    job = plugin.open("detect").job(JobInputs())
    assert dialog.form.surfaces.isVisible()
    assert [job.before_dsm, job.after_dsm] == sources


def test_untouched_forms_give_the_jobs_defaults(plugin, village, project):
    surfaces = [layer.source() for layer in add_surfaces(project, village)]
    pair = {"before": village.before.source(), "after": village.after.source()}
    heights = {"before_dsm": surfaces[0], "after_dsm": surfaces[1]}
    for method, wanted in (
        ("segments", SegmentsDetectJob(**pair)),
        ("buildings", BuildingsDetectJob(**pair, **heights)),
    ):
        job = open_on(plugin, "detect", method).job(JobInputs())
        shown = {"min_width": "0.00"}
        assert job == replace(wanted, out=str(village.out), **shown)

    dialog = open_on(plugin, "train", "buildings")
    for date in ("before", "after"):
        dialog.form.fields[f"{date}_buildings"].combo.setLayer(village.map)
    labels = {"before_buildings": village.map.source(), "after_buildings": village.map.source()}
    out = str(village.folder / "buildings.onnx")
    assert dialog.job(JobInputs()) == BuildingsTrainJob(**pair, **heights, **labels, out=out)


def test_a_method_keeps_its_settings_and_takes_over_the_images(plugin, village):
    dialog = plugin.open("detect")
    dialog.form.fields["before"].combo.setLayer(village.after)
    dialog.form.fields["after"].combo.setLayer(village.before)
    dialog.form.fields["bands"].setCurrentText("3 2 1")
    dialog.chooser.buttons["segments"].click()
    for name, text in {"network": "lstm", "align": "homography", "precision": "float32"}.items():
        dialog.form.fields[name].setCurrentText(text)
    dialog.form.fields["scheduler"].setText(" tcp://cluster:8786 ")
    dialog.form.thresholds.levels.boxes["pixel"].setChecked(False)
    job = dialog.job(JobInputs())
    assert (job.after, job.bands) == (village.before.source(), (3, 2, 1))
    assert (job.network, job.align, job.precision) == ("lstm", "homography", "float32")
    assert (job.scheduler, job.level) == ("tcp://cluster:8786", ("polygon", "object"))
    assert dialog.form.experts.title() == "Expert settings (4 changed)"

    dialog.job_started()
    plugin.unload()
    plugin.initGui()
    assert plugin.open("detect").job(JobInputs()) == job
    assert open_on(plugin, "detect", "land-cover").job(JobInputs()).align == "shift"


def test_only_the_chosen_labels_reach_a_training(plugin, village, project):
    graded = add_polygons(project, "survey", "Damage_gra")
    dialog, out = open_on(plugin, "train", "damage"), str(village.folder / "damage.onnx")
    assert dialog.form.layer("buildings") is graded
    assert dialog.job(JobInputs()).damage_field == "Damage_gra"
    dialog.form.source.setCurrentText("An xBD folder")
    dialog.run_button.click()
    assert "No xBD folder is chosen" in dialog.status.message.text()
    dialog.form.fields["xbd"].setFilePath(str(village.folder))
    assert dialog.job(JobInputs()) == DamageTrainJob(xbd=str(village.folder), out=out)

    dialog.chooser.buttons["segments"].click()
    dialog.form.fields["changes"].combo.setLayer(village.map)
    assert dialog.job(JobInputs()).changes is None
    dialog.form.source.setCurrentText("Known changes")
    job = dialog.job(JobInputs())
    assert (type(job), job.changes) == (SegmentsTrainJob, village.map.source())


def test_what_takes_the_place_of_a_model_is_asked_for(plugin, village):
    dialog = open_on(plugin, "detect", "buildings")
    dialog.run_button.click()
    assert not dialog.running
    assert "No layer is chosen as the earlier surface model" in dialog.status.message.text()


def test_a_model_for_another_method_is_told_at_once(plugin, village):
    dialog = open_on(plugin, "detect", "damage")
    dialog.form.use_file.setChecked(True)
    dialog.form.fields["model"].setFilePath(str(village.model))
    told = "model.onnx is a model for land cover. Choose one for building damage."
    assert dialog.form.model_note.isVisible()
    assert dialog.form.model_note.message.text() == told
    dialog.run_button.click()
    assert dialog.status.message.text() == told

    dialog.chooser.buttons["land-cover"].click()
    dialog.form.use_file.setChecked(True)
    dialog.form.fields["model"].setFilePath(str(village.model))
    assert not dialog.form.model_note.isVisible()
    dialog.form.thresholds.automatic.click()
    assert dialog.form.thresholds.converted.text() == "about 500 m²"
