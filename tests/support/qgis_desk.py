"""What the tests in QGIS share: a main window, waiting, and a way into the engine's Python."""

# ruff: noqa: N802 - QGIS names the methods

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsLayerTreeModel,
    QgsRendererCategory,
)
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QActionGroup
from qgis.PyQt.QtWidgets import QMainWindow, QMenu, QPushButton, QVBoxLayout, QWidget

ROOT = Path(__file__).resolve().parents[2]


def wait_until(condition, timeout_s=120):
    """Run Qt's events until the condition holds, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        QCoreApplication.processEvents()
        time.sleep(0.005)
    return value


def engine_python():
    return os.environ.get("CARTODIFF_PYTHON") or pytest.skip("CARTODIFF_PYTHON is not set")


def run_in_engine(folder, script, *arguments):
    """Run a script in `folder`, where it can import `cartodiff` and `builders`. Returns stdout."""
    of_qgis = ("PYTHON", "PROJ", "GDAL", "QT_", "LD_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(of_qgis)}
    env["PYTHONPATH"] = str(ROOT / "tests" / "support")
    command = [engine_python(), "-c", script, *map(str, arguments)]
    return subprocess.check_output(command, cwd=folder, env=env, encoding="utf-8")


def environment_with_plugin(folder):
    """For another process of QGIS's Python, in which `cartodiff` can be imported."""
    (folder / "cartodiff").symlink_to(ROOT)
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}


def press(button, dialog):
    """Click, and wait for the job that this starts. Returns its last event, None if cancelled."""
    endings = []
    dialog.ended.connect(endings.append)
    button.click()
    assert dialog.running, dialog.status.message.text()
    return wait_until(lambda: endings)[0]


def run_to_the_end(dialog):
    ending = press(dialog.run_button, dialog)
    assert hasattr(ending, "summary"), ending
    return ending


def message_buttons(iface):
    buttons = iface.messageBar().currentItem().findChildren(QPushButton)
    return {button.text(): button for button in buttons}


def engines(mark):
    """The ids of the running engines that have `mark` in their arguments."""
    listed = subprocess.check_output(["ps", "-Aww", "-o", "pid=,args="], errors="replace")
    lines = (line for line in listed.splitlines() if "__main__.py" in line and mark in line)
    return [int(line.split()[0]) for line in lines]


def categorise(layer, field, classes):
    """Style a layer as a user would. `classes` gives each value a label and a colour."""
    categories = [
        QgsRendererCategory(value, QgsFillSymbol.createSimple({"color": colour}), label)
        for value, (label, colour) in classes.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer(field, categories))


class Desk:
    """Stands in for `iface`, which only the QGIS program can make. Its widgets are real."""

    def __init__(self, project):
        self._window, self._canvas, self._bar = QMainWindow(), QgsMapCanvas(), QgsMessageBar()
        self._canvas.setProject(project)
        self._bridge = QgsLayerTreeMapCanvasBridge(project.layerTreeRoot(), self._canvas)
        self._tree, self._model = QgsLayerTreeView(), QgsLayerTreeModel(project.layerTreeRoot())
        self._tree.setModel(self._model)
        centre = QWidget()
        layout = QVBoxLayout(centre)
        for widget in (self._bar, self._canvas):
            layout.addWidget(widget)
        self._window.setCentralWidget(centre)
        self._window.resize(1200, 800)
        self.menu, self.toolbar = QMenu(self._window), self._window.addToolBar("Plugins")
        tools = QActionGroup(self._window)
        self.map_tools = {name: tools.addAction(name) for name in ("pan", "vertex", "add")}
        for action in self.map_tools.values():
            action.setCheckable(True)

    def close(self):
        self._canvas.stopRendering()
        self._canvas.waitWhileRendering()
        for part in (self._bridge, self._tree, self._model, self._window):
            part.deleteLater()

    def mainWindow(self):
        return self._window

    def mapCanvas(self):
        return self._canvas

    def messageBar(self):
        return self._bar

    def layerTreeView(self):
        return self._tree

    def activeLayer(self):
        return self._tree.currentLayer()

    def setActiveLayer(self, layer):
        self._tree.setCurrentLayer(layer)
        self._canvas.setCurrentLayer(layer)
        return True

    def actionPan(self):
        return self.map_tools["pan"]

    def actionVertexTool(self):
        return self.map_tools["vertex"]

    def actionAddFeature(self):
        return self.map_tools["add"]

    def addDockWidget(self, area, dock):
        self._window.addDockWidget(area, dock)

    def removeDockWidget(self, dock):
        self._window.removeDockWidget(dock)

    def addPluginToRasterMenu(self, name, action):
        self.menu.addAction(action)

    def removePluginRasterMenu(self, name, action):
        self.menu.removeAction(action)

    def addToolBarIcon(self, action):
        self.toolbar.addAction(action)

    def removeToolBarIcon(self, action):
        self.toolbar.removeAction(action)
