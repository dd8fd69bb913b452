"""Try the Demo."""

from functools import partial

from cartodiff.core.contract.jobs import DemoJob
from cartodiff.ui.dialogs import demo
from qgis.core import QgsCoordinateReferenceSystem
from qgis_desk import message_buttons, wait_until


def test_the_demo_runs_and_fills_in_the_main_dialog(plugin, project, iface, monkeypatch):
    monkeypatch.setattr(demo, "DemoJob", partial(DemoJob, minutes=0.01))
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
    chosen = map(detect.form.layer, ("map", "before", "after"))
    assert [layer.name() for layer in chosen] == ["Old map", "Earlier image", "Later image"]
    assert detect.form.fields["model"].filePath().endswith("model.onnx")
