"""Applying and undoing in the formats that only QGIS can edit, and in a GeoPackage."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from applying import AFTER, areas, planned, result_of, write
from cartodiff.core.contract.jobs.update import ApplyJob
from cartodiff.ui.apply.saving import limits_of
from cartodiff.ui.engine.location import engine_python
from cartodiff.ui.engine.run import run_job
from cartodiff.ui.layers.origins import map_layer
from qgis.core import QgsVectorFileWriter, QgsVectorLayer


def exported(agency, project, path, driver):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = driver, "cover"
    names = "class", "code", "name", "area_m2", "day"
    options.attributes = [agency.layer.fields().indexOf(name) for name in names]
    QgsVectorFileWriter.writeAsVectorFormatV3(
        agency.layer, str(path), project.transformContext(), options
    )
    return project.addMapLayer(QgsVectorLayer(str(path), "Exported"))


def stored(layer):
    features = QgsVectorLayer(layer.source()).getFeatures()
    return sorted((str(f.attributes()), f.geometry().asWkt()) for f in features)


@pytest.mark.parametrize(
    ("name", "driver"), [("a.gdb", "OpenFileGDB"), ("a.shp", "ESRI Shapefile")]
)
def test_a_format_without_transactions(agency, project, tmp_path, name, driver):
    layer = exported(agency, project, tmp_path / name, driver)
    folder, before = result_of(layer, tmp_path / "own"), stored(layer)
    assert map_layer(folder, project) is layer
    assert "no transactions" in limits_of(layer)
    assert ("numbers" in limits_of(layer)) == name.endswith(".shp")
    pending, told = write(folder, layer, planned(folder, layer))

    colleague = QgsVectorLayer(layer.source())
    (field,) = colleague.getFeatures("code = 'LC-6'")
    for value, saved in (("Theirs", False), (field["name"], True)):
        colleague.startEditing()
        colleague.changeAttributeValue(field.id(), colleague.fields().indexOf("name"), value)
        assert colleague.commitChanges()
        assert pending.save() == saved, told
        assert areas(layer) == AFTER
        assert (areas(QgsVectorLayer(layer.source())) == AFTER) == saved
    assert len(layer.uniqueValues(layer.fields().indexOf("code"))) == 5

    undo = planned(folder, layer, undo=True)
    assert not undo.conflicts and write(folder, layer, undo)[0].save()
    assert stored(layer) == before


def test_a_geopackage_is_all_or_nothing_and_the_command_undoes_it(agency, project, tmp_path):
    path = tmp_path / "a.gpkg"
    layer = exported(agency, project, path, "GPKG")
    folder, before = result_of(layer, tmp_path / "own"), stored(layer)

    def sql(statement):
        with closing(sqlite3.connect(path)) as database:
            database.executescript(statement)

    sql("CREATE TRIGGER no BEFORE INSERT ON cover BEGIN SELECT raise(ABORT, 'Not here'); END")
    pending, told = write(folder, layer, planned(folder, layer))
    assert not pending.save() and "Not here" in told[0][2]
    assert stored(layer) == before and areas(layer) == AFTER
    sql("DROP TRIGGER no")
    assert pending.save() and areas(QgsVectorLayer(layer.source())) == AFTER
    run_job(engine_python(), ApplyJob(str(folder), undo=True), lambda event: None, lambda: False)
    assert stored(layer) == before


def test_of_a_map_and_its_copy_the_one_in_the_project_is_meant(agency, project, tmp_path):
    (office := tmp_path / "office").mkdir()
    original = exported(agency, project, office / "map.gpkg", "GPKG")
    result_of(original, office)
    folder = shutil.copytree(office, tmp_path / "trial") / "result"
    assert map_layer(folder, project) is original
    copy = project.addMapLayer(QgsVectorLayer(str(folder.parent / "map.gpkg"), "Copy"))
    assert map_layer(folder, project) is None
    project.removeMapLayer(original)
    assert map_layer(folder, project) is copy
    assert map_layer(folder, None) is None
