"""What `learn` gains on the rest of a scene from the verdicts on a third of it.

    python benchmarks/learning.py CASES RESULT... [--threshold 0.1] [--rows]

Each RESULT is a finished run that is named after its case. For each third from west to east, the
truth accepts or rejects the objects of a copy there, by the rules of `cartodiff evaluate`. It draws
no missed change. The recall to equal is that of the default threshold before learning.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from cartodiff.api import EvaluateJob, LearnJob, RefineJob, run
from cartodiff.core.accuracy.reference import open_reference
from cartodiff.core.arrays import Bools, Floats, Ints
from cartodiff.core.contract import results, verdicts
from cartodiff.core.contract.jobs.base import DEFAULT_THRESHOLD
from cartodiff.core.contract.jobs.folders import DEFAULT_OVERLAP
from cartodiff.core.contract.results import CACHE
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.objects import find_objects
from cartodiff.core.results.result import Result, open_result
from cartodiff.core.results.thresholds import Thresholds, compile_rules
from cartodiff.core.review.candidates import read_candidates
from cartodiff.core.tiling.regions import Regions, pieces_of
from review_queue import copies, parser_for, truth_of
from scipy import ndimage

DEFAULT_PERCENT = round(100 * DEFAULT_THRESHOLD)


@dataclass(frozen=True)
class Rest:
    """The truth outside one of the thirds. `across` runs from 0 to 3 over the scene."""

    truth: Ints
    changes: Ints
    across: Floats
    third: int

    @classmethod
    def of(cls, result: Result, reference: Path, third: int, axis: int) -> Rest:
        job = EvaluateJob(str(result.folder), str(reference))
        truth = open_reference(job, result, Reporter()).truth(result.grid.whole)
        changes = ndimage.label(truth == results.CHANGED)[0]
        mmu_px = Thresholds.stored_in(result.folder).mmu.in_pixels(result.grid.pixel_area)
        changes[(np.bincount(changes.ravel()) < mmu_px)[changes]] = 0
        places = np.expand_dims(np.arange(truth.shape[axis], dtype=np.float32), 1 - axis)
        across = np.broadcast_to(places * 3 / truth.shape[axis], truth.shape)
        return cls(truth, changes, across, third)

    def counts(self, result: Result) -> dict[int, tuple[int, int]]:
        """By threshold in percent, the changes that are found and the false alarms.

        An object with its centre in the reviewed third does not count.
        """
        percent, codes = (
            result.read(n, result.grid.whole) for n in (results.SCORE, results.CANDIDATES)
        )
        keys = (codes.astype(np.int32) * 256 + percent) * ((percent > 0) & (percent <= 100))
        seen, changed = self.truth != results.NOT_OBSERVED, self.truth == results.CHANGED
        pieces = pieces_of(keys, [percent, seen, changed, np.ascontiguousarray(self.across)])
        labels = pieces.runs.spread(pieces.labels)
        meet = (labels > 0) & (self.changes > 0)
        piece, change = np.unique([labels[meet] - 1, self.changes[meet]], axis=1)
        rules = compile_rules(Thresholds.stored_in(result.folder), result.legend, result.grid)
        counts = {}
        for lowest in range(1, 100):
            kept: Bools = pieces.keys % 256 >= lowest
            pairs = (np.cumsum(kept) - 1)[pieces.neighbours[kept[pieces.neighbours].all(axis=1)]]
            own = pieces.keys[kept] // 256, pieces.pixels[kept], pieces.sums[kept]
            objects, owner = find_objects(Regions(*own, pairs, {}), rules), np.zeros(len(kept), int)
            owner[kept] = objects.of_regions + 1
            judged, true, place = (np.bincount(owner, sums)[1:] for sums in pieces.sums.T[1:])
            counted = (2 * judged >= objects.pixels) & (place // objects.pixels != self.third)
            correct = counted & (true > DEFAULT_OVERLAP * judged)
            found = np.unique(change[np.append(False, correct)[owner[piece]]])
            counts[lowest] = len(found), int((counted & ~correct).sum())
        return counts


def review_third(result: Result, reference: Path, third: int, axis: int) -> None:
    objects, truth = read_candidates(result)[verdicts.OBJECT], truth_of(result, reference)
    centres = shapely.get_coordinates(shapely.centroid(objects.shapes))
    places = (~result.grid.transform @ tuple(centres.T))[1 - axis] * 3 // result.grid.shape[axis]
    old, new = objects.texts("from_class"), objects.texts("to_class")
    for row in np.flatnonzero(truth.judged & (places == third)):
        word = verdicts.REAL_CHANGE if truth.correct[row] else verdicts.FALSE_ALARM
        shape = verdicts.pack(objects.shapes[row].wkb)
        given = (verdicts.Verdict(word, verdicts.OBJECT, shape, old[row], new[row]),)
        append(
            result.folder,
            verdicts.Step("truth", result.run.vector_crs, result.run.model_hash, given),
        )


def measure(source: Path, reference: Path, third: int, axis: int) -> str:
    folder = Path(shutil.copytree(source, source.with_name(f"third-{third}")))
    result, rest = open_result(folder), Rest.of(open_result(source), reference, third, axis)
    review_third(result, reference, third, axis)
    before, figures = rest.counts(result), run(LearnJob(str(folder))).figures
    after = rest.counts(open_result(folder)) if figures["kept"] else before
    if (folder / CACHE).exists():
        shutil.copytree(folder / CACHE, source / CACHE, dirs_exist_ok=True)
    wanted = before[DEFAULT_PERCENT][0]
    equal = (
        min(false for found, false in own.values() if found >= wanted) for own in (before, after)
    )
    cells = (
        *(source.name, third + 1, f"{figures['accepted']} + {figures['rejected']}"),
        f"{figures['before']:.2f} → {figures['after']:.2f}" if "before" in figures else "too few",
        "yes" if figures["kept"] else "no",
        "{} → {}".format(*equal),
        *(
            "{} → {}".format(*own)
            for own in zip(before[DEFAULT_PERCENT], after[DEFAULT_PERCENT], strict=True)
        ),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--threshold", type=float, help="review the objects from this score on")
    parser.add_argument("--rows", action="store_true", help="take the thirds from north to south")
    arguments = parser.parse_args()
    print("| Case | Third | Accepted + rejected | Held out | Kept ", end="")
    print("| False alarms at equal recall | Found at 0.5 | False alarms at 0.5 |")
    print("| --- " * 8 + "|")
    for copy, reference in copies(arguments):
        if arguments.threshold:
            run(RefineJob(str(copy), threshold=arguments.threshold))
        for third in range(3):
            print(measure(copy, reference, third, 0 if arguments.rows else 1), flush=True)


if __name__ == "__main__":
    main()
