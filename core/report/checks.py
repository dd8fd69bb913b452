"""How far a second person, judging blind, agreed with the verdicts."""

from __future__ import annotations

from collections.abc import Sequence

from ..contract import kinds, verdicts
from ..contract.checks import Agreement, Check, read_checks
from ..contract.errors import UserError
from .facts import Facts
from .section import Section

_TITLES = {
    **{verdict: verdict.capitalize() for verdict in verdicts.VERDICTS},
    **{grade.value: grade.name for grade in (*kinds.GRADES, kinds.NO_BUILDING)},
}


def checks(facts: Facts) -> Section | None:
    homes, subject = [own.folder for own in facts.result.sheets], facts.result.run.subject
    try:
        return check_section(
            [c for own in homes or [facts.home] for c in read_checks(own, subject)]
        )
    except UserError as error:
        facts.warn(f"The second check is missing from this report. {error}")
        return None


def check_section(given: Sequence[Check]) -> Section | None:
    if not given:
        return None
    total = Agreement.of(given)
    names = {name for pair in total.pairs for name in pair}
    values = {
        "total": total,
        "checkers": sorted({check.second.reviewer for check in given if check.second}),
        "answers": {name: title for name, title in _TITLES.items() if name in names},
        "reviewers": {
            name: Agreement.of(check for check in given if check.first.reviewer == name)
            for name in sorted({check.first.reviewer for check in given})
        },
    }
    return Section("checks", "Second check", values)
