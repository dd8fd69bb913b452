"""What a method hands to the steps that all methods share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..accuracy.evaluate import Measurer, against_reference
from ..contract.events import Finished
from ..contract.jobs.review import RankJob
from ..contract.methods import MethodSpec
from ..report.writing import ReportLayout
from ..reporting import Reporter
from ..results.outlining import Outliner
from ..results.result import Result
from ..results.writing import ObjectFields
from ..review.ranking import rank
from ..update.update import Updater, update_map


@dataclass(frozen=True)
class Method:
    """Each method has one, in its `method.py`. The defaults suit any that finds changed ground."""

    spec: MethodSpec
    report: ReportLayout
    # Further fields of the objects.
    object_fields: ObjectFields | None = None
    # Draws the objects.
    outliner: type[Outliner] = Outliner
    # For a new detection: alters the scores that it has written into its work folder.
    rescore: Callable[[Result, Path, Reporter], Result] | None = None
    # For `refine`: copies layers that no threshold alters from the result to the work folder.
    carry_over: Callable[[Path, Path], None] | None = None
    # Learns from the verdicts so far, while the review goes on.
    rank: Callable[[RankJob, Reporter], Finished] = rank
    # Adds to what `review` says.
    after_review: Callable[[Result, Finished], Finished] | None = None
    # Writes the reviewed result into a map.
    update: Updater = update_map
    # Chooses how `evaluate` measures the result.
    measure: Measurer = against_reference
