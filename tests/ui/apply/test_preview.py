"""Apply to My Layer, from the dock's button and in Processing."""

import json

import pytest
from applying import AFTER, areas
from cartodiff.core.contract.field_rules import FieldRule
from cartodiff.core.contract.profile import read_profile
from cartodiff.core.contract.verdicts import now
from cartodiff.ui.review import close_review, open_review
from cartodiff.ui.review.panels import finishing as finishing_module
from cartodiff.ui.review.state.ranking import Learner
from qgis.core import (
    QgsApplication,
    QgsField,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QMetaType
from qgis_desk import message_buttons, wait_until
from review_desk import choose

THEIRS = "UPDATE cover SET name = 'Theirs' WHERE code = 'LC-6'"


def cells(table):
    rows, columns = range(table.rowCount()), range(table.columnCount())
    return [[table.item(row, column).text() for column in columns] for row in rows]


@pytest.fixture
def finishing(agency, iface, monkeypatch):
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    iface.mainWindow().show()
    yield open_review(iface, agency.folder).body.finishing
    close_review()


def test_the_preview_shows_all_and_writes_only_what_it_has_shown(
    agency, finishing, iface, tmp_path
):
    finishing.apply_button.click()
    dialog = finishing.preview
    assert dialog.layers.currentLayer() is agency.layer and "table=cover" in dialog.place.text()
    wait_until(lambda: not dialog.running)
    assert dialog.headline.text() == "2 changes (2.1 ha): 1 feature added, 2 changed and 1 deleted."
    assert wait_until(finishing.confirmed.text) == "Accepted: 2 changes, 2.1 ha"
    ground = cells(dialog.ground)
    assert ["grass → building", "0.1200", ""] in ground and ground[-1] == ["All", "2.1200", ""]
    assert cells(dialog.unwritten.table) == [
        ["water", "The map has that class there already.", "0.0400"]
    ]
    pickers = dialog.fields.pickers
    assert pickers["area_m2"].choice.currentText() == "Automatic: the new area"

    agency.sql(THEIRS)
    dialog.apply_button.click()
    assert dialog.running and not agency.layer.isEditable()
    choose(pickers["day"].choice, "Date of the edit")
    pickers["status"].text.setText('Flight #2; it\'s "new"')
    choose(pickers["status"].choice, "Source")
    wait_until(lambda: not dialog.running)
    assert dialog.tabs.currentWidget() is dialog.conflicts and not dialog.apply_button.isEnabled()
    dialog.conflicts.table.selectRow(0)
    extent = iface.mapCanvas().extent()
    assert extent.center().distance(QgsPointXY(500_050, 4_999_950)) < 1 and extent.height() < 400
    dialog.skipping.click()
    assert dialog.headline.text().startswith("1 change (2.0 ha)")

    dialog.fields.save(tmp_path / "agency.ini")
    assert read_profile(str(tmp_path / "agency.ini")).fields == (
        FieldRule("status", "source", 'Flight #2; it\'s "new"'),
        FieldRule("day", "date"),
    )
    dialog.apply_button.click()
    message_buttons(iface)["Save Layer Edits"].click()
    assert agency.sql("SELECT status, day FROM cover WHERE area_m2 = 20000") == [
        ['Flight #2; it\'s "new"', now()[:10]]
    ]
    assert agency.sql("SELECT area_m2 FROM cover WHERE name = 'Theirs'") == [["10000.00"]]


def test_verdicts_on_other_images_count_once_they_are_adopted(agency, finishing, iface):
    for log in agency.folder.glob("verdicts/*.jsonl"):
        steps = [{**json.loads(line), "subject": "old"} for line in log.read_text().splitlines()]
        log.write_text("".join(f"{json.dumps(step)}\n" for step in steps))
    run = agency.folder / "run.json"
    run.write_text(json.dumps({**json.loads(run.read_bytes()), "subject": "new"}))
    dock = open_review(iface, agency.folder)
    assert not dock.changes.session.items() and "3 verdicts" in finishing.status.message.text()
    (offer,) = [
        b for b in finishing.findChildren(type(finishing.apply_button)) if "Adopt" in b.text()
    ]
    offer.click()
    assert len(dock.changes.session.items()) == 3


def test_the_algorithm_previews_writes_and_undoes(agency, plugin, project):
    def run(**parameters):
        context = QgsProcessingContext()
        context.setProject(project)
        algorithm = QgsApplication.processingRegistry().createAlgorithmById("cartodiff:apply")
        given = {"FOLDER": str(agency.folder), **parameters}
        return algorithm.run(given, context, QgsProcessingFeedback(), {}, False)[0]

    before = agency.rows()
    assert run(DRY_RUN=True)["ADDED"] == 1 and not agency.layer.isEditable()
    assert run()["OUTPUT"] == agency.layer.id()
    assert areas(agency.layer) == AFTER and agency.rows() == before
    assert agency.layer.commitChanges()
    assert run(UNDO=True, SAVE=True)["DELETED"] == 1 and agency.rows() == before

    agency.sql("ALTER TABLE cover ADD CHECK (area_m2 > 5000)")
    with pytest.raises(QgsProcessingException, match="Nothing was saved"):
        run(TO=f"postgres://{agency.layer.source()}")
    assert agency.rows() == before
    agency.sql(THEIRS)
    with pytest.raises(QgsProcessingException, match="in conflict: c4ca4238-"):
        run()
    assert run(SKIP_CONFLICTS=True, SAVE=True)["CONFLICTS"] == 1


def test_the_rules_follow_new_fields_and_hold_for_a_copy_too(
    agency, finishing, tmp_path, monkeypatch
):
    finishing.apply_button.click()
    dialog = finishing.preview
    wait_until(lambda: not dialog.running)
    added = QgsField("by", QMetaType.Type.QString, "text")
    assert agency.layer.dataProvider().addAttributes([added])
    agency.layer.updateFields()
    dialog.preview()
    choose(dialog.fields.pickers["by"].choice, "Date of the edit")
    dialog.fields.pickers["status"].text.setText("Flight")
    choose(dialog.fields.pickers["status"].choice, "Source")
    dialog.reject()
    out = tmp_path / "copy.gpkg"
    monkeypatch.setattr(finishing_module, "ask_for_new_map", lambda *_: str(out))
    finishing.update_button.click()
    wait_until(lambda: not finishing.running)
    copy = QgsVectorLayer(f"{out}|layername=updated")
    assert [own["status"] for own in copy.getFeatures("area_m2 = 1200")] == ["Flight"]
