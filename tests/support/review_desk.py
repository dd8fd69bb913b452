"""Working the review dock in tests, by the keys that a user presses."""

import json

from qgis.core import QgsFeature, QgsGeometry, QgsRectangle
from qgis.PyQt.QtCore import QEvent, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication
from qgis_desk import run_in_engine, wait_until

_DECISIONS = """
import json, sys
from cartodiff.core.results.result import open_result
from cartodiff.core.review.decisions import decisions
found = decisions(open_result(sys.argv[1]))
records = [
    {**vars(d), "shape": round(d.shape.area), "parts": len(d.parts), "accepted": d.accepted}
    for d in found
]
print(json.dumps(records))
"""


def press(dock, *keys, modifier=Qt.KeyboardModifier.NoModifier):
    """Keys go to whichever widget has the focus. A text is typed letter by letter."""
    for key in keys:
        for each in key if isinstance(key, str) else [key]:
            QTest.keyClick(dock.window().focusWidget(), each, modifier)
            QApplication.processEvents()


def finish(dock, button):
    """Click a button or a menu's entry, and wait for its job. Returns what the dock says."""
    (getattr(button, "trigger", None) or button.click)()
    wait_until(lambda: not dock.body.finishing.running)
    return dock.body.finishing.status.message.text()


def draw(iface, row, col, height, width):
    left, top = 500_000 + col, 5_000_000 - row
    feature = QgsFeature(iface.activeLayer().fields())
    feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(left, top - height, left + width, top)))
    assert iface.activeLayer().addFeature(feature)


def mouse(dock, kind, place, modifier=Qt.KeyboardModifier.NoModifier):
    """An event in the later picture, at a (row, column) of the scene. QTest cannot drag."""
    panes, left, none = dock.body.panes, Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
    frame, kinds = panes.frame, QEvent.Type
    x = panes.width() - frame.width / 2 + (500_000 + place[1] - frame.x) / frame.metres_per_px
    at = QPointF(x, frame.height / 2 + (frame.y - 5_000_000 + place[0]) / frame.metres_per_px)
    event, button, held = {
        "hover": (kinds.MouseMove, none, none),
        "press": (kinds.MouseButtonPress, left, left),
        "move": (kinds.MouseMove, none, left),
        "release": (kinds.MouseButtonRelease, left, none),
        "double": (kinds.MouseButtonDblClick, left, left),
    }[kind]
    QApplication.sendEvent(panes, QMouseEvent(event, at, at, button, held, modifier))
    panes.repaint()


def drag(dock, *places, modifier=Qt.KeyboardModifier.NoModifier):
    """With one place, it is a click."""
    moves = [("move", place) for place in places[1:]]
    for kind, place in (
        ("hover", places[0]),
        ("press", places[0]),
        *moves,
        ("release", places[-1]),
    ):
        mouse(dock, kind, place, modifier)


def double_click(dock, place):
    for kind in ("hover", "press", "release", "double", "release"):
        mouse(dock, kind, place)


def class_key(dock, value):
    return str([each.value for each in dock.changes.session.legend.classes].index(value) + 1)


def answer_popup(key):
    """Press a key in the menu that is about to open."""
    QTimer.singleShot(0, lambda: QTest.keyClick(QApplication.activePopupWidget(), key))


def choose(box, text):
    position = box.findText(text, Qt.MatchFlag.MatchStartsWith)
    assert position >= 0, text
    box.setCurrentIndex(position)
    box.activated.emit(position)


def column(dock, number):
    queue = dock.body.overview.queue
    return [queue.data(queue.index(row, number)) for row in range(queue.rowCount())]


def decided(folder, *fields):
    """These fields of what the engine finds in force. `shape` is the area."""
    found = json.loads(run_in_engine(folder, _DECISIONS, folder))
    return [tuple(each[name] for name in fields) for each in found]
