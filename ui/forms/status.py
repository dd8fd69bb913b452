"""How a job is getting on and how it ended, in its dialog and in QGIS's message bar.

Messages quote file and class names, so they are never markup.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence

from qgis.core import Qgis, QgsApplication
from qgis.gui import QgsMessageBar
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QWidget,
)

from ...core.contract.errors import UserError
from ...core.contract.events import Progress, describe_duration
from .fields import fill_column, plain_label, side_by_side

_ICONS = {
    "done": "/mIconSuccess.svg",
    "warning": "/mIconWarning.svg",
    "failed": "/mTaskTerminated.svg",
    "note": "/mIconInfo.svg",
}
_NAME = "cartodiff_message"
_SUCCESS_S = 15


class StatusPanel(QWidget):
    """A progress bar while a job runs, and one message with details behind a button."""

    def __init__(self) -> None:
        super().__init__()
        self._details = ""
        self.stage = plain_label()
        self.time_left = plain_label(wrap=False, quiet=True)
        self.bar = QProgressBar()
        self.message = plain_label()
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._icon = QLabel()
        self._more = QPushButton("Details")
        self._more.setAutoDefault(False)
        self._more.clicked.connect(lambda: self.open_details())
        self._message_row = side_by_side(self._icon, self.message, self._more, stretch=1)
        self._offers = side_by_side(QWidget())
        self._stage_row = side_by_side(self.stage, self.time_left, stretch=0)
        parts = self._message_row, self._offers, self._stage_row, self.bar
        fill_column(self, *parts)
        for part in parts:
            part.hide()

    def set_running(self, running: bool) -> None:
        self._stage_row.setVisible(running)
        self.bar.setVisible(running)
        self.show_progress(Progress("Starting", 0.0, 0.0))
        self.say("note", "")

    def show_progress(self, progress: Progress) -> None:
        left = progress.seconds_left
        self.stage.setText(f"{progress.stage}…")
        self.time_left.setText("" if left is None else f"about {describe_duration(left)} left")
        self.bar.setValue(round(100 * progress.fraction))

    def say(
        self,
        kind: str,
        text: str,
        details: str = "",
        offers: Mapping[str, Callable[[], object]] | None = None,
    ) -> None:
        """`kind` is done, warning, failed or note. No text hides the message."""
        side = round(1.3 * self.fontMetrics().height())
        self._icon.setPixmap(QgsApplication.getThemeIcon(_ICONS[kind]).pixmap(side, side))
        self._details = details
        self.message.setText(text)
        self._more.setVisible(bool(details))
        self._message_row.setVisible(bool(text))
        for button in self._offers.findChildren(QPushButton):
            button.hide()
            button.deleteLater()
        for title, react in (offers or {}).items():
            button = QPushButton(title)
            button.setAutoDefault(False)
            button.clicked.connect(lambda _on, react=react: react())
            self._offers.layout().addWidget(button)
        self._offers.setVisible(bool(offers))

    def fail(self, error: UserError) -> None:
        self.say("failed", str(error), error.details)

    def conclude(
        self,
        summary: str,
        warnings: Sequence[str],
        offers: Mapping[str, Callable[[], object]] | None = None,
    ) -> None:
        """Say the first line and the first warning. The rest is in the details."""
        headline, _, rest = summary.partition("\n")
        text, details = " ".join([headline, *warnings[:1]]), filter(None, [rest, *warnings[1:]])
        self.say("warning" if warnings else "done", text, "\n\n".join(details), offers)

    def open_details(self) -> None:
        show_details(self.window(), f"{self.message.text()}\n\n{self._details}")


def push_message(
    bar: QgsMessageBar,
    level: Qgis.MessageLevel,
    text: str,
    details: str = "",
    offers: Mapping[str, Callable[[], object]] | None = None,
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
    fill_column(dialog, view, buttons)
    dialog.resize(720, 400)
    dialog.show()
