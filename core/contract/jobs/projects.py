"""The jobs of a project, and the one that starts the next cycle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..options import REQUIRED, Kind, Topic, amend, like, option
from .folders import FolderJob, RefineJob
from .land_cover import DetectJob

DEFAULT_SHEET_SIZE = "5km"


@dataclass(frozen=True)
class ProjectCreateJob(DetectJob):
    """Divide a large area into sheets, and prepare what they share.

    It takes the options of `detect`. It aligns the images and, without a model file, learns one
    model for all sheets.
    """

    command: ClassVar[str] = "project create"
    heading: ClassVar[str] = "Create a project"
    explanation: ClassVar[str] = (
        "Divides a large area into sheets, from your index or a grid, and prepares one model and "
        "one alignment for all. The sheets are then detected, reviewed and applied one by one."
    )

    out: str = amend("", label="Project folder", help="A new folder for the project.")
    scheduler: str | None = amend(None, help="Not used here: a cluster is named when sheets run.")
    sheets: str | None = option(
        None,
        Kind.POLYGONS,
        "Sheet index",
        "Polygons, one for each sheet.",
        topic=Topic.AREA,
        otherwise="a grid",
        empty="None: a grid",
    )
    sheet_field: str | None = option(
        None,
        Kind.ATTRIBUTE,
        "Name field",
        "The index's field that names each sheet.",
        topic=Topic.AREA,
        otherwise="the field 'name', or else the ids",
        of="sheets",
    )
    sheet_size: str | None = option(
        None,
        Kind.LENGTH,
        "Sheet size",
        "The side of a grid's sheets, where there is no index.",
        topic=Topic.AREA,
        otherwise=DEFAULT_SHEET_SIZE,
        empty=DEFAULT_SHEET_SIZE,
    )
    margin: str | None = option(
        None,
        Kind.LENGTH,
        "Margin",
        "How far a sheet sees beyond its lines. A change that reaches further on both sides of a "
        "line is reviewed in parts.",
        topic=Topic.AREA,
        advanced=True,
        otherwise="ten times the side of the minimum mapping unit",
    )


@dataclass(frozen=True)
class ProjectJob(FolderJob):
    folder: str = amend(REQUIRED, label="Project folder", help="The folder of a project.")
    sheet: tuple[str, ...] | None = option(
        None, Kind.NAMES, "Sheets", "Only the sheets of these names.", otherwise="all"
    )


@dataclass(frozen=True)
class ProjectRunJob(ProjectJob):
    """Detect the changes in the sheets that are still to do.

    A sheet that fails does not stop the others. Several people can run a project at once.
    """

    command: ClassVar[str] = "project run"
    heading: ClassVar[str] = "Run a project's sheets"
    explanation: ClassVar[str] = (
        "Detects the changes in the sheets that are still to do. Each can be reviewed as soon as "
        "it is finished."
    )

    again: bool = option(
        False,
        Kind.SWITCH,
        "Detect finished sheets again",
        "Detect the sheets even if they are finished. People's verdicts stay.",
        advanced=True,
    )
    device: str = like(DetectJob, "device", "auto")
    scheduler: str | None = like(DetectJob, "scheduler", None)
    fetch: bool = like(RefineJob, "fetch", False)


# Its figures are:
# sheets: for each: name, folder, state, candidates, open, holder, failure
# states: how many sheets are in each state; candidates and open: of all sheets
@dataclass(frozen=True)
class ProjectStatusJob(ProjectJob):
    """List the sheets with their states, their open candidates and who has them."""

    command: ClassVar[str] = "project status"
    heading: ClassVar[str] = "Show a project's status"
    explanation: ClassVar[str] = (
        "Lists the sheets of a project with their states, their open candidates and who has them."
    )


@dataclass(frozen=True)
class NextJob(FolderJob):
    """Start the next cycle from a finished run or project.

    Its updated map becomes the old map, its later image the earlier one, and its model is trained
    further. The settings and the sheets stay.
    """

    command: ClassVar[str] = "next"
    heading: ClassVar[str] = "Start the next cycle"
    explanation: ClassVar[str] = (
        "Starts a new detection or project from a finished one. Its updated map becomes the old "
        "map, its later image the earlier one, and its model is trained further."
    )

    folder: str = amend(REQUIRED, help="The folder of a finished detection or project.")
    after: str = like(DetectJob, "after", "", label="Later image")
    out: str = like(DetectJob, "out", "", help="A new folder for this cycle.")
    map: str | None = like(
        DetectJob,
        "map",
        None,
        label="Updated map",
        empty="Automatic",
        help="The map as it stands after the last cycle.",
        otherwise="the map that the changes were applied to, or else a copy with them",
    )
    bands: tuple[int, ...] | None = like(DetectJob, "bands", None)
    cloud_mask: str | None = like(DetectJob, "cloud_mask", None)
    after_dsm: str | None = like(DetectJob, "after_dsm", None, advanced=True)
    height_unit: str = like(DetectJob, "height_unit", "auto")
    crs: str | None = like(DetectJob, "crs", None)
    encoding: str | None = like(DetectJob, "encoding", None)
    minutes: float | None = like(DetectJob, "minutes", None)
    steps: int | None = like(DetectJob, "steps", None)
    device: str = like(DetectJob, "device", "auto")
    fetch: bool = like(RefineJob, "fetch", False)
