"""The dock that lists a project's sheets, and starts what is done with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgisInterface, QgsDockWidget
from qgis.PyQt.QtCore import QPoint, Qt, QTimer, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDockWidget, QFileDialog, QMenu

from ...core.contract import claims
from ...core.contract import sheet_state as states
from ...core.contract.errors import UserError
from ...core.contract.events import Finished
from ...core.contract.jobs.projects import ProjectRunJob
from ...core.contract.jobs.report import ReportJob
from ...core.contract.jobs.review import LearnJob
from ...core.contract.jobs.update import UpdateJob
from ...core.contract.options import Job
from ...core.contract.project import is_project, project_of, read_project
from ...core.contract.verdicts_log import log_files
from ..apply.fields import rules_for_copy
from ..layers.sheet_index import SheetRow, index_layer, shown_projects
from ..review.opening import open_dock, open_folder
from ..review.panels.finishing import ask_for_new_map
from ..review.panels.header import CHANGES_TAB, CHECK_TAB, list_folders, reviewer
from ..review.panels.parts import Scrolling
from ..review.sheet_line import awaits_check, awaits_review, next_sheet
from ..runner import DockRunner
from .applying import ApplySheetsDialog
from .body import PanelBody
from .index_link import IndexLink
from .watch import Watch

_LAST_FOLDER = "cartodiff/sheets/folder"


class SheetsPanel(QgsDockWidget):
    """`follow_up` carries the name of a dialog, and the folder for it."""

    follow_up = pyqtSignal(str, object)

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Cartodiff — Sheets", iface.mainWindow())
        self.setObjectName("cartodiff_sheets")
        self._iface = iface
        self.home: Path | None = None
        self.watch: Watch | None = None
        self.applying: ApplySheetsDialog | None = None
        self.body = body = PanelBody()
        self.setWidget(Scrolling(body))
        self.list, self.status, self.link = body.list, body.status, IndexLink(iface)
        # Sheets may run for hours, and a report does not wait for them.
        self.scoring, self.writing = DockRunner(body.progress), DockRunner(body.status)
        for signal, action in (
            (body.new_button.clicked, lambda: self.follow_up.emit("create", None)),
            (body.open_button.clicked, self._browse),
            (body.all_button.clicked, self.link.show_all),
            (body.detect_button.clicked, self._detect_or_stop),
            (body.review_button.clicked, self._review_next),
            (body.apply_button.clicked, self._apply),
            (body.report_button.clicked, lambda: self.writing.run(ReportJob(str(self.home)))),
            (body.check_action.triggered, lambda: self._check(self.rows)),
            (body.learn_action.triggered, lambda: self.writing.run(LearnJob(str(self.home)))),
            (body.update_action.triggered, self._update),
            (body.next_action.triggered, lambda: self.follow_up.emit("next", self.home)),
            (self.list.activated, self._open_selected),
        ):
            signal.connect(lambda _=None, action=action: self._attempt(action))
        for signal, slot in (
            (body.chooser.menu().aboutToShow, self._list_projects),
            (self.list.customContextMenuRequested, self._offer_menu),
            (self.link.clicked, lambda at: self._attempt(self.open_sheet, self.rows[at])),
            (self.link.selected, self.list.select),
            (self.scoring.switched, self._show),
            (self.writing.switched, self._show),
            (self.writing.succeeded, self._hand_over),
            (QgsProject.instance().cleared, self._forget),
        ):
            signal.connect(slot)
        self._show()
        self._settle()

    @property
    def rows(self) -> list[SheetRow]:
        return self.watch.rows if self.watch else []

    def present(self, folder: Path | None = None, *, zoom: bool = True) -> None:
        """Show a project: the given one, else the one that is open or has a layer."""
        self.setUserVisible(True)
        QTimer.singleShot(0, self.raise_)
        shown = iter(shown_projects(QgsProject.instance()))
        if (folder := folder or self.home or next(shown, None)) and folder != self.home:
            self._attempt(self._open, folder.resolve(), zoom)

    def adopt(self, home: Path) -> None:
        """For a project whose index has been added elsewhere. The canvas stays as it is."""
        if home != self.home and index_layer(QgsProject.instance(), home) is not None:
            self.present(home, zoom=False)

    def present_for(self, folder: Path) -> None:
        """For a project that has just been created."""
        self.present(folder)
        self.detect()

    def detect(self, rows: Sequence[SheetRow] = ()) -> None:
        """These sheets, even if they are finished. Without any, all that are to do."""
        if self.home is not None:
            self.status.say("note", "")
            names = tuple(row.sheet.folder for row in rows) or None
            again = any(row.state.has_result for row in rows)
            self.scoring.run(ProjectRunJob(str(self.home), names, again))

    def open_sheet(self, row: SheetRow) -> None:
        state = states.sheet_state(row.folder)
        if state.has_result:
            self._review(row.folder, CHANGES_TAB)
            return
        offers = {} if self.scoring.running else {"Detect It": partial(self.detect, [row])}
        cause = state.failure.partition("\n")[0]
        what = f"has failed. {cause}" if cause else "is not detected yet."
        text, kind = f"Sheet {row.sheet.name} {what}", "failed" if cause else "note"
        self.status.say(kind, text, state.failure.partition("\n")[2].strip(), offers)

    def shut_down(self) -> None:
        QgsProject.instance().cleared.disconnect(self._forget)
        self._forget()
        for runner in (self.scoring, self.writing):
            runner.stop()
        self._iface.removeDockWidget(self)
        self.link.deleteLater()
        self.deleteLater()

    def _settle(self) -> None:
        """As the third panel of a column it would have no room, so it shares the Browser's."""
        window, left = self._iface.mainWindow(), Qt.DockWidgetArea.LeftDockWidgetArea
        self._iface.addDockWidget(left, self)
        browser = window.findChild(QDockWidget, "Browser")
        if browser and browser.isVisible() and window.dockWidgetArea(browser) == left:
            window.tabifyDockWidget(browser, self)
        self.show()
        window.resizeDocks([self], [window.height() // 2], Qt.Orientation.Vertical)

    def _attempt(self, action: Callable[..., object], *arguments: object) -> None:
        self.status.say("note", "")
        try:
            action(*arguments)
        except UserError as error:
            self.status.fail(error)

    def _open(self, folder: Path, zoom: bool) -> None:
        home = project_of(folder) or folder
        project = read_project(home)
        self._forget()
        self.home, self.watch = home, Watch(self, home, project)
        self.watch.changed.connect(self._follow)
        self.watch.said.connect(self.status.say)
        self.list.fill(self.rows)
        self.link.use(home)
        QgsSettings().setValue(_LAST_FOLDER, str(home))
        self._show()
        if zoom:
            self.link.show_all()

    def _forget(self) -> None:
        """A job that is running goes on."""
        if self.watch is not None:
            self.watch.stop()
        if self.applying is not None:
            self.applying.reject()
        self.home = self.watch = None
        self.link.use(None)
        self.status.say("note", "")
        self._show()

    def _follow(self, changed: dict[int, SheetRow]) -> None:
        self.list.update_rows(changed)
        self.link.update_rows(changed)
        self._show()

    def _show(self) -> None:
        rows, scoring, writing = self.rows, self.scoring.running, self.writing.running
        self.body.show_project(self.home, rows, scoring=scoring, writing=writing)
        shown = open_folder()
        self.list.mark_open(next((at for at, r in enumerate(rows) if r.folder == shown), None))

    def _list_projects(self) -> None:
        menu = self.body.chooser.menu()
        list_folders(menu, self.home, shown_projects(QgsProject.instance()), self.present)
        menu.addAction("Open a Project Folder…").triggered.connect(self.body.open_button.click)
        menu.addAction("New Project…").triggered.connect(self.body.new_button.click)

    def _browse(self) -> None:
        last = QgsSettings().value(_LAST_FOLDER, "", type=str)
        start = last if last and is_project(Path(last)) else QgsProject.instance().homePath()
        if name := QFileDialog.getExistingDirectory(self, "Open a Project Folder", start):
            self.present(Path(name))

    def _selected(self) -> list[SheetRow]:
        return [self.rows[at] for at in self.list.selected()]

    def _open_selected(self) -> None:
        if rows := self._selected():
            self.open_sheet(rows[0])

    def _offer_menu(self, at: QPoint) -> None:
        if not (rows := self._selected()):
            return
        detected = [row for row in rows if row.state.has_result]
        mine = [row for row in rows if claims.last_claim(row.folder).is_of(reviewer())]
        detect = "Detect Again" if detected else "Detect"
        menu = QMenu(self)
        for title, possible, react in (
            ("Review", detected, lambda: self.open_sheet(detected[0])),
            ("Check Others' Verdicts", detected, lambda: self._check(detected)),
            ("Give Back", mine, lambda: _give_back(mine)),
            (detect, not self.scoring.running, lambda: self.detect(rows)),
            ("Apply…", detected, lambda: self._apply(detected)),
        ):
            action = menu.addAction(title)
            action.setEnabled(bool(possible))
            action.triggered.connect(lambda _=False, react=react: self._attempt(react))
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.popup(self.list.viewport().mapToGlobal(at))

    def _review(self, folder: Path, tab: int) -> None:
        self.link.put_down()
        open_dock(self._iface, folder, tab)
        self._show()

    def _review_next(self) -> None:
        name = reviewer()
        waiting = [row for row in self.rows if row.state.open]
        waiting.sort(key=lambda row: row.holder != name)
        if (row := next((r for r in waiting if awaits_review(r.folder, name)), None)) is None:
            raise UserError("Others have all open sheets.", "Open one to take it over.")
        self._review(row.folder, CHANGES_TAB)

    def _check(self, rows: Sequence[SheetRow]) -> None:
        assert self.home is not None
        folders = {row.folder for row in rows if row.state.has_result}
        found = next_sheet(
            self.home, None, lambda at: at in folders and awaits_check(at, reviewer())
        )
        if found is None:
            self.status.say("note", "No verdict of another person is left to check.")
        else:
            self._review(found, CHECK_TAB)

    def _detect_or_stop(self) -> None:
        if self.scoring.running:
            self.scoring.cancel()
        else:
            self.detect()

    def _apply(self, rows: Sequence[SheetRow] = ()) -> None:
        rows = rows or [row for row in self.rows if _awaits_applying(row)]
        if not rows:
            text = "No reviewed sheet is left to apply. Right-click any other to apply it as it is."
            self.status.say("note", text)
            return
        if self.applying is not None:
            self.applying.reject()
        self.applying = ApplySheetsDialog(self._iface, rows)
        self.applying.finished.connect(lambda _result: setattr(self, "applying", None))
        self.applying.show()

    def _update(self) -> None:
        assert self.home is not None
        usual = str(self.home.with_name(f"{self.home.name}-updated.gpkg"))
        if name := ask_for_new_map(self, "Write Updated Map", usual):
            rules = rules_for_copy(self.home)
            self.writing.run(UpdateJob(str(self.home), name, fields=rules))

    def _hand_over(self, job: Job, finished: Finished) -> None:
        if isinstance(job, ReportJob):
            QDesktopServices.openUrl(QUrl.fromLocalFile(finished.output))


def _give_back(rows: Sequence[SheetRow]) -> None:
    for row in rows:
        claims.give_back(row.folder, reviewer())


def _awaits_applying(row: SheetRow) -> bool:
    return row.state.state == states.REVIEWED and bool(log_files(row.folder))
