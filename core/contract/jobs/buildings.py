"""The jobs of building change from surface models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..methods import BUILDINGS
from ..options import Kind, Topic, amend, like, option
from .base import ALIGNMENTS, AUTOMATIC, REUSABLE, TONES, NetworkJob, PairJob, ResultJob
from .land_cover import DetectJob, TrainJob

VARIANTS = ("dsm", "no-dsm", "post-classification")
# The usual 500 pixels would drop most houses at half a metre.
DEFAULT_MMU = "50m2"
# The choice that follows the recipe.
AUTO = "auto"


@dataclass(frozen=True)
class BuildingsJob(PairJob):
    method: ClassVar[str] = BUILDINGS

    align: str = amend(
        AUTO,
        help=f"{PairJob.options()['align'].help} auto: homography for the paper's recipe and its "
        "models, or else shift.",
        choices=(*ALIGNMENTS, AUTO),
    )
    tones: str = amend(
        AUTO,
        help=f"{PairJob.options()['tones'].help} auto: invariant for the paper's recipe and its "
        "models, or else local.",
        choices=(*TONES, AUTO),
    )
    before_dsm: str | None = like(DetectJob, "before_dsm", None)
    after_dsm: str | None = like(DetectJob, "after_dsm", None)
    height_unit: str = like(DetectJob, "height_unit", "auto")


@dataclass(frozen=True)
class BuildingsTrainJob(BuildingsJob, NetworkJob):
    """Learn building change from the footprints of two dates."""

    command: ClassVar[str] = "buildings train"
    heading: ClassVar[str] = "Train a model for building change"
    explanation: ClassVar[str] = (
        "Learns to find new and demolished buildings from the images, surface models and "
        f"footprints of two dates. {REUSABLE}"
    )

    network: str = amend(
        AUTO,
        help="The encoder. resnet18 suits a CPU, while resnet50 and vgg16 need a GPU. auto: "
        "vgg16 for the paper's recipe, or else resnet18.",
        choices=("resnet18", "resnet50", "vgg16", AUTO),
    )
    before_buildings: str = option(
        "",
        Kind.POLYGONS,
        "Earlier footprints",
        "Every building of the earlier date, as polygons.",
        topic=Topic.LABELS,
        bounds=True,
    )
    after_buildings: str = option(
        "",
        Kind.POLYGONS,
        "Later footprints",
        "Every building of the later date, as polygons.",
        topic=Topic.LABELS,
        bounds=True,
    )
    variant: str = option(
        VARIANTS[0],
        Kind.CHOICE,
        "Variant",
        "dsm: the full network. no-dsm: the same without heights. post-classification: the "
        "difference of two building masks.",
        topic=Topic.TRAINING,
        choices=VARIANTS,
    )
    start_from: str | None = like(TrainJob, "start_from", None)


@dataclass(frozen=True)
class BuildingsDetectJob(BuildingsJob, ResultJob):
    """Find new and demolished buildings.

    Without a model file, the heights decide. With a register of footprints, it finds which
    buildings are missing from it, which are gone, and which were raised, lowered or extended.
    """

    command: ClassVar[str] = "buildings detect"
    heading: ClassVar[str] = "Detect new and demolished buildings"
    explanation: ClassVar[str] = (
        "Finds new and demolished buildings from images and surface models of two dates, with "
        "their change in height and their volume.\n"
        "With your register of footprints, it says which buildings are missing from it, which are "
        "gone, and which were raised, lowered or extended.\n"
        "Without a model file, the heights decide and nothing is trained."
    )
    without_model: ClassVar[str] = "Go by the heights"
    instead_of_model: ClassVar[tuple[str, ...]] = ("before_dsm", "after_dsm")

    mmu: str | None = amend(DEFAULT_MMU, otherwise=f"the profile's, or else {DEFAULT_MMU}")
    register: str | None = option(
        None,
        Kind.POLYGONS,
        "Register",
        "Your footprints of all buildings, of any date. The findings are then the differences "
        "from it.",
        topic=Topic.LABELS,
        bounds=True,
        empty="None (optional)",
    )
    id_field: str | None = option(
        None,
        Kind.ATTRIBUTE,
        "Id field",
        "The field by which you know a building of the register.",
        topic=Topic.LABELS,
        of="register",
        otherwise="one that looks like a key, or else the feature id",
        empty=AUTOMATIC,
    )
    encoding: str | None = like(TrainJob, "encoding", None)
