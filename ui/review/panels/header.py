"""The head of the dock: which result, who reviews it, and what is seldom needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from qgis.core import QgsApplication, QgsProject, QgsSettings
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QAction
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QInputDialog,
    QMenu,
    QTabBar,
    QToolButton,
    QWidget,
)

from ....core.contract.verdicts import AUTOMATIC
from ....core.contract.verdicts_log import SUFFIX
from ...forms.fields import fill_row, literal
from ...layers.groups import shown_results

CHANGES_TAB, SAMPLE_TAB, CHECK_TAB = 0, 1, 2

_REVIEWER, _FOLLOW = "cartodiff/review/reviewer", "cartodiff/review/follow"


def reviewer() -> str:
    chosen = QgsSettings().value(_REVIEWER, "", type=str)
    login = QgsApplication.userFullName().strip(", ") or QgsApplication.userLoginName()
    return str(chosen or login or "reviewer")


def set_reviewer(name: str) -> None:
    QgsSettings().setValue(_REVIEWER, name)


class Header(QWidget):
    """`opened` carries a result's folder, and `merged` a list of log files."""

    opened = pyqtSignal(object)
    merged = pyqtSignal(list)
    renamed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._folder: Path | None = None
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        for title in ("Changes", "Accuracy Sample", "Second Check"):
            self.tabs.addTab(title)
        self.tabs.setTabVisible(CHECK_TAB, False)
        self.result, self.person = menu_button("/mActionFileOpen.svg"), menu_button("/user.svg")
        self.result.menu().aboutToShow.connect(self._list_results)
        self.person.setToolTip("Your verdicts are saved under this name.")
        self.person.menu().addAction("Change Your Name…").triggered.connect(lambda: self._rename())
        self._merge = self.person.menu().addAction("Merge Other Reviewers' Verdicts…")
        self._merge.triggered.connect(lambda: self._choose_logs())
        self.follow = QAction("Main Canvas Follows", self)
        self.follow.setCheckable(True)
        self.follow.setChecked(QgsSettings().value(_FOLLOW, True, type=bool))
        self.follow.toggled.connect(lambda follows: QgsSettings().setValue(_FOLLOW, follows))
        self.person.menu().addAction(self.follow)
        fill_row(self, self.tabs, None, self.result, self.person)
        self.use(None)

    def use(self, folder: Path | None) -> None:
        self._folder = folder
        for button, text in (
            (self.result, folder.name if folder else "Open"),
            (self.person, reviewer()),
        ):
            metrics = button.fontMetrics()
            short = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, 10 * metrics.height())
            button.setText(literal(short) + " ")
        self.tabs.setEnabled(folder is not None)
        self._merge.setEnabled(folder is not None)

    def _list_results(self) -> None:
        menu = self.result.menu()
        list_folders(menu, self._folder, shown_results(QgsProject.instance()), self.opened.emit)
        menu.addAction("Open a Result Folder…").triggered.connect(lambda: self._browse())

    def _browse(self) -> None:
        start = str(self._folder.parent if self._folder else "")
        if name := QFileDialog.getExistingDirectory(self, "Open a Result Folder", start):
            self.opened.emit(Path(name))

    def _choose_logs(self) -> None:
        kinds = f"Verdict logs (*{SUFFIX})"
        names, _ = QFileDialog.getOpenFileNames(self, "Merge Verdicts", "", kinds)
        if names:
            self.merged.emit([Path(name) for name in names])

    def _rename(self) -> None:
        name, given = QInputDialog.getText(self, "Cartodiff", "Sign verdicts as:", text=reviewer())
        if given and name.strip() and name.strip() != AUTOMATIC:
            set_reviewer(name.strip())
            self.renamed.emit()


def menu_button(icon: str) -> QToolButton:
    button = QToolButton()
    button.setIcon(QgsApplication.getThemeIcon(icon))
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setAutoRaise(True)
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    button.setMenu(QMenu(button))
    return button


def list_folders(
    menu: QMenu, current: Path | None, others: Sequence[Path], choose: Callable[[Path], object]
) -> None:
    menu.clear()
    for folder in dict.fromkeys(each.resolve() for each in (current, *others) if each):
        action = menu.addAction(literal(str(folder)), partial(choose, folder))
        action.setCheckable(True)
        action.setChecked(folder == current)
