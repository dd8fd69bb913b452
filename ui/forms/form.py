"""The fields of one job, made from its options and read back as their values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsReferencedRectangle
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QGroupBox,
    QLineEdit,
    QWidget,
)

from ...core.contract.errors import UserError
from ...core.contract.methods import DEFAULT_METHOD, METHODS
from ...core.contract.options import DESTINATIONS, LAYERS, Job, Kind, Option, Topic
from ..layers.coverage import Coverage
from ..layers.guesses import Guess, guess_layers, guess_output
from ..layers.inputs import JobInputs
from ..model_files import check_method
from .crs import CrsPicker
from .fields import (
    add_row,
    choice,
    fill_column,
    form_in,
    number_box,
    optional_path,
    path_box,
    required_path,
)
from .folded import FoldedGroup
from .pickers import (
    IMAGES,
    MAPS,
    POLYGONS,
    AttributePicker,
    ImagePicker,
    LayerPicker,
    MapPicker,
    MapSourcePicker,
)
from .remembered import Field, on_change, read_value, recall, remember, write_value
from .status import StatusPanel

_SHARED_BY_METHODS = (Kind.IMAGE, Kind.HEIGHTS, Kind.BANDS)
_LAYER_KINDS = {Kind.HEIGHTS: IMAGES, Kind.MAP: MAPS, Kind.MASK: MAPS, Kind.POLYGONS: POLYGONS}
# A subclass, or the map's picker, gives these.
_WITHOUT_A_ROW = (Kind.REGION, Kind.LEGEND, *DESTINATIONS)
_MOST, _MOST_WHOLE = 10_000, 2**31 - 1


class JobForm(QWidget):
    """A subclass adds the parts from top to bottom. `fields` are named as the job's are."""

    changed = pyqtSignal()

    def __init__(self, job: type[Job], out: QgsFileWidget, out_name: str) -> None:
        super().__init__()
        self.job_type, self.out, self._out_name = job, out, out_name
        self.declared, self.method = job.options(), METHODS[job.method or DEFAULT_METHOD]
        # The option that holds each image's bands.
        self.bands_of = {o.of: name for name, o in self.declared.items() if o.kind is Kind.BANDS}
        self.fields: dict[str, Field] = {}
        self.experts = FoldedGroup("Expert settings")
        self._images: dict[str, ImagePicker] = {}
        self._blank: dict[str, object] = {}
        self._offered: dict[str, object] = {}
        self._guessed = True
        self._layout = fill_column(self)
        on_change(out, self.announce)

    def announce(self) -> None:
        self.changed.emit()

    def add_part(self, part: QWidget) -> QWidget:
        self._layout.addWidget(part)
        return part

    def add_group(self, title: str) -> QFormLayout:
        return form_in(self.add_part(QGroupBox(title)))

    def main_inputs(self) -> list[str]:
        return [n for n, o in self.declared.items() if o.topic <= Topic.LABELS and not o.advanced]

    def add_rows(self, form: QFormLayout, names: Iterable[str]) -> None:
        for name in names:
            option = self.declared[name]
            if name in self.fields:
                continue
            if name == "map" and "class_field" in self.declared:
                self.map = MapPicker(form, self.declared)
                self._keep(map=self.map.picker, class_field=self.map.field)
                on_change(self.map.picker, self._forget_unmapped)
            elif option.kind is Kind.IMAGE:
                optional = not option.required and not option.optional
                none, bands = "None (optional)" if optional else None, self.bands_of[name]
                image = self._images[bands] = ImagePicker(form, option, self.declared[bands], none)
                self._keep(**{name: image.picker, bands: image.band_box})
            else:
                add_row(form, option.label, self.new_field(name), option.tip)
                if option.kind is Kind.MODEL:
                    self.add_model_note(form, name)

    def new_field(self, name: str) -> Field:
        self._keep(**{name: _field_for(self.declared[name], self.fields)})
        return self.fields[name]

    def add_model_note(self, form: QFormLayout, name: str) -> None:
        """A line that shows while the chosen file is a model for another method."""
        self.model_note = StatusPanel()
        self.model_note.hide()
        form.addRow(self.model_note)
        self.changed.connect(lambda: self._note_model(name))

    def add_folded(self, group: FoldedGroup) -> None:
        group.finish()
        group.collapsedStateChanged.connect(self.announce)
        self.add_part(group)

    def add_experts(self, *elsewhere: str) -> None:
        """All that has no row yet, folded away. The form is then complete."""
        for name, option in self.declared.items():
            if name not in (*self.fields, *elsewhere) and option.kind not in _WITHOUT_A_ROW:
                field = self.new_field(name)
                self.experts.add({name: field}, option.label, field, option.tip)
        self.add_folded(self.experts)
        recall(f"{self.job_type.command}/settings", self.settings())

    def unused(self) -> set[str]:
        """The fields that do not count, as the form stands."""
        return set()

    def requires(self, name: str) -> bool:
        return self.declared[name].required

    def layer(self, name: str) -> QgsMapLayer | None:
        used = name in self.fields and name not in self.unused()
        return self.fields[name].layer() if used else None

    def settings(self) -> dict[str, Field]:
        """What carries over to other projects."""
        kept = {**self.experts.fields, "minutes": self.fields.get("minutes")}
        inputs = (name for name in self.fields if self.declared[name].topic is Topic.INPUT)
        data = {*self._layer_names(), *inputs}
        return {name: f for name, f in kept.items() if f is not None and name not in data}

    def data(self) -> dict[str, Field]:
        """What makes sense only with this project's layers."""
        settings = self.settings()
        return {**{n: f for n, f in self.fields.items() if n not in settings}, "out": self.out}

    def remember(self) -> None:
        remember(f"{self.job_type.command}/settings", self.settings())
        remember(f"{self.job_type.command}/data", self.data())

    def refresh(self) -> None:
        """Fill in what was last used with these layers, or else guesses."""
        self._guessed = not recall(f"{self.job_type.command}/data", self.data())
        if self._guessed:
            self.guess(guess_layers(QgsProject.instance()))
        self._offered = {name: read_value(field) for name, field in self.fields.items()}
        self.announce()

    def guess(self, guess: Guess) -> None:
        layers = {name: getattr(guess, name, None) for name in self._layer_names()}
        for name in self.data().keys() & self.fields.keys() - layers.keys():
            if self.declared[name].kind is not Kind.ATTRIBUTE:
                write_value(self.fields[name], self._blank[name])
        for name, layer in layers.items():
            self.fields[name].setValue("" if layer is None else layer.id())
        beside = next(filter(None, layers.values()), None)
        self.out.setFilePath(str(guess_output(QgsProject.instance(), beside, self._out_name)))

    def take_images(self, other: JobForm) -> None:
        """What the user has chosen for another method need not be chosen again."""
        for name, field in other.fields.items():
            if name in self.fields and self.declared[name].kind in _SHARED_BY_METHODS:
                value = read_value(field)
                if value != other._offered[name] or (value and self._guessed):
                    write_value(self.fields[name], value)

    def options(
        self, inputs: JobInputs, area: QgsReferencedRectangle | None = None
    ) -> dict[str, Any]:
        """The job's fields that the form holds. Those that are empty or unused are left out."""
        unused = self.unused()
        names = [name for name in self.declared if name in self.fields and name not in unused]
        self._check_layers()
        resolution_m = self.fields["resolution"].value() if "resolution" in names else None
        bounding = (self.layer(name) for name in names if self.declared[name].bounds)
        coverage = Coverage.shared_by(bounding, area=area, resolution_m=resolution_m)
        options = self.map.options(inputs) if {"map", "class_field"} <= {*names} else {}
        options |= {n: self._value(n, inputs, coverage) for n in names if n not in options}
        if options.get("steps"):
            options["minutes"] = None
        return {name: value for name, value in options.items() if value is not None}

    def _value(self, name: str, inputs: JobInputs, coverage: Coverage) -> Any:
        field, option = self.fields[name], self.declared[name]
        if option.kind in LAYERS:
            if (layer := field.layer()) is None:
                return field.value() or None
            return inputs.of_kind(option.kind, layer, coverage)
        if option.kind is Kind.BANDS:
            return self._images[name].bands()
        value = _plain_value(field, option, required=self.requires(name))
        if option.kind is Kind.MODEL and value is not None:
            check_method(Path(value), self.method.name)
        return value

    def _check_layers(self) -> None:
        unused = self.unused()
        for name in self._layer_names():
            if name not in unused and self.requires(name) and not self.fields[name].value():
                self.fields[name].required_layer()
        old_map = self.layer("map")
        if old_map is not None and old_map in map(self.layer, self.bands_of):
            raise UserError(
                f"“{old_map.name()}” is chosen both as the map and as an image.",
                "The map holds classes and the images show the ground: choose a layer for each.",
            )

    def _layer_names(self) -> list[str]:
        return [name for name in self.fields if self.declared[name].kind in LAYERS]

    def _keep(self, **fields: Field) -> None:
        for name, field in fields.items():
            self.fields[name], self._blank[name] = field, read_value(field)
            on_change(field, self.announce)

    def _forget_unmapped(self) -> None:
        """What was chosen for one map does not hold for the next."""
        if "unmapped" in self.fields:
            write_value(self.fields["unmapped"], self._blank["unmapped"])

    def _note_model(self, name: str) -> None:
        complaint = ""
        try:
            if name not in self.unused():
                check_method(Path(self.fields[name].filePath().strip()), self.method.name)
        except UserError as error:
            complaint = str(error)
        self.model_note.say("warning", complaint)
        self.model_note.setVisible(bool(complaint))


