"""The options that turn a change score into reported changes: levels, sizes, threshold, rules."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QSignalBlocker, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGroupBox,
    QSlider,
    QWidget,
)

from ...core.contract import results
from ...core.contract.errors import UserError
from ...core.contract.jobs.base import AUTOMATIC, DEFAULT_MMU, LEVEL_HELP, LEVELS, ResultJob
from ...core.contract.methods import METHODS
from ...core.contract.profile import Profile
from ...core.contract.run_record import FIXED, FREE, RunRecord
from ...core.contract.units import MMU_UNITS, Mmu, describe_area
from .fields import (
    DecimalBox,
    add_row,
    box_width,
    fill_row,
    form_in,
    number_box,
    plain_label,
    share_box,
    side_by_side,
)
from .folded import FoldedGroup
from .profiles import ProfilePicker
from .remembered import on_change

_LEVEL_NAMES = {"object": "Objects", "polygon": "Polygons", "pixel": "Pixels"}

_UNIT_NAMES = {"px": "pixels", "m2": "m²", "ha": "ha"}


class _AmountBox(DecimalBox):
    """Takes 0.0025 for hectares, yet shows 500 pixels without four zeros after them."""

    def __init__(self) -> None:
        super().__init__()
        self.setDecimals(4)
        self.setRange(0, 1e7)

    def textFromValue(self, value: float) -> str:  # noqa: N802
        text = f"{value:.4f}".rstrip("0").rstrip(".")
        return text.replace(".", self.locale().decimalPoint())


class _Levels(QWidget):
    valueChanged = pyqtSignal()  # noqa: N815 - as Qt's own fields have it

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {level: QCheckBox(name) for level, name in _LEVEL_NAMES.items()}
        fill_row(self, *self.boxes.values(), None)
        for level, box in self.boxes.items():
            box.setChecked(True)
            box.setToolTip(LEVEL_HELP[level])
            box.toggled.connect(self.valueChanged)

    def value(self) -> list[str]:
        return [level for level in LEVELS if self.boxes[level].isChecked()]

    def setValue(self, levels: list[str]) -> None:  # noqa: N802
        for level, box in self.boxes.items():
            box.setChecked(level in levels)


class ThresholdsGroup(QGroupBox):
    """`job` gives the defaults. In a detection's form, most rows go into `folded`."""

    changed = pyqtSignal()

    def __init__(self, job: type[ResultJob], folded: FoldedGroup | None = None) -> None:
        method, declared = METHODS[job.method], job.options()
        super().__init__("Changes to report" if folded is None else "Result")
        self._pixel_area_m2: float | None = None
        self._automatic_m2: float | None = None
        self.automatic = QCheckBox(AUTOMATIC)
        # A finished run has its MMU, so only a detection's form can leave it to the engine.
        self._may_choose = folded is not None and declared["mmu"].empty == AUTOMATIC
        by_map = "by the map's small features; Check shows it"
        self._chosen_by = by_map if method.has_map else "by the pixel size"
        self.form = form_in(self)
        self.levels, self.profile, self.share = _Levels(), ProfilePicker(), share_box()
        self.profile.chosen.connect(self._follow_profile)
        self.min_width = number_box(10_000, decimals=2, suffix=" m", zero="None")
        self.fixed = QCheckBox("Fixed: recode whole polygons, and never cut them")
        self.fixed.toggled.connect(self._follow_levels)
        self.levels.valueChanged.connect(self._follow_levels)
        self._has_boundaries = "boundaries" in declared
        rows = {
            "mmu": self._mmu_row(declared["mmu"].default or DEFAULT_MMU),
            "threshold": self._threshold_row(declared["threshold"].default),
            "profile": self.profile,
            "min_width": self.min_width,
            **({"boundaries": self.fixed} if self._has_boundaries else {}),
            "level": self.levels,
            "polygon_share": self.share,
        }
        # None of them alters a building's grade.
        main = set() if method.grades else {"mmu", "threshold"}
        for name, row in rows.items():
            label, tip = declared[name].label, declared[name].help
            if folded is None or name in main:
                add_row(self.form, label, row, tip)
            else:
                parts = {n: f for n, f in self.remembered().items() if n.startswith(name)}
                folded.add(parts, label, row, tip)
        for field in self.remembered().values():
            on_change(field, self._announce)

    def options(self) -> dict[str, Any]:
        """The fields that detections and RefineJob share."""
        if not self.levels.value():
            raise UserError("No level is ticked.", "Tick objects, polygons or pixels.")
        boundaries = {"boundaries": FIXED if self.fixed.isChecked() else FREE}
        return {
            **(boundaries if self._has_boundaries else {}),
            "level": tuple(self.levels.value()),
            "mmu": None if self.automatic.isChecked() else str(self.mmu()),
            "min_width": f"{self.min_width.value():.2f}",
            "threshold": self.threshold.value(),
            "polygon_share": self.share.value() / 100,
            "profile": self.profile.value() or None,
        }

    def show_stored(self, folder: Path, run: RunRecord) -> None:
        settings = run.settings
        self.fixed.setChecked(settings.fixed)
        self.levels.setValue(list(settings.level))
        self.profile.forget_stored()
        self.profile.setValue(str(folder / results.PROFILE) if settings.profile else "")
        self._set_mmu(Mmu.parse(settings.mmu))
        self.min_width.setValue(settings.min_width_m)
        self.threshold.setValue(settings.threshold)
        self.share.setValue(round(100 * settings.polygon_share))
        self.set_pixel_area(run.grid.resolution_m**2)

    def mmu(self) -> Mmu:
        return Mmu(self.amount.value(), self.unit.currentData())

    def set_pixel_area(self, area_m2: float | None) -> None:
        """Lets the MMU be shown in the other unit too. None if the working grid is not known."""
        self._pixel_area_m2 = area_m2
        self._convert()

    def show_automatic(self, area_m2: float | None) -> None:
        """The MMU that the engine has chosen for the form's layers, or None if it is not known."""
        self._automatic_m2 = area_m2
        self._convert()

    def remembered(self) -> dict[str, QWidget]:
        named = {"mmu_unit": self.unit, "mmu": self.amount, "threshold": self.threshold}
        named["polygon_share"] = self.share
        if self._has_boundaries:
            named["boundaries"] = self.fixed
        if self._may_choose:
            named["mmu_automatic"] = self.automatic
        return {**named, "min_width": self.min_width, "profile": self.profile, "level": self.levels}

    def _announce(self) -> None:
        self.changed.emit()

    def _follow_levels(self) -> None:
        polygons, fixed = self.levels.boxes["polygon"], self.fixed.isChecked()
        polygons.setEnabled(not fixed)
        polygons.setChecked(fixed or polygons.isChecked())
        self.share.setEnabled(polygons.isChecked())

    def _follow_profile(self, profile: Profile) -> None:
        """Its sizes go into the fields, so that what is shown is what applies."""
        if profile.mmu is not None:
            self._set_mmu(profile.mmu)
        if profile.min_width_m is not None:
            self.min_width.setValue(profile.min_width_m)
        self._announce()

    def _set_mmu(self, mmu: Mmu) -> None:
        self.automatic.setChecked(False)
        self.amount.setValue(mmu.amount)
        self.unit.setCurrentIndex(self.unit.findData(mmu.unit))

    def _mmu_row(self, usual: str) -> QWidget:
        self.amount = _AmountBox()
        self.unit = QComboBox()
        for unit in MMU_UNITS:
            self.unit.addItem(_UNIT_NAMES[unit], unit)
        self._set_mmu(Mmu.parse(usual))
        self.converted = plain_label(wrap=False, quiet=True)
        row = side_by_side(self.automatic, self.amount, self.unit, self.converted)
        for signal in (self.amount.valueChanged, self.unit.currentIndexChanged):
            signal.connect(lambda: self.automatic.setChecked(False))
            signal.connect(self._convert)
        self.automatic.toggled.connect(self._convert)
        self.automatic.setChecked(self._may_choose)
        self.automatic.setVisible(self._may_choose)
        return row

    def _threshold_row(self, usual: float) -> QWidget:
        self.threshold = number_box(1, decimals=2)
        self.threshold.setSingleStep(0.05)
        slider = QSlider(Qt.Orientation.Horizontal)
        slider.setRange(0, 100)
        slider.valueChanged.connect(lambda percent: self.threshold.setValue(percent / 100))

        def follow(value: float) -> None:
            # The slider's answer would rewrite the text while it is typed.
            with QSignalBlocker(slider):
                slider.setValue(round(100 * value))

        self.threshold.valueChanged.connect(follow)
        self.threshold.setValue(usual)
        more, surer = (plain_label(word, wrap=False, quiet=True) for word in ("more", "surer"))
        for box in (self.amount, self.min_width, self.threshold):
            box.setFixedWidth(box_width(box))
        return side_by_side(self.threshold, more, slider, surer, stretch=2)

    def _convert(self) -> None:
        mmu, area_m2 = self.mmu(), self._pixel_area_m2
        automatic, chosen_m2 = self.automatic.isChecked(), self._automatic_m2
        for field in (self.amount, self.unit):
            field.setHidden(automatic)
        if automatic and chosen_m2:
            self.converted.setText(f"{describe_area(chosen_m2)} for this map")
        elif automatic:
            self.converted.setText(self._chosen_by)
        elif area_m2 is None:
            self.converted.clear()
        elif mmu.unit == "px":
            self.converted.setText(f"about {describe_area(mmu.amount * area_m2)}")
        else:
            self.converted.setText(f"about {mmu.in_pixels(area_m2):,.0f} pixels")
