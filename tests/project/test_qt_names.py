from devtools.qt_names import unknown_names
from devtools.tree import ROOT

SAMPLE = """\
from qgis.core import QgsTask
from qgis.PyQt import QtCore
from qgis.PyQt.QtCore import Qt, QVariant
from qgis.PyQt.QtGui import QAction
from qgis.PyQt.QtWidgets import QDialog, QLabel
from qgis.PyQt.QtWidgets import QDesktopWidget  # Qt 5
from qgis.PyQt.QtWebKit import QWebSettings  # Qt 5

Qt.AlignmentFlag.AlignLeft
Qt.AlignLeft  # Qt 5
Qt.AlignRight  # type: ignore  # Qt 5
Qt.ItemDataRole.BackgroundColorRole  # Qt 5
QtCore.QRegExp("a")  # Qt 5
QVariant.Int  # Qt 5
QgsTask.Flag.CanCancel


class Dialog(QDialog):
    def __init__(self):
        super().__init__()
        self.label = QLabel()
        self.label.fontMetrics().horizontalAdvance("a")
        self.label.fontMetrics().width("a")  # Qt 5
        self.layout().setSpacing(0)
        self.layout().setMargin(0)  # Qt 5
        self.accepted.connect(self.close)
        self.done(self.Accepted)  # Qt 5


Dialog().exec()
Dialog().exec_()  # Qt 5
"""


def test_the_plugin_uses_only_names_that_qt6_has():
    found = unknown_names(ROOT)
    assert not found, "\n".join(found)


def test_the_check_finds_exactly_the_qt5_names(tmp_path):
    (tmp_path / "ui").mkdir()
    (tmp_path / "ui" / "dialog.py").write_text(SAMPLE)
    wrong = [n for n, line in enumerate(SAMPLE.splitlines(), 1) if line.endswith("# Qt 5")]
    assert sorted(int(line.split(":")[1]) for line in unknown_names(tmp_path)) == wrong
