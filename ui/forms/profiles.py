"""Choosing a profile: one that is shipped, a file, or the one that a result has."""

from __future__ import annotations

import html
from pathlib import Path

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog, QToolButton, QWidget

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.profile import Profile, read_profile, shipped_profiles
from .fields import fill_row

PROFILE_FILES = "Cartodiff profiles (*.ini)"


class ProfilePicker(QWidget):
    """`chosen` carries the Profile that the user has just picked or saved; `failed` a UserError."""

    chosen = pyqtSignal(object)
    failed = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.combo = QComboBox()
        self.combo.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.combo.addItem("None", "")
        for name in shipped_profiles():
            self.combo.addItem(read_profile(name).name, name)
        self.combo.activated.connect(lambda _index: self.choose(self.value()))
        browse, self.edit_button = QToolButton(), QToolButton()
        browse.setText("…")
        browse.setToolTip("Open a profile file")
        browse.clicked.connect(self._browse)
        self.valueChanged = self.combo.currentIndexChanged
        self.valueChanged.connect(self._follow)
        fill_row(self, self.combo, browse, self.edit_button, grow=self.combo)
        self.setFocusProxy(self.combo)
        self._follow()

    def value(self) -> str:
        """A shipped profile's name, a path, or nothing."""
        return str(self.combo.currentData())

    def setValue(self, source: str) -> None:  # noqa: N802 - as Qt's own fields have it
        if self.combo.findData(source) < 0:
            path = Path(source)
            self.combo.addItem("As in this result" if _is_stored(path) else path.name, source)
            tip = f"<p>{html.escape(source)}</p>"
            self.combo.setItemData(self.combo.count() - 1, tip, Qt.ItemDataRole.ToolTipRole)
        self.combo.setCurrentIndex(self.combo.findData(source))

    def forget_stored(self) -> None:
        """Drop the entry for the profile of the result that was shown before."""
        for index in reversed(range(self.combo.count())):
            if _is_stored(Path(self.combo.itemData(index))):
                self.combo.removeItem(index)

    def choose(self, source: str) -> None:
        self.setValue(source)
        try:
            self.chosen.emit(self.read())
        except UserError as error:
            self.failed.emit(error)

    def own_file(self) -> Path | None:
        """The chosen profile's file, if it may be edited in place."""
        path = Path(self.value())
        return path if path.is_absolute() and not _is_stored(path) else None

    def read(self) -> Profile:
        return read_profile(self.value()) if self.value() else Profile()

    def _follow(self) -> None:
        self.edit_button.setText("Edit…" if self.combo.currentIndex() else "New…")

    def _browse(self) -> None:
        home = QgsProject.instance().homePath()
        name, _ = QFileDialog.getOpenFileName(self, "Open a Profile", home, PROFILE_FILES)
        if name:
            self.choose(name)


def _is_stored(path: Path) -> bool:
    """A result's own copy says which rules that result had, so it is never edited in place."""
    return path.name == results.PROFILE and path.with_name(results.RUN).exists()
