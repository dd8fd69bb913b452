"""The jobs of the land-cover method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from ..methods import LAND_COVER
from ..options import REQUIRED, Job, Kind, Topic, amend, like, option
from ..run_record import FIXED, FREE
from .base import AUTOMATIC, DEFAULT_MMU, MODEL_FILES, REUSABLE, NetworkJob, PairJob, ResultJob

_FROM_THE_MAP = f"the profile's, or else to suit the map's small features, up to {DEFAULT_MMU}"


def _surface_model(date: str) -> Any:
    text = f"Heights of the surface, with roofs and trees, at the {date.lower()} date."
    return option(None, Kind.HEIGHTS, f"{date} surface model", text, topic=Topic.IMAGERY)


@dataclass(frozen=True)
class LearningJob(NetworkJob):
    """The options of every job that can learn from a land-cover map."""

    method: ClassVar[str] = LAND_COVER

    width: int | None = amend(None, otherwise="32, or 16 for facnn")
    recipe: str = amend(
        "fast",
        help="fast trains in minutes on a CPU. paper is the published method, and needs a GPU and "
        "hours. It always trains facnn on the later image, and uses the plain comparison.",
    )
    map: str = option(
        "",
        Kind.MAP,
        "Map",
        "The land-cover map: polygons with a class field, or a raster of classes.",
        bounds=True,
    )
    class_field: str | None = option(
        None,
        Kind.ATTRIBUTE,
        "Class field",
        "The field that holds each polygon's class, as a number or as text.",
        otherwise="one with a usual name",
        of="map",
    )
    legend: str | None = option(
        None, Kind.LEGEND, "Legend", "Names and colours for the classes, as JSON.", advanced=True
    )
    unmapped: str = option(
        "auto",
        Kind.CHOICE,
        "Unmapped land",
        "What land without a polygon is. unknown: it is not checked. background: it is a class, "
        "so that new buildings are found beside a layer that holds only buildings.",
        advanced=True,
        choices=("auto", "unknown", "background"),
    )
    encoding: str | None = option(
        None,
        Kind.TEXT,
        "Encoding",
        "The encoding of a Shapefile's or a MapInfo table's text, such as windows-1252 or GBK.",
        advanced=True,
        otherwise="what the file declares, or else UTF-8",
        empty=AUTOMATIC,
    )


@dataclass(frozen=True)
class TrainJob(LearningJob):
    """Learn a model from a map and the image that it shows."""

    command: ClassVar[str] = "train"
    heading: ClassVar[str] = "Train a model"
    explanation: ClassVar[str] = (
        f"Learns a map's classes from the image that the map shows. {REUSABLE}"
    )

    image: str = option(
        "", Kind.IMAGE, "Image", "The imagery that fits the map.", topic=Topic.IMAGERY, bounds=True
    )
    start_from: str | None = option(
        None,
        Kind.MODEL,
        "Start from",
        "A model to train further, instead of starting a new one.",
        topic=Topic.MODEL,
        empty="A new model",
        files=MODEL_FILES,
    )
    mmu: str | None = like(
        ResultJob,
        "mmu",
        None,
        help="The area of the smallest changes to find, in px, m2 or ha. It sets the scale at "
        "which the model sees the image.",
        topic=Topic.TRAINING,
        advanced=True,
        otherwise=_FROM_THE_MAP,
        empty=AUTOMATIC,
    )
    profile: str | None = like(
        ResultJob,
        "profile",
        None,
        help="A mapping specification, of which only the minimum mapping unit counts here.",
        topic=Topic.TRAINING,
        advanced=True,
    )


@dataclass(frozen=True)
class DetectJob(LearningJob, PairJob, ResultJob):
    """Find the changes between a map and a later image.

    Without a model file, it first learns one from the map.
    """

    command: ClassVar[str] = "detect"
    heading: ClassVar[str] = "Detect changes"
    explanation: ClassVar[str] = (
        "Finds where a land-cover map differs from a later image, and reports the changes as "
        "objects, map polygons and pixels.\n"
        "Without a model file, a model is first learned from the map itself, which takes minutes. "
        "It is saved in the output folder as model.onnx."
    )
    without_model: ClassVar[str] = "Learn from my map"

    map: str = amend("", label="Old map")
    mmu: str | None = amend(None, otherwise=_FROM_THE_MAP, empty=AUTOMATIC)
    model: str | None = amend(
        None,
        help="An .onnx file from an earlier run, or made for Deepness. It saves the training, but "
        "a model that is trained here is adapted to the later image and finds more.",
    )
    before: str | None = amend(
        None,
        help="The imagery that the map shows. It is optional, but removes most false alarms and "
        "tells change from old errors of the map.",
    )
    updated_map: str | None = option(
        None,
        Kind.MAP,
        "Updated sheets",
        "Map sheets that are already up to date, with the same class field. The model then learns "
        "from them and the later image.",
        topic=Topic.COMPARISON,
    )
    compare: str = option(
        "evidence",
        Kind.CHOICE,
        "Comparison",
        "evidence: a change needs clear evidence against the mapped class. plain: any difference "
        "between the classification and the map is a change, as in the published method.",
        topic=Topic.COMPARISON,
        choices=("evidence", "plain"),
    )
    class_table: str | None = option(
        None,
        Kind.FILE,
        "Class table",
        "A CSV file that says which of the model's classes is which of the map's.",
        topic=Topic.MODEL,
        advanced=True,
        empty="Classes match by name",
        files="Class tables (*.csv)",
    )
    before_dsm: str | None = _surface_model("Earlier")
    after_dsm: str | None = _surface_model("Later")
    height_unit: str = option(
        "auto",
        Kind.CHOICE,
        "Unit of heights",
        "The surface models' unit. auto takes the one that they declare, or else their CRS's.",
        topic=Topic.COMPARISON,
        choices=("auto", "metres", "feet"),
    )
    keep_dates: bool = option(
        False,
        Kind.SWITCH,
        "Keep the order of the images",
        "Go on even if the images seem swapped, because the map fits the later one better.",
        advanced=True,
    )
    boundaries: str = option(
        FREE,
        Kind.CHOICE,
        "Boundaries",
        "free: changes are cut into the map's polygons. fixed, for parcels or stands: a polygon "
        "gets a new class as a whole, and keeps its id and shape.",
        topic=Topic.THRESHOLDS,
        choices=(FREE, FIXED),
    )
    start_from: str | None = like(TrainJob, "start_from", None, topic=Topic.TRAINING, advanced=True)


# Its figures are:
# grid: crs, resolution_m, width, height, megapixels, area_m2, mmu_px, mmu_m2, and
#     mmu_automatic, which is true if the map gave it
# images: by "before" and "after": path, sheets, file_bands, bands, band_kinds, product,
#   cloud_mask, data_type, resolution_m, crs
# classes: for each: value, name, colour, area_m2, background, checked, model_classes (names)
# model_classes: for each class of a given model: name, map_classes (values); else empty
# overlap: shares from 0 to 1: map (of its extent that is worked on), mapped and observed
#     (of what is worked on, that has a class, and that has both a class and imagery)
# unmapped: "unknown" or "background"; class_field: the field's name, or None for a raster
# flaws: feature ids, under invalid, without_area, overlapping and without_class
# device: as in run.json; seconds and disk_bytes: estimates; notices: sentences
@dataclass(frozen=True)
class CheckJob(DetectJob):
    """Show how `detect` would read its inputs, and how long it would take.

    It takes the same options, and writes nothing.
    """

    command: ClassVar[str] = "check"

    out: str = amend("", optional=True, help="The result folder, to see whether it has room.")


@dataclass(frozen=True)
class ClassifyJob(Job):
    """Classify an image with a model."""

    command: ClassVar[str] = "classify"
    method: ClassVar[str] = LAND_COVER
    heading: ClassVar[str] = "Classify an image"
    explanation: ClassVar[str] = "Gives each pixel of an image one of a model's classes."

    model: str = like(ResultJob, "model", REQUIRED, topic=Topic.INPUT)
    image: str = like(TrainJob, "image", REQUIRED, help="Imagery with the model's bands.")
    out: str = like(
        TrainJob,
        "out",
        REQUIRED,
        label="Classification",
        help="The GeoTIFF to write.",
        files="GeoTIFF (*.tif)",
    )
    area: str | None = like(ResultJob, "area", None)
    device: str = like(ResultJob, "device", "auto")
    bands: tuple[int, ...] | None = like(TrainJob, "bands", None)
    precision: str = like(ResultJob, "precision", "auto")
    scheduler: str | None = like(ResultJob, "scheduler", None)
    keep_clouds: bool = like(ResultJob, "keep_clouds", False)
