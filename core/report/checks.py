"""How far a second person, judging blind, agreed with the verdicts."""

from __future__ import annotations

from ..contract import kinds, verdicts
from ..contract.checks import Agreement, read_checks
from ..contract.errors import UserError
from .facts import Facts
from .section import Section

_TITLES = {
    **{verdict: verdict.capitalize() for verdict in verdicts.VERDICTS},
    **{grade.value: grade.name for grade in (*kinds.GRADES, kinds.NO_BUILDING)},
}


def checks(facts: Facts) -> Section | None:
    homes = [own.folder for own in facts.result.sheets] or [facts.home]
    try:
        given = [check for home in homes for check in read_checks(home, facts.result.run.subject)]
    except UserError as error:
        facts.warn(f"The second check is missing from this report. {error}")
        return None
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
