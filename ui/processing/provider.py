"""Cartodiff's entry in the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ...core.contract import VERSION
from ..icons import icon
from .classify import Classify
from .detect import Detect
from .evaluate import Evaluate
from .refine import Refine
from .train import Train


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
        for algorithm in (Detect, Train, Classify, Refine, Evaluate):
            self.addAlgorithm(algorithm())
