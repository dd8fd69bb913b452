"""The form of a damage assessment, which leads a responder without a model through three steps."""

from __future__ import annotations

from pathlib import Path

from qgis.gui import QgsMapCanvas

from ...core.contract.errors import UserError
from ...core.contract.methods import DAMAGE
from ...core.contract.results import read_run
from ...core.contract.verdicts_log import log_files
from ..sheets import Sheet
from .detection_form import DetectionForm
from .fields import plain_label

_STEPS = (
    "Set out the buildings. That needs your footprints, and trains nothing.",
    "Grade a few dozen in the review dock, with the keys 1 to 4.",
    "Press Learn and Apply, there or here. A model then grades the rest.",
)


class DamageForm(DetectionForm):
    def __init__(self, sheet: Sheet, canvas: QgsMapCanvas) -> None:
        super().__init__(sheet, canvas, "damage")
        self.steps = plain_label("\n".join(f"{n}. {step}" for n, step in enumerate(_STEPS, 1)))
        self.model_form.addRow(self.steps)

    def trains(self) -> bool:
        """A model file, too, is trained further on the grades in the output folder."""
        return super().trains() or self._holds_grades()

    def follow(self) -> None:
        graded, own = self._holds_grades(), self.learn.isChecked()
        self.verb = "Learn and Apply" if graded else "Set Out Buildings" if own else "Assess Damage"
        self.replacing = (
            "This folder holds your grades. They are kept, and the model learns from them."
            if graded
            else DetectionForm.replacing
        )
        self.steps.setVisible(own)
        super().follow()

    def _holds_grades(self) -> bool:
        folder = Path(self.out.filePath())
        try:
            return (
                self.holds_result()
                and read_run(folder)["method"] == DAMAGE
                and bool(log_files(folder))
            )
        except (UserError, KeyError, OSError):
            return False


def awaits_grades(folder: Path) -> bool:
    """Whether a result's buildings are only set out."""
    run = read_run(folder)
    return run["method"] == DAMAGE and not run.get("model")
