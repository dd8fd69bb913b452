"""The icons. They are loaded by path, because Qt 6 has no resource compiler for Python."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtGui import QIcon


def icon(name: str) -> QIcon:
    return QIcon(str(Path(__file__).with_name(f"{name}.svg")))
