"""Train a model to keep, and watch it learn."""

from __future__ import annotations

from qgis.gui import QgisInterface

from ..sheets import TRAININGS, Sheet
from ..widgets.training_form import TrainingForm
from .methods import MethodDialog


class TrainDialog(MethodDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Train a Model", "train", TRAININGS)

    def make_form(self, sheet: Sheet) -> TrainingForm:
        return TrainingForm(sheet)