def _field_for(option: Option, others: Mapping[str, Field]) -> Field:
    """An attribute's field follows that of its layer, which is among the `others`."""
    kind, empty, modes = option.kind, option.empty, QgsFileWidget.StorageMode
    if kind in _LAYER_KINDS:
        none = None if option.required else empty or "None"
        picker = MapSourcePicker if kind is Kind.MAP else LayerPicker
        return picker(option.label.lower(), _LAYER_KINDS[kind], none)
    if kind is Kind.ATTRIBUTE:
        return AttributePicker(option, others[option.of])
    if kind in (Kind.MODEL, Kind.FILE, Kind.FOLDER):
        mode = modes.GetDirectory if kind is Kind.FOLDER else modes.GetFile
        field = path_box(mode, f"Choose: {option.label}", empty)
        field.setFilter(option.files)
    elif kind is Kind.CHOICE:
        field = choice(option.choices)
    elif kind is Kind.CRS:
        field = CrsPicker(empty)
    elif kind is Kind.SWITCH:
        field = QCheckBox()
    elif kind is Kind.WHOLE:
        field = number_box(_MOST_WHOLE, zero=empty)
    elif kind in (Kind.NUMBER, Kind.SHARE):
        most, suffix = 1 if kind is Kind.SHARE else _MOST, option.unit and f" {option.unit[0]}"
        field = number_box(most, decimals=2, suffix=suffix or "", zero=empty)
    else:
        field = QLineEdit()
        field.setPlaceholderText(empty)
        field.setClearButtonEnabled(True)
    if option.default and not option.required:
        write_value(field, option.default)
    return field


def _plain_value(field: Field, option: Option, *, required: bool) -> Any:
    """Of a field that holds no layer. None if it is empty."""
    if isinstance(field, AttributePicker):
        return field.required_name()
    if isinstance(field, QgsFileWidget):
        what = option.label[0].lower() + option.label[1:]
        return required_path(field, what) if required else optional_path(field)
    value = read_value(field)
    if isinstance(value, str):
        return value.strip() or None
    return None if option.default is None and not value else value
