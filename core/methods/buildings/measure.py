"""`evaluate` against a map of changes, in the paper's classes: continuing, new and demolished."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...accuracy.evaluate import Measurement, against_reference
from ...accuracy.measures import class_measures, confusion
from ...accuracy.reference import open_reference
from ...arrays import Ints
from ...contract import results
from ...contract.jobs.folders import EvaluateJob
from ...contract.kinds import kinds_in
from ...reporting import Advance, Reporter, part_of
from ...results.result import Result
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles


def against_changes(job: EvaluateJob, result: Result, reporter: Reporter) -> Measurement:
    """Ground with and without a building is one class, as heights do not tell the two apart."""
    usual, legend = against_reference(job, result, reporter), result.legend
    reference, kinds = open_reference(job, result, Reporter()), kinds_in(legend)
    if (classes := reference.classes) is None:
        return usual
    merged = np.array([own in kinds and 1 + kinds.index(own) for own in reference.legend.classes])

    def count(tile: Tile) -> Ints:
        known = reference.truth(tile) != results.NOT_OBSERVED
        codes = result.read(results.TRANSITIONS, tile)[known].astype(np.int64)
        changed = (codes > 0) & (codes <= len(legend) ** 2)
        found = merged[(codes - 1) % len(legend)] * changed
        return confusion(merged[classes(tile)[known]], found, 1 + len(kinds))

    def take(work: Path, advance: Advance) -> dict[str, Any]:
        figures = usual.take(work, part_of(advance, 0, 0.8))
        counts = [own for _, own in run_tiles(count, result.grid.tiles(), part_of(advance, 0.8, 1))]
        names = ["Continuing", *(kind.name for kind in kinds)]
        return figures | {"classification": class_measures(np.sum(counts, axis=0), names)}

    return replace(usual, take=take)
