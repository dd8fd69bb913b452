"""Cartodiff's entry in the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ...core.contract import VERSION
from ..icons import icon
from .classify import Classify
from .detect import Detect
from .evaluate import Evaluate
from .export import Export
from .refine import Refine
from .report import Report
from .review import Review
from .train import Train
from .update import Update

_ALGORITHMS = (Detect, Train, Classify, Refine, Evaluate, Review, Update, Report, Export)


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
        for algorithm in _ALGORITHMS:
            self.addAlgorithm(algorithm())
