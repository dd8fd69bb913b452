"""Small inputs and labels, and the page that holds them, set up the same way in every dialog."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from qgis.gui import QgsDoubleSpinBox, QgsFileWidget, QgsScrollArea, QgsSpinBox
from qgis.PyQt.QtCore import QSize, Qt, QTimer
from qgis.PyQt.QtGui import QPalette
from qgis.PyQt.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QDialog,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QVBoxLayout,
    QWidget,
)

from ...core.contract.errors import UserError
from ...core.contract.jobs.base import MODEL_FILES

_LONGEST_LABEL = "Minimum mapping unit  "
_WIDTH_IN_LETTERS = 78
_SHARE_OF_SCREEN = 0.9


def form_in(parent: QWidget) -> QFormLayout:
    form = QFormLayout(parent)
    # macOS would otherwise leave the fields narrow and centred.
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return form


def rows_within(form: QFormLayout) -> tuple[QWidget, QFormLayout]:
    """Rows that are shown and hidden together. In Qt 5, each hidden row would leave a gap."""
    part = QWidget()
    rows = form_in(part)
    rows.setContentsMargins(0, 0, 0, 0)
    form.addRow(part)
    return part, rows


def add_row(form: QFormLayout, label: str | QWidget, field: QWidget, tip: str = "") -> None:
    """Labels are equally wide, so that the fields of all groups line up."""
    if isinstance(label, str):
        field.setAccessibleName(label)
        label = QLabel(label)
        label.setBuddy(field)
    label.setMinimumWidth(label.fontMetrics().horizontalAdvance(_LONGEST_LABEL))
    for widget in (label, field):
        # As a paragraph, a long tip is wrapped.
        widget.setToolTip(f"<p>{tip}</p>" if tip else "")
    form.addRow(label, field)


def show_row(form: QFormLayout, field: QWidget, shown: bool) -> None:
    """Qt 5 has no setRowVisible."""
    for widget in (form.labelForField(field), field):
        widget.setVisible(shown)


def side_by_side(*widgets: QWidget, stretch: int = -1) -> QWidget:
    """The widget at position `stretch` takes the spare width."""
    row = QWidget()
    fill_row(row, *widgets, grow=widgets[stretch])
    return row


def fill_row(
    owner: QWidget, *parts: QWidget | None, grow: QWidget | None = None, spacing: int = -1
) -> QBoxLayout:
    """The spare room goes to `grow`, and to each None among the parts."""
    return _fill(QHBoxLayout(owner), parts, grow, spacing)


def fill_column(
    owner: QWidget, *parts: QWidget | None, grow: QWidget | None = None, spacing: int = -1
) -> QBoxLayout:
    return _fill(QVBoxLayout(owner), parts, grow, spacing)


def _fill(
    layout: QBoxLayout, parts: Sequence[QWidget | None], grow: QWidget | None, spacing: int
) -> QBoxLayout:
    layout.setSpacing(spacing)
    if not isinstance(layout.parentWidget(), QDialog):
        layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        else:
            layout.addWidget(part, int(part is grow))
    return layout


def plain_label(text: str = "", *, wrap: bool = True, quiet: bool = False) -> QLabel:
    label = QLabel(text)
    label.setWordWrap(wrap)
    make_plain(label, quiet=quiet)
    return label


def make_plain(label: QLabel, *, quiet: bool = False) -> None:
    """A name such as <b> is no markup in it. Quiet or disabled, it is grey but can be read."""
    label.setTextFormat(Qt.TextFormat.PlainText)
    palette, role, groups = label.palette(), QPalette.ColorRole.WindowText, QPalette.ColorGroup
    grey = palette.color(groups.Active, role)
    grey.setAlpha(175)
    for group in (groups.Disabled, *((groups.Active, groups.Inactive) if quiet else ())):
        palette.setColor(group, role, grey)
    label.setPalette(palette)


def literal(text: str) -> str:
    """Text for a button or a menu, where & would mark a shortcut and a tab would end it."""
    return text.replace("&", "&&").replace("\t", " ")


def choice(options: Sequence[str]) -> QComboBox:
    box = QComboBox()
    box.addItems(options)
    return box


class DecimalBox(QgsDoubleSpinBox):
    """Takes a decimal point or comma in any locale. Qt would drop the other, so that 0,25 is 25."""

    def __init__(self) -> None:
        super().__init__()
        self.setShowClearButton(False)

    def valueFromText(self, text: str) -> float:  # noqa: N802
        number = text.removeprefix(self.prefix()).removesuffix(self.suffix()).strip()
        other = "," if self.locale().decimalPoint() == "." else "."
        if re.match(rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+(?!\d)", number):
            number = number.replace(other, "")
        number = number.replace(",", ".")
        if re.fullmatch(r"\d+\.?\d*|\.\d+", number):
            return round(float(number), int(self.decimals()))
        return float(super().valueFromText(text))


def number_box(most: float, *, decimals: int = 0, suffix: str = "", zero: str = "") -> QgsSpinBox:
    """`zero` is the word shown for 0, where 0 leaves the setting to the engine."""
    box = DecimalBox() if decimals else QgsSpinBox()
    if decimals:
        box.setDecimals(decimals)
    box.setRange(0, most)
    box.setSuffix(suffix)
    box.setShowClearButton(bool(zero))
    if zero:
        box.setClearValue(0, zero)
    return box


def share_box() -> QgsSpinBox:
    box = number_box(100, suffix=" %")
    box.setFixedWidth(box_width(box))
    return box


def box_width(box: QWidget) -> int:
    """One width for all short fields, so that they line up."""
    return int(box.fontMetrics().horizontalAdvance("0" * 13))


def path_box(mode: QgsFileWidget.StorageMode, title: str, placeholder: str = "") -> QgsFileWidget:
    box = QgsFileWidget()
    box.setStorageMode(mode)
    box.setDialogTitle(title)
    box.lineEdit().setPlaceholderText(placeholder)
    return box


def model_destination() -> QgsFileWidget:
    box = path_box(QgsFileWidget.StorageMode.SaveFile, "Save the Model As")
    box.setFilter(MODEL_FILES)
    return box


def optional_path(box: QgsFileWidget) -> str | None:
    text = box.filePath().strip()
    if not text:
        return None
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path's raises on an unknown user
    if not path.is_absolute():
        raise UserError(f"“{text}” is not a full path.", "Choose it with the … button.")
    return str(path)


def required_path(box: QgsFileWidget, what: str) -> str:
    path = optional_path(box)
    if path is None:
        box.lineEdit().setFocus()
        raise UserError(f"No {what} is chosen.", "Choose one with the … button.")
    return path


class Page(QgsScrollArea):
    """As tall as its content, and scrolling only on a screen that is too small."""

    def __init__(self) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        content = QWidget()
        self._layout = QVBoxLayout(content)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addStretch()
        self.setWidget(content)
        self.set_width(_WIDTH_IN_LETTERS)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._fit_now)

    def set_width(self, letters: int) -> None:
        self.setMinimumWidth(letters * self.fontMetrics().horizontalAdvance("n"))

    def add(self, part: QWidget) -> None:
        self._layout.insertWidget(self._layout.count() - 1, part)

    def fit_window(self) -> None:
        """Resize the window to its content, once Qt has laid that out."""
        self._timer.start(0)

    def sizeHint(self) -> QSize:  # noqa: N802
        width = max(self.minimumWidth(), self.widget().minimumSizeHint().width())
        return QSize(width, _height_of(self.widget(), self.width() if self.isVisible() else width))

    def _fit_now(self) -> None:
        window = self.window()
        self._layout.activate()
        self.updateGeometry()
        window.layout().activate()
        screen = window.screen().availableGeometry()
        height = min(_height_of(window, window.width()), int(_SHARE_OF_SCREEN * screen.height()))
        window.resize(window.width(), height)
        overhang = window.frameGeometry().bottom() - screen.bottom()
        if window.isVisible() and (overhang > 0 or window.y() < screen.top()):
            window.move(window.x(), max(screen.top(), window.y() - max(0, overhang)))


def _height_of(widget: QWidget, width: int) -> int:
    layout = widget.layout()
    if layout.hasHeightForWidth():
        return int(layout.totalHeightForWidth(width))
    return int(layout.totalSizeHint().height())
