"""Single keys for the dock. QGIS has its own shortcuts on some, so they are taken before it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qgis.gui import QgsMapCanvas, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtGui import QKeySequence
from qgis.PyQt.QtWidgets import QAbstractItemView, QApplication, QWidget

Bindings = Mapping[str, Callable[[], object]]

BLINK = "Space"
# Any other key that is held down would decide candidates that nobody has seen.
_MAY_REPEAT = ("Up", "Down", "Left", "Right", "+", "=", "-", "G", "H")


class Keys(QObject):
    """Hands `press` the bound keys of the widgets that it watches. `blink` follows Space."""

    def __init__(
        self,
        parent: QObject,
        bindings: Callable[[], Bindings],
        press: Callable[[str], None],
        blink: Callable[[bool], None] | None = None,
    ) -> None:
        super().__init__(parent)
        self._bindings, self._press, self._blink = bindings, press, blink

    def eventFilter(self, watched: QWidget, event: Any) -> bool:  # noqa: N802
        kind, types = event.type(), QEvent.Type
        if kind == types.FocusOut and self._blink:
            self._blink(False)
        if kind not in (types.ShortcutOverride, types.KeyPress, types.KeyRelease):
            return False
        if watched.window().focusWidget() is not watched:
            return False  # A text field inside it has passed the key on.
        name, bindings = key_name(event), self._bindings()
        if name == BLINK and self._blink:
            if kind != types.ShortcutOverride and not event.isAutoRepeat():
                self._blink(kind == types.KeyPress)
        elif name not in bindings:
            return False
        elif kind == types.KeyPress and (name in _MAY_REPEAT or not event.isAutoRepeat()):
            self._press(name)
        event.accept()
        return True


class KeysElsewhere(Keys):
    """Watches the canvas and whatever else has the focus in its window, but for `excepted`.

    A widget that takes typing keeps its keys. A filter on the whole application would cost QGIS
    a call into Python for each of its events.
    """

    def __init__(
        self,
        parent: QWidget,
        bindings: Callable[[], Bindings],
        press: Callable[[str], None],
        canvas: QgsMapCanvas,
        excepted: Sequence[QWidget],
    ) -> None:
        super().__init__(parent, bindings, press)
        self._dock, self._canvas, self._excepted = parent, canvas, excepted
        canvas.installEventFilter(self)
        QApplication.instance().focusChanged.connect(self._follow_focus)

    def close(self) -> None:
        QApplication.instance().focusChanged.disconnect(self._follow_focus)
        self._canvas.removeEventFilter(self)
        self._follow_focus(QApplication.focusWidget(), None)

    def _follow_focus(self, old: QWidget | None, new: QWidget | None) -> None:
        if old is not None and old is not self._canvas:
            old.removeEventFilter(self)
        windows = self._dock.window(), self._canvas.window()
        if new is None or new in self._excepted or new.window() not in windows:
            return
        if not _takes_typing(new):
            new.installEventFilter(self)


def is_digitising(canvas: QgsMapCanvas) -> bool:
    tool = canvas.mapTool()
    return tool is not None and bool(tool.flags() & QgsMapTool.Flag.EditTool)


def _takes_typing(widget: QWidget) -> bool:
    if isinstance(widget, QAbstractItemView):
        return bool(widget.editTriggers() & QAbstractItemView.EditTrigger.AnyKeyPressed)
    return bool(widget.testAttribute(Qt.WidgetAttribute.WA_InputMethodEnabled))


def key_name(event: Any) -> str:
    """'1', 'Z' or 'Ctrl+Shift+Z'. Shift alone is ignored: some keyboards need it for digits."""
    held, modifier = event.modifiers(), Qt.KeyboardModifier
    name = str(QKeySequence(event.key()).toString())
    shift = "Shift+" if held & modifier.ShiftModifier else ""
    if held & (modifier.AltModifier | modifier.MetaModifier):
        return ""
    if held & modifier.ControlModifier:
        return f"Ctrl+{shift}{name}"
    return shift + name if name in ("Up", "Down") else name
