"""The jobs of the review."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .jobs import Job


@dataclass(frozen=True)
class ReviewJob(Job):
    """Say how far the review is. With `accept_above`, first accept the objects that score so."""

    command: ClassVar[str] = "review"

    folder: str
    accept_above: float | None = None
    merge: str | None = None


@dataclass(frozen=True)
class RankJob(Job):
    """Order the candidates by what the verdicts so far have taught."""

    command: ClassVar[str] = "rank"

    folder: str
