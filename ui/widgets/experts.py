"""The settings that few users need, folded away."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsFileWidget
from qgis.PyQt.QtWidgets import QPushButton, QWidget

from ...core.contract.jobs import DEVICES, NETWORKS, RECIPES
from .. import wording
from .fields import add_row, choice, form_in, number_box, optional_path, path_box, side_by_side
from .remembered import Field, on_change, read_value, write_value

_TITLE = "Expert settings"


class ExpertGroup(QgsCollapsibleGroupBoxBasic):
    """Its title counts the changed settings, since they are remembered and out of sight."""

    def __init__(self) -> None:
        super().__init__(_TITLE)
        self._form = form_in(self)
        self._defaults: dict[str, object] = {}
        self.fields: dict[str, Field] = {}

    def add(self, name: str, label: str, field: QWidget, tip: str) -> None:
        self.fields[name] = field
        self._defaults[name] = read_value(field)
        on_change(field, self._count)
        add_row(self._form, label, field, tip)

    def finish(self) -> None:
        """Add the settings of training below the dialog's own, and fold."""
        automatic = "Automatic"
        resolution = number_box(1000, decimals=2, suffix=" m", zero=automatic)
        folder = QgsFileWidget.StorageMode.GetDirectory
        weights = path_box(folder, "Choose the Folder of Weights", "Downloaded once")
        self.add("resolution", "Resolution", resolution, wording.RESOLUTION)
        self.add("network", "Network", choice(NETWORKS), wording.NETWORK)
        self.add("width", "Network width", number_box(512, zero=automatic), wording.WIDTH)
        self.add("recipe", "Recipe", choice(RECIPES), wording.RECIPE)
        self.add("steps", "Training steps", number_box(10**8, zero="By time"), wording.STEPS)
        self.add("seed", "Seed", number_box(2**31 - 1), wording.SEED)
        self.add("weights", "ImageNet weights", weights, wording.WEIGHTS)
        self.add("device", "Device", choice(DEVICES), wording.DEVICE)
        reset = QPushButton("Restore Defaults")
        reset.setAutoDefault(False)
        reset.clicked.connect(self.reset)
        self._form.addRow(side_by_side(QWidget(), reset, stretch=0))
        self.setCollapsed(True)

    def learning_options(self, minutes: float) -> dict[str, Any]:
        """The fields of a LearningJob. A number of steps takes the place of the minutes."""
        options = {name: read_value(self.fields[name]) for name in ("network", "recipe", "seed")}
        for name in ("resolution", "width", "steps"):
            options[name] = read_value(self.fields[name]) or None
        options["minutes"] = None if options["steps"] else minutes or None
        options["weights"] = optional_path(self.fields["weights"])
        return options

    def reset(self) -> None:
        for name, field in self.fields.items():
            write_value(field, self._defaults[name])

    def _count(self) -> None:
        changed = sum(read_value(f) != self._defaults[name] for name, f in self.fields.items())
        self.setTitle(f"{_TITLE} ({changed} changed)" if changed else _TITLE)
