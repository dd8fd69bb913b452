"""The jobs of building change from surface models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from .jobs import HEIGHT_UNITS, NetworkJob, PairJob, ResultJob

NETWORKS = ("resnet18", "resnet50", "vgg16")
VARIANTS = ("dsm", "no-dsm", "post-classification")
# The usual 500 pixels would drop most houses at half a metre.
DEFAULT_MMU = "50m2"


@dataclass(frozen=True)
class BuildingsJob(PairJob):
    """The options that training and detection share."""

    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "network": NETWORKS,
        "variant": VARIANTS,
    }

    before_dsm: str | None = None
    after_dsm: str | None = None
    height_unit: str = HEIGHT_UNITS[0]


@dataclass(frozen=True)
class BuildingsTrainJob(BuildingsJob, NetworkJob):
    """Learn from the footprints of two dates."""

    command: ClassVar[str] = "buildings train"

    network: str = NETWORKS[0]
    before_buildings: str = ""
    after_buildings: str = ""
    variant: str = VARIANTS[0]
    start_from: str | None = None


@dataclass(frozen=True)
class BuildingsDetectJob(BuildingsJob, ResultJob):
    """Find new and demolished buildings. Without `model`, the heights decide."""

    command: ClassVar[str] = "buildings detect"

    mmu: str | None = DEFAULT_MMU
