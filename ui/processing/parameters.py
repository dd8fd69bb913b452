"""The parameters that more than one algorithm declares."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    Qgis,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.contract import jobs
from ...core.contract.profile_file import shipped_profiles
from .. import wording

_POLYGONS = Qgis.ProcessingSourceType.VectorPolygon
_RASTER = Qgis.ProcessingSourceType.Raster


def explained(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Qgis.ProcessingParameterFlag.Advanced)
    return list(parameters)


def map_layer(name: str, title: str, text: str, *, optional: bool = False) -> Parameter:
    kinds = [_POLYGONS, _RASTER]
    return explained(QgsProcessingParameterMapLayer(name, title, None, optional, kinds), text)


def class_field(of_layer: str) -> Parameter:
    field = QgsProcessingParameterField("CLASS_FIELD", "Class field", None, of_layer, optional=True)
    return explained(field, wording.CLASS_FIELD)


def image(name: str, title: str, text: str, *, optional: bool = False) -> Parameter:
    return explained(QgsProcessingParameterRasterLayer(name, title, optional=optional), text)


def file(name: str, title: str, text: str, kinds: str, *, optional: bool = False) -> Parameter:
    chooser = QgsProcessingParameterFile(name, title, optional=optional, fileFilter=kinds)
    return explained(chooser, text)


def model(name: str, title: str, text: str, *, optional: bool = False) -> Parameter:
    return file(name, title, text, wording.MODEL_FILES, optional=optional)


def folder(name: str, title: str, text: str, *, optional: bool = False) -> Parameter:
    behaviour = Qgis.ProcessingFileParameterBehavior.Folder
    return explained(QgsProcessingParameterFile(name, title, behaviour, optional=optional), text)


def result_folder() -> Parameter:
    return folder("FOLDER", "Result folder", "The output folder of a finished detection.")


def option(name: str, title: str, options: Sequence[str], text: str) -> Parameter:
    return explained(QgsProcessingParameterEnum(name, title, list(options), defaultValue=0), text)


def share(name: str, title: str, text: str, default: float | None) -> Parameter:
    kind = Qgis.ProcessingNumberParameterType.Double
    number = QgsProcessingParameterNumber(name, title, kind, default, default is None, 0, 1)
    number.setMetadata({"widget_wrapper": {"decimals": 2}})
    return explained(number, text)


def amount(name: str, title: str, text: str, *, least: float) -> Parameter:
    """An optional number, which is whole if `least` is."""
    kinds = Qgis.ProcessingNumberParameterType
    kind = kinds.Integer if isinstance(least, int) else kinds.Double
    number = QgsProcessingParameterNumber(name, title, kind, None, True, least)
    number.setMetadata({"widget_wrapper": {"decimals": 2}})
    return explained(number, text)


def text(name: str, title: str, explanation: str) -> Parameter:
    return explained(QgsProcessingParameterString(name, title, optional=True), explanation)


def switch(name: str, title: str) -> Parameter:
    return QgsProcessingParameterBoolean(name, title, False)


def bands(name: str = "BANDS", title: str = "Bands") -> Parameter:
    return text(name, title, wording.BANDS)


def load() -> Parameter:
    return QgsProcessingParameterBoolean("LOAD", "Add the styled layers to the project", True)


def device() -> Parameter:
    return option("DEVICE", "Device", jobs.DEVICES, wording.DEVICE)


def area() -> list[Parameter]:
    layer = QgsProcessingParameterVectorLayer(
        "AREA", "Area of interest", [_POLYGONS], optional=True
    )
    extent = QgsProcessingParameterExtent("EXTENT", "Extent of interest", optional=True)
    return [
        explained(layer, "Only the ground inside these polygons is looked at."),
        explained(extent, "A rectangle, instead of a layer of polygons."),
    ]


def cut(*, defaults: bool) -> list[Parameter]:
    """Without `defaults`, all are optional and empty."""
    shipped = ", ".join(shipped_profiles())
    mmu = f"{wording.MMU} Empty takes the profile's, or else {jobs.DEFAULT_MMU}."
    every_level = list(range(len(jobs.LEVELS))) if defaults else None
    levels = QgsProcessingParameterEnum(
        "LEVELS", "Levels", list(jobs.LEVELS), True, every_level, not defaults
    )
    threshold, least_share = (jobs.DEFAULT_THRESHOLD, 0.0) if defaults else (None, None)
    return [
        text(
            "MMU", "Minimum mapping unit (500px, 50m2 or 0.1ha)", mmu if defaults else wording.MMU
        ),
        share("THRESHOLD", "Threshold", wording.THRESHOLD, threshold),
        explained(levels, " ".join(f"{name}: {text}" for name, text in wording.LEVELS.items())),
        text("PROFILE", f"Profile ({shipped}, or a file)", wording.PROFILE),
        *advanced(
            amount("MIN_WIDTH", "Minimum width in metres", wording.MIN_WIDTH, least=0.0),
            share("POLYGON_SHARE", "Share of a polygon", wording.POLYGON_SHARE, least_share),
        ),
    ]


def learning() -> list[Parameter]:
    return [
        amount("MINUTES", "Training time in minutes", wording.MINUTES, least=0.01),
        *advanced(
            bands(),
            option("UNMAPPED", "Unmapped land", jobs.UNMAPPED, wording.UNMAPPED),
            amount("RESOLUTION", "Resolution in metres", wording.RESOLUTION, least=0.01),
            option("NETWORK", "Network", jobs.NETWORKS, wording.NETWORK),
            amount("WIDTH", "Network width", wording.WIDTH, least=1),
            option("RECIPE", "Recipe", jobs.RECIPES, wording.RECIPE),
            amount("STEPS", "Training steps", wording.STEPS, least=1),
            amount("SEED", "Seed", wording.SEED, least=0),
            folder("WEIGHTS", "ImageNet weights", wording.WEIGHTS, optional=True),
            device(),
        ),
    ]
