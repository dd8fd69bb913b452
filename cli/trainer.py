"""The bridge from the engine to the networks. torch loads only when something is trained."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.reporting import Reporter

if TYPE_CHECKING:
    from ..core.learning.course import Course


def train_network(course: Course, path: Path, reporter: Reporter) -> None:
    from ..models.land_cover import train_land_cover

    train_land_cover(course, path, reporter)
