"""QGIS has at most one review dock."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt

from ...core.contract.jobs.review import edition
from ..forms.status import clear_messages
from ..layers.groups import shown_results
from .dock import LAST_FOLDER, ReviewDock

_SHARE_OF_WINDOW = 0.48
_TALL_PX = 800

_open: list[tuple[QgisInterface, ReviewDock]] = []


def open_dock(iface: QgisInterface, folder: Path | None, tab: int | None = None) -> ReviewDock:
    if not _open:
        # Its buttons would keep the canvas wide, at the cost of the list of layers.
        clear_messages(iface.messageBar())
        dock, window = ReviewDock(iface), iface.mainWindow()
        _open.append((iface, dock))
        # On a laptop, the pictures need the room.
        dock.body.overview.folding.setChecked(window.height() >= _TALL_PX)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
        width = round(_SHARE_OF_WINDOW * window.width())
        window.resizeDocks([dock], [width], Qt.Orientation.Horizontal)
    dock = _open[0][1]
    dock.setUserVisible(True)
    wanted = folder or _likeliest(dock.folder)
    if wanted is not None and (wanted.resolve() != dock.folder or dock.changes is None):
        dock.open_result(wanted, tab)
    elif tab is not None:
        dock.body.header.tabs.setCurrentIndex(tab)
    dock.look_for_news()
    dock.activateWindow()
    dock.body.setFocus()
    return dock


def open_folder() -> Path | None:
    """The result that the dock shows."""
    return next((dock.folder for _, dock in _open if dock.changes is not None), None)


def close_dock() -> None:
    while _open:
        iface, dock = _open.pop()
        dock.shut_down()
        iface.removeDockWidget(dock)
        dock.deleteLater()


def _likeliest(current: Path | None) -> Path | None:
    """The result that was last reviewed, unless the project shows only others."""
    name = QgsSettings().value(LAST_FOLDER, "", type=str)
    last = current or (Path(name) if name and edition(Path(name)) else None)
    shown = [folder.resolve() for folder in shown_results(QgsProject.instance())]
    return shown[0] if shown and last not in shown else last
