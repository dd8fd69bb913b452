"""Fetches the footprints on the images from OpenStreetMap, and adds them to the project."""

from __future__ import annotations

from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProject,
    QgsRectangle,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QLineEdit, QRadioButton, QWidget

from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import Failed, Finished, Listener
from ..engine.child import IsCancelled
from ..engine.network import with_network
from ..engine.task import EngineTask
from ..forms.fields import add_row, form_in, path_box, plain_label, required_path
from ..forms.status import StatusPanel
from ..layers.coverage import Coverage, true_area_m2
from ..layers.openstreetmap import CREDIT, download, extract_buildings

SERVER_SETTING = "cartodiff/overpass"
_SERVER = "https://overpass-api.de/api/interpreter"
# Public servers give up on more.
_MOST_KM2 = 1000
_NOTE = (
    "The buildings in {:,.1f} km². A server is told where that is. After a disaster, mappers may "
    f"have removed destroyed buildings, so an older extract is safer. {CREDIT}, ODbL."
)


class FootprintsDialog(QDialog):
    """The file goes into `folder`. `added` carries its layer."""

    added = pyqtSignal(object)

    def __init__(self, parent: QWidget, coverage: Coverage, folder: Path) -> None:
        degrees = QgsCoordinateReferenceSystem("EPSG:4326")
        self._box = coverage.box_in(degrees)
        super().__init__(parent)
        self._folder, self._km2 = folder, (true_area_m2(self._box, degrees) or 0) / 1e6
        self._task: EngineTask | None = None
        self.setWindowTitle("Cartodiff — Footprints from OpenStreetMap")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.from_server, self.from_file = QRadioButton("Overpass server"), QRadioButton("Extract")
        self.server = QLineEdit(QgsSettings().value(SERVER_SETTING, _SERVER, type=str))
        self.file = path_box(QgsFileWidget.StorageMode.GetFile, "Choose an Extract")
        self.file.setFilter("OpenStreetMap (*.osm *.pbf)")
        self.file.fileChanged.connect(lambda _: self.from_file.setChecked(True))
        self.status, kinds = StatusPanel(), QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.load_button = buttons.button(kinds.Ok)
        self.load_button.setText("Load")
        buttons.accepted.connect(self._start)
        buttons.rejected.connect(self.reject)
        form = form_in(self)
        form.addRow(plain_label(_NOTE.format(self._km2)))
        add_row(form, self.from_server, self.server)
        add_row(form, self.from_file, self.file)
        form.addRow(self.status)
        form.addRow(buttons)
        self.from_server.setChecked(True)
        self.setMinimumWidth(36 * self.fontMetrics().height())

    def reject(self) -> None:
        if self._task is not None:
            self._task.ended.disconnect(self._end)
            self._task.cancel()
        super().reject()

    def _start(self) -> None:
        server = self.server.text().strip()
        try:
            file = Path(required_path(self.file, "extract")) if self.from_file.isChecked() else None
            if file is None and self._km2 > _MOST_KM2:
                cause = f"A server is asked for at most {_MOST_KM2:,} km²."
                raise UserError(cause, "Choose an area of interest, or take an extract.")
        except UserError as error:
            self.status.say("failed", str(error))
            return
        QgsSettings().setValue(SERVER_SETTING, server)
        names = (f"osm-buildings{f'-{n}' * (n > 1)}.gpkg" for n in count(1))
        out = next(path for name in names if not (path := self._folder / name).exists())
        work = partial(_load, file, server, QgsRectangle(self._box), out)
        self._task = EngineTask("Cartodiff — OpenStreetMap", work)
        self._task.ended.connect(self._end)
        self.load_button.setEnabled(False)
        self.status.say("note", "Loading the buildings…")
        QgsApplication.taskManager().addTask(self._task)

    def _end(self, ending: Finished | Failed | None) -> None:
        self._task = None
        self.load_button.setEnabled(True)
        if isinstance(ending, Failed):
            self.status.say("failed", ending.message, ending.details)
        elif ending is None:
            self.status.say("note", "")
        else:
            layer = QgsVectorLayer(ending.output, "OpenStreetMap buildings")
            layer.serverProperties().setAttribution(CREDIT)
            layer.setOpacity(0.4)
            self.added.emit(QgsProject.instance().addMapLayer(layer))
            self.accept()


def _load(
    file: Path | None, server: str, box: QgsRectangle, out: Path, _: Listener, stop: IsCancelled
) -> Finished:
    def go_on() -> None:
        if stop():
            raise Cancelled

    try:
        with TemporaryDirectory() as scratch:
            if file is None:
                file = Path(scratch, "answer.osm")
                with_network(partial(download, server, box, file, go_on))
            return Finished("", str(out), {"buildings": extract_buildings(file, box, out)})
    except OSError as error:
        cause = f"The footprints cannot be saved in {out.parent} ({error.strerror})."
        raise UserError(cause, "Choose another output folder.") from error
