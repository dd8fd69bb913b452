"""The jobs of building damage assessment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..methods import DAMAGE
from ..options import Kind, Topic, amend, like, option
from .base import AUTOMATIC, REUSABLE, NetworkJob, PairJob, ResultJob
from .folders import RefineJob
from .land_cover import TrainJob

NETWORKS = ("resnet18", "resnet34", "resnet50", "resnet101")

# The usual unit would drop a damaged house from the objects.
DEFAULT_MMU = "8m2"


@dataclass(frozen=True)
class DamageJob(NetworkJob, PairJob):
    method: ClassVar[str] = DAMAGE

    network: str = amend(
        NETWORKS[0],
        help="The encoder. resnet18 suits a CPU, and the others need a GPU.",
        choices=NETWORKS,
    )
    width: int | None = amend(
        None, help="The decoders' channels.", otherwise="48, or 256 for the paper's recipe"
    )
    minutes: float | None = amend(None, otherwise="a number of steps, by the grades")
    buildings: str | None = option(
        None,
        Kind.POLYGONS,
        "Footprints",
        "The buildings as they stood, from a cadastre or OpenStreetMap. They keep their outlines "
        "and attributes. Without them, the buildings are found in the earlier image.",
        topic=Topic.LABELS,
        bounds=True,
    )
    encoding: str | None = like(TrainJob, "encoding", None)
    fetch: bool = like(RefineJob, "fetch", False)


@dataclass(frozen=True)
class DamageTrainJob(DamageJob):
    """Learn a damage model from graded buildings."""

    command: ClassVar[str] = "damage train"
    heading: ClassVar[str] = "Train a model for building damage"
    explanation: ClassVar[str] = (
        "Learns the levels of damage from two images and graded footprints, from the grades given "
        f"in a review, or from an xBD folder. {REUSABLE}"
    )
    label_sources: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "Footprints with a damage field": ("before", "after", "buildings", "damage_field"),
        "The grades given in a review": ("grades",),
        "An xBD folder": ("xbd",),
    }

    before: str | None = amend("", optional=True)
    after: str = amend("", optional=True)
    buildings: str | None = amend(
        None, help="The buildings as they stood, each with its level of damage."
    )
    damage_field: str | None = option(
        None,
        Kind.ATTRIBUTE,
        "Damage field",
        "The field that holds each building's level: 1 to 4, or no damage, minor, major and "
        "destroyed.",
        topic=Topic.LABELS,
        of="buildings",
    )
    xbd: str | None = option(
        None, Kind.FOLDER, "xBD folder", "Images and labels in xBD's layout.", topic=Topic.LABELS
    )
    grades: str | None = option(
        None,
        Kind.FOLDER,
        "Result folder",
        "A result whose buildings were graded in the review.",
        topic=Topic.LABELS,
    )
    start_from: str | None = like(TrainJob, "start_from", None)


@dataclass(frozen=True)
class DamageDetectJob(DamageJob, ResultJob):
    """Give each building a level of damage.

    Without a model file, the buildings are set out for grading, and without footprints too, you
    outline the first ones. Grades in the result folder teach the levels of all the others.
    """

    command: ClassVar[str] = "damage detect"
    heading: ClassVar[str] = "Assess building damage"
    explanation: ClassVar[str] = (
        "Gives each building one of four levels of damage, from images before and after a "
        "disaster.\n"
        "Without a model file, you grade a few dozen in the review, and the rest follow as you go. "
        "Without footprints too, you click some buildings there, and a second run into the same "
        "folder finds the others."
    )
    without_model: ClassVar[str] = "Grade some myself"

    mmu: str | None = amend(
        DEFAULT_MMU,
        help="The smallest damaged building that is listed among the objects.",
        otherwise=f"the profile's, or else {DEFAULT_MMU}",
    )
    vote_weights: str | None = option(
        None,
        Kind.TEXT,
        "Weights of the levels",
        "How much a pixel of each level counts in a building's vote, from no damage to destroyed, "
        "such as 8,38,25,11.",
        topic=Topic.COMPARISON,
        empty=AUTOMATIC,
    )
    passes: int | None = option(
        None,
        Kind.WHOLE,
        "Passes",
        "How many rotated and mirrored copies of the images the network reads, up to 8. More "
        "give better levels, and take longer.",
        topic=Topic.COMPARISON,
        limits=(1, 8),
        otherwise="4 on a small scene, and 1 on a large one",
        empty=AUTOMATIC,
    )
