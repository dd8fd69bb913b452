"""The jobs that describe a finished run: its report, and the sample that measures its accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .errors import UserError
from .jobs import Job

REPORT = "report.html"
# Every table that a report may have, and so every file that a new report outdates.
TABLES = (
    *("matrix", "transitions", "classes", "kinds", "levels"),
    *("changes", "agreement", "estimates", "sample"),
)
REPORT_FILES = (REPORT, *(f"report-{table}.csv" for table in TABLES))

DEFAULT_POINTS = 300
MIN_POINTS, MAX_POINTS = 50, 10_000
DEFAULT_PICTURES = 12
MAX_PICTURES = 200


@dataclass(frozen=True)
class ReportJob(Job):
    """Write the report and its tables into a result, with the verdicts and labels so far."""

    command: ClassVar[str] = "report"

    folder: str
    title: str | None = None
    pictures: int = DEFAULT_PICTURES
    decimal_comma: bool = False

    def check(self) -> None:
        _check_range("--pictures", self.pictures, 0, MAX_PICTURES)


@dataclass(frozen=True)
class SampleJob(Job):
    """Draw a blind sample or, if there is one and `new` is not set, estimate from its labels."""

    command: ClassVar[str] = "sample"

    folder: str
    points: int = DEFAULT_POINTS
    seed: int = 0
    new: bool = False

    def check(self) -> None:
        _check_range("--points", self.points, MIN_POINTS, MAX_POINTS)


def _check_range(option: str, value: int, low: int, high: int) -> None:
    if not low <= value <= high:
        raise UserError(f"{option} is {value}.", f"Give a whole number from {low:,} to {high:,}.")
