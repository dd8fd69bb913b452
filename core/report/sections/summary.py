"""The first thing a reader sees: how much was detected, and how much people have confirmed."""

from __future__ import annotations

from collections import Counter

from ...contract import verdicts
from ...contract.kinds import CHANGED, kinds_in
from ..changes import CONFIRMED, OPEN, STANDINGS, standing_of
from ..facts import Facts
from ..section import Section


def summary(facts: Facts) -> Section:
    counts = Counter(change.standing for change in facts.detected)
    areas_m2 = dict.fromkeys(STANDINGS, 0.0)
    for change in facts.detected:
        areas_m2[change.standing] += change.area_m2
    by_people = [decision for decision in facts.decisions if not decision.automatic]
    reviewed = sum(1 for c in facts.detected if c.decision and not c.decision.automatic)
    drawn = [d for d in by_people if d.level == verdicts.DRAWN and standing_of(d) == CONFIRMED]
    largest = max(facts.detected_m2, key=facts.detected_m2.__getitem__, default=None)
    kinds = [kind for kind in kinds_in(facts.result.legend) if kind != CHANGED]
    by_kind = Counter(change.later for change in facts.detected)
    sampled = facts.assessment
    same_run = sampled and sampled.sample.design["cut"]["run"] == facts.result.run["created"]
    values = {
        "noun": "polygon" if facts.level == "polygon" else "change",
        "count": None if facts.level == "pixel" else len(facts.detected),
        "detected_m2": facts.detected_total_m2,
        "observed_m2": facts.result.run["observed_m2"],
        "figures": facts.result.run["figures"],
        "largest": facts.has_map
        and largest
        and (facts.transition_name(*largest), facts.detected_m2[largest]),
        "buildings": facts.level == "object"
        and [(k.name.lower(), by_kind[k.value]) for k in kinds],
        "confirmed": len(facts.confirmed),
        "confirmed_m2": sum(facts.confirmed_m2.values()),
        "true_area": facts.estimates.change.area if same_run and facts.estimates else None,
        "drawn": len(drawn),
        "reviewed": reviewed,
        "reviewers": sorted({decision.reviewer for decision in by_people}),
        "standings": [
            (standing, title, counts[standing], areas_m2[standing])
            for standing, title in STANDINGS.items()
            if counts[standing] and counts[OPEN] < len(facts.detected)
        ],
    }
    return Section("summary", "Summary", values)
