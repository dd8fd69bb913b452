"""An automatic verdict lasts only as long as the change that it accepted."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ..contract.units import counted
from ..contract.verdicts import AUTOMATIC, Ledger, Signed, Step, Verdict, covers, pack
from ..contract.verdicts_log import append, read_logs
from ..results.result import Result
from .candidates import Candidates, overlaps, read_candidates, shapes_of


def renew_automatic(result: Result, work: Path, *, detected_anew: bool) -> str:
    """Follow the candidates in the work folder of a result folder. Returns what to tell the user.

    After `refine`, a verdict takes its change's new outline, or ends if that is dropped or flagged.
    A new detection ends them all.
    """
    home, run = work.parent, result.run
    in_force = Ledger(read_logs(home, run.subject).entries).in_force.values()
    earlier = [each for each in in_force if each.step.automatic]
    if not earlier:
        return ""
    levels = {} if detected_anew else read_candidates(replace(result, folder=work))
    candidates = levels.get(run.review_levels[0])
    heirs = _heirs(candidates, earlier, result) if candidates else []
    ids = {each.id for each in earlier}
    kept = {signed.id for signed, verdict in heirs if verdict == signed.verdict}
    renewed = tuple(verdict for signed, verdict in heirs if signed.id not in kept)
    if kept != ids:
        ended = tuple(sorted(ids - kept))
        step = Step(AUTOMATIC, run.vector_crs, run.model_hash, renewed, ended, automatic=True)
        append(home, replace(step, subject=run.subject))
    gone = len(ids - {signed.id for signed, _ in heirs})
    if not gone:
        return ""
    why = "A new run ends them." if detected_anew else "The changes are gone or flagged now."
    return f"Withdrew {counted(gone, 'automatic verdict')}. {why}"


def _heirs(
    candidates: Candidates, earlier: list[Signed], result: Result
) -> list[tuple[Signed, Verdict]]:
    """For each unflagged candidate that was accepted, that verdict and the one it should have."""
    rows, others, shared = overlaps(candidates.shapes, shapes_of(earlier, result.crs))
    speaks = np.flatnonzero(covers(shared, shapely.area(candidates.shapes[rows])))
    old, new, flags = map(candidates.texts, ("from_class", "to_class", "flag"))
    scores, found = candidates.numbers("score").tolist(), {}
    acceptable = ~candidates.in_part
    for row, other in zip(rows[speaks].tolist(), others[speaks].tolist(), strict=True):
        signed = earlier[other]
        fits = acceptable[row] and signed.verdict.level == candidates.level
        if fits and not flags[row] and new[row] == signed.verdict.to_class:
            shape = pack(candidates.shapes[row].wkb)
            now = replace(signed.verdict, shape=shape, from_class=old[row], score=scores[row])
            found[row] = signed, now
    return list(found.values())
