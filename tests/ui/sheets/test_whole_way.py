"""From a table in PostGIS through the dialog, sheets and two reviewers back into that table."""

from cartodiff.core.contract.project import read_project
from cartodiff.core.contract.run_record import MAP_ORIGIN
from cartodiff.ui.review import close_review
from cartodiff.ui.review.dock import ReviewDock
from cartodiff.ui.review.panels.header import set_reviewer
from cartodiff.ui.review.state.ranking import Learner
from qgis.core import QgsRasterLayer, QgsVectorLayer
from qgis_desk import run_to_the_end, wait_until

# The sheets' line at 600 m crosses one of the changes, and the field in the north.
FLOODED_M2 = 4 * 30 * 30 + 30 * 40
_WATER = "SELECT sum(ST_Area(geom)) FROM land WHERE class = 'water'"
_FAULTS = """SELECT count(edges), sum(area) FROM
    (SELECT ST_CoverageInvalidEdges(geom) OVER () AS edges, ST_Area(geom) AS area FROM land) a"""


def test_sheets_go_into_postgis_one_after_the_other(
    plugin, iface, project, region, postgis, tmp_path, monkeypatch
):
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    old = QgsVectorLayer(str(region / "map.gpkg"))
    srid = old.crs().postgisSrid()
    rows = (f"('{f['class']}', 'SRID={srid};{f.geometry().asWkt()}')" for f in old.getFeatures())
    postgis.sql(
        f"CREATE TABLE land (id serial PRIMARY KEY, class text, geom geometry(Polygon, {srid}));"
        f"INSERT INTO land (class, geom) VALUES {', '.join(rows)}"
    )
    table = QgsVectorLayer(postgis.source("land"), "land", "postgres")
    images = [QgsRasterLayer(str(region / f"{date}.tif"), date) for date in ("before", "after")]
    project.addMapLayers([table, *images])
    water_m2 = float(postgis.sql(_WATER)[0][0])

    panel = plugin.open("sheets")
    panel.body.new_button.click()
    dialog = plugin.open("create")
    form = dialog.form
    form.use_file.setChecked(True)
    form.fields["model"].setFilePath(str(region / "toy.onnx"))
    form.fields["sheet_size"].setText("600 m")
    for name in ("align", "tones"):
        form.fields[name].setCurrentText("none")
    form.out.setFilePath(str(tmp_path / "project"))
    run_to_the_end(dialog)
    assert panel.scoring.running
    assert "table=land" in read_project(panel.home).run.inputs.others[MAP_ORIGIN]
    wait_until(lambda: not panel.scoring.running and all(r.state.open for r in panel.rows))

    for row in panel.rows:
        set_reviewer(f"reviewer of {row.sheet.name}")
        panel.open_sheet(row)
        for _ in range(row.state.open):
            iface.mainWindow().findChildren(ReviewDock)[-1].press("1")
        close_review()
    wait_until(lambda: panel.body.summary.text() == "2 of 2 sheets reviewed")
    panel.body.apply_button.click()
    panel.applying.apply_button.click()
    wait_until(lambda: not panel.applying.running)
    assert panel.applying.status.message.text() == "Saved 2 sheets."
    assert abs(float(postgis.sql(_WATER)[0][0]) - water_m2 - FLOODED_M2) < 0.02 * FLOODED_M2
    assert postgis.sql(_FAULTS) == [["0", "480000"]]
    wait_until(lambda: panel.body.summary.text() == "2 of 2 sheets reviewed, 2 applied")

    panel.body.next_action.trigger()
    assert plugin.open("next").form.layer("map") is table
