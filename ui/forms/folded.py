"""Fields that few users need, folded away."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QPoint, QTimer
from qgis.PyQt.QtWidgets import QPushButton, QWidget

from .fields import Page, add_row, form_in, show_row, side_by_side
from .remembered import Field, on_change, read_value, write_value

# By then, the window has grown as far as it can.
_RESIZED_MS = 100


class FoldedGroup(QgsCollapsibleGroupBoxBasic):
    """Its title counts the changed settings, since they are remembered and out of sight."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self._title, self._form = title, form_in(self)
        self._labels: list[str] = []
        self._defaults: dict[str, object] = {}
        self.fields: dict[str, Field] = {}

    def add(self, parts: Mapping[str, Field], label: str, row: QWidget, tip: str) -> None:
        """One row that holds several fields, or a field and its helpers."""
        for name, field in parts.items():
            self.fields[name] = field
            self._defaults[name] = read_value(field)
            on_change(field, self._count)
        self._labels.append(label)
        add_row(self._form, label, row, tip)

    def unfold_for(self, message: str) -> None:
        """If it names one of the rows."""
        if any(f"“{label}”" in message for label in self._labels):
            self.setCollapsed(False)

    def hide_row(self, name: str) -> None:
        show_row(self._form, self.fields[name], False)

    def finish(self) -> None:
        """After the last field."""
        reset = QPushButton("Restore Defaults")
        reset.setAutoDefault(False)
        reset.clicked.connect(self.reset)
        self._form.addRow(side_by_side(QWidget(), reset, stretch=0))
        self.setCollapsed(True)
        later = QTimer(self)
        later.setSingleShot(True)
        later.timeout.connect(self._scroll_into_view)
        self.collapsedStateChanged.connect(lambda _folded: later.start(_RESIZED_MS))

    def reset(self) -> None:
        for name, field in self.fields.items():
            write_value(field, self._defaults[name])

    def _scroll_into_view(self) -> None:
        if not self.isCollapsed() and (page := self.window().findChild(Page)) is not None:
            page.verticalScrollBar().setValue(self.mapTo(page.widget(), QPoint()).y())

    def _count(self) -> None:
        changed = sum(read_value(f) != self._defaults[name] for name, f in self.fields.items())
        self.setTitle(f"{self._title} ({changed} changed)" if changed else self._title)
