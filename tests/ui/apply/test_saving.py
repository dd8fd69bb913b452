"""Edits on their way through the edit buffer into a real PostGIS table."""

import pytest
from applying import AFTER, areas, planned, write
from cartodiff.core.contract import journal
from cartodiff.core.contract.edits import Transition, by_transition
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.update import PlanJob, UpdateJob
from cartodiff.core.contract.results import read_run
from cartodiff.ui.apply.planning import Planner
from cartodiff.ui.apply.saving import OutdatedEditsError, limits_of
from cartodiff.ui.engine.location import engine_python
from cartodiff.ui.engine.run import run_job
from qgis.core import Qgis, QgsDefaultValue, QgsVectorLayer
from qgis_desk import wait_until

THEIRS = "UPDATE cover SET name = 'Theirs' WHERE code = 'LC-6'"
STAMP = """
CREATE OR REPLACE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN NEW.name = coalesce(NEW.name, 'Named by a trigger'); RETURN NEW; END $$;
CREATE TRIGGER stamp BEFORE INSERT ON cover FOR EACH ROW EXECUTE FUNCTION stamp();
"""


def rename(layer, code, name):
    (feature,) = layer.getFeatures(f"code = '{code}'")
    assert layer.changeAttributeValue(feature.id(), layer.fields().indexOf("name"), name)


def test_one_undo_step_is_saved_once_and_undone_to_the_byte(agency, postgis):
    layer, folder, before = agency.layer, agency.folder, agency.rows()
    agency.sql(STAMP)
    assert not agency.edits.conflicts and not limits_of(layer)
    pending, told = write(folder, layer, agency.edits)
    assert areas(layer) == AFTER and agency.rows() == before
    layer.undoStack().undo()
    assert not layer.isModified() and areas(layer) == areas(layer.dataProvider())
    layer.undoStack().redo()
    with pytest.raises(UserError, match="unsaved edits"):
        planned(folder, layer)
    assert pending.save(), told
    assert areas(layer) == AFTER
    hall = agency.sql("SELECT code, name, status, area_m2, area_ha FROM cover WHERE area_m2 < 2000")
    assert hall == [["LC-11", "Named by a trigger", "new", "1200.00", "0.12"]]
    assert not agency.sql("SELECT 1 FROM cover WHERE abs(area_m2 - ST_Area(geom)) > 0.01")
    assert before[[row[2] for row in before].index("LC-10")] in agency.rows()

    again = planned(folder, layer)
    assert (again.edits, again.written_before) == ((), 2)
    undo = planned(folder, layer, undo=True)
    assert Transition("building", "grass", 1200) in by_transition(undo.outcomes)
    assert write(folder, layer, undo)[0].save()
    assert agency.rows() == before
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert not [path for path in files if postgis.password.encode() in path.read_bytes()]


def test_a_copy_of_the_map_names_its_parents_by_their_uuids(agency, tmp_path):
    assert read_run(agency.folder).inputs.others["map_key"] == "id"
    job = UpdateJob(str(agency.folder), str(tmp_path / "new.gpkg"))
    run_job(engine_python(), job, lambda event: None, lambda: False)
    features = list(QgsVectorLayer(f"{job.out}|layername=updated").getFeatures())
    old = {f["id"]: f.geometry().asWkb() for f in agency.layer.getFeatures()}
    edited = [f for f in features if f.geometry().asWkb() != old.get(f["id"])]
    assert len(edited) == 3 and all(f["parent_id"] in old for f in edited)
    assert len({f["id"] for f in features}) == 5


@pytest.mark.parametrize(
    "rule",
    [
        "ALTER TABLE cover ADD CONSTRAINT large CHECK (area_m2 > 5000)",
        """CREATE OR REPLACE FUNCTION large() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN ASSERT NEW.area_m2 > 5000, 'large'; RETURN NEW; END $$;
        CREATE CONSTRAINT TRIGGER large AFTER INSERT ON cover INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION large()""",
    ],
    ids=["midway", "at the commit"],
)
def test_a_failing_constraint_saves_nothing_and_loses_nothing(agency, rule):
    layer, before = agency.layer, agency.rows()
    agency.sql(rule)
    _, told = write(agency.folder, layer, agency.edits)
    rename(layer, "LC-10", "My own edit")
    layer.commitChanges()
    kind, text, details = wait_until(lambda: told)[0]
    assert (kind, "Nothing was saved" in text, "large" in details) == ("failed", True, True)
    assert agency.rows() == before and areas(layer) == AFTER

    agency.sql("DROP TRIGGER IF EXISTS large ON cover")
    agency.sql("ALTER TABLE cover DROP CONSTRAINT IF EXISTS large")
    assert layer.commitChanges()
    assert areas(layer.dataProvider()) == AFTER
    assert agency.sql("SELECT name FROM cover WHERE code = 'LC-10'") == [["My own edit"]]
    assert [entry.committed for entry in journal.read_journal(agency.folder)] == [True]


