"""The jobs that need no map of the user's: `export`, `demo` and `doctor`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..methods import LAND_COVER
from ..options import REQUIRED, Job, Kind, Topic, like, option
from .base import ResultJob
from .land_cover import ClassifyJob, TrainJob


@dataclass(frozen=True)
class ExportJob(Job):
    """Write a model for the Deepness plugin.

    Deepness applies one fixed standardisation, so the model is fitted to an image's brightness.
    """

    command: ClassVar[str] = "export"
    method: ClassVar[str] = LAND_COVER
    heading: ClassVar[str] = "Export a model for Deepness"
    explanation: ClassVar[str] = (
        "Writes a copy of a model that the Deepness plugin can run, with its classes, resolution "
        "and brightness settings."
    )

    model: str = like(ClassifyJob, "model", REQUIRED)
    image: str = like(
        TrainJob,
        "image",
        REQUIRED,
        help="The imagery that Deepness will run on. The copy is fitted to its brightness.",
    )
    out: str = like(TrainJob, "out", REQUIRED, label="Exported model")
    tile_size: int = option(
        512,
        Kind.WHOLE,
        "Tile size",
        "The side of the model's input, in pixels.",
        topic=Topic.COMPUTING,
        advanced=False,
        limits=(64, 4096),
    )
    bands: tuple[int, ...] | None = like(TrainJob, "bands", None, advanced=False)


@dataclass(frozen=True)
class DemoJob(Job):
    """Find the changes in a generated town, and score them against the truth.

    It writes the scene, the result, a preview picture and a QGIS project.
    """

    command: ClassVar[str] = "demo"

    out: str = like(ResultJob, "out", "cartodiff-demo", help="A new or empty folder.")
    minutes: float | None = like(TrainJob, "minutes", None, help="The longest time to train.")


@dataclass(frozen=True)
class DoctorJob(Job):
    """Test the engine on a tiny scene, and say which devices it uses."""

    command: ClassVar[str] = "doctor"
