"""The upper half of the main dialog: the user's layers, and where the model comes from."""

from __future__ import annotations

from qgis.core import QgsProject, QgsRasterLayer
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QGroupBox, QRadioButton, QToolButton, QWidget

from ...core.contract.errors import UserError
from .. import wording
from ..layers.guesses import guess_layers
from . import fields
from .bands import ImagePicker
from .fields import add_row, form_in, show_row, side_by_side
from .pickers import MapPicker


class DataGroup(QGroupBox):
    def __init__(self) -> None:
        super().__init__("Your data")
        form = form_in(self)
        self.map = MapPicker(form, "Outdated map", wording.MAP)
        self.before = ImagePicker(form, "Earlier image", wording.BEFORE, none="None (optional)")
        self.after = ImagePicker(form, "Later image", wording.AFTER)

    def guess(self) -> None:
        guess = guess_layers(QgsProject.instance())
        self.map.picker.combo.setLayer(guess.map)
        self.before.picker.combo.setLayer(guess.before)
        self.after.picker.combo.setLayer(guess.after)

    def images(self) -> list[QgsRasterLayer]:
        return [image for image in (self.before.layer(), self.after.layer()) if image is not None]

    def check(self) -> None:
        old_map = self.map.picker.required_layer()
        self.after.picker.required_layer()
        if old_map in self.images():
            raise UserError(
                f"“{old_map.name()}” is chosen both as the map and as an image.",
                "The map holds classes and the images show the ground: choose a layer for each.",
            )

    def remembered(self) -> dict[str, QWidget]:
        return {
            **self.map.remembered(),
            "before": self.before.picker,
            "before_bands": self.before.band_box,
            "after": self.after.picker,
            "bands": self.after.band_box,
        }


class ModelGroup(QGroupBox):
    def __init__(self) -> None:
        super().__init__("Model")
        self._form = form_in(self)
        self.learn = QRadioButton("Learn from my map")
        self.use_file = QRadioButton("Use a model file")
        self.minutes = fields.minutes_box()
        self.file = fields.model_box()
        mode = QgsFileWidget.StorageMode.GetFile
        self.table = fields.path_box(mode, "Choose a Class Table", "Classes match by name")
        self.table.setFilter(wording.TABLE_FILES)
        self.match_button = QToolButton()
        self.match_button.setText("Edit…")
        self._table_row = side_by_side(self.table, self.match_button, stretch=0)
        time = fields.plain_label("Training time", wrap=False, quiet=True)
        add_row(self._form, self.learn, side_by_side(time, self.minutes), wording.MINUTES)
        add_row(self._form, self.use_file, self.file, wording.MODEL)
        add_row(self._form, "Class table", self._table_row, wording.CLASS_TABLE)
        self.learn.toggled.connect(self._follow)
        self.learn.setChecked(True)

    def file_options(self) -> dict[str, str | None]:
        return {
            "model": fields.required_path(self.file, "model file"),
            "class_table": fields.optional_path(self.table),
        }

    def remembered(self) -> dict[str, QWidget]:
        chosen = {"learn": self.learn, "use_file": self.use_file}
        return {**chosen, "model": self.file, "class_table": self.table}

    def _follow(self, learning: bool) -> None:
        self.minutes.setEnabled(learning)
        self.file.setEnabled(not learning)
        show_row(self._form, self._table_row, not learning)
