from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.core.contract.sample import newest_sample, read_labels
from cartodiff.ui.engine.location import engine_python
from cartodiff.ui.engine.run import run_job
from cartodiff.ui.layers.groups import show_result
from cartodiff.ui.review.panels.header import SAMPLE_TAB
from qgis.core import QgsGeometry
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog
from qgis_desk import run_in_engine, wait_until
from review_desk import column, finish, press

STRIPED = """
from pathlib import Path
import numpy as np
from builders import box, scored_result, write_map
from cartodiff.core.contract.units import Mmu

fields = [(box(10 * i, 0, 10, 200), name) for i, name in enumerate(("forest", "grass", "water"))]
spots = [np.s_[2:8, 10 * i : 10 * i + 6] for i in range(20)]
changes = [(spot, ("water", "grass")[i % 2], 0.95 - i / 50) for i, spot in enumerate(spots)]
scored_result(Path("result"), write_map("map.gpkg", fields), (30, 200), changes, mmu=Mmu(20, "m2"))
"""


def test_from_a_run_through_keys_and_a_restart_to_a_valid_coverage(
    village, start, project, monkeypatch
):
    inputs = {name: getattr(village, name).source() for name in ("map", "before", "after")}
    job = DetectJob(**inputs, model=str(village.model), out=str(village.out), mmu="400m2")
    assert run_job(engine_python(), job, lambda event: None, lambda: False).figures["objects"] == 1
    show_result(project, village.out)
    dock = start(None)
    panes = dock.body.panes
    wait_until(lambda: panes.complete)
    picture = panes.grab().toImage()
    earlier, later = (
        picture.pixelColor(picture.width() * q // 4, picture.height() // 2) for q in (1, 3)
    )
    assert earlier.green() > earlier.blue() and later.blue() > 1.5 * later.green()
    press(dock, "3z1")

    saved = str(village.folder / "work.qgz")
    assert project.write(saved)
    project.clear()
    assert project.read(saved)
    dock = start(None)
    assert (column(dock, 0), column(dock, 1)) == (["Real change"], ["forest → water"])

    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(village.folder / "new"), "")
    )
    finish(dock, dock.body.finishing.update_button)
    assert not project.layerTreeRoot().findGroup("Cartodiff: changes").isVisible()
    (updated,) = project.mapLayersByName("Updated map")
    features = list(updated.getFeatures())
    shapes = [each.geometry() for each in features]
    whole = QgsGeometry.unaryUnion(shapes)
    assert len(features) == 17 and all(shape.isGeosValid() for shape in shapes)
    assert round(sum(shape.area() for shape in shapes), 3) == round(whole.area(), 3) == 256**2
    pond = min(features, key=lambda each: each.geometry().area())
    assert pond["class"] == "water" and 1200 < pond.geometry().area() < 2000

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    finish(dock, dock.body.finishing.report_button)
    assert opened == [str(village.out / "report.html")]


def test_the_queue_learns_but_leaves_the_current_candidate_and_the_next(start, tmp_path):
    run_in_engine(tmp_path, STRIPED)
    dock = start(tmp_path / "result")
    press(dock, "31" * 5)
    before = column(dock, 3)
    wait_until(lambda: not dock.learner.busy)
    assert column(dock, 3)[:12] == before[:12]
    assert column(dock, 1)[12:15] == ["forest → grass"] * 3


def test_the_sample_is_labelled_by_keys_and_betrays_nothing(dock, iface, scored):
    body = dock.body
    body.header.tabs.setCurrentIndex(SAMPLE_TAB)
    body.sample.points.setValue(30)
    finish(dock, body.sample.draw_button)
    extent = iface.mapCanvas().extent()
    to_other_class = "w" if body.sample.point.old_class == "forest" else "q"
    press(dock, to_other_class, "14z", "3")
    wait_until(lambda: body.panes.complete)
    labels = read_labels(newest_sample(scored)).values()
    assert [(each.kind, bool(each.new_class)) for each in labels] == [
        ("changed", True),
        ("unchanged", False),
        ("changed", False),
    ]
    assert not body.card.isVisible() and not body.overview.isVisible()
    assert len(body.panes.marks) == 5, "the square and its four hairs, and no candidate"
    assert iface.mapCanvas().extent() == extent
    assert not (scored / "verdicts").exists()
