"""Fetches the footprints on the images from OpenStreetMap, and adds them to the project."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from qgis.core import (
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
from ...core.contract.events import Failed, Finished, Listener, Progress
from ..engine.child import IsCancelled
from ..engine.network import with_network
from ..forms.fields import add_row, form_in, path_box, plain_label, required_path
from ..forms.status import StatusPanel
from ..layers.coverage import Coverage, true_area_m2
from ..layers.guesses import free_path
from ..layers.openstreetmap import CREDIT, download, extract_buildings
from ..runner import Ending, Runner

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
        self.setWindowTitle("Cartodiff — Footprints from OpenStreetMap")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.from_server, self.from_file = QRadioButton("Overpass server"), QRadioButton("Extract")
        self.server = QLineEdit(QgsSettings().value(SERVER_SETTING, _SERVER, type=str))
        self.file = path_box(QgsFileWidget.StorageMode.GetFile, "Choose an Extract")
        self.file.setFilter("OpenStreetMap (*.osm *.pbf)")
        self.file.fileChanged.connect(lambda _: self.from_file.setChecked(True))
        self.status, kinds = StatusPanel(), QDialogButtonBox.StandardButton
        self._runner = Runner(self.status)
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.load_button = buttons.button(kinds.Ok)
        self.load_button.setText("Load")
        self._runner.switched.connect(lambda: self.load_button.setEnabled(not self._runner.running))
        self.finished.connect(lambda _result: self._runner.stop(wait=False))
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

    def _start(self) -> None:
        server = self.server.text().strip()
        try:
            file = Path(required_path(self.file, "extract")) if self.from_file.isChecked() else None
            if file is None and self._km2 > _MOST_KM2:
                cause = f"A server is asked for at most {_MOST_KM2:,} km²."
                raise UserError(cause, "Choose an area of interest, or take an extract.")
        except UserError as error:
            self.status.fail(error)
            return
        QgsSettings().setValue(SERVER_SETTING, server)
        out = free_path(self._folder / "osm-buildings.gpkg")
        work = partial(_load, file, server, QgsRectangle(self._box), out)
        self._runner.start("Cartodiff — OpenStreetMap", work, self._end)
        self.status.show_progress(Progress("Loading the buildings", 0.0, 0.0))

    def _end(self, ending: Ending) -> None:
        if isinstance(ending, Failed):
            self.status.say("failed", ending.message, ending.details)
        elif ending is not None:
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
