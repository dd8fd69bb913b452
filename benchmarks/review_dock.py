"""How long the review dock takes from a key press to the next candidate, in a long queue.

    CARTODIFF_PYTHON=.venv/bin/python QGIS_PYTHON benchmarks/review_dock.py RESULT [COUNT]

It runs in QGIS's Python, on a copy of a real result. To lengthen the queue, the result's objects
are repeated beside the scene with a score of 0, so those that are shown have real imagery. The time
ends when all pictures of the next candidate are painted. The queue learns meanwhile.
The pointer rests on the pictures, so the outline's handles are painted too. CPU time is that of all
of QGIS's threads, and holds on a busy machine.
"""

from __future__ import annotations

import importlib.util
import itertools
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsFeature, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtTest import QTest

ROOT = Path(__file__).resolve().parents[1]
PRESSES = 100
PAUSE_S = 0.5


def lengthen(folder: Path, count: int) -> None:
    layer = QgsVectorLayer(f"{folder / 'changes.gpkg'}|layername=objects")
    real, width, copies = list(layer.getFeatures()), 1.1 * layer.extent().width(), []
    for number, original in zip(range(len(real), count), itertools.cycle(real)):
        copy, shape = QgsFeature(original), original.geometry()
        shape.translate(*(width * steps for steps in divmod(number // len(real) + 24, 12)))
        copy.setGeometry(shape)
        copy["fid"], copy["score"] = None, 0.0
        copies.append(copy)
    layer.dataProvider().addFeatures(copies)


def seconds_until(done: Callable[[], object], action: Callable[[], object] = dict) -> float:
    started = time.perf_counter()
    action()
    QCoreApplication.processEvents()
    while not done():
        time.sleep(0.001)
        QCoreApplication.processEvents()
    return time.perf_counter() - started


def longest_stall_s(pause_s: float) -> float:
    """Wait as a reviewer would, and note the longest time for which the window did not answer."""
    until, longest = time.perf_counter() + pause_s, 0.0
    while time.perf_counter() < until:
        longest = max(longest, seconds_until(lambda: True))
        time.sleep(0.002)
    return longest


def measure(desk: Any, folder: Path) -> None:
    review, started = importlib.import_module("cartodiff.ui.review"), time.perf_counter()
    dock = review.open_review(desk, folder)
    panes, overview = dock.body.panes, dock.body.overview
    seconds_until(lambda: panes.complete)
    print(f"Opening {len(overview.queue.rows):,}: {time.perf_counter() - started:.1f} s")
    times_ms, cpu_ms, stalls_ms = [], [], []
    dock.changes.mending.gestures.pointer = 0j
    for number in range(PRESSES):
        stalls_ms.append(1000 * longest_stall_s(PAUSE_S))
        key = "3" if number % 10 == 9 else "1"
        cpu_s = time.process_time()
        seconds = seconds_until(lambda: panes.complete, partial(QTest.keyClick, panes, key))
        times_ms.append(1000 * (seconds + seconds_until(lambda: True, panes.repaint)))
        cpu_ms.append(1000 * (time.process_time() - cpu_s))
    for name, own in (("Next candidate", times_ms), ("Its CPU time", cpu_ms)):
        usual, high = statistics.median(own), statistics.quantiles(own, n=20)[-1]
        print(f"{name}: median {usual:.0f} ms, 95% {high:.0f} ms, most {max(own):.0f} ms")
    print(f"Longest stall between key presses: {max(stalls_ms):.0f} ms")
    print(f"The queue has learnt: {(folder / '.review-cache' / 'ranking.json').exists()}")
    dock.learner.use(None)
    for name, keys in (("Selecting all", ["Ctrl+A"]), ("Deciding all", ["1"]), ("Undo", ["Z"])):
        print(f"{name}: {seconds_until(lambda: True, partial(dock.press, *keys)):.1f} s")
    dock.press("Y")
    seconds = seconds_until(lambda: True, partial(dock.open_result, folder))
    print(f"Opening, all judged: {seconds:.1f} s")
    review.close_review()


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    spec = importlib.util.spec_from_file_location("cartodiff", ROOT / "__init__.py")
    assert spec is not None
    sys.modules["cartodiff"] = importlib.util.module_from_spec(spec)
    sys.path.append(str(ROOT / "tests" / "support"))
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["QGIS_CUSTOM_CONFIG_PATH"] = os.environ["XDG_CONFIG_HOME"] = scratch
        application = QgsApplication([], True)
        application.initQgis()
        folder = Path(shutil.copytree(sys.argv[1], Path(scratch, "result")))
        lengthen(folder, int(sys.argv[2]) if sys.argv[2:] else 100_000)
        desk = importlib.import_module("qgis_desk").Desk(QgsProject.instance())
        desk.mainWindow().resize(1600, 1000)
        desk.mainWindow().show()
        measure(desk, folder)
        desk.close()
        application.exitQgis()


if __name__ == "__main__":
    main()