def test_a_second_writer_is_never_overwritten(agency):
    layer, folder = agency.layer, agency.folder
    pending, told = write(folder, layer, agency.edits)
    agency.sql(THEIRS)
    theirs = agency.rows()
    assert not pending.save() and "someone else has just edited 1 feature" in told[0][1]
    assert agency.rows() == theirs and areas(layer) == AFTER
    layer.rollBack()
    assert not journal.read_journal(folder)

    with pytest.raises(OutdatedEditsError):
        write(folder, layer, agency.edits)
    edits = planned(folder, layer)
    assert [each.key for each in edits.conflicts] == [row[0] for row in theirs if "Theirs" in row]
    assert write(folder, layer, edits.without_conflicts())[0].save()
    assert ("grass", 10000) in areas(layer) and ("wood", 20000) in areas(layer)


def test_a_writer_who_comes_during_the_save_is_not_overwritten_either(agency):
    pending, _ = write(agency.folder, agency.layer, agency.edits)
    agency.layer.beforeCommitChanges.connect(lambda: agency.sql(THEIRS))
    assert not pending.save()
    assert {row[5] for row in agency.rows()} == {"10000.00"}


def test_a_step_that_is_taken_back_leaves_no_trace_in_the_journal(agency):
    write(agency.folder, agency.layer, agency.edits)
    agency.layer.undoStack().undo()
    rename(agency.layer, "LC-6", "My own edit")
    assert agency.layer.commitChanges()
    assert not journal.read_journal(agency.folder)


def test_the_defaults_and_constraints_of_the_layer_in_qgis_apply(agency):
    layer, name = agency.layer, agency.layer.fields().indexOf("name")
    layer.setConstraintExpression(name, "name LIKE 'Of %'")
    with pytest.raises(UserError, match="constraint on the field 'name'"):
        write(agency.folder, layer, agency.edits)
    assert not layer.isEditable() and not journal.read_journal(agency.folder)
    layer.setDefaultValueDefinition(name, QgsDefaultValue("'Of ' || class", True))
    assert write(agency.folder, layer, agency.edits)[0].save()
    names = agency.sql("SELECT name FROM cover WHERE name LIKE 'Of %' ORDER BY 1")
    assert names == [["Of building"], ["Of grass"], ["Of wood"]]


@pytest.mark.parametrize("mode", ["AutomaticGroups", "BufferedGroups"])
def test_a_project_with_transaction_groups_saves_them_its_own_way(agency, project, mode):
    assert project.setTransactionMode(getattr(Qgis.TransactionMode, mode))
    before = agency.rows()
    assert bool(limits_of(agency.layer)) == (mode == "BufferedGroups")
    pending, _ = write(agency.folder, agency.layer, agency.edits)
    assert agency.rows() == before
    assert pending.save() and areas(agency.layer.dataProvider()) == AFTER
    assert [entry.committed for entry in journal.read_journal(agency.folder)] == [True]


@pytest.mark.parametrize("state", ["plain", "editable", "filtered"])
def test_a_new_key_is_free_in_the_whole_table(agency, state):
    agency.sql(
        "INSERT INTO cover (class, code, area_m2, geom) VALUES ('wood', 'LC-500', 1, "
        "ST_Multi(ST_MakeEnvelope(600000, 4999900, 600001, 4999901, 32632)))"
    )
    if state == "editable":
        agency.layer.startEditing()
    agency.layer.setSubsetString("status = 'signed'" * (state == "filtered"))
    edits = planned(agency.folder, agency.layer).edits
    assert [each.after.values["code"] for each in edits if not each.before] == ["LC-501"]


def test_conflicts_that_a_filter_may_cause_name_it(agency):
    agency.layer.setSubsetString("class != 'grass'")
    planner, heard = Planner(PlanJob(str(agency.folder)), agency.layer), []
    planner.work(heard.append, lambda: False)
    assert planner.edits.conflicts and "has a filter" in heard[-1].text
