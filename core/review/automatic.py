"""Verdicts that a score gives. Each lasts only as long as the change that it accepted."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Bools
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.kinds import kinds_in
from ..contract.options import flag
from ..contract.units import counted
from ..contract.verdicts import Signed, Step, Verdict, covers, is_part, pack
from ..contract.verdicts_log import append
from ..results.result import Result
from .candidates import Candidates, overlaps, read_candidates, shapes_of, verdicts_in_force
from .decisions import overrules


def accept_above(result: Result, score: float) -> dict[str, int]:
    """The automatic verdicts become those that this score gives, whatever they were before.

    Where reviewers grade, it is the grades that stand for a change that are accepted. With
    fixed boundaries, it is the polygons of which most has changed. Returns how many were accepted,
    how many were left for each reason, and how many earlier verdicts were withdrawn.
    """
    objects, graded = read_candidates(result).get(result.run.review_levels[0]), result.method.grades
    if objects is None:
        raise UserError(
            f"The result in {result.folder} has no objects to accept.",
            f"Refine it with the object level too ({flag('level')}).",
        )
    in_force = verdicts_in_force(result.folder, result.run.subject)
    scores, old, new = objects.numbers("score"), *map(objects.texts, ("from_class", "to_class"))
    due = (scores > score) & ~shapely.is_missing(objects.shapes)
    if graded:
        due &= np.isin(new, [kind.value for kind in kinds_in(result.legend)])
    reasons = {
        "judged": _judged_by_people(objects, in_force, result),
        "flagged": np.array(objects.texts("flag"), object) != "",
        "in_part": objects.in_part,
        "unknown_class": np.array(new, object) == "",
    }
    left = {}
    for reason, barred in reasons.items():
        left[reason], due = int((due & barred).sum()), due & ~barred
    whole = objects.level == words.POLYGON
    wanted = [
        Verdict(
            words.GRADED if graded else words.REAL_CHANGE,
            objects.level,
            pack(objects.shapes[row].wkb),
            old[row],
            new[row],
            map_fid=int(objects.fids[row]) if whole else None,
            whole=whole,
            score=float(scores[row]),
            note=f"score above {score:g}",
        )
        for row in np.flatnonzero(due).tolist()
    ]
    earlier, model = [each for each in in_force if each.step.automatic], result.run.model_hash
    if {(e.verdict, e.step.model) for e in earlier} != {(verdict, model) for verdict in wanted}:
        _log(result.folder, result, wanted, [each.id for each in earlier])
    gone = {each.verdict.shape for each in earlier} - {verdict.shape for verdict in wanted}
    return {"accepted": len(wanted), **left, "withdrawn": len(gone)}


def renew_automatic(result: Result, work: Path, *, detected_anew: bool) -> str:
    """Follow the candidates in the work folder of a result folder. Returns what to tell the user.

    After `refine`, a verdict takes its change's new outline, or ends if that is dropped or flagged.
    A new detection ends them all.
    """
    home, run = work.parent, result.run
    earlier = [each for each in verdicts_in_force(home, run.subject) if each.step.automatic]
    if not earlier:
        return ""
    levels = {} if detected_anew else read_candidates(replace(result, folder=work))
    candidates = levels.get(run.review_levels[0])
    followed = _successors(candidates, earlier, result) if candidates else []
    ids = {each.id for each in earlier}
    kept = {signed.id for signed, verdict in followed if verdict == signed.verdict}
    renewed = [verdict for signed, verdict in followed if signed.id not in kept]
    if kept != ids:
        _log(home, result, renewed, sorted(ids - kept))
    gone = len(ids - {signed.id for signed, _ in followed})
    if not gone:
        return ""
    why = "A new run ends them." if detected_anew else "The changes are gone or flagged now."
    return f"Withdrew {counted(gone, 'automatic verdict')}. {why}"


def _log(home: Path, result: Result, verdicts: list[Verdict], replaces: list[str]) -> None:
    run = result.run
    step = Step(words.AUTOMATIC, run.vector_crs, run.model_hash, tuple(verdicts), tuple(replaces))
    append(home, replace(step, automatic=True, subject=run.subject))


def _judged_by_people(objects: Candidates, in_force: list[Signed], result: Result) -> Bools:
    signed = [each for each in in_force if overrules(each, objects.level)]
    reviewed, new = shapes_of(signed, result.crs), objects.texts("to_class")
    rows, others, shared = overlaps(objects.shapes, reviewed)
    areas = shapely.area(objects.shapes[rows])
    speaks = covers(shared, np.minimum(areas, shapely.area(reviewed[others])))
    for at, (row, other) in enumerate(zip(rows.tolist(), others.tolist(), strict=True)):
        speaks[at] &= not is_part(signed[other].verdict, new[row], shared[at], areas[at])
    return np.isin(np.arange(len(objects)), rows[speaks])


def _successors(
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
