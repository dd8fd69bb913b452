"""The jobs that describe a finished run: its report, and the sample that measures its accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .jobs import Job

REPORT = "report.html"
# Every table that a report may have, and so every file that a new report outdates.
TABLES = ("matrix", "transitions", "classes", "changes", "agreement", "estimates", "sample")
REPORT_FILES = (REPORT, *(f"report-{table}.csv" for table in TABLES))

DEFAULT_POINTS = 300
MIN_POINTS, MAX_POINTS = 30, 10_000
DEFAULT_PICTURES = 12
MAX_PICTURES = 200


@dataclass(frozen=True)
class ReportJob(Job):
    """Write the report and its tables into the result folder, with the verdicts and labels so far."""

    command: ClassVar[str] = "report"

    folder: str
    title: str | None = None
    pictures: int = DEFAULT_PICTURES


@dataclass(frozen=True)
class SampleJob(Job):
    """Draw a blind sample. If there is one already, and `new` is not set, estimate from its labels."""

    command: ClassVar[str] = "sample"

    folder: str
    points: int = DEFAULT_POINTS
    seed: int = 0
    new: bool = False
