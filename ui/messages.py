"""Messages in QGIS's message bar. They quote file and class names, so they are never markup."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping

from qgis.core import Qgis
from qgis.gui import QgsMessageBar
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

_NAME = "cartodiff_message"
_SUCCESS_S = 15


def push_message(
    bar: QgsMessageBar,
    level: Qgis.MessageLevel,
    text: str,
    details: str = "",
    offers: Mapping[str, Callable[[], None]] | None = None,
) -> None:
    """Replace Cartodiff's previous message. Only good news without offers goes away by itself."""
    clear_messages(bar)
    item = bar.createMessage("Cartodiff", html.escape(text, quote=False))
    item.setObjectName(_NAME)
    for title, react in (offers or {}).items():
        offer = QPushButton(title)
        offer.clicked.connect(lambda _on, react=react: react())
        item.layout().addWidget(offer)
    if details:
        button = QPushButton("Details")
        window = bar.window()
        button.clicked.connect(lambda: show_details(window, f"{text}\n\n{details}"))
        item.layout().addWidget(button)
    bar.pushWidget(
        item, level, _SUCCESS_S if level == Qgis.MessageLevel.Success and not offers else 0
    )


def clear_messages(bar: QgsMessageBar) -> None:
    for item in bar.items():
        if item.objectName() == _NAME:
            bar.popWidget(item)


def show_details(parent: QWidget, text: str) -> None:
    dialog = QDialog(parent)
    dialog.setWindowTitle("Cartodiff — Details")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    view = QPlainTextEdit()
    view.setPlainText(text)
    view.setReadOnly(True)
    view.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
    buttons.rejected.connect(dialog.close)
    copy = buttons.addButton("Copy", QDialogButtonBox.ButtonRole.ActionRole)
    copy.clicked.connect(lambda: QApplication.clipboard().setText(text))
    layout = QVBoxLayout(dialog)
    layout.addWidget(view)
    layout.addWidget(buttons)
    dialog.resize(720, 400)
    dialog.show()
