"""Gestures in the pictures. Places are (row, column), and the first change spans 20 to 40."""

import json

import pytest
from cartodiff.ui.review.panels.header import SAMPLE_TAB
from cartodiff.ui.review.state.items import geometry_of
from qgis.PyQt.QtCore import Qt
from qgis_desk import run_in_engine
from review_desk import answer_popup, class_key, column, double_click, drag, mouse, press

SHIFT = Qt.KeyboardModifier.ShiftModifier

WRITTEN = """
import json, sys
import pyogrio.raw, shapely
from cartodiff.api import run
from cartodiff.core.contract.jobs.update import UpdateJob
run(UpdateJob(folder=sys.argv[1], out="updated.gpkg"))
_, _, shapes, (classes,) = pyogrio.raw.read("updated.gpkg", layer="updated", columns=["class"])
print(json.dumps([(name, shape.hex()) for name, shape in zip(classes, shapes)]))
"""


def shapes(dock, item=None):
    details = dock.changes.session.details(
        item or dock.changes.drawing or dock.body.overview.current
    )
    return [geometry_of(each.wkb) for each in details.outlines]


def places(dock):
    """Of each part: top, left, bottom, right and the number of corners."""
    found = []
    for shape in shapes(dock):
        box = shape.boundingBox()
        rows = 5e6 - box.yMaximum(), 5e6 - box.yMinimum()
        sides = rows[0], box.xMinimum() - 5e5, rows[1], box.xMaximum() - 5e5
        found.append((*map(round, sides), shape.constGet().nCoordinates() - 1))
    return found


@pytest.mark.parametrize(
    ("stroke", "modifier", "expected"),
    [
        ([(20, 20), (23, 15)], None, (23, 15, 40, 40, 4)),
        ([(30, 20), (37, 24)], None, (20, 24, 40, 40, 4)),
        ([(30, 30), (35, 27)], None, (25, 17, 45, 37, 4)),
        ([(17.8, 30), (20, 40)], None, (16, 16, 44, 44, 4)),
        ([(20, 20), (23, 15)], SHIFT, (20, 15, 40, 40, 4)),
        ([(30, 20), (30, 14)], SHIFT, (20, 14, 40, 40, 5)),
    ],
    ids=["corner", "side", "move", "turn", "corner alone", "new corner"],
)
def test_a_drag_mends_the_outline_and_is_undone(street, stroke, modifier, expected):
    frame = street.body.panes.frame
    drag(street, *stroke, modifier=modifier or Qt.KeyboardModifier.NoModifier)
    assert places(street) == [expected] and street.body.panes.frame == frame
    press(street, "z")
    assert places(street) == []
    press(street, "y")
    assert places(street) == [expected]


def test_a_click_mends_nothing_and_a_drag_beside_the_outline_pans(street):
    x = street.body.panes.frame.x
    drag(street, (20, 20))
    drag(street, (30, 30), (30, 30.1))
    drag(street, (50, 10), (50, 15))
    assert places(street) == [] and street.body.panes.frame.x == pytest.approx(x - 5)


def test_the_pointer_is_told_what_it_can_do_but_not_in_the_blind_sample(street):
    mouse(street, "hover", (30, 20))
    assert street.body.panes.hint.startswith("Drag the side")
    street.body.header.tabs.setCurrentIndex(SAMPLE_TAB)
    assert (street.body.panes.hint, street.body.panes.paint_over) == ("", None)


def test_keys_square_box_grow_and_shrink(street):
    drag(street, (30, 20), (30, 19), modifier=SHIFT)
    press(street, "q")
    assert places(street)[0][4] == 4
    press(street, "zb")
    assert places(street)[0][4] == 4 and shapes(street)[0].area() == pytest.approx(410, abs=1)
    press(street, "zz", "gg")
    assert places(street) == [(19, 19, 41, 41, 4)] and "484 m²" in street.body.card.facts.text()
    press(street, "h" * 30)
    assert "cannot shrink" in street.body.panes.hint and shapes(street)[0].area() > 0


