"""An algorithm's parameters, made from its job's options."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    Qgis,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.contract.options import DESTINATIONS, Job, Kind, Option
from ...core.contract.products.delivery import may_be_product
from ...core.contract.profile import shipped_profiles
from ..layers.files import is_drawing_or_folder

_POLYGONS = Qgis.ProcessingSourceType.VectorPolygon
_RASTER = Qgis.ProcessingSourceType.Raster
_NAMES = {"level": "LEVELS", "out": "OUTPUT"}


class _ImageParameter(QgsProcessingParameterRasterLayer):
    """QGIS would turn down the path of a product, of which it can make no raster layer."""

    def checkValueIsAcceptable(self, value: object, context: object = None) -> bool:  # noqa: N802
        delivered = isinstance(value, str) and value and may_be_product(Path(value))
        return bool(delivered or super().checkValueIsAcceptable(value, context))


class _MapParameter(QgsProcessingParameterMapLayer):
    def checkValueIsAcceptable(self, value: object, context: object = None) -> bool:  # noqa: N802
        whole = isinstance(value, str) and is_drawing_or_folder(value)
        return bool(whole or super().checkValueIsAcceptable(value, context))


def name_of(option: str) -> str:
    return _NAMES.get(option, option.upper())


def parameters_of(job: type[Job], *, loads: bool) -> list[Parameter]:
    """The main ones, the advanced ones, and at last where the result goes."""
    made: list[Parameter] = []
    last: list[Parameter] = []
    for option in sorted(job.options().values(), key=lambda option: option.advanced):
        if option.kind is Kind.LEGEND:
            continue
        parameter = _parameter(option, job)
        parameter.setHelp(option.tip)
        if option.advanced:
            parameter.setFlags(parameter.flags() | Qgis.ProcessingParameterFlag.Advanced)
        (last if option.kind in DESTINATIONS else made).append(parameter)
        if option.kind is Kind.REGION:
            made.append(QgsProcessingParameterExtent("EXTENT", "Extent of interest", optional=True))
            made[-1].setHelp("A rectangle, instead of a layer of polygons.")
    if loads:
        title = "Add the styled layers to the QGIS project"
        made.append(QgsProcessingParameterBoolean("LOAD", title, True))
    return [*made, *last]


def _parameter(option: Option, job: type[Job]) -> Parameter:
    name, title, kind, default = name_of(option.name), option.label, option.kind, option.default
    optional, choices = not option.required, list(option.choices)
    if kind in (Kind.NUMBER, Kind.WHOLE, Kind.SHARE, Kind.LENGTH):
        return _number(name, option)
    if kind is Kind.IMAGE:
        return _ImageParameter(name, title, optional=optional)
    if kind is Kind.HEIGHTS:
        return QgsProcessingParameterRasterLayer(name, title, optional=optional)
    if kind in (Kind.MAP, Kind.MASK):
        made = _MapParameter if kind is Kind.MAP else QgsProcessingParameterMapLayer
        return made(name, title, None, optional, [_POLYGONS, _RASTER])
    if kind in (Kind.POLYGONS, Kind.REGION):
        return QgsProcessingParameterVectorLayer(name, title, [_POLYGONS], optional=optional)
    # QGIS crashes when its list of fields gets a raster, so a map's field is typed.
    if kind is Kind.ATTRIBUTE and job.options()[option.of].kind is Kind.POLYGONS:
        return QgsProcessingParameterField(name, title, None, name_of(option.of), optional=optional)
    if kind in (Kind.MODEL, Kind.FILE):
        return QgsProcessingParameterFile(name, title, optional=optional, fileFilter=option.files)
    if kind is Kind.FOLDER:
        behaviour = Qgis.ProcessingFileParameterBehavior.Folder
        return QgsProcessingParameterFile(name, title, behaviour, optional=optional)
    if kind is Kind.NEW_FILE:
        # Also for a raster, whose own destination offers formats that the engine does not write.
        return QgsProcessingParameterFileDestination(name, title, option.files)
    if kind is Kind.NEW_FOLDER:
        return QgsProcessingParameterFolderDestination(name, title)
    if kind is Kind.CHOICE:
        first = default and choices.index(default)
        return QgsProcessingParameterEnum(name, title, choices, False, first, default is None)
    if kind is Kind.CHOICES:
        chosen = default and [choices.index(choice) for choice in default]
        return QgsProcessingParameterEnum(name, title, choices, True, chosen, default is None)
    if kind is Kind.CRS:
        return QgsProcessingParameterCrs(name, title, optional=True)
    if kind is Kind.SWITCH:
        return QgsProcessingParameterBoolean(name, title, default)
    if kind is Kind.AREA:
        title += " (500px, 50m2 or 0.1ha)"
    if kind is Kind.PROFILE:
        title += f" ({', '.join(shipped_profiles())}, or a file)"
    return QgsProcessingParameterString(name, title, optional=optional)


def _number(name: str, option: Option) -> Parameter:
    """Only a share shows its default. Any other number is empty until it is given."""
    types, least = Qgis.ProcessingNumberParameterType, option.limits[0]
    unit = "metres" if option.kind is Kind.LENGTH else option.unit and option.unit[1]
    title = f"{option.label} in {unit}" if unit else option.label
    if option.kind is Kind.SHARE:
        default = option.default
        made = QgsProcessingParameterNumber(
            name, title, types.Double, default, default is None, 0, 1
        )
    else:
        kind = types.Integer if option.kind is Kind.WHOLE else types.Double
        # The field shows two decimals.
        made = QgsProcessingParameterNumber(
            name, title, kind, None, True, least and max(least, 0.01)
        )
    made.setMetadata({"widget_wrapper": {"decimals": 2}})
    return made
