"""`review`: merge a log, accept the surest objects, and say how far the review is."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..arrays import Bools
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.kinds import kinds_in
from ..contract.options import flag
from ..contract.review_jobs import ReviewJob
from ..contract.units import counted
from ..contract.verdicts import Ledger, Step, Verdict, covers, is_part, pack
from ..contract.verdicts_log import FOLDER, adopt, append, describe_set_aside, merge_logs, read_logs
from ..reporting import Reporter
from ..results.result import Result, open_result
from .candidates import Candidates, overlaps, read_candidates, shapes_of, verdicts_on
from .decisions import decisions, overrules


def review(job: ReviewJob, reporter: Reporter) -> Finished:
    job.check()
    result = open_result(job.folder)
    lines: list[str] = []
    figures: dict[str, Any] = {}
    if job.merge is not None:
        figures["merged"] = merge_logs(result.folder, Path(job.merge), reporter.warn)
        lines.append(f"Merged {counted(figures['merged'], 'new verdict')}.")
    if job.adopt:
        figures["adopted"] = adopt(result.folder)
        lines.append(f"Adopted {counted(figures['adopted'], 'verdict')} on other inputs.")
    ledger = Ledger(read_logs(result.folder).entries)
    if job.accept_above is not None:
        acceptance = accept_above(result, ledger, job.accept_above)
        figures |= {
            "accepted": acceptance.accepted,
            "flagged": acceptance.flagged,
            "unknown_class": acceptance.unknown,
            "judged": acceptance.reviewed,
            "withdrawn": acceptance.withdrawn,
            "in_part": acceptance.in_part,
        }
        lines.append(_describe_acceptance(acceptance, job.accept_above, result))
    figures |= _count(result, ledger, reporter)
    lines += filter(None, [*_describe(figures), describe_set_aside(result.folder)])
    return Finished("\n".join(lines), str(result.folder / FOLDER), figures)


def _count(result: Result, ledger: Ledger, reporter: Reporter) -> dict[str, Any]:
    signed = list(ledger.in_force.values())
    reviewed = shapes_of(signed, result.crs)
    unmatched = {each.id for each in signed if each.verdict.level != words.DRAWN}
    levels = {}
    for level, candidates in read_candidates(result).items():
        found = verdicts_on(candidates, signed, reviewed)
        unmatched -= {each.id for rivals in found.values() for each in rivals}
        levels[level] = {"candidates": len(candidates), "left": len(candidates) - len(found)}
    in_force = decisions(result, reporter.warn)
    return {
        "levels": levels,
        "verdicts": dict(Counter(each.verdict for each in in_force if not each.conflict)),
        "in_conflict": sum(each.conflict for each in in_force),
        "unmatched": len(unmatched),
    }


def _describe_acceptance(done: Acceptance, score: float, result: Result) -> str:
    noun = "polygon" if result.run.settings.fixed else "object"
    parts = [f"Accepted {counted(done.accepted, noun)} with a score above {score:g}."]
    if done.flagged:
        parts.append(f"Left {counted(done.flagged, f'flagged {noun}')} for a person to review.")
    if done.in_part:
        parts.append(f"Left {counted(done.in_part, noun)} of which only a part has changed.")
    if done.unknown:
        parts.append(f"Left {counted(done.unknown, noun)} whose class a person must choose.")
    if done.reviewed:
        parts.append(f"Kept what people decided on {counted(done.reviewed, noun)}.")
    if done.withdrawn:
        parts.append(f"Withdrew {counted(done.withdrawn, 'earlier automatic verdict')}.")
    return " ".join(parts)


def _describe(figures: dict[str, Any]) -> list[str]:
    left = [f"{n['left']:,} of {counted(n['candidates'], k)}" for k, n in figures["levels"].items()]
    given = [f"{v} {figures['verdicts'][v]:,}" for v in words.VERDICTS if v in figures["verdicts"]]
    lines = [
        f"Verdicts: {', '.join(given) or 'none'}.",
        f"Not yet reviewed: {', '.join(left)}." if left else "The result has no candidates.",
    ]
    if figures["in_conflict"]:
        lines.append(
            f"In conflict, and not applied: {counted(figures['in_conflict'], 'verdict')}. "
            "Settle them in the review dock."
        )
    if figures["unmatched"]:
        lines.append(
            f"On no candidate, but in force: "
            f"{counted(figures['unmatched'], 'verdict')}. The review dock lists them."
        )
    return lines


@dataclass(frozen=True)
class Acceptance:
    """Counts of the objects above the score, and of the earlier automatic verdicts that went."""

    accepted: int
    flagged: int
    reviewed: int
    withdrawn: int
    unknown: int
    in_part: int


def accept_above(result: Result, ledger: Ledger, score: float) -> Acceptance:
    """The automatic verdicts become those that this score gives, whatever they were before.

    Where reviewers grade, it is the grades that stand for a change that are accepted. With
    fixed boundaries, it is the polygons of which most has changed.
    """
    objects = read_candidates(result).get(result.run.review_levels[0])
    if objects is None:
        raise UserError(
            f"The result in {result.folder} has no objects to accept.",
            f"Refine it with the object level too ({flag('level')}).",
        )
    scores = objects.numbers("score")
    above = (scores > score) & ~shapely.is_missing(objects.shapes)
    old, new = objects.texts("from_class"), objects.texts("to_class")
    graded = result.method.grades
    if graded:
        above &= np.isin(new, [kind.value for kind in kinds_in(result.legend)])
    reviewed = above & _reviewed_by_people(objects, ledger, result)
    flagged = above & ~reviewed & np.array([bool(flag) for flag in objects.texts("flag")], bool)
    in_part = above & ~reviewed & ~flagged & objects.in_part
    above &= ~in_part
    unknown = above & ~reviewed & ~flagged & np.array([not value for value in new], bool)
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
        for row in np.flatnonzero(above & ~reviewed & ~flagged & ~unknown).tolist()
    ]
    crs, model = result.run.vector_crs, result.run.model_hash
    earlier = [each for each in ledger.in_force.values() if each.step.automatic]
    if {(e.verdict, e.step.model) for e in earlier} != {(verdict, model) for verdict in wanted}:
        replaced = tuple(each.id for each in earlier)
        step = Step(words.AUTOMATIC, crs, model, tuple(wanted), replaced, automatic=True)
        step = replace(step, subject=result.run.subject)
        append(result.folder, step)
        ledger.add(step)
    gone = {each.verdict.shape for each in earlier} - {verdict.shape for verdict in wanted}
    counts = int(flagged.sum()), int(reviewed.sum()), len(gone), int(unknown.sum())
    return Acceptance(len(wanted), *counts, int(in_part.sum()))


def _reviewed_by_people(objects: Candidates, ledger: Ledger, result: Result) -> Bools:
    signed = [each for each in ledger.in_force.values() if overrules(each, objects.level)]
    reviewed, new = shapes_of(signed, result.crs), objects.texts("to_class")
    rows, others, shared = overlaps(objects.shapes, reviewed)
    areas = shapely.area(objects.shapes[rows])
    speaks = covers(shared, np.minimum(areas, shapely.area(reviewed[others])))
    for at, (row, other) in enumerate(zip(rows.tolist(), others.tolist(), strict=True)):
        speaks[at] &= not is_part(signed[other].verdict, new[row], shared[at], areas[at])
    return np.isin(np.arange(len(objects)), rows[speaks])
