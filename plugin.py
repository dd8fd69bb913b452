"""Cartodiff's place in QGIS: a menu, a toolbar button and a Processing provider.

QGIS imports this at every start, so a dialog's code is imported only when it is first opened.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QAction

from .ui.icons import icon

_MENU = "&Cartodiff"

# By the name of the icon and, but for the two docks, of the dialog in ui/dialogs.
_ENTRIES = {
    "detect": "Detect Changes…",
    "refine": "Refine a Result…",
    "review": "Review Changes…",
    "sheets": "Work in Sheets…",
    "next": "Start the Next Cycle…",
    "train": "Train a Model…",
    "export": "Export a Model for Deepness…",
    "demo": "Try the Demo",
    "setup": "Set Up the Engine…",
}
_MODULES = {"train": "models", "export": "models", "create": "projects", "next": "projects"}
# Marks the index layer of a project's sheets.
_INDEX = "cartodiff/project"
_TOOLBAR = {
    "detect": "Cartodiff: find changes in land cover and buildings",
    "review": "Cartodiff: review the changes and update the map",
}


class CartodiffPlugin:
    """`qgis_process` passes no interface, and calls `initProcessing` alone."""

    def __init__(self, iface: QgisInterface | None) -> None:
        self._iface: QgisInterface = iface
        self._provider: Any = None
        self._dialogs: dict[str, Any] = {}
        self.actions: dict[str, QAction] = {}

    def initProcessing(self) -> None:  # noqa: N802
        from .ui.processing.provider import Provider

        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:  # noqa: N802
        self.initProcessing()
        for name, text in _ENTRIES.items():
            action = QAction(icon(name), text, self._iface.mainWindow())
            action.setObjectName(f"cartodiff_{name}")
            action.triggered.connect(lambda _checked=False, name=name: self.open(name))
            self._iface.addPluginToRasterMenu(_MENU, action)
            self.actions[name] = action
        for name, tip in _TOOLBAR.items():
            self.actions[name].setToolTip(tip)
            self._iface.addToolBarIcon(self.actions[name])
        QgsProject.instance().layersAdded.connect(self._follow_index)

    def open(self, name: str, folder: Path | None = None) -> Any:
        """Show a dialog. There is one of each, so a running job is found where it was left."""
        if name == "review":
            return _load("review").open_review(self._iface, folder)
        dialog = self._dialog(name)
        if folder is None:
            dialog.present()
        else:
            dialog.present_for(folder)
        return dialog

    def unload(self) -> None:
        if self.actions:
            QgsProject.instance().layersAdded.disconnect(self._follow_index)
        if f"{__package__}.ui.review" in sys.modules:
            _load("review").close_review()
        for dialog in self._dialogs.values():
            dialog.shut_down()
        for action in self.actions.values():
            self._iface.removePluginRasterMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            action.deleteLater()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("cartodiff")
        self._dialogs, self.actions, self._provider = {}, {}, None

    def _follow_index(self, layers: list[Any]) -> None:
        """The panel keeps an index fresh that Processing or a saved QGIS project has brought."""
        if homes := [home for layer in layers if (home := layer.customProperty(_INDEX))]:
            QTimer.singleShot(
                0, lambda: self.actions and self._dialog("sheets").adopt(Path(homes[0]))
            )

    def _dialog(self, name: str) -> Any:
        if name == "sheets" and name not in self._dialogs:
            self._dialogs[name] = _load("sheets.panel").SheetsPanel(self._iface)
            self._dialogs[name].follow_up.connect(self.open)
        elif name not in self._dialogs:
            module = _load(f"dialogs.{_MODULES.get(name, name)}")
            dialog = self._dialogs[name] = getattr(module, f"{name.title()}Dialog")(self._iface)
            dialog.engine_missing.connect(lambda: self._dialog("setup").present_for(dialog))
            dialog.follow_up.connect(self.open)
        return self._dialogs[name]


def _load(name: str) -> Any:
    """Not with importlib, whose imports QGIS does not see and would keep across an upgrade."""
    return __import__(f"{__package__}.ui.{name}", fromlist=["__name__"])
