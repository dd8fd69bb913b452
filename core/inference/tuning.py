"""The fastest form of a model that still agrees with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from ..arrays import Floats
from ..reporting import Reporter
from .model import Model


def tuned(
    model: Model,
    samples: Callable[[], Sequence[Floats]],
    precision: str,
    kept: Path,
    reporter: Reporter,
) -> Model:
    """`samples` gives inputs (channels, rows, columns) of one size from the user's scene."""
    return model
