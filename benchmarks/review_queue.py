"""How many candidates must be seen to find 90% of the true changes, with and without learning.

    python benchmarks/review_queue.py CASES RESULT...

Each RESULT is a finished run that is named after its case. A copy of it gets the highest
threshold whose objects hold 95% of the true changes or, if none does, the one that holds most.
The truth stands in for the reviewer, by the rules of `cartodiff evaluate`. As in the dock, a
verdict moves neither the candidate that follows it nor the one after that.
"""

from __future__ import annotations

import argparse
import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cartodiff.core.accuracy.reference import open_reference
from cartodiff.core.arrays import Bools
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.folders import DEFAULT_OVERLAP, EvaluateJob, RefineJob
from cartodiff.core.contract.verdicts import OBJECT
from cartodiff.core.inputs.vectors import PlacedShapes
from cartodiff.core.methods.commands import refine
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.result import Result, open_result
from cartodiff.core.results.thresholds import Thresholds
from cartodiff.core.review.candidates import read_candidates
from cartodiff.core.review.embeddings import EmbeddingReader
from cartodiff.core.review.ranking import log_odds, traits_of
from cartodiff.core.review.regression import Traits
from scipy import ndimage

THRESHOLDS = (0.5, 0.4, 0.3, 0.2, 0.1, 0.05)
WANTED, HELD = 0.9, 0.95
LAG = 2


@dataclass(frozen=True)
class Truth:
    """For each object: whether it can be judged, whether it is right, and the changes it finds."""

    judged: Bools
    correct: Bools
    finds: list[set[int]]
    changes: int

    @property
    def held(self) -> int:
        return len(set().union(*self.finds))


def truth_of(result: Result, reference: Path) -> Truth:
    job = EvaluateJob(str(result.folder), str(reference))
    truth = open_reference(job, result, Reporter()).truth(result.grid.whole)
    objects = read_candidates(result)[OBJECT]
    owners = PlacedShapes.of(objects.features, result.grid.crs).rasterize(result.grid) + 1
    pixels, seen, changed = (
        np.bincount(owners[where], minlength=len(objects) + 1)[1:]
        for where in (owners > 0, truth != results.NOT_OBSERVED, truth == results.CHANGED)
    )
    judged = 2 * seen >= pixels
    correct = judged & (changed > DEFAULT_OVERLAP * seen)
    patches = ndimage.label(truth == results.CHANGED)[0]
    mmu_px = Thresholds.stored_in(result.folder).mmu.in_pixels(result.grid.pixel_area)
    large = np.bincount(patches.ravel()) >= mmu_px
    large[0] = False
    finds: list[set[int]] = [set() for _ in correct]
    meet = large[patches] & np.append(False, correct)[owners]
    for owner, patch in np.unique([owners[meet], patches[meet]], axis=1).T.tolist():
        finds[owner - 1].add(patch)
    return Truth(judged, correct, finds, int(large.sum()))


def lower_threshold(folder: Path, reference: Path) -> tuple[Result, Truth]:
    def refined(threshold: float) -> tuple[Result, Truth]:
        refine(RefineJob(str(folder), threshold=threshold, level=("object",)), Reporter())
        result = open_result(folder)
        return result, truth_of(result, reference)

    held = {}
    for threshold in THRESHOLDS:
        result, truth = refined(threshold)
        if truth.held >= HELD * truth.changes:
            return result, truth
        held[threshold] = truth.held
    return refined(max(held, key=held.__getitem__))


def seen_until(wanted: int, truth: Truth, traits: Traits | None) -> int:
    """How many objects are seen by the time that so many changes are found."""
    queue, seen = np.flatnonzero(truth.judged), 0
    found: set[int] = set()
    while len(found) < wanted:
        found |= truth.finds[queue[seen]]
        seen += 1
        if traits is not None:
            odds = log_odds(traits, queue[:seen], truth.correct[queue[:seen]].astype(float))
            rest = np.sort(queue[seen + LAG :])
            queue[seen + LAG :] = rest[np.argsort(-odds[rest], kind="stable")]
    return seen


def measure(folder: Path, reference: Path) -> str:
    result, truth = lower_threshold(folder, reference)
    levels = read_candidates(result)
    reader = EmbeddingReader(result, levels, folder / "embeddings")
    reader.read(None, lambda done: None)
    traits = traits_of(levels[OBJECT], reader.embeddings(OBJECT), has_map=True)
    wanted = math.ceil(WANTED * truth.changes)
    short = " (90% of those held)" if wanted > truth.held else ""
    wanted = math.ceil(WANTED * truth.held) if short else wanted
    counts = (seen_until(wanted, truth, each) for each in (None, traits))
    cells = (
        *(folder.name, result.run.settings.threshold, int(truth.judged.sum())),
        *(f"{truth.held} of {truth.changes}", f"{wanted}{short}"),
        *(f"{seen} ({seen / max(wanted, 1):.2f})" for seen in counts),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("cases", type=Path, help="a folder of cases, each with its case.json")
    parser.add_argument("results", type=Path, nargs="+", help="runs, named after their cases")
    return parser


def copies(arguments: argparse.Namespace) -> Iterator[tuple[Path, Path]]:
    """A temporary copy of each run, with its case's truth."""
    for folder in arguments.results:
        case = arguments.cases / folder.resolve().name
        reference = case / json.loads((case / "case.json").read_bytes())["truth"]
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(shutil.copytree(folder, Path(scratch, case.name))), reference


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    print("| Case | Threshold | Candidates | Changes held | To find ", end="")
    print("| Seen by score | With learning |")
    print("| --- " * 7 + "|")
    for copy, reference in copies(arguments):
        print(measure(copy, reference), flush=True)


if __name__ == "__main__":
    main()
