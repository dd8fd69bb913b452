"""The values of one run's parameters, as a job. What is not given keeps the job's default."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsReferencedRectangle,
    QgsVariantUtils,
    QgsVectorLayer,
)

from ...core.contract.errors import UserError
from ...core.contract.options import DESTINATIONS, LAYERS, Job, Kind, Option
from ...core.contract.units import Mmu, parse_bands
from ..layers.coverage import Coverage
from ..layers.files import crs_text, is_drawing_or_folder
from ..layers.inputs import JobInputs
from ..layers.products import open_delivery
from .parameters import name_of

_AS_READ = {Kind.NUMBER: "Double", Kind.SHARE: "Double", Kind.WHOLE: "Int", Kind.SWITCH: "Boolean"}
_TEMPORARY = (
    "The output folder is temporary. QGIS deletes it on closing, with the model and any verdicts."
)


class Values:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
    ) -> None:
        self._algorithm = algorithm
        self._parameters = parameters
        self._context = context
        self._deliveries: dict[str, QgsMapLayer | None] = {}
        self._map_paths: dict[str, str] = {}
        self.inputs = JobInputs()
        self.warnings: list[str] = []

    def switch(self, name: str) -> bool:
        return bool(self._read("Boolean", name))

    def job(self, kind: type[Job]) -> Job:
        for option in kind.options().values():
            name = name_of(option.name)
            if option.kind is Kind.IMAGE and (path := self._path(name)):
                self._deliveries[name] = open_delivery(Path(path))
            elif option.kind is Kind.MAP and is_drawing_or_folder(path := self._path(name)):
                self._map_paths[name] = str(Path(path).absolute())
        given, coverage = {}, self._coverage(kind)
        for name, option in kind.options().items():
            value = self._value(option, coverage)
            if value is not None:
                given[name] = value
            elif option.required:
                remedy = f"Set the parameter {name_of(name)}."
                raise UserError(f"No {option.label.lower()} is given.", remedy)
        return kind(**given)

    def _value(self, option: Option, coverage: Coverage) -> Any:
        name, kind = name_of(option.name), option.kind
        if name in self._map_paths:
            return self._map_paths[name]
        if kind in LAYERS:
            layer = self.layer(name)
            return None if layer is None else self.inputs.of_kind(kind, layer, coverage)
        if kind is Kind.REGION:
            return self._area(name)
        if kind is Kind.LEGEND:
            layer = self.layer("MAP")
            field = self._attribute("CLASS_FIELD", "MAP")
            return None if layer is None else self.inputs.legend(layer, field)
        if kind in DESTINATIONS:
            path = Path(self._read("FileOutput", name)).absolute()
            if kind is Kind.NEW_FOLDER and path.is_relative_to(QgsProcessingUtils.tempFolder()):
                self.warnings.append(_TEMPORARY)
            return str(path)
        return self._plain_value(name, option) if self._has_value(name) else None

    def _plain_value(self, name: str, option: Option) -> Any:
        kind, given = option.kind, self._parameters.get(name)
        if kind is Kind.ATTRIBUTE:
            return self._attribute(name, name_of(option.of))
        if kind is Kind.CHOICE:
            return option.choices[self._read("Enum", name)]
        if kind is Kind.CHOICES:
            chosen = self._read("Enums", name)
            return tuple(choice for i, choice in enumerate(option.choices) if i in chosen) or None
        if kind is Kind.CRS:
            return crs_text(self._read("Crs", name)) or None
        if kind is Kind.LENGTH:
            return f"{self._read('Double', name):f}"
        if kind is Kind.BANDS and isinstance(given, list):
            return parse_bands(" ".join(map(str, given)))
        if kind in _AS_READ:
            return self._read(_AS_READ[kind], name)
        if kind in (Kind.MODEL, Kind.FILE, Kind.FOLDER):
            path = self._read("File", name)
            return str(Path(path).absolute()) if path else None
        text = self._read("String", name) or None
        if text and kind is Kind.BANDS:
            return parse_bands(text)
        if text and kind is Kind.NAMES:
            return (text,)
        return str(Mmu.parse(text)) if text and kind is Kind.AREA else text

    def _attribute(self, name: str, layer: str) -> str | None:
        of_vector = layer in self._map_paths or isinstance(self.layer(layer), QgsVectorLayer)
        return (self._read("String", name) or None) if of_vector else None

    def _area(self, name: str) -> str | None:
        if not self._is_given("EXTENT"):
            return self.inputs.optional_source(self.layer(name))
        if self._is_given(name):
            raise UserError("Both an area layer and an extent are given.", "Leave one out.")
        extent = QgsGeometry.fromRect(self._read("Extent", "EXTENT"))
        return self.inputs.area(extent, self._read("ExtentCrs", "EXTENT"))

    def _coverage(self, job: type[Job]) -> Coverage:
        bounding = (name_of(name) for name, option in job.options().items() if option.bounds)
        layers = (self.layer(name) for name in bounding if self._is_given(name))
        area = None
        if self._is_given("EXTENT"):
            extent, crs = (self._read(part, "EXTENT") for part in ("Extent", "ExtentCrs"))
            area = QgsReferencedRectangle(extent, crs)
        resolution_m = self._read("Double", "RESOLUTION") if self._is_given("RESOLUTION") else None
        return Coverage.shared_by(layers, area=area, resolution_m=resolution_m)

    def layer(self, name: str) -> QgsMapLayer | None:
        if name in self._map_paths:
            return None
        layer = self._deliveries.get(name) or self._read("Layer", name)
        # An optional layer with a mistyped path must not pass for one that was left out.
        if layer is None and self._is_given(name):
            raise UserError(
                f"{name} cannot be opened: {self._parameters[name]}.", "Check the path or the name."
            )
        return layer

    def _path(self, name: str) -> str:
        """What is given as text, unless a layer of the project has that name."""
        given, project = self._parameters.get(name), self._context.project()
        is_path = isinstance(given, str) and not (project and project.mapLayersByName(given))
        return str(given) if is_path else ""

    def _is_given(self, name: str) -> bool:
        declared = self._algorithm.parameterDefinition(name) is not None
        return declared and not _is_empty(self._parameters.get(name))

    def _has_value(self, name: str) -> bool:
        default = self._algorithm.parameterDefinition(name).defaultValue()
        return self._is_given(name) or not _is_empty(default)

    def _read(self, kind: str, name: str) -> Any:
        """One of QGIS's parameterAs... methods, which all take the same three arguments."""
        read = getattr(self._algorithm, f"parameterAs{kind}")
        return read(self._parameters, name, self._context)


def _is_empty(value: object) -> bool:
    if value is None or isinstance(value, (str, list)):
        return not value
    return bool(QgsVariantUtils.isNull(value))
