"""The jobs of change detection by segments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..methods import SEGMENTS
from ..options import Kind, Topic, amend, like, option
from .base import AUTOMATIC, DEFAULT_MMU, REUSABLE, NetworkJob, PairJob, ResultJob
from .buildings import BuildingsTrainJob
from .land_cover import TrainJob

# A network is named after the way in which it fuses the two dates.
NETWORKS = ("concatenation", "difference", "lstm")
_BY_PIXEL_SIZE = f"the profile's, or else {DEFAULT_MMU}, and fewer for pixels over 5 m"


@dataclass(frozen=True)
class SegmentsJob(NetworkJob, PairJob):
    method: ClassVar[str] = SEGMENTS

    resolution: float | None = amend(None, otherwise="0.5 for imagery finer than 0.3")
    network: str = amend(
        NETWORKS[0], help="How the features of the two dates are fused.", choices=NETWORKS
    )
    width: int | None = amend(None, otherwise="16, or 64 for the paper's recipe")
    weights: str | None = amend(None, help="Not used: this network starts from scratch.")
    from_scratch: bool = amend(False, help="Not needed: this network starts from scratch.")
    minutes: float | None = amend(None, otherwise="a number of steps, by the samples")
    segmenter: str = option(
        "slic",
        Kind.CHOICE,
        "Segments",
        "slic is fast, and quickshift follows edges more closely.",
        topic=Topic.COMPARISON,
        choices=("slic", "quickshift"),
    )
    segment_on: str = option(
        "before",
        Kind.CHOICE,
        "Segments from",
        "before: the earlier image, which suits things that have gone. both: the two images, "
        "which also outlines new things.",
        topic=Topic.COMPARISON,
        choices=("before", "both"),
    )
    objects: str | None = option(
        None,
        Kind.POLYGONS,
        "Polygons to judge",
        "Your own polygons, such as parcels, in place of segments. Each is judged as a whole.",
        topic=Topic.LABELS,
        empty="None: cut the imagery into segments",
        bounds=True,
    )
    area: str | None = like(ResultJob, "area", None)
    encoding: str | None = like(TrainJob, "encoding", None)


@dataclass(frozen=True)
class SegmentsTrainJob(SegmentsJob):
    """Learn which segments have changed."""

    command: ClassVar[str] = "segments train"
    heading: ClassVar[str] = "Train a model for any change"
    explanation: ClassVar[str] = (
        "Learns what change looks like from two images, and from known changes, from the "
        f"footprints of both dates, or from nothing else. {REUSABLE}"
    )
    label_sources: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "None: pick examples from the images": (),
        "Known changes": ("changes",),
        "Footprints of both dates": ("before_buildings", "after_buildings"),
    }

    objects: str | None = amend(None, advanced=True)
    area: str | None = amend(
        None, help="The labels count only inside these polygons, or where this raster is not 0."
    )
    changes: str | None = option(
        None,
        Kind.MASK,
        "Known changes",
        "Polygons, or a raster that is not 0, where the ground has changed.",
        topic=Topic.LABELS,
    )
    before_buildings: str | None = like(BuildingsTrainJob, "before_buildings", None)
    after_buildings: str | None = like(BuildingsTrainJob, "after_buildings", None)
    start_from: str | None = like(TrainJob, "start_from", None)
    mmu: str | None = like(TrainJob, "mmu", None, otherwise=_BY_PIXEL_SIZE)
    profile: str | None = like(TrainJob, "profile", None)


@dataclass(frozen=True)
class SegmentsDetectJob(SegmentsJob, ResultJob):
    """Find the segments that have changed between two images.

    Without a model file, it learns one from the images alone.
    """

    command: ClassVar[str] = "segments detect"
    heading: ClassVar[str] = "Detect any change between two images"
    explanation: ClassVar[str] = (
        "Finds the ground that has changed between two images, such as the area that a disaster "
        "has hit. It needs no map.\n"
        "Without a model file, it picks its own examples from the images and learns from those."
    )
    without_model: ClassVar[str] = "Learn by itself"

    mmu: str | None = amend(None, otherwise=_BY_PIXEL_SIZE, empty=AUTOMATIC)
