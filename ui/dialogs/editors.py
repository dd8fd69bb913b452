"""The editors of small files: a profile, and the table that matches a model's classes."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QGroupBox,
    QLineEdit,
    QMenu,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ...core.contract.class_table import Match, write_class_table
from ...core.contract.errors import UserError
from ...core.contract.files import move, scratch_folder
from ...core.contract.jobs.land_cover import DetectJob
from ...core.contract.legend import LandClass, Legend
from ...core.contract.profile import Profile, write_profile
from ...core.contract.units import Mmu, parse_metres
from ..forms.classes import ClassList
from ..forms.fields import Page, add_row, fill_column, form_in, plain_label, side_by_side
from ..forms.profiles import PROFILE_FILES, ProfilePicker
from ..forms.rules import KINDS, ClassesRow, RuleRow, new_row, rows_of
from ..forms.status import StatusPanel
from ..layers.guesses import guess_output

_WIDTH_IN_LETTERS = 98
_OPTIONS = DetectJob.options()


class FileEditor(QDialog):
    """A subclass fills `page` and gives `writer`. Without `path`, saving asks for one."""

    saved = pyqtSignal(str)

    def __init__(self, parent: QWidget, title: str, path: Path | None, file_filter: str) -> None:
        super().__init__(parent)
        self._path = path
        self._filter = file_filter
        self.setWindowTitle(f"Cartodiff — {title}")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.page = Page()
        self.status = StatusPanel()
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.buttons.rejected.connect(self.reject)
        role = QDialogButtonBox.ButtonRole.AcceptRole
        if path is not None:
            self.buttons.addButton("Save", role).clicked.connect(lambda: self.save(self._path))
        self.buttons.addButton("Save As…", role).clicked.connect(lambda: self.save(None))
        fill_column(self, self.page, self.status, self.buttons, grow=self.page)
        self.page.fit_window()

    def writer(self) -> Callable[[Path], None]:
        """What writes the form to a file. Raises UserError if the form is not valid."""
        raise NotImplementedError

    def suggested_path(self) -> Path:
        raise NotImplementedError

    def save(self, path: Path | None) -> None:
        try:
            write = self.writer()
            path = path or self._ask_for_path()
            if path is not None:
                _replace(path, write)
                self.saved.emit(str(path))
                self.accept()
        except UserError as error:
            self.status.fail(error)
            self.page.fit_window()

    def _ask_for_path(self) -> Path | None:
        suggested = self._path or self.suggested_path()
        dialog = QFileDialog(self, "Save As", str(suggested), self._filter)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(suggested.suffix)
        return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def _replace(path: Path, write: Callable[[Path], None]) -> None:
    try:
        with scratch_folder(path.parent) as work:
            draft = work / path.name
            write(draft)
            move(draft, path)
    except OSError as error:
        raise UserError(
            f"{path} cannot be written ({error.strerror}).", "Save it somewhere else."
        ) from error


class ProfileEditor(FileEditor):
    """`legend` has the classes of the map, if they are known."""

    def __init__(
        self, parent: QWidget, profile: Profile, path: Path | None, legend: Legend | None
    ) -> None:
        super().__init__(parent, "Profile", path, PROFILE_FILES)
        self._legend = legend
        self.rows: list[RuleRow] = []
        self.page.set_width(_WIDTH_IN_LETTERS)
        self.page.add(self._settings(profile))
        self.page.add(self._rules())
        for row in rows_of(profile, self._choices([name for name, _ in profile.sets])):
            self._append(row)

    def profile(self) -> Profile:
        mmu, width = self.mmu.text().strip(), self.min_width.text().strip()
        profile = Profile(
            self.name.text().strip() or "My profile",
            Mmu.parse(mmu) if mmu else None,
            parse_metres(width) if width else None,
        )
        for row in self.rows:
            profile = row.added_to(profile)
        if self._legend is not None:
            profile.check(self._legend)
        return profile

    def add_rule(self, kind: str) -> RuleRow:
        sets = [row.set_name() for row in self.rows if isinstance(row, ClassesRow)]
        return self._append(new_row(kind, self._choices(sets)))

    def writer(self) -> Callable[[Path], None]:
        return partial(write_profile, self.profile())

    def suggested_path(self) -> Path:
        stem = re.sub(r"\W+", "-", self.profile().name.lower()).strip("-") or "rules"
        return guess_output(QgsProject.instance(), None, f"{stem}.ini")

    def _choices(self, sets: list[str]) -> list[LandClass]:
        named = [LandClass(name, name, "") for name in sets if name]
        return [*named, *(self._legend.classes if self._legend else ())]

    def _settings(self, profile: Profile) -> QWidget:
        part = QWidget()
        form = form_in(part)
        self.name = QLineEdit(profile.name)
        self.name.setPlaceholderText("My profile")
        self.mmu = QLineEdit(str(profile.mmu or ""))
        self.mmu.setPlaceholderText("Optional, such as 0.25 ha")
        width_m = profile.min_width_m
        self.min_width = QLineEdit("" if width_m is None else f"{width_m:g} m")
        self.min_width.setPlaceholderText("Optional, such as 10 m")
        add_row(form, "Name", self.name)
        for name, field in (("mmu", self.mmu), ("min_width", self.min_width)):
            add_row(form, _OPTIONS[name].label, field, _OPTIONS[name].help)
        return part

    def _rules(self) -> QGroupBox:
        group, add = QGroupBox("Rules"), QPushButton("Add a Rule")
        menu = QMenu(add)
        menu.setToolTipsVisible(True)
        for kind, (title, tip) in KINDS.items():
            action = menu.addAction(title)
            action.setToolTip(tip)
            action.triggered.connect(lambda _on, kind=kind: self.add_rule(kind))
        add.setMenu(menu)
        add.setAutoDefault(False)
        hint = plain_label("In a name, * stands for any text, as in 1* or *forest*.", quiet=True)
        self._list = QVBoxLayout(group)
        self._list.addWidget(side_by_side(add, hint))
        return group

    def _append(self, row: RuleRow) -> RuleRow:
        self._list.insertWidget(len(self.rows), row)
        self.rows.append(row)
        row.remove.clicked.connect(lambda: self._remove(row))
        row.up.clicked.connect(lambda: self._move_up(row))
        row.show()
        self.page.fit_window()
        return row

    def _remove(self, row: RuleRow) -> None:
        self.rows.remove(row)
        self._list.removeWidget(row)
        row.hide()
        row.deleteLater()
        self.page.fit_window()

    def _move_up(self, row: RuleRow) -> None:
        position = max(0, self.rows.index(row) - 1)
        self.rows.remove(row)
        self.rows.insert(position, row)
        self._list.removeWidget(row)
        self._list.insertWidget(position, row)


def edit_profile(picker: ProfilePicker, legend: Legend | None) -> None:
    try:
        editor = ProfileEditor(picker.window(), picker.read(), picker.own_file(), legend)
    except UserError as error:
        picker.failed.emit(error)
    else:
        editor.saved.connect(picker.choose)
        editor.open()


class MatchingEditor(FileEditor):
    """`figures` are those of a check, which has found the classes and how they match so far."""

    def __init__(
        self, parent: QWidget, figures: dict[str, Any], path: Path | None, suggested: Path
    ) -> None:
        super().__init__(parent, "Match Classes", path, _OPTIONS["class_table"].files)
        self._suggested = suggested
        self._legend = Legend.from_json(figures["classes"])
        self.rows: dict[str, ClassList] = {}
        group = QGroupBox("The model's classes, and what the map calls them")
        form = form_in(group)
        for found in figures["model_classes"]:
            row = ClassList(self._legend.classes, found["map_classes"], "Not in the map")
            self.rows[found["name"]] = row
            form.addRow(plain_label(found["name"], wrap=False), row)
        self.page.add(group)
        hint = "A class of the map may stand in several rows. One that is in none is not checked."
        self.page.add(plain_label(hint, quiet=True))

    def writer(self) -> Callable[[Path], None]:
        matches = []
        for name, row in self.rows.items():
            for word in row.words():
                if self._legend.find(word) is None:
                    row.text.setFocus()
                    raise UserError(f"The map has no class “{word}”.", "Pick one from the list.")
            matches += [Match(name, word) for word in row.words() or ("",)]
        return lambda path: write_class_table(path, matches)

    def suggested_path(self) -> Path:
        return self._suggested
