"""How much processor time the plugin adds to the start of QGIS.

    QGIS_PYTHON benchmarks/plugin_start.py

Each round is a new process, which starts QGIS's libraries and then loads the plugin with QGIS's own
loader: the import, the menu, the toolbar and the Processing provider. The plugin is a copy without
compiled files, so the first round is the first start after an installation.
"""

from __future__ import annotations

import importlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtWidgets import QMainWindow

ROOT = Path(__file__).resolve().parents[1]
LATER_ROUNDS = 4
_ONE_ROUND = "--one-round"


def seconds_to_start(plugins: str) -> float:
    application = QgsApplication([], True)
    application.initQgis()
    # QGIS has imported this before it comes to any plugin.
    importlib.import_module("qgis.gui")
    window = QMainWindow()
    menu, toolbar = window.menuBar().addMenu("Raster"), window.addToolBar("Plugins")
    qgis.utils.iface = SimpleNamespace(
        mainWindow=lambda: window,
        addPluginToRasterMenu=lambda name, action: menu.addAction(action),
        addToolBarIcon=toolbar.addAction,
    )
    sys.path.insert(0, plugins)
    qgis.utils.plugin_paths = [plugins]
    qgis.utils.updateAvailablePlugins()
    started = time.process_time()
    if not (qgis.utils.loadPlugin("cartodiff") and qgis.utils.startPlugin("cartodiff")):
        raise SystemExit("The plugin did not start.")
    return time.process_time() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        left_out = shutil.ignore_patterns(".*", "__pycache__", "tests", "docs", "cartodiff-demo")
        shutil.copytree(ROOT, Path(scratch, "cartodiff"), ignore=left_out)
        own = dict.fromkeys(("QGIS_CUSTOM_CONFIG_PATH", "XDG_CONFIG_HOME"), scratch)
        env = {"QT_QPA_PLATFORM": "offscreen", **os.environ, **own, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, __file__, _ONE_ROUND, scratch]
        first, *later = (
            float(subprocess.check_output(command, env=env)) for _ in range(1 + LATER_ROUNDS)
        )
    print(f"First start after installing: {first:.3f} s")
    print(f"Later starts: median {statistics.median(later):.3f} s, most {max(later):.3f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == [_ONE_ROUND]:
        print(seconds_to_start(sys.argv[2]), flush=True)
        os._exit(0)  # QGIS's objects would be destroyed in no useful order.
    main()
