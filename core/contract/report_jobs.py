"""The jobs that describe a finished run: its report, and the sample that measures its accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .jobs import FolderJob, RefineJob, TrainJob
from .options import Kind, Topic, like, option

REPORT = "report.html"
# Every table that a report may have, and so every file that a new report outdates.
TABLES = (
    *("matrix", "transitions", "classes", "kinds", "levels"),
    *("changes", "agreement", "planted", "estimates", "sample"),
)
REPORT_FILES = (REPORT, *(f"report-{table}.csv" for table in TABLES))

DEFAULT_POINTS = 300
MIN_POINTS, MAX_POINTS = 50, 10_000
DEFAULT_PICTURES = 12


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
