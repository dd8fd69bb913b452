"""Cartodiff's entry in the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ...core.contract import VERSION
from ..icons import icon
from ..sheets import CLASSIFY, DETECTIONS, EXPORT, TRAININGS
from .classify import Classify
from .detect import Detect
from .evaluate import Evaluate
from .export import Export
from .refine import Refine
from .report import Report
from .review import Review
from .train import Train
from .update import Update

_ON_RESULTS = (Refine, Evaluate, Review, Update, Report)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "cartodiff"

    def name(self) -> str:
        return "Cartodiff"

    def icon(self) -> QIcon:
        return icon("detect")

    def versionInfo(self) -> str:  # noqa: N802
        return VERSION

    def loadAlgorithms(self) -> None:  # noqa: N802
        for algorithm in (
            *map(Detect, DETECTIONS.values()),
            *map(Train, TRAININGS.values()),
            Classify(CLASSIFY),
            Export(EXPORT),
            *(kind() for kind in _ON_RESULTS),
        ):
            self.addAlgorithm(algorithm)
