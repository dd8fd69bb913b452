"""Try the Demo."""

from functools import partial

from cartodiff.core.contract.jobs.tools import DemoJob
from cartodiff.ui.dialogs import demo
from cartodiff.ui.review.state.ranking import Learner
from qgis.core import QgsCoordinateReferenceSystem
from qgis_desk import message_buttons, run_to_the_end, wait_until
from review_desk import answer_popup, choose, press


def test_the_demo_runs_fills_in_the_main_dialog_and_is_worked_by_polygons(
    plugin, project, iface, monkeypatch
):
    monkeypatch.setattr(demo, "DemoJob", partial(DemoJob, minutes=0.01))
    monkeypatch.setattr(Learner, "ask", lambda self: None)
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    dialog = plugin.open("demo")
    wait_until(lambda: not dialog.running, timeout_s=300)
    groups = [group.name() for group in project.layerTreeRoot().children()]
    assert groups == ["Cartodiff demo: result", "Cartodiff demo: scene"], (
        dialog.status.message.text()
    )
    assert (
        iface.mapCanvas().extent().contains(project.mapLayersByName("Old map")[0].extent().center())
    )
    assert project.crs().authid() == "EPSG:32632"
    assert "Review…" in message_buttons(iface)

    detect = plugin.open("detect")
    chosen = list(map(detect.form.layer, ("map", "before", "after")))
    assert [layer.name() for layer in chosen] == ["Old map", "Earlier image", "Later image"]
    assert detect.form.fields["model"].filePath().endswith("model.onnx")
    detect.hide()

    work_by_polygons(plugin, iface, chosen[0])
    again = demo.DemoDialog(iface)
    again.present()
    assert not again.running and "replaces its map" in again.status.message.text()
    again.shut_down()
    project.clear()
    assert not dialog.status.message.text() and iface.messageBar().currentItem() is None


def work_by_polygons(plugin, iface, layer):
    """With fixed boundaries, into the user's layer. So brief a training may find anything."""

    def rows():
        return {f.id(): (f["class"], f.geometry().asWkb()) for f in layer.getFeatures()}

    before, refine = rows(), plugin.open("refine")
    refine.thresholds.fixed.setChecked(True)
    wait_until(lambda: "polygon" in refine.count.text() and "change." in refine.count.text())
    run_to_the_end(refine)
    refine.hide()
    iface.mainWindow().show()
    dock = plugin.open("review")
    overview, expected = dock.body.overview, dict(before)
    choose(overview.filters.level, "All polygons")
    for _ in range(3):
        item = overview.current
        expected[item.fid] = item.to_class or item.from_class, before[item.fid][1]
        press(dock, "1" if item.to_class else "3")
    press(dock, "53")
    surest, legend = overview.queue.rows[-1], dock.changes.session.legend
    position = (legend.find(surest.from_class) + 1) % len(legend)
    layer.selectByIds([surest.fid])
    assert overview.current is surest
    answer_popup(str(position + 1))
    press(dock, "c1")
    expected[surest.fid] = legend.classes[position].value, before[surest.fid][1]

    dock.body.finishing.apply_button.click()
    preview = dock.body.finishing.preview
    wait_until(lambda: not preview.running)
    preview.apply_button.click()
    message_buttons(iface)["Save Layer Edits"].click()
    assert not layer.isModified() and rows() == expected != before
