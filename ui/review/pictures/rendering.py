"""The pictures of the panes, drawn in the background and ahead of need."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

from qgis.core import (
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QObject, QSize, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage

from .scene import SceneLayers

_KEPT = 24
_AT_ONCE = 3
_SCREEN_DPI = 96


@dataclass(frozen=True)
class PaneFrame:
    """A pane's piece of ground: its centre, and its size in the screen's logical pixels."""

    x: float
    y: float
    metres_per_px: float
    width: int
    height: int
    pixel_ratio: float = 1.0

    def extent(self, east_m: float = 0.0, north_m: float = 0.0) -> QgsRectangle:
        across, down = self.width * self.metres_per_px / 2, self.height * self.metres_per_px / 2
        x, y = self.x + east_m, self.y + north_m
        return QgsRectangle(x - across, y - down, x + across, y + down)


Request = tuple[str, PaneFrame]


class Pictures(QObject):
    """A picture is of one role of the scene. Images are moved onto the map, as in the run."""

    arrived = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._scene: SceneLayers | None = None
        self._ready: OrderedDict[Request, QImage] = OrderedDict()
        self._requests: list[Request] = []
        self._jobs: dict[Request, QgsMapRendererParallelJob] = {}
        self._abandoned: list[QgsMapRendererParallelJob] = []
        # Starting a job takes milliseconds, which must not come before a repaint.
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._work)

    @property
    def busy(self) -> bool:
        return bool(self._jobs) or self._timer.isActive()

    def use(self, scene: SceneLayers | None) -> None:
        """Forget everything. Once this returns, no job reads the earlier scene."""
        for job in (*self._jobs.values(), *self._abandoned):
            job.blockSignals(True)
            job.cancel()
        self._scene, self._requests, self._jobs, self._abandoned = scene, [], {}, []
        self._ready.clear()

    def get(self, role: str, frame: PaneFrame) -> QImage | None:
        return self._ready.get((role, frame))

    def request(self, requests: Sequence[Request]) -> None:
        """The pictures that are needed, the most urgent first. Work on others stops."""
        self._requests = list(requests)
        for request in self._requests:
            if request in self._ready:
                self._ready.move_to_end(request)
        self._timer.start(0)

    def _work(self) -> None:
        self._abandoned = [job for job in self._abandoned if job.isActive()]
        for request, job in list(self._jobs.items()):
            if not job.isActive():
                self._ready[request] = self._jobs.pop(request).renderedImage()
                self.arrived.emit()
            elif request not in self._requests:
                self._abandoned.append(self._jobs.pop(request))
                job.cancelWithoutBlocking()
        while len(self._ready) > _KEPT:
            self._ready.popitem(last=False)
        missing = [w for w in self._requests if w not in self._ready and w not in self._jobs]
        if self._scene is not None and missing and len(self._jobs) < _AT_ONCE:
            job = self._jobs[missing[0]] = QgsMapRendererParallelJob(
                _settings(self._scene, *missing[0])
            )
            job.finished.connect(self._timer.start)
            job.start()
            self._timer.start(0)


def _settings(scene: SceneLayers, role: str, frame: PaneFrame) -> QgsMapSettings:
    settings = QgsMapSettings()
    settings.setLayers([scene.layers[role]])
    settings.setDestinationCrs(scene.crs)
    settings.setTransformContext(QgsProject.instance().transformContext())
    settings.setOutputSize(QSize(frame.width, frame.height))
    settings.setOutputDpi(_SCREEN_DPI)
    settings.setDevicePixelRatio(frame.pixel_ratio)
    settings.setExtent(frame.extent(*scene.shifts_m.get(role, (0.0, 0.0))))
    settings.setBackgroundColor(QColor(Qt.GlobalColor.transparent))
    return settings