def test_redrawing_by_a_diagonal_along_two_walls_and_by_corners(street):
    press(street, "r")
    drag(street, (22, 24), (35, 38))
    assert places(street) == [(22, 24, 35, 38, 4)]
    press(street, "r")
    drag(street, (20, 20), (26, 28), (30, 25))
    assert shapes(street)[0].area() == pytest.approx(50, abs=1)
    press(street, "r")
    for corner in ((20, 20), (20, 40), (30, 50)):
        drag(street, corner)
    press(street, "z")
    for corner in ((40, 40), (45, 30), (40, 20), (20, 20)):
        drag(street, corner)
    assert places(street) == [(20, 20, 45, 40, 5)]
    double_click(street, (45, 30))
    assert places(street) == [(20, 20, 40, 40, 4)]


def test_mending_and_verdicts_are_undone_in_turn(street):
    drag(street, (30, 20), (30, 24))
    press(street, "g1")
    press(street, "gg", "z", "z", "z")
    assert column(street, 0) == ["", "", ""] and shapes(street)[0].area() == pytest.approx(357)
    press(street, "z")
    assert places(street) == [(20, 24, 40, 40, 4)]
    press(street, "yy")
    assert column(street, 0) == ["Real change", "", ""]
    drag(street, (30, 23.5), (30, 25.5))
    assert not street.changes.session.drafts, "what is accepted is saved at once"
    press(street, "zz", "g", "y")
    assert column(street, 0) == ["", "", ""], "mending ends redo"


def test_a_split_has_a_class_for_each_part_and_is_written_as_shown(street, start, tmp_path):
    press(street, "s")
    drag(street, (50, 10), (55, 10))
    assert "cut nothing" in street.body.panes.hint
    drag(street, (18, 25), (37, 25))
    assert places(street) == [(20, 25, 40, 40, 4), (20, 20, 40, 25, 4)]
    answer_popup(class_key(street, "town"))
    press(street, "cs")
    drag(street, (33, 27), (33, 43))
    drag(street, (25, 30))
    drag(street, (20, 40), (17.3, 37.7), modifier=SHIFT)
    press(street, "1")
    dock = start(street.folder)
    press(dock, Qt.Key.Key_Up)
    assert dock.body.card.title.text() == "forest → grass, town"
    classes = dock.changes.session.details(dock.body.overview.current).classes
    assert sorted(classes) == ["grass", "grass", "town"]
    written = json.loads(run_in_engine(tmp_path, WRITTEN, dock.folder))
    for name, shown in zip(classes, shapes(dock), strict=True):
        same = (geometry_of(bytes.fromhex(wkb)) for own, wkb in written if own == name)
        assert min(shown.symDifference(shape).area() for shape in same) < 1e-3


def test_a_part_is_dropped_or_joined_again(street):
    press(street, "s")
    drag(street, (18, 25), (42, 25))
    press(street, "x")
    assert places(street) == [(20, 25, 40, 40, 4)]
    press(street, "zj")
    assert places(street) == [(20, 20, 40, 40, 4)]


def test_joined_candidates_share_one_outline_and_one_verdict(street, start):
    press(street, "j")
    assert places(street) == [(20, 20, 40, 52, 4)]
    press(street, "j")
    assert "No candidate is near" in street.body.panes.hint
    press(street, "1")
    assert column(street, 0) == ["Real change", "Real change", ""]
    dock = start(street.folder)
    press(dock, Qt.Key.Key_Up)
    dock.body.panes.zoom(4)  # A step is then half a pixel of the run, whatever the dock's size.
    press(dock, "gg")
    assert [shapes(dock, item)[0].area() for item in dock.body.overview.queue.rows[:2]] == [748] * 2
    press(dock, Qt.Key.Key_Delete)
    assert column(dock, 0) == ["", "", ""] and places(dock) == []


def test_a_missed_change_is_boxed_in_the_pictures(street):
    press(street, "d1")
    assert "Nothing is drawn yet" in street.body.finishing.status.message.text()
    drag(street, (45, 10), (55, 22))
    press(street, "gz")
    answer_popup(class_key(street, "town"))
    press(street, "1")
    assert (column(street, 1)[0], column(street, 2)[0]) == ("forest → town", "120 m²")
    assert street.body.overview.current.area_m2 == 400 and not street.changes.session.drafts


def test_a_double_click_on_a_neighbour_goes_there(street):
    double_click(street, (30, 47))
    assert street.body.overview.current.area_m2 == 200 and street.changes.drawing is None


def test_candidates_that_come_into_view_are_outlined(street):
    panes = street.body.panes
    panes.zoom(8)
    near = len(panes.marks)
    press(street, "------")
    assert (near, len(panes.marks)) == (1, 3)
