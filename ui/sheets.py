"""What the user is asked for each job. Its form and its algorithm are both made from this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any

from ..core.contract.building_jobs import BuildingsDetectJob, BuildingsTrainJob
from ..core.contract.damage_jobs import DamageDetectJob, DamageTrainJob
from ..core.contract.jobs import DEFAULT_MMU, ClassifyJob, DetectJob, ExportJob, Job, TrainJob
from ..core.contract.methods import BUILDINGS, DAMAGE, LAND_COVER, SEGMENTS
from ..core.contract.segment_jobs import SegmentsDetectJob, SegmentsTrainJob
from .settings import SETTINGS, Setting


@dataclass(frozen=True)
class Sheet:
    """`data` are the fields that come first. What no part of a form asks for is an expert setting.

    Of the `sources` of labels, the user chooses one and gives all its fields. `without_model` names
    what a detection does if it gets no model file, and `instead_of_model` what it needs for that.
    `tips` and `labels` replace those of the settings.
    """

    job: type[Job]
    method: str
    title: str
    explanation: str
    data: tuple[str, ...] = ()
    sources: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    without_model: str = ""
    instead_of_model: tuple[str, ...] = ()
    tips: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def defaults(self) -> dict[str, Any]:
        return {each.name: each.default for each in fields(self.job)}

    @property
    def names(self) -> list[str]:
        """The job's fields that have a setting, in the order of the settings."""
        defaults = self.defaults
        return [name for name in SETTINGS if name in defaults]

    @property
    def mmu(self) -> str:
        return self.defaults.get("mmu") or DEFAULT_MMU

    def setting(self, name: str) -> Setting:
        usual = SETTINGS[name]
        label, tip = self.labels.get(name, usual.label), self.tips.get(name, usual.tip)
        return replace(usual, label=label, tip=tip)

    def requires(self, name: str) -> bool:
        return self.defaults[name] in ("", MISSING) and name not in self.job.optional


_PAIR, _SURFACES = ("before", "after"), ("before_dsm", "after_dsm")
_FOOTPRINTS = ("before_buildings", "after_buildings")
_FACNN = {
    "network": "facnn-resnet18 starts from ImageNet weights. facnn is the paper's, and starts "
    "from nothing."
}
_FUSION = {"network": "How the features of the two dates are joined."}
_KEPT = "The model is one file, for use on other imagery of the same kind."

_DETECTIONS = (
    Sheet(
        DetectJob,
        LAND_COVER,
        "Detect changes",
        "Finds where a land-cover map differs from a later image, and reports the changes as "
        "objects, map polygons and pixels.\n"
        "Without a model file, a model is first learned from the map itself, which takes minutes. "
        "It is saved in the output folder as model.onnx.",
        ("map", "class_field", *_PAIR, *_SURFACES),
        without_model="Learn from my map",
        tips={
            **_FACNN,
            "before": "Imagery from about the time of the map. It is optional, but with it the "
            "model learns from an image that the map fits.",
            "model": "An .onnx file from an earlier run, or made for Deepness, for imagery of the "
            "same kind.",
        },
    ),
    Sheet(
        SegmentsDetectJob,
        SEGMENTS,
        "Detect any change between two images",
        "Finds the ground that has changed between two images, such as the area that a disaster "
        "has hit. It needs no map.\n"
        "Without a model file, it picks its own examples from the images and learns from those.",
        (*_PAIR, "objects"),
        without_model="Learn by itself",
        tips=_FUSION,
    ),
    Sheet(
        BuildingsDetectJob,
        BUILDINGS,
        "Detect new and demolished buildings",
        "Finds new and demolished buildings from images and surface models of two dates, with "
        "their change in height and their volume.\n"
        "Without a model file, the heights decide and nothing is trained.",
        (*_PAIR, *_SURFACES),
        without_model="Go by the heights",
        instead_of_model=_SURFACES,
    ),
    Sheet(
        DamageDetectJob,
        DAMAGE,
        "Assess building damage",
        "Gives each building one of four levels of damage, from images before and after a "
        "disaster.\n"
        "Without a model file, your footprints are set out for grading in the review. Grade a few "
        "dozen and run it again into the same folder: it learns from those and grades the rest.",
        (*_PAIR, "buildings"),
        without_model="Grade some myself",
        instead_of_model=("buildings",),
    ),
)
_TRAININGS = (
    Sheet(
        TrainJob,
        LAND_COVER,
        "Train a model",
        f"Learns a map's classes from the image that the map shows. {_KEPT}",
        ("map", "class_field", "image"),
        tips={**_FACNN, "map": "Polygons with a class field, or a raster of classes."},
        labels={"map": "Map"},
    ),
    Sheet(
        SegmentsTrainJob,
        SEGMENTS,
        "Train a model for any change",
        "Learns what change looks like from two images, and from known changes, from the "
        f"footprints of both dates, or from nothing else. {_KEPT}",
        _PAIR,
        {
            "None: pick examples from the images": (),
            "Known changes": ("changes",),
            "Footprints of both dates": _FOOTPRINTS,
        },
        tips=_FUSION,
    ),
    Sheet(
        BuildingsTrainJob,
        BUILDINGS,
        "Train a model for building change",
        "Learns to find new and demolished buildings from the images, surface models and "
        f"footprints of two dates. {_KEPT}",
        (*_PAIR, *_SURFACES, *_FOOTPRINTS),
    ),
    Sheet(
        DamageTrainJob,
        DAMAGE,
        "Train a model for building damage",
        "Learns the levels of damage from two images and graded footprints, from the grades given "
        f"in a review, or from an xBD folder. {_KEPT}",
        sources={
            "Footprints with a damage field": (*_PAIR, "buildings", "damage_field"),
            "The grades given in a review": ("grades",),
            "An xBD folder": ("xbd",),
        },
        tips={"buildings": "The buildings as they stood, each with its level of damage."},
    ),
)
DETECTIONS = {sheet.method: sheet for sheet in _DETECTIONS}
TRAININGS = {sheet.method: sheet for sheet in _TRAININGS}

CLASSIFY = Sheet(
    ClassifyJob,
    LAND_COVER,
    "Classify an image",
    "Gives each pixel of an image one of a model's classes.",
    ("model", "image"),
    tips={"image": "Imagery with the bands that the model knows."},
)
EXPORT = Sheet(
    ExportJob,
    LAND_COVER,
    "Export a model for Deepness",
    "Writes a copy of a model that the Deepness plugin can run, with its classes, resolution and "
    "brightness settings.",
    ("model", "image"),
    tips={"image": "The imagery that Deepness will run on. The copy is fitted to its brightness."},
)
