"""Cartodiff's place in QGIS: a menu, a toolbar button and a Processing provider.

QGIS imports this at every start, so a dialog's code is imported only when it is first opened.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgisInterface
from qgis.PyQt.QtGui import QAction

from .ui.icons import icon

_MENU = "&Cartodiff"

# The name is that of the dialog's module in ui/dialogs, and of its icon.
_DIALOGS = {
    "detect": ("Detect Changes…", "DetectDialog"),
    "train": ("Train a Model…", "TrainDialog"),
    "demo": ("Try the Demo", "DemoDialog"),
    "setup": ("Set Up the Engine…", "SetupDialog"),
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
        for name, (text, _) in _DIALOGS.items():
            action = QAction(icon(name), text, self._iface.mainWindow())
            action.setObjectName(f"cartodiff_{name}")
            action.triggered.connect(lambda _checked=False, name=name: self.open(name))
            self._iface.addPluginToRasterMenu(_MENU, action)
            self.actions[name] = action
        self.actions["detect"].setToolTip("Cartodiff: find where a map is out of date")
        self._iface.addToolBarIcon(self.actions["detect"])

    def open(self, name: str) -> Any:
        """Show a dialog. There is one of each, so a running job is found where it was left."""
        dialog = self._dialog(name)
        dialog.present()
        return dialog

    def unload(self) -> None:
        for dialog in self._dialogs.values():
            dialog.shut_down()
        for action in self.actions.values():
            self._iface.removePluginRasterMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            action.deleteLater()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("cartodiff")
        self._dialogs, self.actions, self._provider = {}, {}, None

    def _dialog(self, name: str) -> Any:
        if name not in self._dialogs:
            module = import_module(f".ui.dialogs.{name}", __package__)
            dialog = self._dialogs[name] = getattr(module, _DIALOGS[name][1])(self._iface)
            dialog.engine_missing.connect(lambda: self._dialog("setup").present_for(dialog))
        return self._dialogs[name]
