"""The options that the jobs of all methods share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..options import Job, Kind, Topic, amend, option

LEVELS = ("pixel", "polygon", "object")
LEVEL_HELP = {
    "object": "Connected patches of change, each with its own outline.",
    "polygon": "Your own polygons that hold a change, whole and with their attributes.",
    "pixel": "Every changed pixel, however small the patch.",
}
ALIGNMENTS = ("shift", "homography", "none")
TONES = ("local", "invariant", "none")

LARGEST_DEFAULT_MMU_PX = 500
DEFAULT_MMU = f"{LARGEST_DEFAULT_MMU_PX}px"
DEFAULT_THRESHOLD = 0.5

AUTOMATIC = "Automatic"
MODEL_FILES = "ONNX models (*.onnx)"
REUSABLE = "The model is one file, for use on other imagery of the same kind."


@dataclass(frozen=True)
class ImageJob(Job):
    out: str = option(
        "",
        Kind.NEW_FILE,
        "Model",
        "The model file (.onnx) to write.",
        topic=Topic.OUTPUT,
        files=MODEL_FILES,
    )
    bands: tuple[int, ...] | None = option(
        None,
        Kind.BANDS,
        "Bands",
        "The bands to use, with red, green and blue first: 3,2,1 for an image in BGR order. For "
        "a satellite product, give the provider's numbers; Sentinel-2's 8A is 13.",
        topic=Topic.IMAGERY,
        advanced=True,
        otherwise="the usual ones of a satellite product, or else all that show the ground",
        of="image",
    )
    resolution: float | None = option(
        None,
        Kind.NUMBER,
        "Resolution",
        "The pixel size to work at, in metres.",
        topic=Topic.ALIGNMENT,
        limits=(0.001, 10_000),
        otherwise="the model's, or else the coarser image's",
        empty=AUTOMATIC,
        unit=("m", "metres"),
    )
    device: str = option(
        "auto",
        Kind.CHOICE,
        "Device",
        "auto uses a GPU if there is one that works. cpu never does.",
        topic=Topic.COMPUTING,
        choices=("auto", "cpu"),
    )
    keep_clouds: bool = option(
        False,
        Kind.SWITCH,
        "Ignore products' cloud masks",
        "Do not use a satellite product's own cloud mask, which may take bright roofs for clouds.",
        topic=Topic.COMPARISON,
    )
    crs: str | None = option(
        None,
        Kind.CRS,
        "CRS where missing",
        "The CRS of images and maps that have none of their own, such as EPSG:25832.",
        topic=Topic.ALIGNMENT,
        otherwise="for an image, the map's if its coordinates fit",
        empty=AUTOMATIC,
    )


@dataclass(frozen=True)
class NetworkJob(ImageJob):
    """The options of every job that can train a network."""

    # For a training's form: the kinds of labels, of which the user gives one, and their options.
    label_sources: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    network: str = option(
        "facnn-resnet18",
        Kind.CHOICE,
        "Network",
        "facnn-resnet18 starts from ImageNet weights. facnn, the published one, from scratch.",
        topic=Topic.TRAINING,
        choices=("facnn-resnet18", "facnn"),
    )
    width: int | None = option(
        None,
        Kind.WHOLE,
        "Network width",
        "The network's channels at its finest scale.",
        topic=Topic.TRAINING,
        limits=(4, 256),
        empty=AUTOMATIC,
    )
    recipe: str = option(
        "fast",
        Kind.CHOICE,
        "Recipe",
        "fast trains in minutes on a CPU. paper is the published method, and needs a GPU.",
        topic=Topic.TRAINING,
        choices=("fast", "paper"),
    )
    weights: str | None = option(
        None,
        Kind.FOLDER,
        "ImageNet weights",
        "A folder with the ImageNet weights, for a computer that cannot download them.",
        topic=Topic.TRAINING,
        empty="Downloaded once",
    )
    from_scratch: bool = option(
        False,
        Kind.SWITCH,
        "Train from scratch",
        "Start without ImageNet weights. The model is much less accurate.",
        topic=Topic.TRAINING,
    )
    minutes: float | None = option(
        None,
        Kind.NUMBER,
        "Training time",
        "How many minutes of work to train for. More give a better model.",
        topic=Topic.MODEL,
        limits=(0.001, 10_080),
        otherwise="a number of steps, by the scene's size",
        empty=AUTOMATIC,
        unit=("min", "minutes"),
    )
    steps: int | None = option(
        None,
        Kind.WHOLE,
        "Training steps",
        "How many steps to train. Unlike a training time, this gives a repeatable result.",
        topic=Topic.TRAINING,
        limits=(1, 10**8),
        empty=AUTOMATIC,
    )
    seed: int = option(
        0,
        Kind.WHOLE,
        "Seed",
        "The seed of all random choices.",
        topic=Topic.TRAINING,
        limits=(0, 2**32 - 1),
    )


@dataclass(frozen=True)
class PairJob(ImageJob):
    """The options of every job that compares two dates."""

    bands: tuple[int, ...] | None = amend(None, of="after")
    before: str | None = option(
        "",
        Kind.IMAGE,
        "Earlier image",
        "Imagery of the earlier date.",
        topic=Topic.IMAGERY,
        bounds=True,
    )
    after: str = option(
        "",
        Kind.IMAGE,
        "Later image",
        "The new imagery, in which changes are sought.",
        topic=Topic.IMAGERY,
        bounds=True,
    )
    before_bands: tuple[int, ...] | None = option(
        None,
        Kind.BANDS,
        "Bands of the earlier image",
        "The earlier image's bands, if they are in another order.",
        topic=Topic.IMAGERY,
        advanced=True,
        otherwise="those that match the later image's",
        of="before",
    )
    cloud_mask: str | None = option(
        None,
        Kind.MASK,
        "Cloud mask",
        "Polygons, or a raster that is not 0, where either image hides the ground; or an SCL, "
        "QA_PIXEL or UDM2 file. That land counts as not observed.",
        topic=Topic.COMPARISON,
    )
    align: str = option(
        ALIGNMENTS[0],
        Kind.CHOICE,
        "Alignment",
        "Co-registration. shift: find an offset of up to 500 m, then small ones place by place. "
        "homography: match keypoints first, which also finds a rotation. none: trust the "
        "georeferencing.",
        topic=Topic.ALIGNMENT,
        choices=ALIGNMENTS,
    )
    tones: str = option(
        TONES[0],
        Kind.CHOICE,
        "Radiometric matching",
        "How the two images' brightness is matched. local: place by place. invariant: by one fit "
        "to pixels that have not changed. none: not at all.",
        topic=Topic.ALIGNMENT,
        choices=TONES,
    )


@dataclass(frozen=True)
class ResultJob(ImageJob):
    """The options of every job that writes a result folder."""

    # For its form: what it does without a model file, and the options that it needs for that.
    without_model: ClassVar[str]
    instead_of_model: ClassVar[tuple[str, ...]] = ()

    out: str = amend("", kind=Kind.NEW_FOLDER, label="Output folder", help="The result folder.")
    model: str | None = option(
        None,
        Kind.MODEL,
        "Model file",
        "An .onnx file from an earlier run, for imagery of the same kind.",
        topic=Topic.MODEL,
        files=MODEL_FILES,
    )
    level: tuple[str, ...] = option(
        LEVELS,
        Kind.CHOICES,
        "Levels",
        " ".join(f"{level}: {text}" for level, text in LEVEL_HELP.items()),
        topic=Topic.THRESHOLDS,
        choices=LEVELS,
    )
    mmu: str | None = option(
        None,
        Kind.AREA,
        "Minimum mapping unit",
        "Changes smaller than this area, in px, m2 or ha, are not reported.",
        topic=Topic.THRESHOLDS,
        otherwise=f"the profile's, or else {DEFAULT_MMU}",
    )
    threshold: float = option(
        DEFAULT_THRESHOLD,
        Kind.SHARE,
        "Threshold",
        "The score, from 0 to 1, that a change must reach. A lower one finds more, with more "
        "false alarms.",
        topic=Topic.THRESHOLDS,
    )
    polygon_share: float = option(
        0.0,
        Kind.SHARE,
        "Share of a polygon",
        "A polygon counts as changed only if more than this share of it has changed.",
        topic=Topic.THRESHOLDS,
        advanced=True,
    )
    min_width: str | None = option(
        None,
        Kind.LENGTH,
        "Minimum width",
        "Parts of changes that are narrower than this, such as slivers along boundaries, are not "
        "reported.",
        topic=Topic.THRESHOLDS,
        advanced=True,
    )
    profile: str | None = option(
        None,
        Kind.PROFILE,
        "Profile",
        "The rules of a mapping specification, such as transitions to ignore or flag: corine, "
        "urban-atlas, a profile file, or none.",
        topic=Topic.THRESHOLDS,
    )
    area: str | None = option(
        None,
        Kind.REGION,
        "Area of interest",
        "Work only inside these polygons, or where this raster is not 0. Training still uses the "
        "whole scene, but imagery from a web service is fetched only here.",
        topic=Topic.AREA,
        bounds=True,
    )
    precision: str = option(
        "auto",
        Kind.CHOICE,
        "Precision",
        "auto quantises the model to int8, or to float16 on a GPU, where that is faster and "
        "agrees with float32.",
        topic=Topic.COMPUTING,
        choices=("auto", "float32"),
    )
    scheduler: str | None = option(
        None,
        Kind.TEXT,
        "Dask scheduler",
        "The address of a cluster, such as tcp://10.0.0.5:8786. Its workers must see the inputs "
        "and the output folder under the same paths as this computer.",
        topic=Topic.COMPUTING,
        empty="None: work on this computer",
    )
