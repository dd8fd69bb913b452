"""The jobs that the engine takes, and their defaults.

A job's fields are its command's options, so the dialog, Processing, the command line and the
Python API cannot drift apart. A vector source is a path, or `path|layername=NAME`.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import ClassVar

LEVELS = ("pixel", "polygon", "object")
COMPARISONS = ("evidence", "plain")
NETWORKS = ("facnn-resnet18", "facnn")
RECIPES = ("fast", "paper")
DEVICES = ("auto", "cpu")
REFERENCE_KINDS = ("auto", "map", "mask")

DEFAULT_MMU = "500px"
DEFAULT_THRESHOLD = 0.5
DEFAULT_OVERLAP = 0.35
MAX_DEFAULT_MINUTES = 10.0


@dataclass(frozen=True)
class Job:
    """A command and its options."""

    command: ClassVar[str]

    def arguments(self) -> list[str]:
        """The words after `cartodiff` that run this job. Defaults are left out."""
        options, positional = [], []
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or value == field.default:
                continue
            if field.name == "folder":
                positional = ["--", str(value)]
            else:
                text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
                options.append(f"--{field.name.replace('_', '-')}={text}")
        return [self.command, *options, *positional]


@dataclass(frozen=True)
class LearningJob(Job):
    """The options of every job that can learn from a map.

    Without `minutes` and `steps`, the scene's size sets the budget, up to MAX_DEFAULT_MINUTES.
    """

    map: str = ""
    out: str = ""
    class_field: str | None = None
    legend: str | None = None
    network: str = NETWORKS[0]
    width: int | None = None
    recipe: str = RECIPES[0]
    weights: str | None = None
    minutes: float | None = None
    steps: int | None = None
    seed: int = 0
    resolution: float | None = None
    device: str = DEVICES[0]


@dataclass(frozen=True)
class TrainJob(LearningJob):
    """Learn a model from a map and the image that it shows."""

    command: ClassVar[str] = "train"

    image: str = ""
    start_from: str | None = None


@dataclass(frozen=True)
class DetectJob(LearningJob):
    """Find where a map differs from a later image. Without `model`, learn one first."""

    command: ClassVar[str] = "detect"

    after: str = ""
    before: str | None = None
    model: str | None = None
    updated_map: str | None = None
    level: tuple[str, ...] = LEVELS
    mmu: str | None = None
    threshold: float = DEFAULT_THRESHOLD
    polygon_share: float = 0.0
    compare: str = COMPARISONS[0]
    area: str | None = None
    min_width: str | None = None
    profile: str | None = None
    cloud_mask: str | None = None


@dataclass(frozen=True)
class ClassifyJob(Job):
    """Classify one image with a model."""

    command: ClassVar[str] = "classify"

    model: str
    image: str
    out: str
    area: str | None = None
    device: str = DEVICES[0]


@dataclass(frozen=True)
class RefineJob(Job):
    """Cut a finished run again. What is None stays as it was; the profile "none" removes it."""

    command: ClassVar[str] = "refine"

    folder: str
    mmu: str | None = None
    threshold: float | None = None
    polygon_share: float | None = None
    level: tuple[str, ...] | None = None
    min_width: str | None = None
    profile: str | None = None


@dataclass(frozen=True)
class CountJob(RefineJob):
    """Count the objects that `refine` would leave, and write nothing."""

    command: ClassVar[str] = "count"


@dataclass(frozen=True)
class EvaluateJob(Job):
    """Measure a finished run against a newer map or a change mask."""

    command: ClassVar[str] = "evaluate"

    folder: str
    reference: str
    class_field: str | None = None
    overlap: float = DEFAULT_OVERLAP
    reference_kind: str = REFERENCE_KINDS[0]


@dataclass(frozen=True)
class DemoJob(Job):
    """Make the demo scene, find its changes, and score them."""

    command: ClassVar[str] = "demo"

    out: str = "cartodiff-demo"
    minutes: float | None = None


@dataclass(frozen=True)
class DoctorJob(Job):
    """Test the engine's libraries and devices."""

    command: ClassVar[str] = "doctor"
