"""`review`: merge a log, accept the surest objects, and say how far the review is."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from ..contract import verdicts as words
from ..contract.events import Finished
from ..contract.jobs.review import ReviewJob
from ..contract.units import counted
from ..contract.verdicts_log import FOLDER, adopt, describe_set_aside, merge_logs
from ..reporting import Reporter
from ..results.result import Result, open_result
from .automatic import accept_above
from .candidates import read_candidates, shapes_of, verdicts_in_force, verdicts_on
from .decisions import decisions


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
    if job.accept_above is not None:
        figures |= accept_above(result, job.accept_above)
        lines.append(_describe_acceptance(figures, job.accept_above, result))
    figures |= _count(result, reporter)
    lines += filter(None, [*_describe(figures), describe_set_aside(result.folder)])
    return Finished("\n".join(lines), str(result.folder / FOLDER), figures)


def _count(result: Result, reporter: Reporter) -> dict[str, Any]:
    signed = verdicts_in_force(result.folder, result.run.subject)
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


def _describe_acceptance(figures: dict[str, Any], score: float, result: Result) -> str:
    noun = "polygon" if result.run.settings.fixed else "object"
    sentences = (
        ("flagged", f"flagged {noun}", "Left {} for a person to review."),
        ("in_part", noun, "Left {} of which only a part has changed."),
        ("unknown_class", noun, "Left {} whose class a person must choose."),
        ("judged", noun, "Kept what people decided on {}."),
        ("withdrawn", "earlier automatic verdict", "Withdrew {}."),
    )
    said = (text.format(counted(figures[n], what)) for n, what, text in sentences if figures[n])
    accepted = f"Accepted {counted(figures['accepted'], noun)} with a score above {score:g}."
    return " ".join([accepted, *said])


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
