"""The jobs that work on a finished result folder."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..options import REQUIRED, Job, Kind, Topic, like, option
from .base import ResultJob
from .land_cover import DetectJob, TrainJob

DEFAULT_OVERLAP = 0.35


@dataclass(frozen=True)
class FolderJob(Job):
    """A job on a finished run."""

    folder: str = option(
        REQUIRED, Kind.FOLDER, "Result folder", "The output folder of a finished detection."
    )


@dataclass(frozen=True)
class RefineJob(FolderJob):
    """Apply a new threshold, minimum mapping unit or profile to a finished run.

    The network does not run again. What is not given stays as it was.
    """

    command: ClassVar[str] = "refine"
    heading: ClassVar[str] = "Refine a result"
    explanation: ClassVar[str] = (
        "Applies a new minimum mapping unit, threshold or choice of levels to a finished "
        "detection, without running the network again. What is left empty stays as it was."
    )

    mmu: str | None = like(ResultJob, "mmu", None, otherwise="")
    threshold: float | None = like(ResultJob, "threshold", None)
    polygon_share: float | None = like(ResultJob, "polygon_share", None)
    level: tuple[str, ...] | None = like(ResultJob, "level", None)
    min_width: str | None = like(ResultJob, "min_width", None)
    profile: str | None = like(ResultJob, "profile", None)
    fetch: bool = option(
        False,
        Kind.SWITCH,
        "Fetch from the network",
        "Read the images that the result names even if they are on a network. Choose it only for "
        "a result that you trust.",
        topic=Topic.COMPUTING,
    )
    boundaries: str | None = like(DetectJob, "boundaries", None)


@dataclass(frozen=True)
class CountJob(RefineJob):
    """Count the changes and polygons that `refine` would leave."""

    command: ClassVar[str] = "count"


@dataclass(frozen=True)
class EvaluateJob(FolderJob):
    """Measure a run against a newer map or a change mask."""

    command: ClassVar[str] = "evaluate"
    heading: ClassVar[str] = "Evaluate a result"
    explanation: ClassVar[str] = (
        "Measures a finished detection against a newer map or a change mask: precision, recall, "
        "F1 and omission at each level, with layers of hits, false alarms and misses."
    )

    reference: str = option(
        REQUIRED,
        Kind.MAP,
        "Reference",
        "A newer map of the same classes, or a mask: 0 unchanged, 1 changed, 255 not judged. For "
        "building damage: footprints with their levels, or a raster of levels.",
    )
    class_field: str | None = like(
        TrainJob, "class_field", None, of="reference", otherwise="that of the old map"
    )
    overlap: float = option(
        DEFAULT_OVERLAP,
        Kind.SHARE,
        "Overlap of a hit",
        "An object is correct if more than this share of it has changed.",
        topic=Topic.THRESHOLDS,
    )
    reference_kind: str = option(
        "auto",
        Kind.CHOICE,
        "Kind of reference",
        "map: the reference shows the newer classes. mask: it shows only where the changes are.",
        choices=("auto", "map", "mask"),
    )
    encoding: str | None = like(TrainJob, "encoding", None)
