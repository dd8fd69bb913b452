"""A click on a missed change, answered by the real engine."""

import pytest
from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.ui.engine.location import engine_python
from cartodiff.ui.engine.run import run_job
from qgis.core import QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from qgis_desk import wait_until
from review_desk import column, double_click, press


def test_a_click_on_the_map_or_in_the_pictures_proposes_an_outline_and_a_class(
    village, start, iface, no_learning
):
    inputs = {name: getattr(village, name).source() for name in ("map", "before", "after")}
    options = {"mmu": "400m2", "level": ("pixel",)}
    job = DetectJob(**inputs, model=str(village.model), out=str(village.out), **options)
    run_job(engine_python(), job, lambda event: None, lambda: False)
    dock, canvas = start(village.out), iface.mapCanvas()
    assert not column(dock, 0)
    mending, tool = dock.changes.mending, canvas.mapTool()

    def proposed():
        assert mending.proposals.busy
        wait_until(lambda: not mending.proposals.busy)
        return dock.changes.session.details(dock.changes.drawing).outlines

    canvas.setExtent(QgsRectangle(500_076, 4_999_884, 500_116, 4_999_924))
    press(dock, "d")
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton)
    assert dock.changes.session.area_m2(proposed()) == pytest.approx(1600, rel=0.1)
    assert dock.body.card.title.text() == "forest → water" and canvas.mapTool() is tool

    dock.body.panes.zoom(1 / 8)
    double_click(dock, (-40, 96))
    assert proposed() and "no imagery at this point" in dock.body.panes.hint
    press(dock, "1")
    (drawn,) = dock.changes.session.drawn
    assert (drawn.from_class, drawn.to_class, dock.changes.drawing) == ("forest", "water", None)
