"""The jobs that describe a finished run: its report, and the sample that measures its accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from ..options import REQUIRED, Kind, Topic, like, option
from .folders import FolderJob, RefineJob
from .land_cover import TrainJob

DEFAULT_POINTS = 300
MIN_POINTS, MAX_POINTS = 50, 10_000
DEFAULT_PICTURES = 12
# A page with more would not open.
MOST_PICTURES = 2000

# The layer that `accepted` writes.
ACCEPTED = "accepted"


def _date(which: str) -> Any:
    text = f"When the {which.lower()} image was taken, as it is to be printed."
    return option(None, Kind.TEXT, f"{which} date", text)


@dataclass(frozen=True)
class ReportJob(FolderJob):
    """Write the report of a run: one web page, and its tables as CSV.

    It tells what was detected from what has been confirmed, so write it again after reviewing
    changes or labelling a sample.
    """

    command: ClassVar[str] = "report"
    heading: ClassVar[str] = "Write a report"
    explanation: ClassVar[str] = (
        "Writes one self-contained web page about a detection and its review into the result "
        "folder, and its tables as CSV."
    )

    title: str | None = option(None, Kind.TEXT, "Title", "The page's heading.")
    pictures: int = option(
        DEFAULT_PICTURES,
        Kind.WHOLE,
        "Pictures",
        "How many changes to show before and after.",
        limits=(0, 200),
    )
    decimal_comma: bool = option(
        False,
        Kind.SWITCH,
        "Write the tables with decimal commas",
        "Write 1,5;2,5 in the tables, as Excel expects in much of the world.",
    )
    fetch: bool = like(RefineJob, "fetch", False)
    all_changes: bool = option(
        False,
        Kind.SWITCH,
        "Show all changes",
        f"Give every change its pictures, up to {MOST_PICTURES:,}, except rejected ones.",
    )
    before_date: str | None = _date("Earlier")
    after_date: str | None = _date("Later")
    key: str | None = option(
        None,
        Kind.TEXT,
        "Key",
        "The map's field that names the polygon of each change.",
        otherwise="the layer's key, or a field that looks like one",
    )
    event: str | None = option(None, Kind.TEXT, "Event", "The disaster's name, for the heading.")
    event_date: str | None = option(
        None, Kind.TEXT, "Date of the event", "When it happened, as it is to be printed."
    )
    districts: str | None = option(
        None,
        Kind.POLYGONS,
        "Districts",
        "Polygons in which damaged buildings are counted.",
        otherwise="the cells of a grid",
    )
    district_field: str | None = option(
        None,
        Kind.ATTRIBUTE,
        "Districts' names",
        "The field that names each district.",
        of="districts",
        otherwise="the field 'name', or the first one of text",
    )
    grid: str | None = option(
        None,
        Kind.LENGTH,
        "Grid size",
        "Without districts, the side of the cells in which damaged buildings are counted.",
        otherwise="a round size that gives a few dozen cells",
    )


@dataclass(frozen=True)
class AcceptedJob(FolderJob):
    """List the accepted changes, one feature for each, in a new GeoPackage.

    Each has its polygon's key, its classes, its area and its reviewer. The atlas is made from it.
    """

    command: ClassVar[str] = "accepted"

    out: str = option(
        REQUIRED, Kind.NEW_FILE, "List", "The GeoPackage to write.", files="GeoPackage (*.gpkg)"
    )
    key: str | None = like(ReportJob, "key", None)


@dataclass(frozen=True)
class SampleJob(FolderJob):
    """Draw a blind random sample, to measure what was missed.

    Label its points in the review dock. Once there is a sample, this prints the estimates so far;
    the report has them in full. No sample and no label is ever overwritten.
    """

    command: ClassVar[str] = "sample"

    points: int = option(
        DEFAULT_POINTS,
        Kind.WHOLE,
        "Points",
        "How many points to draw. Four times as many halve the intervals.",
        limits=(MIN_POINTS, MAX_POINTS),
    )
    seed: int = like(TrainJob, "seed", 0, topic=Topic.INPUT)
    new: bool = option(
        False,
        Kind.SWITCH,
        "New sample",
        "Draw a further sample. It adds to earlier ones of the same changes.",
    )


@dataclass(frozen=True)
class AtlasJob(FolderJob):
    """No command, as QGIS does the printing."""

    command: ClassVar[str] = "atlas"
    heading: ClassVar[str] = "Print an atlas"
    explanation: ClassVar[str] = (
        "Writes a PDF with one page for each accepted change: both dates, the polygon's key, the "
        "classes, the area, the reviewer and a locator map."
    )

    title: str | None = like(ReportJob, "title", None)
    before_date: str | None = like(ReportJob, "before_date", None)
    after_date: str | None = like(ReportJob, "after_date", None)
    key: str | None = like(ReportJob, "key", None)
    out: str = option("", Kind.NEW_FILE, "Atlas", "The PDF to write.", files="PDF (*.pdf)")
