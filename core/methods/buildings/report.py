"""The report's list of the differences from a register, by the user's own ids."""

from __future__ import annotations

from ...contract import kinds
from ...report.changes import keys_for
from ...report.facts import Facts
from ...report.section import Section

_MOST_ROWS = 200
_MEANINGS = {
    kinds.NEW: "Missing from the register, and built between the dates.",
    kinds.MISSING: "Missing from the register, and standing at both dates.",
    kinds.DEMOLISHED: "In the register, and gone between the dates, in whole or in part.",
    kinds.ABSENT: "In the register, and standing at neither date.",
    kinds.RAISED: "Higher than before, or rebuilt on and around its footprint.",
    kinds.LOWERED: "Lower than before, and still standing.",
    kinds.EXTENDED: "Larger than its footprint.",
}


def register(facts: Facts) -> Section | None:
    if facts.result.legend != kinds.REGISTER_CHANGE:
        return None
    changes = facts.standing_changes
    key_field, keys = keys_for(facts.result, changes, facts.job.key)
    groups = []
    for kind in kinds.kinds_in(facts.result.legend):
        own = [pair for pair in zip(changes, keys, strict=True) if pair[0].later == kind.value]
        groups.append((kind, _MEANINGS[kind], own[:_MOST_ROWS], len(own)))
    return Section("register", "Against the register", {"groups": groups, "key_field": key_field})
